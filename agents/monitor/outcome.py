"""Turns what the monitor has heard into a result, or into a view of a run that is under way."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from agents.monitor.history import gather
from agents.monitor.machine import Monitor
from protocol.messages import Status
from protocol.topics import HEAD, link_name
from underlay.arrays import Matrix, Reals
from underlay.problem.members import station_members
from underlay.problem.network import exposure_of, link_worst_case
from underlay.problem.snapshot import Snapshot
from underlay.results.certificate import ROUNDING
from underlay.results.clock import Clock
from underlay.results.result import Result

VIEW_INTERVAL_S = 0.25
State = Literal["waiting", "updating", "resting", "muted", "absent"]
Unix = Callable[[float], float]

_CLOCK = Clock()


@dataclass(frozen=True)
class View:
    """A run at one moment. It shares nothing that changes, so another thread may read it.

    result: the links' latest words, at the step now playing. They were sent at different instants, so
    only the air logs prove what was on the air.
    links: one state for each link of the snapshot. The links of a station share theirs.
    """

    result: Result
    links: tuple[State, ...]
    head: State


Watcher = Callable[[View], None]


def final_result(monitor: Monitor, now: float, unix: Unix = _CLOCK.unix) -> Result:
    """Return the result of a run that has ended. `unix` turns the monitor's time into Unix seconds.

    Nothing is scaled to make it pass: a link that broke its budget shows when the result is verified.
    """
    snapshot, final = monitor.snapshot, monitor.final
    result = _result(monitor, snapshot, final, now, unix)
    if (result.budgets.sum(axis=1) > result.limit_w * (1 + ROUNDING)).any():
        # A link that never confirmed the halt may have handed its budget on since its last word.
        confirmed = {link: status for link, status in final.items() if status.halted}
        if len(confirmed) < len(final):
            result, final = _result(monitor, snapshot, confirmed, now, unix), confirmed
            result = result if result.status == "interrupted" else replace(result, status="link_lost")
    if snapshot.steps > 1 and not result.options.non_robust:
        return replace(result, Q=_at_last_step(snapshot, result.Q, final))
    return result


def view(monitor: Monitor, now: float) -> View:
    snapshot, statuses, head = monitor.snapshot, monitor.on_air(), monitor.termination.head
    stations = snapshot.station.tolist()
    if snapshot.steps > 1:
        snapshot = _as_known(snapshot, [statuses[k].step if k in statuses else 0 for k in stations])

    def missing(name: str) -> State:
        return "waiting" if name in monitor.attendance.unheard else "absent"

    return View(
        _result(monitor, snapshot, statuses, now, _CLOCK.unix),
        tuple(_state(statuses[k]) if k in statuses else missing(link_name(k)) for k in stations),
        missing(HEAD) if head is None else "updating" if head.state == "busy" else "resting",
    )


class Broadcast:
    """Shows a monitor to its watchers, a few times a second."""

    def __init__(self, monitor: Monitor, watchers: list[Watcher]) -> None:
        self._monitor, self._watchers = monitor, watchers
        self._due = 0.0

    def __call__(self, now: float) -> float:
        """Show a view if one is due, and return when the next one is."""
        if now >= self._due or self._monitor.done:
            self._due = now + VIEW_INTERVAL_S
            if self._watchers:
                latest = view(self._monitor, now)
                for watcher in self._watchers:
                    watcher(latest)
        return self._due


def _at_last_step(series: Snapshot, covariances: Matrix, statuses: Mapping[int, Status]) -> Matrix:
    """Return Q, (K, M, M), for a series' last step, which a result stands for even if it was cut short.

    A link that was behind is scaled as it would have scaled itself on getting there, but only if its
    covariance fits its budgets at a step that it can have been at.
    """
    covariances, members = covariances.copy(), station_members(series)
    for station, status in statuses.items():
        links, budgets = members[station], np.array(status.budgets)
        first, total = int(links[0]), covariances[links].sum(axis=0)
        antennas, power = series.tx_antennas[first], series.max_power[first]
        honest = total.trace().real <= power * (1 + ROUNDING) and any(
            (link_worst_case(series, first, total, step) <= budgets * (1 + ROUNDING)).all()
            for step in range(status.step, series.steps - 1)
        )
        if honest:
            own = np.ascontiguousarray(covariances[links, :antennas, :antennas])
            fitted = exposure_of(series, first).fit(own, budgets, power)
            covariances[links, :antennas, :antennas] = fitted
    return covariances


def _as_known(series: Snapshot, steps: list[int]) -> Snapshot:
    """Return the latest step, but with each link's estimates from the step that it has reached itself."""
    latest, links = series.at(max(steps)), np.arange(series.links)
    if not series.primaries:
        return latest
    return latest.replace(
        G=series.G[steps, :, links].swapaxes(0, 1), epsilon=series.epsilon[steps, :, links].T
    )


def _state(status: Status) -> State:
    return "muted" if status.muted else "resting" if status.resting else "updating"


def _rate_multipliers(snapshot: Snapshot, statuses: Mapping[int, Status]) -> Reals:
    multipliers, members = np.zeros(snapshot.links), station_members(snapshot)
    for station, status in statuses.items():
        if len(status.rate_multipliers) == len(members[station]):
            multipliers[members[station]] = status.rate_multipliers
    return multipliers


def _result(
    monitor: Monitor, snapshot: Snapshot, statuses: Mapping[int, Status], now: float, unix: Unix
) -> Result:
    history, timing = monitor.history, monitor.session.timing
    covariances, budgets, _ = gather(snapshot, statuses)
    trace = copy.copy(history.trace)
    trace.frames = trace.frames.copy()
    counts = history.counts()
    counts["messages"] += monitor.messages
    counts["bytes"] += monitor.bytes
    counts["dropped"] += monitor.dropped.total()
    return Result(
        snapshot=snapshot,
        options=monitor.session.options,
        Q=covariances,
        budgets=budgets,
        status=monitor.ending or "not_converged",
        sweeps=history.sweeps,
        seconds=monitor.seconds(now),
        trace=trace,
        candidates=history.candidates,
        lost=tuple(k for k, station in enumerate(snapshot.station.tolist()) if station not in statuses),
        events=sorted(history.events, key=lambda event: event.seconds),
        started_at=unix(monitor.began) if monitor.began < math.inf else None,
        series_start=unix(monitor.series.start) if monitor.series.exact else None,
        step_interval=timing.step_interval_s if monitor.session.steps > 1 else None,
        drift=timing.drift,
        limit_changes=history.limit_changes,
        measured=monitor.instruments.measurements(statuses),
        error=monitor.error,
        rate_multipliers=_rate_multipliers(snapshot, statuses) if monitor.session.targets else None,
        **counts,
    )
