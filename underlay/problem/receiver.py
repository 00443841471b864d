"""What a receiver measures, what interference costs it, and the beamformers that go with a covariance."""

import numpy as np

from underlay import kernel
from underlay.arrays import Matrix, adjoint, hermitian
from underlay.kernel.constants import MAX_COMPILED
from underlay.problem.objectives.mse import SumMse

ROOM = 1e-5  # of a matrix's size: how far single precision or a convex solver may leave it from semidefinite


def interference(blocks: Matrix, covariances: Matrix, noise_power: float) -> Matrix:
    """Return R = σ² I + Σ_j H_j Q_j H_jᴴ, (N, N), in watts.

    blocks: (J, N, M), the channels from the other transmitters. covariances: (J, M, M), theirs, in watts.
    """
    if kernel.native:
        return kernel.native.interference(blocks, covariances, noise_power)
    arriving = hermitian((blocks @ covariances @ adjoint(blocks)).sum(axis=0))
    return arriving + noise_power * np.eye(len(arriving))


def price(direct: Matrix, covariance: Matrix, interference: Matrix) -> tuple[Matrix, float]:
    """Return Π = B⁻¹ V B⁻¹, the utility lost per watt of added interference, and the utility Tr{V B⁻¹}.

    direct: H, (N, M). covariance: Q, (M, M). interference: R, (N, N). V = H Q Hᴴ and B = V + R, in watts.
    """
    return SumMse().price(direct, np.asarray(covariance)[None], interference, len(direct))


def gradient(blocks: Matrix, prices: Matrix) -> Matrix:
    """Return D = −Σ_j H_jᴴ Π_j H_j, (M, M): the gradient of the other links' utility in this link's Q.

    blocks: (J, N, M), the channels to the other receivers. prices: (J, N, N), theirs.
    """
    if kernel.native:
        return kernel.native.gradient(blocks, prices)
    return -hermitian((adjoint(blocks) @ prices @ blocks).sum(axis=0))


def is_covariance(matrix: Matrix) -> bool:
    """Say whether a square matrix is finite, Hermitian and positive semidefinite, to 1e-9 of its trace."""
    if kernel.native:
        return kernel.native.is_covariance(matrix)
    if not (abs(matrix) <= 1e150).all():
        return False
    room = 1e-9 * matrix.trace().real
    return bool((abs(matrix - adjoint(matrix)) <= room).all() and np.linalg.eigvalsh(matrix)[0] >= -room)


def read_covariance(packed: bytes, size: int) -> Matrix | None:
    """Return the covariance, (size, size), that these bytes hold, or None if they hold anything else."""
    if kernel.native:
        return kernel.native.read_covariance(packed, size)
    if len(packed) != 16 * size * size:
        return None
    matrix = np.frombuffer(packed, complex).reshape(size, size)
    return matrix if is_covariance(matrix) else None


def nearest_covariance(matrix: Matrix) -> Matrix:
    """Return a Hermitian matrix, (..., M, M), without its negative eigenvalues."""
    size = matrix.shape[-1]
    if kernel.native and matrix.size == size * size and size <= MAX_COMPILED:
        return kernel.native.nearest_covariance(matrix.reshape(size, size)).reshape(matrix.shape)
    beams = precoder(matrix)
    return hermitian(beams @ adjoint(beams))


def precoder(covariance: Matrix) -> Matrix:
    """Return F, (..., M, M), with Q = F Fᴴ. Its columns are orthogonal beams, the strongest first."""
    powers, beams = np.linalg.eigh(covariance)
    precoders: Matrix = beams * np.sqrt(np.maximum(powers, 0))[..., None, :]
    return precoders[..., ::-1].copy()


def mmse_receiver(direct: Matrix, precoder: Matrix, interference: Matrix) -> Matrix:
    """Return W = Fᴴ Hᴴ (H F Fᴴ Hᴴ + R)⁻¹, (..., M, N), for H: (..., N, M), F: (..., M, M), R: (..., N, N)."""
    precoded = direct @ precoder
    filters: Matrix = np.linalg.solve(precoded @ adjoint(precoded) + interference, precoded).astype(complex)
    return np.ascontiguousarray(adjoint(filters))
