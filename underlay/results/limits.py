"""The primaries' limits over time, and the share of one that is in use."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from underlay.arrays import Indices, Matrix, Reals, adjoint
from underlay.problem.snapshot import Snapshot

ROUNDING = 1e-9  # the relative room on every limit


class LimitChange(NamedTuple):
    """A primary's limit was set on the air. Times are Unix seconds; `held_at` is None if it never held."""

    primary: int
    limit_w: float
    asked_at: float
    held_at: float | None


def limits_at(first_w: Reals, changes: Iterable[LimitChange], t: float = math.inf) -> Reals:
    """Return the limits in force at `t`, (P,). A lower one counts once it holds, a higher once asked for."""
    limits = first_w.copy()
    for primary, limit_w, asked_at, held_at in changes:
        if held_at is not None and held_at <= t:
            limits[primary] = limit_w
        elif asked_at <= t:
            limits[primary] = max(limits[primary], limit_w)
    return limits


def highest_limits(first_w: Reals, changes: Sequence[LimitChange], since: float = -math.inf) -> Reals:
    """Return each primary's highest limit that was in force at any time from `since` on, (P,)."""
    times = since, *(t for t in turning_points(changes) if t > since)
    highest: Reals = np.max([limits_at(first_w, changes, t) for t in times], axis=0)
    return highest


def turning_points(changes: Iterable[LimitChange]) -> list[float]:
    """Return the times at which a limit in force may change, in order."""
    return sorted(t for change in changes for t in (change.asked_at, change.held_at) if t is not None)


def loads(watts: ArrayLike, limits: ArrayLike) -> Reals:
    """Return the share of each limit in use. Any use of a zero limit is infinite, and so is one of NaN."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.where(np.less_equal(watts, 0), 0.0, np.divide(watts, limits))
    return np.where(np.isnan(shares), math.inf, shares)


def load(watts: ArrayLike, limits: ArrayLike) -> float:
    """Return the largest share of a limit in use."""
    return float(loads(watts, limits).max(initial=0))


def percent(share: float, decimals: int = 2) -> str:
    """Return a load as text. One over the limit gets the decimals that show two digits of its excess."""
    if 1 + ROUNDING < share < 1.1:
        decimals = max(decimals, -1 - math.floor(math.log10(share - 1)))
    return f"{share:.{decimals}%}"


def received_w(channels: Matrix, covariances: Matrix) -> Reals:
    """Return Σ Tr{G Q Gᴴ} at each primary, (P,), for G: (P, K, L, M) and Q: (K, M, M)."""
    watts: Reals = (channels @ covariances @ adjoint(channels)).trace(axis1=2, axis2=3).real.sum(axis=1)
    return watts


def power_load(snapshot: Snapshot, links: int | Indices, covariances: Matrix) -> float:
    """Return the largest share of a total power, or of an antenna's, that these links' transmitters use.

    covariances: the sum that each transmitter sends, (M, M) for one link and (S, M, M) for several.
    """
    powers = covariances.diagonal(axis1=-2, axis2=-1).real
    share = (powers.sum(axis=-1) / snapshot.max_power[links]).max()
    if snapshot.antenna_power is not None:
        share = max(share, (powers / snapshot.antenna_power[links]).max())
    return float(share)
