"""Names for the array types that the mathematics passes around."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Matrix: TypeAlias = NDArray[np.complex128]  # one matrix, or a stack of them on the leading axes
Reals: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]


def adjoint(matrix: Matrix) -> Matrix:
    """Return the conjugate transpose over the last two axes."""
    return matrix.conj().swapaxes(-1, -2)


def hermitian(matrix: Matrix) -> Matrix:
    """Return the Hermitian part, which rids a product that should have no other of its rounding."""
    return (matrix + adjoint(matrix)) / 2


def whitener(interference: Matrix) -> Matrix:
    """Return a root W of R⁻¹, with W R Wᴴ = I, for R: (..., N, N)."""
    powers, directions = np.linalg.eigh(interference)
    roots: Matrix = adjoint(directions) / np.sqrt(np.maximum(powers, 1e-16 * powers[..., -1:]))[..., None]
    return roots


def diagonal_blocks(matrix: Matrix, size: int) -> Matrix:
    """Return a copy of the blocks, (U, size, size), on the diagonal of a matrix, (U size, U size)."""
    if (count := len(matrix) // size) == 1:
        return matrix[None].copy()
    return matrix.reshape(count, size, count, size).diagonal(0, 0, 2).transpose(2, 0, 1).copy()


def block_diagonal(blocks: Matrix, rows: int) -> Matrix:
    """Return the matrix, (rows, rows), whose diagonal begins with these blocks, (U, N, N)."""
    matrix, size = np.zeros((rows, rows), complex), blocks.shape[1]
    for first, block in zip(range(0, rows, size), blocks, strict=False):
        matrix[first : first + size, first : first + size] = block
    return matrix
