"""Judges rates against a snapshot's `min_rate`. There is no tolerance: a target is met, or it is missed."""

import math

import numpy as np
from numpy.typing import NDArray

from underlay.arrays import Reals
from underlay.problem.snapshot import Snapshot

TIED = 1.02  # shares within this factor of the lowest count as the same


def targets_of(snapshot: Snapshot) -> Reals:
    """Return each link's target, (K,), in bit/s/Hz. Zero is none."""
    return np.zeros(snapshot.links) if snapshot.min_rate is None else snapshot.min_rate


def shares(snapshot: Snapshot, rate_bits: Reals, counted: NDArray[np.bool_]) -> Reals:
    """Return rate / target, (..., K). It is infinite for a link that has no target, or is not counted."""
    targets, found = targets_of(snapshot), np.full(rate_bits.shape, np.inf)
    np.divide(rate_bits, targets, out=found, where=counted & (targets > 0))
    return found


def common_share(snapshot: Snapshot, each: Reals) -> Reals:
    """Return the lowest of the `shares`. It is zero if no target counts, and 1 if there are none."""
    lowest: Reals = np.nan_to_num(each.min(axis=-1), posinf=snapshot.min_rate is None)
    return lowest


def bottleneck(each: Reals, multipliers: Reals | None, usage: Reals) -> int | None:
    """Return the link whose removal would probably raise the others' common share most. each: the `shares`.

    A target's multiplier is what the others gain if it is eased. Without multipliers, this is the link with
    the lowest share, and among equals the one with the highest `usage`, (K,), of power and of the limits.
    """
    counted = np.isfinite(each)
    if counted.sum() < 2 or each.min() >= 1:
        return None
    if multipliers is not None and multipliers[counted].any():
        return int(np.where(counted, multipliers, -np.inf).argmax())
    return int(np.where(each <= TIED * each.min(), usage, -np.inf).argmax())


def share_text(share: float) -> str:
    """Return a share in percent, rounded down, so that a miss never reads as 100%."""
    return f"{math.floor(1000 * share) / 10:,.1f}%"
