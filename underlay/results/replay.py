"""Replays a run's air logs: what each transmitter could cause at the primaries, and when."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from underlay.arrays import Matrix, Reals
from underlay.errors import InputError
from underlay.problem.ageing import aged_radii, max_age
from underlay.problem.exposure import Exposure
from underlay.problem.receiver import is_covariance
from underlay.problem.snapshot import Snapshot
from underlay.results.airlog import Emission, log_path, read_log
from underlay.results.completeness import Outline, gaps_in
from underlay.results.limits import highest_limits, limits_at, load, power_load, received_w, turning_points
from underlay.results.record import Record

CLOCK_ERROR_S = 2e-5  # two processes on one machine read the same instant this far apart, at most


class Change(NamedTuple):
    """From Unix time `t`, a transmitter's worst case at the primaries is `worst_case_w`, (P,).

    station: its number, which is the link's unless links share a transmitter.
    true_w: in a series with `G_true`, what the true channels carry from it, (P,).
    """

    t: float
    station: int
    worst_case_w: Reals
    true_w: Reals | None = None


@dataclass
class Peak:
    """The largest share of a limit seen so far: when it began, and each primary's watts and limit then."""

    load: float = 0.0
    t: float = math.nan
    watts: Reals = field(default_factory=lambda: np.zeros(0))
    limits: Reals = field(default_factory=lambda: np.zeros(0))

    def note(self, t: float, watts: Reals, limits: Reals) -> None:
        if (share := load(watts, limits)) > self.load:
            self.load, self.t, self.watts, self.limits = share, t, watts, limits


class Replay:
    """changes: in time order, with the ends of leases and, in a series, the steps that a covariance outlasts.

    gaps: what is wrong with the logs. unclosed: the links whose logs end without their switching off.
    expired: when each transmitter first radiated under the estimate of a step that was not the true one.
    power_peak: the largest share of a transmitter's or an antenna's power in use, when, and whose.
    """

    def __init__(self, snapshot: Snapshot, folder: Path, record: Record, covariances: Matrix) -> None:
        self._snapshot, self._record = snapshot, record
        # Logs that mislead do not tell which limit was in force.
        self._highest_w = highest_limits(snapshot.interference_limit, record.limit_changes)
        self.expired: dict[int, float] = {}
        self.power_peak, self._alone = (0.0, math.nan, 0), Peak()
        paths = [log_path(folder, link) for link in range(snapshot.links)]
        for path in sorted({*(folder / "air").glob("link-*.jsonl")} - {*paths}):
            raise InputError(f"{path}: the snapshot has only {snapshot.links} links. Is it this run's?")
        seals = record.seals or {}
        outlines = [Outline(k, path, seals.get(k), covariances[k]) for k, path in enumerate(paths)]
        stations: dict[int, list[Outline]] = {}
        for station, outline in zip(snapshot.station.tolist(), outlines, strict=True):
            stations.setdefault(station, []).append(outline)
        self.changes = sorted(
            chain.from_iterable(self._changes(*each) for each in stations.items()), key=lambda each: each.t
        )
        self.gaps = gaps_in(outlines, record, local=(folder / "agents.json").exists())
        self.unclosed = [each.link for each in outlines if each.last and not each.closed]

    def peaks(self) -> tuple[Peak, Peak | None]:
        """Return the largest share of the limit in force at any instant: the worst case, and the true one.

        Logs that mislead cannot be added up, so each transmitter then stands alone, at its own step.
        """
        first_w, limit_changes = self._snapshot.interference_limit, self._record.limit_changes
        if any(gap.misleads for gap in self.gaps):
            return self._alone, None
        on_air = np.zeros((self._snapshot.stations, 2, self._snapshot.primaries))
        limits, worst, true = first_w, Peak(), Peak() if self._knows_truth else None
        turns = ((t, None) for t in turning_points(limit_changes))
        for t, change in heapq.merge(((each.t, each) for each in self.changes), turns, key=lambda e: e[0]):
            if change is None:
                limits = limits_at(first_w, limit_changes, t)
            else:
                on_air[change.station, 0] = change.worst_case_w
                on_air[change.station, 1] = 0 if change.true_w is None else change.true_w
            worst_w, true_w = on_air.sum(axis=0)
            worst.note(t, worst_w, limits)
            if true:
                true.note(t, true_w, limits)
        return worst, true

    @property
    def _knows_truth(self) -> bool:
        return self._record.series_start is not None and self._snapshot.G_true is not None

    def _changes(self, station: int, members: Sequence[Outline]) -> Iterator[Change]:
        """Yield one transmitter's changes. Its worst case is that of the sum of its links' covariances."""
        snapshot, link = self._snapshot, members[0].link
        antennas = snapshot.tx_antennas[link]
        radiated: dict[int, Matrix] = {}
        aged: dict[tuple[int, int], Exposure] = {}
        events = heapq.merge(*map(self._events, members), key=lambda event: event[1].t)
        for now, following in pairwise(chain(events, [None])):
            assert now is not None
            member, (t, _, step, radiated[member], _) = now
            covariance = sum(radiated.values(), np.zeros_like(radiated[member]))
            if not covariance.any():
                yield Change(t, station, np.zeros(snapshot.primaries))
                continue
            if (share := power_load(snapshot, link, covariance)) > self.power_peak[0]:
                self.power_peak = share, t, station
            for start, true_step in self._steps(t, following[1].t if following else math.inf, step):
                age = abs(true_step - step)
                if age and not self._record.drift and snapshot.primaries:
                    self.expired.setdefault(station, start)
                if (step, age) not in aged:
                    aged = {(step, age): self._exposure(link, step, age)}
                worst = aged[step, age].worst_case(covariance[:antennas, :antennas].copy())
                if not age:
                    self._alone.note(start, worst, self._highest_w)
                true_w = None
                if snapshot.G_true is not None and self._knows_truth:
                    truth = snapshot.G_true[true_step, :, link]
                    true_w = received_w(truth[:, None], covariance[None])
                yield Change(start, station, worst, true_w)

    def _events(self, outline: Outline) -> Iterator[tuple[int, Emission]]:
        """Yield a log's emissions, and silence for each that ran out before the next."""
        for now, following in pairwise(chain(self._emissions(outline), [None])):
            assert now is not None
            yield outline.link, now
            if now.until is not None and (following is None or now.until < following.t):
                yield outline.link, Emission(max(now.until, now.t), None, now.step, 0 * now.covariance)

    def _emissions(self, outline: Outline) -> Iterator[Emission]:
        try:
            for each in read_log(outline.path) if outline.path.exists() else ():
                fits = each.covariance.shape == outline.result.shape and 0 <= each.step < self._snapshot.steps
                if not (fits and is_covariance(each.covariance)):
                    raise InputError(f"{outline.path}: the line at t = {each.t} does not fit this snapshot")
                outline.note(each)
                yield each
        except (InputError, OSError) as error:
            outline.damage = str(error)

    def _steps(self, start: float, end: float, step: int) -> Iterator[tuple[float, int]]:
        """Yield when each true step begins within a stretch of time under the estimate of `step`."""
        series_start, interval = self._record.series_start, self._record.step_interval
        if series_start is None or end - start <= 2 * CLOCK_ERROR_S:
            yield start, step
            return
        first, last = (
            int(min(max((t - series_start) / interval, 0), self._snapshot.steps - 1))
            for t in (start + CLOCK_ERROR_S, min(end - CLOCK_ERROR_S, 1e18))
        )
        yield start, first
        for later in range(first + 1, last + 1):
            yield series_start + later * interval, later

    def _exposure(self, link: int, step: int, age: int) -> Exposure:
        """Return a link's estimates of one step, with the radii that the drift gives them `age` steps on."""
        snapshot, antennas = self._snapshot, self._snapshot.tx_antennas[link]
        estimates, radii = snapshot.G[step, :, link, :, :antennas], snapshot.epsilon[step, :, link]
        shapes = None if snapshot.error_shape is None else snapshot.error_shape[:, link, :antennas, :antennas]
        age = min(age, 100 * max_age(self._record.drift))  # the radii have long been beyond any use by then
        return Exposure(estimates, aged_radii(estimates, radii, shapes, self._record.drift, age), shapes)
