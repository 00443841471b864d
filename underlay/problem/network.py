"""What a set of covariances does to the whole network. Each function takes Q: (K, M, M), in watts.

Most also take many such sets on leading axes. With a slice for `step`, the last of those axes is the step.
"""

import math

import numpy as np
from numpy.typing import NDArray

from underlay.arrays import Matrix, Reals, adjoint
from underlay.problem.exposure import Exposure, as_balls, stacked_worst_cases
from underlay.problem.measures import Measure
from underlay.problem.members import first_members, station_sums
from underlay.problem.objectives import OBJECTIVES, Objective, ObjectiveName
from underlay.problem.snapshot import Snapshot


def direct_channels(snapshot: Snapshot, step: int | slice = -1) -> Matrix:
    """Return H_kk, (K, N, M)."""
    direct: Matrix = snapshot.blocks[step, snapshot.pairs[:, 0] == snapshot.pairs[:, 1]]
    return direct


def reached(snapshot: Snapshot, step: int | slice = -1) -> NDArray[np.bool_]:
    """Return which links have a direct channel, (K,)."""
    return np.asarray(direct_channels(snapshot, step).any(axis=(-2, -1)))


def interference_plus_noise(snapshot: Snapshot, covariances: Matrix, step: int | slice = -1) -> Matrix:
    """Return R_k = σ_k² I + Σ_{j≠k} H_kj Q_j H_kjᴴ, (K, N, N), in watts."""
    receivers, transmitters = snapshot.pairs.T
    blocks = snapshot.blocks[step]
    # In pieces, because each pair takes a copy of its transmitter's covariance.
    size = max(2**13 // covariances.shape[-1] ** 2, 1)
    pieces = [slice(first, first + size) for first in range(0, len(receivers), size)]
    sent = [blocks[..., piece, :, :] @ covariances[..., transmitters[piece], :, :] for piece in pieces]
    arriving = np.concatenate(sent, axis=-3) @ adjoint(blocks)
    noise = snapshot.noise_power[:, None, None] * np.eye(blocks.shape[-2])
    arriving[..., receivers == transmitters, :, :] = noise
    total: Matrix = np.add.reduceat(arriving, np.searchsorted(receivers, np.arange(snapshot.links)), axis=-3)
    return total


def stream_sinrs(snapshot: Snapshot, covariances: Matrix, step: int | slice = -1) -> Reals:
    """Return the eigenvalues of R_k^(−1/2) H_kk Q_k H_kkᴴ R_k^(−1/2), (K, N)."""
    powers, directions = np.linalg.eigh(interference_plus_noise(snapshot, covariances, step))
    # Rounding in a strong interferer can push an eigenvalue of R below the noise.
    powers = np.maximum(powers, snapshot.noise_power[:, None])
    whitened = adjoint(directions) @ direct_channels(snapshot, step) / np.sqrt(powers)[..., None]
    sinrs: Reals = np.maximum(np.linalg.eigvalsh(whitened @ covariances @ adjoint(whitened)), 0)
    return sinrs


def link_mse(snapshot: Snapshot, covariances: Matrix, step: int = -1) -> Reals:
    return mse_of(snapshot, stream_sinrs(snapshot, covariances, step))


def link_rate_bits(snapshot: Snapshot, covariances: Matrix, step: int = -1) -> Reals:
    return rate_bits_of(stream_sinrs(snapshot, covariances, step))


def mse_of(snapshot: Snapshot, sinrs: Reals) -> Reals:
    """Return M_k − u_k, (K,): each link's mean-square error behind its MMSE receiver."""
    return snapshot.tx_antennas - Measure.MSE.of(sinrs)


def rate_bits_of(sinrs: Reals) -> Reals:
    """Return each link's rate, (K,), in bit/s/Hz."""
    return Measure.RATE.of(sinrs) / math.log(2)


def link_utilities(
    snapshot: Snapshot, covariances: Matrix, objective: ObjectiveName, step: int = -1
) -> Reals:
    """Return each link's weighted term, (K,). The ascent raises their sum."""
    return OBJECTIVES[objective](snapshot.weights).terms(stream_sinrs(snapshot, covariances, step))


def objective_of(snapshot: Snapshot, name: ObjectiveName) -> Objective:
    """Return the network's objective. A link that no channel reaches does not hold a level down."""
    kind, served = OBJECTIVES[name], reached(snapshot)
    return kind(snapshot.weights * served if kind.levelled and served.any() else snapshot.weights)


def objective_value(
    snapshot: Snapshot, covariances: Matrix, objective: ObjectiveName, step: int = -1
) -> Reals:
    """Return the network's objective, in the units of `Objective.quoted`."""
    sinrs, powers = stream_sinrs(snapshot, covariances, step), covariances.trace(axis1=-2, axis2=-1).real
    return objective_of(snapshot, objective).value(sinrs, powers)


def exposure_of(snapshot: Snapshot, link: int, step: int = -1) -> Exposure:
    """Return the estimates, error sets and antenna limits of a link's transmitter, without padding."""
    antennas, shapes = snapshot.tx_antennas[link], snapshot.error_shape
    return Exposure(
        snapshot.G[step, :, link, :, :antennas].copy(),
        snapshot.epsilon[step, :, link].copy(),
        None if shapes is None else shapes[:, link, :antennas, :antennas].copy(),
        None if snapshot.antenna_power is None else snapshot.antenna_power[link, :antennas],
    )


def link_worst_case(snapshot: Snapshot, link: int, covariance: Matrix, step: int = -1) -> Reals:
    """Return the most interference that one covariance, (M, M), can cause at each primary: (P,), in watts."""
    antennas = snapshot.tx_antennas[link]
    return exposure_of(snapshot, link, step).worst_case(covariance[:antennas, :antennas].copy())


def station_worst_cases(snapshot: Snapshot, covariances: Matrix, step: int | slice = -1) -> Reals:
    """Return the worst case of the sum of each station's covariances at each primary: (P, S), in watts."""
    first, totals = first_members(snapshot), station_sums(snapshot, covariances, axis=-3)
    if covariances.ndim == 3 and not isinstance(step, slice):
        stations = zip(first.tolist(), totals, strict=True)
        return np.stack([link_worst_case(snapshot, link, total, step) for link, total in stations], axis=1)
    if (shapes := snapshot.error_shape) is not None:  # which are singular where antennas are only padding
        diagonals = shapes[:, first].diagonal(axis1=-2, axis2=-1)
        shapes = shapes[:, first] + (diagonals[..., :1] * (diagonals == 0))[..., None] * np.eye(
            shapes.shape[-1]
        )
    estimates, roots, _ = as_balls(snapshot.G[step].take(first, axis=-3), shapes)
    return stacked_worst_cases(
        estimates, snapshot.epsilon[step][..., first], roots, totals[..., None, :, :, :]
    )


def worst_cases(snapshot: Snapshot, covariances: Matrix, step: int | slice = -1) -> Reals:
    """Return the most interference that each link can cause at each primary: (P, K), in watts.

    The links of a station have one worst case, which is divided among them by their powers.
    """
    worst = station_worst_cases(snapshot, covariances, step)
    if snapshot.stations == snapshot.links:
        return worst
    powers = covariances.trace(axis1=-2, axis2=-1).real
    totals = station_sums(snapshot, powers, axis=-1)[..., snapshot.station]
    parts: Reals = worst[..., snapshot.station] * (powers / np.where(totals > 0, totals, 1))[..., None, :]
    return parts
