"""Turns a solver's multipliers into a bound that holds whatever the solver did.

Each limit gets a price λ. On each of its paths, with E = [S; G], take any W = [[A, Bᴴ], [B, C]] ⪰ 0 that has
Tr A ≤ λ and C ⪯ λ I. By the S-procedure, Tr{Eᴴ W E Q} is at most λ times the worst case. So with Λ the sum of
a station's Eᴴ W E, every design within the limits has Σ Tr{Λ Q} ≤ Σ λ.

Now let the receivers transmit, with any powers y, to stations that hear the noise Λ. If no link's SINR in
this uplink is above its target, then every design that meets the targets has Σ Tr{Λ Q} ≥ Σ y: this is weak
uplink–downlink duality. With Σ y > Σ λ, no design does both. With a price on power added to Λ,
the power is at least Σ y − Σ λ.
"""

from typing import NamedTuple

import numpy as np

from underlay.arrays import Matrix, Reals, adjoint, hermitian
from underlay.bound.model import Model

ROUNDING = 1e-9  # each inequality is made to hold by this share
MAX_PASSES = 200  # of power control in the uplink


class Multipliers(NamedTuple):
    """targets: y, (K,). limits: λ, one for each limit. paths: for each limit, the W of each of its paths."""

    targets: Reals
    limits: Reals
    paths: list[list[Matrix]]


def sinrs_out_of_reach(model: Model, multipliers: Multipliers, ceilings: Reals) -> Reals:
    """Return SINRs, (K,), that no design gives to all links at once. They are sought under these ceilings."""
    noise, worth = _charges(model, multipliers)
    powers = np.maximum(multipliers.targets, 1e-100)
    for _ in range(MAX_PASSES):
        powers *= worth * (1 + ROUNDING) / powers.sum()
        sinrs = _uplink_sinrs(model, noise, powers)
        if (sinrs <= ceilings).all():
            break
        powers *= np.minimum(ceilings / sinrs, 1)
    return sinrs


def least_power(model: Model, multipliers: Multipliers, sinrs: Reals) -> float:
    """Return watts that every design within the limits needs for these SINRs, (K,)."""
    noise, worth = _charges(model, multipliers)
    prices = model.watts[:, None, None] * np.eye(noise.shape[-1])
    noise, powers = noise + prices, np.maximum(multipliers.targets, 1e-100)
    for _ in range(MAX_PASSES):  # lower the powers that are too high; the next loop takes off what is left
        powers *= np.minimum(sinrs / _uplink_sinrs(model, noise, powers), 1)
    for share in 1 - np.geomspace(ROUNDING, 0.5, 30):
        if (_uplink_sinrs(model, noise, share * powers) <= sinrs).all():
            return max(float(share * powers.sum()) - worth, 0)
    return 0.0


def _charges(model: Model, multipliers: Multipliers) -> tuple[Matrix, float]:
    """Return the Λ of each link's station, (K, M, M), and Σ λ. Each W is first made to fit its λ."""
    links, _, antennas = model.channels.shape
    noise, prices = np.zeros((links, antennas, antennas), complex), np.maximum(multipliers.limits, 1e-100)
    for limit, price, matrices in zip(model.limits, prices, multipliers.paths, strict=True):
        for path, matrix in zip(limit, matrices, strict=True):
            sizes, axes = np.linalg.eigh(hermitian(matrix))
            root, errors = np.sqrt(np.maximum(sizes, 0))[:, None] * adjoint(axes), len(path.error)
            needed = max(np.linalg.norm(root[:, :errors]), np.linalg.norm(root[:, errors:], 2), 1e-100)
            rows = root @ path.rows / needed
            noise[model.station == path.station] += price * adjoint(rows) @ rows
    return noise, float(prices.sum())


def _uplink_sinrs(model: Model, noise: Matrix, powers: Reals) -> Reals:
    """Return y_k h_kk (Λ_k + Σ_{j≠k} y_j h_jkᴴ h_jk)⁻¹ h_kkᴴ, (K,), rounded up."""
    channels, others = model.channels, powers[:, None] * (1 - np.eye(len(powers)))
    rest = noise + np.einsum("jk,jkm,jkn->kmn", others, channels.conj(), channels)
    sizes, axes = np.linalg.eigh(rest)
    sizes = np.maximum(sizes - 1e-15 * sizes[:, -1:], 1e-200)  # rounding may have lifted a small eigenvalue
    gains = abs(np.einsum("kkm,kmn->kn", channels, axes)) ** 2
    sinrs: Reals = powers * (gains / sizes).sum(axis=1) * (1 + ROUNDING)
    return sinrs
