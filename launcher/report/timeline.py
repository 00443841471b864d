"""Each link's worst case at a primary over time, cut down to what a chart can show without losing a peak."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from underlay.arrays import Indices, Reals
from underlay.problem.members import station_sums
from underlay.problem.snapshot import Snapshot
from underlay.results.certificate import ROUNDING
from underlay.results.limits import LimitChange, limits_at, turning_points
from underlay.results.replay import Change
from underlay.results.result import Result

SLOTS = 160
MAX_SAMPLES, MAX_NUMBERS = 1200, 1_000_000
STALE_S = 5.0  # by then a link has repeated its status


class Timeline(NamedTuple):
    """`shares[i]`, each transmitter's share of the limit then in force, holds until `seconds[i + 1]`."""

    seconds: Reals
    shares: Reals

    @property
    def peak(self) -> float:
        return float(self.shares.sum(axis=1).max())


def shares_of(watts: Reals, limits: Reals) -> Reals:
    """Return watts / limits. Any use of a limit of zero is infinite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(watts > 0, watts / limits, 0.0)


def final_shares(result: Result) -> Reals:
    """Return each transmitter's worst case as a share of each primary's last limit, (P, S)."""
    return shares_of(station_sums(result.snapshot, result.worst_case_w, axis=1), result.limit_w[:, None])


def limits_over(snapshot: Snapshot, changes: Sequence[LimitChange], times: Reals) -> Reals:
    """Return the limits in force, (n, P), at n Unix times."""
    turns = turning_points(changes)
    levels = np.array([limits_at(snapshot.interference_limit, changes, t) for t in (-np.inf, *turns)])
    return levels[np.searchsorted(turns, times, "right")]


def first_emission(changes: Sequence[Change]) -> float:
    """Return the Unix time from which `from_air` counts."""
    return next((each.t for each in changes if each.worst_case_w.any()), changes[0].t if changes else 0.0)


def from_air(
    snapshot: Snapshot, changes: Sequence[Change], seconds: float, limit_changes: Sequence[LimitChange] = ()
) -> list[Timeline]:
    """Return each primary's timeline from the air logs of a run that lasted `seconds`."""
    if not changes or not snapshot.primaries:
        return []
    origin, nobody = first_emission(changes), -1
    # A new limit changes every share, though no link moves.
    turns = [Change(t, nobody, np.zeros(snapshot.primaries)) for t in turning_points(limit_changes)]
    changes = sorted([*changes, *turns], key=lambda change: change.t)
    watts = np.array([change.worst_case_w for change in changes])
    links = np.array([change.station for change in changes])
    times = np.array([change.t for change in changes])
    limits = limits_over(snapshot, limit_changes, times)
    # The silence before the first emission, and the leases that outlast the run, would dwarf a short one.
    times = np.maximum(times - origin, 0)
    end = max(times[watts.any(axis=1)].max(initial=0), seconds)
    links, watts, limits, times = (each[times <= end] for each in (links, watts, limits, times))

    own = [np.flatnonzero(links == k) for k in range(snapshot.stations)]
    rises = np.zeros_like(watts)
    for rows in own:
        rises[rows] = np.diff(watts[rows], axis=0, prepend=0)
    # Rounding leaves a trace in a running sum, which must not count as use of a limit of zero.
    totals = shares_of(rises.cumsum(axis=0) - 1e-12 * snapshot.interference_limit, limits)
    timelines = []
    for p in range(snapshot.primaries):
        kept = _landmarks(times, totals[:, p])
        borne = np.stack(
            [np.r_[0, watts[rows, p]][np.searchsorted(rows, kept, "right")] for rows in own], axis=1
        )
        timelines.append(Timeline(np.r_[times[kept], end], shares_of(borne, limits[kept, p, None])))
    return timelines


class Samples:
    """The latest worst cases of a run that is under way, as its links report them.

    The reports are of different instants, so one link's may still count budget that another's has taken
    over. Then the budgets add up to more than the limit, which the head never grants. A total that passes the
    limit in this way was not on the air, and the sample before it stands. Budgets that stay so are believed.
    """

    def __init__(self) -> None:
        self._samples: deque[tuple[float, Reals]] = deque()
        self._held_w = self._held_since = np.zeros(1)

    def add(self, result: Result, final: bool = False) -> None:
        shares, held_w = final_shares(result), result.budgets.sum(axis=1)
        self._held_since = np.where(held_w == self._held_w, self._held_since, result.seconds)
        self._held_w = held_w
        over = np.minimum(shares.sum(axis=1), shares_of(held_w, result.limit_w)) > 1 + ROUNDING
        stale = over & (result.seconds < self._held_since + STALE_S) & (not final)
        shares[stale] = self._samples[-1][1][stale] if self._samples else 0
        self._samples.append((result.seconds, shares))
        if len(self._samples) > min(MAX_SAMPLES, max(MAX_NUMBERS // max(shares.size, 1), 16)):
            self._samples.popleft()

    def timelines(self) -> list[Timeline]:
        """Return each primary's timeline. Another thread may be adding samples."""
        if not (samples := self._samples.copy()):
            return []
        times = np.array([seconds for seconds, _ in samples])
        timelines = []
        for shares in np.stack([each for _, each in samples], axis=1):
            kept = _landmarks(times, shares.sum(axis=1))
            timelines.append(Timeline(np.r_[times[kept], times[-1]], shares[kept]))
        return timelines


def _landmarks(times: Reals, totals: Reals) -> Indices:
    """Return the indices of the lowest, the highest and the last total in each slot of time."""
    starts = np.unique(np.searchsorted(times, np.linspace(times[0], times[-1], SLOTS, endpoint=False)))
    slots = np.split(np.arange(len(times)), starts[1:])
    return np.unique([rows[np.r_[totals[rows].argmin(), totals[rows].argmax(), -1]] for rows in slots])
