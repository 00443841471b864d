"""Writes down each change on the simulated air: how good the design then is, and what it has cost."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from launcher.simulator.safety import INSTANT_S, SafetyChecker
from protocol.codec import encode
from protocol.messages import Message
from protocol.messages.control import Change
from underlay.arrays import Matrix
from underlay.problem.members import station_members
from underlay.problem.network import objective_value
from underlay.problem.objectives import ObjectiveName
from underlay.problem.snapshot import Snapshot

COLUMNS = np.dtype(
    [("time_s", float), ("messages", int), ("bytes", int), ("objective", float), ("load", float)]
)
AirTrace = NDArray[Any]  # one row of `COLUMNS` for each change


class Tracer(SafetyChecker):
    """Takes the checker's place in a traced run, so that other runs pay nothing. It never alters the run.

    Nothing happens in the simulator when a lease runs out, so its row is written at the next event.
    """

    def __init__(
        self, snapshot: Snapshot, drift: float | None, now: Callable[[], float], objective: ObjectiveName
    ) -> None:
        super().__init__(snapshot, drift, now)
        self._objective, self._members = objective, station_members(snapshot)
        antennas = snapshot.blocks.shape[-1]
        self._covariances: Matrix = np.zeros((snapshot.links, antennas, antennas), complex)
        self._rows: list[tuple[float, int, int, float, float]] = []
        self._messages = self._bytes = 0
        self._expiries: dict[int, float] = {}
        self._rows_before_silence = 0
        self._halted = False

    def count(self, topic: str, message: Message) -> None:
        """Count one delivered copy of a message, and the frame that would have carried it."""
        self._expire()
        self._messages += 1
        self._bytes += len(encode(topic, message))

    def emit(self, station: int, step: int, covariances: Matrix, end: float) -> None:
        self._expire()
        links, lasts = self._members[station], end > self.now() + INSTANT_S
        radiated = covariances[: len(links)] * lasts
        try:
            super().emit(station, step, covariances, end)
        finally:  # a violation is a change too
            self._expiries[station] = end if lasts else math.inf
            if not np.array_equal(self._covariances[links], radiated):
                self._covariances[links] = radiated
                self._add_row(self.now())
            self._rows_before_silence = len(self._rows)

    def switch_off(self, station: int) -> None:
        self._expire()
        self._halted = True
        super().switch_off(station)

    def begin_step(self, step: int) -> None:
        with self._row_if_changed():
            super().begin_step(step)

    def change_limits(self, changes: list[Change]) -> None:
        with self._row_if_changed():
            super().change_limits(changes)

    def trace(self, ended: bool) -> AirTrace:
        """Return the rows. If the run has `ended`, they stop before the radios go off for that reason."""
        self._expire()
        return np.array(self._rows[: self._rows_before_silence] if ended else self._rows, COLUMNS)

    @contextmanager
    def _row_if_changed(self) -> Iterator[None]:
        self._expire()
        before = self._true_step, self.limits.tolist()
        try:
            yield
        finally:
            if before != (self._true_step, self.limits.tolist()):
                self._add_row(self.now())
                self._rows_before_silence = len(self._rows)

    def _expire(self) -> None:
        due = [(end, station) for station, end in self._expiries.items() if end < self.now() - INSTANT_S]
        for end, station in sorted(due):
            del self._expiries[station]
            if self._covariances[self._members[station]].any():
                self._covariances[self._members[station]] = 0
                self._add_row(end)

    def _add_row(self, time: float) -> None:
        if not self._halted:
            value = objective_value(self._snapshot, self._covariances, self._objective, self._true_step)
            load = max(self._shares(self._worst_w, time), default=0.0)
            self._rows.append((time, self._messages, self._bytes, float(value), load))
