"""The simulated air. It knows the true time and what every radio does, and holds them to the promise.

The interference can only pass a limit when a radio changes, a limit is lowered, or a series moves on.
So checking at each of those checks every instant.
"""

import math
from collections.abc import Callable

import numpy as np

from protocol.messages.control import Change
from underlay.arrays import Matrix, Reals
from underlay.problem.ageing import aged_radii
from underlay.problem.exposure import Exposure
from underlay.problem.members import first_members
from underlay.problem.network import exposure_of
from underlay.problem.snapshot import Snapshot
from underlay.results.certificate import ROUNDING

INSTANT_S = 1e-9  # rounding, in turning one clock's time into another's


class Violation(BaseException):
    """The promise is broken. It is no `Exception`, which a link would take for a fault of its radio."""


class SafetyChecker:
    """A radio goes on until its end, even after its link has crashed.

    drift: as in `Timing`. Without it, an estimate holds only in its own step.
    limits: (P,), those in force, in watts. peak: the largest worst case so far, as a share of its limit.
    """

    def __init__(self, snapshot: Snapshot, drift: float | None, now: Callable[[], float]) -> None:
        self.peak = 0.0
        self.limits = snapshot.interference_limit.copy()
        self._snapshot, self._drift, self.now = snapshot, drift, now
        self._first_links = first_members(snapshot).tolist()
        self._exposures: dict[tuple[int, int, int], Exposure] = {}
        self._changes: dict[str, Change] = {}
        self._true_step = 0
        self._on_air: dict[int, tuple[int, Matrix]] = {}  # each radio's step and covariance
        self._ends = np.zeros(snapshot.stations)
        self._worst_w, self._true_w = np.zeros((2, snapshot.stations, snapshot.primaries))

    def emit(self, station: int, step: int, covariances: Matrix, end: float) -> None:
        """Put the users' covariances, (U, M, M), on the air until `end`. They rest on `step`."""
        covariance = covariances.sum(axis=0) if len(covariances) > 1 else covariances[0]
        antennas = self._snapshot.tx_antennas[self._first_links[station]]
        self._on_air[station] = step, np.ascontiguousarray(covariance[:antennas, :antennas])
        self._ends[station] = end
        if end > self.now() + INSTANT_S:
            self._weigh(station)
            self._check(f"link {station}")

    def switch_off(self, station: int) -> None:
        self._ends[station] = -math.inf

    def begin_step(self, step: int) -> None:
        self._true_step = step
        for station in np.flatnonzero(self._ends > self.now() + INSTANT_S).tolist():
            self._weigh(station)
        self._check(f"step {step}")

    def change_limits(self, changes: list[Change]) -> None:
        """Take the head at its word: a lower limit counts once it says that it holds."""
        self._changes |= {change["order"]: change for change in changes}
        self.limits = self._snapshot.interference_limit.copy()
        for change in self._changes.values():
            whose = slice(None) if change["primary"] is None else change["primary"]
            earlier = self.limits[whose] if change["held_at"] is None else 0
            self.limits[whose] = np.maximum(earlier, change["limit_w"])
        self._check("a lower limit")

    def _weigh(self, station: int) -> None:
        snapshot, link, (step, covariance) = self._snapshot, self._first_links[station], self._on_air[station]
        age = self._true_step - step
        if age < 0 or (age and self._drift is None):
            if covariance.any():
                raise Violation(
                    f"at {self.now():.4f} s, in step {self._true_step}, "
                    f"link {station} radiated by the estimates of step {step}"
                )
            age = 0
        self._worst_w[station] = self._exposure(link, step, age).worst_case(covariance)
        if snapshot.steps > 1 and snapshot.G_true is not None:
            paths = snapshot.G_true[self._true_step, :, link, :, : len(covariance)]
            self._true_w[station] = (paths @ covariance * paths.conj()).real.sum(axis=(1, 2))

    def _exposure(self, link: int, step: int, age: int) -> Exposure:
        if (link, step, age) not in self._exposures:
            exposure = exposure_of(self._snapshot, link, step)
            if age:
                own, shapes = slice(self._snapshot.tx_antennas[link]), self._snapshot.error_shape
                estimates = self._snapshot.G[step, :, link, :, own].copy()
                shapes = None if shapes is None else shapes[:, link, own, own].copy()
                radii = self._snapshot.epsilon[step, :, link]
                exposure = Exposure(
                    estimates, aged_radii(estimates, radii, shapes, self._drift or 0, age), shapes
                )
            self._exposures[link, step, age] = exposure
        return self._exposures[link, step, age]

    def _shares(self, watts: Reals, time: float) -> list[float]:
        """Return each limit's share that the radios then on the air take. watts: (S, P)."""
        totals = ((self._ends > time + INSTANT_S) @ watts).tolist()
        return [
            total / limit if limit else math.inf if total else 0.0
            for total, limit in zip(totals, self.limits.tolist(), strict=True)
        ]

    def _check(self, cause: str) -> None:
        for what, watts in (("the worst case", self._worst_w), ("the true interference", self._true_w)):
            for share in self._shares(watts, self.now()):
                self.peak = max(self.peak, share)
                if share > 1 + ROUNDING:
                    raise Violation(f"at {self.now():.4f} s, {cause} took {what} to {share:.4%} of a limit")
