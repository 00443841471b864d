"""The beamformers that a run or a solve found, and what they achieve."""

import logging
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from underlay.arrays import Matrix, Reals
from underlay.problem import network
from underlay.problem.members import first_members, station_sums
from underlay.problem.objectives import OBJECTIVES
from underlay.problem.options import Options
from underlay.problem.receiver import mmse_receiver, precoder
from underlay.problem.snapshot import Snapshot
from underlay.results import targets
from underlay.results.limits import LimitChange, limits_at, loads, received_w
from underlay.results.measurements import Measurements, metered_limits, over_limit
from underlay.results.notices import CUT_SHORT as CUT_SHORT
from underlay.results.notices import notices, starved_links
from underlay.results.trace import Trace

Ending = Literal["converged", "ran_duration", "not_converged", "link_lost", "interrupted"]


class Event(NamedTuple):
    """Something that an operator would want to know of: `agent` is "head" or "link-3"."""

    seconds: float
    agent: str
    event: str


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """Beamformers for the last step of `snapshot`. Arrays are zero-padded as the snapshot's are.

    Q: (K, M, M), the transmit covariances, in watts. budgets: (P, K), what each link holds, in watts.
    lost: the links that were absent at the end; they have zeros.
    messages, bytes, dropped: what all agents received, and how much of it they refused.
    fallbacks, failures: updates that needed Clarabel, and those that no solver could certify.
    candidates: how many designs the search tried.
    started_at: of a run, the Unix time from which `seconds`, the trace and the events count.
    series_start, step_interval: the Unix time at which a series' step 0 began to count, and a step's seconds.
    drift: how far a channel to a primary may move in one step, as a share of its estimate's norm.
    limit_changes: what `underlay control` asked for, in order.
    measured: with samples on the air, what was measured.
    error: the algorithm's first fault, with its traceback. Such a result has not converged.
    rate_multipliers: (K,), how dear each link's target is to the others. None where no target was pursued.
    """

    snapshot: Snapshot
    options: Options
    Q: Matrix
    budgets: Reals
    status: Ending
    sweeps: int
    seconds: float
    trace: Trace
    lost: tuple[int, ...] = ()
    messages: int = 0
    bytes: int = 0
    dropped: int = 0
    fallbacks: int = 0
    failures: int = 0
    events: list[Event] = field(default_factory=list)
    candidates: int = 0
    started_at: float | None = None
    series_start: float | None = None
    step_interval: float | None = None
    drift: float | None = None
    limit_changes: tuple[LimitChange, ...] = ()
    measured: Measurements | None = None
    error: str | None = None
    rate_multipliers: Reals | None = None

    def __post_init__(self) -> None:
        if self.error and self.status in ("converged", "ran_duration"):
            object.__setattr__(self, "status", "not_converged")

    @cached_property
    def F(self) -> Matrix:
        """The precoders, (K, M, M), with Q = F Fᴴ."""
        precoders = np.zeros_like(self.Q)
        for antennas in np.unique(self.snapshot.tx_antennas):
            links = self.snapshot.tx_antennas == antennas
            precoders[links, :antennas, :antennas] = precoder(self.Q[links, :antennas, :antennas])
        return precoders

    @cached_property
    def W(self) -> Matrix:
        """The MMSE receivers, (K, M, N)."""
        interference = network.interference_plus_noise(self.snapshot, self.Q)
        return mmse_receiver(network.direct_channels(self.snapshot), self.F, interference)

    @cached_property
    def mse(self) -> Reals:
        """Each link's mean-square error, (K,), summed over its streams."""
        return network.link_mse(self.snapshot, self.Q)

    @property
    def sum_mse(self) -> float:
        return float(self.mse.sum())

    @property
    def utility(self) -> float:
        """The number of streams minus the sum-MSE."""
        return float(self.snapshot.tx_antennas.sum()) - self.sum_mse

    @property
    def objective_value(self) -> float:
        """The objective's figure for the links present: a weighted utility, bit/s/Hz or watts."""
        kind = OBJECTIVES[self.options.objective]
        weights = self.snapshot.weights * (self._servable if kind.levelled else self._present)
        if not weights.any():
            return 0.0
        return float(kind(weights).value(network.stream_sinrs(self.snapshot, self.Q), self.power_w))

    @cached_property
    def rate_bits(self) -> Reals:
        """log₂ det(I + R⁻¹ H Q Hᴴ) of each link, (K,), in bit/s/Hz."""
        return network.link_rate_bits(self.snapshot, self.Q)

    @property
    def sum_rate_bits(self) -> float:
        return float(self.rate_bits.sum())

    @property
    def margin_bits(self) -> Reals:
        """Each link's rate less its `min_rate`, (K,), in bit/s/Hz."""
        return self.rate_bits - targets.targets_of(self.snapshot)

    @property
    def missed(self) -> tuple[int, ...]:
        """The links whose rate is under their `min_rate`, by however little."""
        return tuple(np.flatnonzero(self.margin_bits < 0).tolist())

    @property
    def targets_met(self) -> bool:
        return not self.missed

    @property
    def target_share(self) -> float:
        """The lowest rate / `min_rate`, without the links that are lost or that no channel reaches."""
        return float(targets.common_share(self.snapshot, self._shares))

    @property
    def bottleneck(self) -> int | None:
        """Where targets are missed, the link whose removal would probably help the others most."""
        usage = loads(self.worst_case_w.T, self.limit_w).max(axis=1, initial=0)
        usage += self.power_w / (self.power_w.sum() or 1)
        return targets.bottleneck(self._shares, self.rate_multipliers, usage)

    @property
    def _shares(self) -> Reals:
        return targets.shares(self.snapshot, self.rate_bits, self._servable)

    @property
    def _present(self) -> NDArray[np.bool_]:
        return ~np.isin(np.arange(self.snapshot.links), self.lost)

    @property
    def _servable(self) -> NDArray[np.bool_]:
        return self._present & network.reached(self.snapshot)

    @cached_property
    def starved(self) -> tuple[int, ...]:
        """The links that get next to no rate, though they are present and could be served."""
        return starved_links(self)

    @property
    def power_w(self) -> Reals:
        """Each link's transmit power, (K,)."""
        powers: Reals = self.Q.trace(axis1=1, axis2=2).real
        return powers

    @cached_property
    def worst_case_w(self) -> Reals:
        """The most interference that each link can cause at each primary, (P, K).

        A station has one worst case, that of its links' sum, which is divided among them by their powers.
        """
        return network.worst_cases(self.snapshot, self.Q)

    @property
    def limit_w(self) -> Reals:
        """Each primary's limit at the end, (P,): the snapshot's, unless it was changed on the air."""
        return limits_at(self.snapshot.interference_limit, self.limit_changes)

    @cached_property
    def true_w(self) -> Reals | None:
        """Tr{G Q Gᴴ} at each primary, (P,), through `G_true`, or through G if samples were on the air."""
        snapshot = self.snapshot
        if snapshot.G_true is None and self.measured is None:
            return None
        return received_w((snapshot.G if snapshot.G_true is None else snapshot.G_true)[-1], self.Q)

    @cached_property
    def measured_over_limit(self) -> NDArray[np.bool_]:
        """Where the measured mean power is over the limit by more than its error, (P,)."""
        if self.measured is None:
            return np.zeros(self.snapshot.primaries, bool)
        ended_at = None if self.started_at is None else self.started_at + self.seconds
        limits = metered_limits(self.snapshot.interference_limit, self.limit_changes, ended_at)
        return over_limit(self.measured.primary_w, self.measured.primary_error_w, limits)

    @property
    def failed(self) -> bool:
        """Whether a meter shows that a primary was not protected. A non-robust run promises no protection."""
        return bool(self.measured_over_limit.any()) and not self.options.non_robust

    def by_station(self) -> dict[str, Any]:
        """Return figures of each transmitter, (S,), where links share one or its antennas have limits."""
        snapshot = self.snapshot
        if snapshot.stations == snapshot.links and snapshot.antenna_power is None:
            return {}
        first, powers = (
            first_members(snapshot),
            station_sums(snapshot, self.Q.diagonal(axis1=1, axis2=2).real),
        )
        figures = {
            "links": np.bincount(snapshot.station),
            "power_w": powers.sum(axis=1),
            "max_power_w": snapshot.max_power[first],
        }
        if snapshot.antenna_power is not None:
            figures["antenna_load"] = (powers / snapshot.antenna_power[first]).max(axis=1)
        return figures

    def by_target(self) -> dict[str, Reals]:
        """Return each link's target and margin, (K,), where there are targets."""
        wanted = self.snapshot.min_rate
        return {} if wanted is None else {"min_rate": wanted, "margin_bits": self.margin_bits}

    def summary(self) -> dict[str, Any]:
        """Return what `summary.json` holds."""
        links: dict[str, Any] = {"mse": self.mse, "rate_bits": self.rate_bits, "power_w": self.power_w}
        links["weight"], links["station"] = self.snapshot.weights, self.snapshot.station
        links["station_id"] = self.snapshot.station_id
        links |= {"present": self._present, **self.by_target()}
        primaries = {"worst_case_w": self.worst_case_w.sum(axis=1), "limit_w": self.limit_w}
        if self.true_w is not None:
            primaries["predicted_w"] = self.true_w
        if measured := self.measured:
            links |= measured.by_link()
            primaries |= {"measured_w": measured.primary_w, "measured_error_w": measured.primary_error_w}
            primaries["measured_over_limit"] = self.measured_over_limit
        return {
            "status": self.status,
            "failed": self.failed,
            "sum_mse": self.sum_mse,
            "sum_rate_bits": self.sum_rate_bits,
            "objective": self.options.objective,
            "objective_value": self.objective_value,
            **{name: getattr(self, name) for name in WITH_TARGETS if self.snapshot.min_rate is not None},
            **{name: getattr(self, name) for name in (*COUNTS, *SINCE_RELEASE_1)},
            "links": _rows("link", links),
            "primaries": _rows("primary", primaries),
            "stations": _rows("station", self.by_station()),
            "starved": list(self.starved),
            "notices": list(notices(self)),
            "limit_changes": [change._asdict() for change in self.limit_changes],
            "options": self.options.stored(),
            "events": [event._asdict() for event in self.events],
        } | ({"warning": NON_ROBUST_WARNING} if self.options.non_robust else {})

    def show_error(self) -> "Result":
        """Log the algorithm's fault with its traceback, if there was one, and return the result."""
        if self.error:
            logging.getLogger("underlay").warning("%s", self.error)
        return self

    def __repr__(self) -> str:
        status = self.status + ", targets missed" * bool(self.missed)
        return f"Result({status}, sum_mse={self.sum_mse:.6g}, sweeps={self.sweeps})"


def _rows(index: str, columns: dict[str, Any]) -> list[dict[str, Any]]:
    """Return a numbered dictionary for each row, with None for NaN, which JSON lacks."""
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [
        {index: number}
        | {name: None if math.isnan(cell) else cell for name, cell in zip(columns, row, strict=True)}
        for number, row in enumerate(rows)
    ]


COUNTS = ("sweeps", "seconds", "messages", "bytes", "dropped", "fallbacks", "failures")
SINCE_RELEASE_1 = ("candidates", "started_at", "series_start", "step_interval", "drift", "error")
WITH_TARGETS = ("targets_met", "target_share", "missed", "bottleneck")
NON_ROBUST_WARNING = "This non-robust baseline trusts the channel estimates: it protects no one."
