"""The choices that only matter to a network on the air."""

from dataclasses import dataclass
from numbers import Real
from typing import Literal, get_args

from underlay.errors import InputError
from underlay.problem.options import require_positive

SHORTEST_LEASE_S = 0.1
LONGEST_S = 1e9  # about 30 years. Beyond, a time in Unix seconds loses its microseconds
MAX_DRIFT = 1e3
MIN_SAMPLE_RATE, MAX_SAMPLE_RATE = 2e4, 1e12
AirKind = Literal["emulated", "samples", "gnuradio"]


@dataclass(frozen=True, kw_only=True)
class Timing:
    """How a run keeps time.

    lease_s: how long a shared budget holds without renewal; None for ever; "auto" for 5 s, or
        0.1 s for each link if that is more.
    duration_s: stay on the air this long, converged or not; None to end on convergence.
    step_interval_s: how long each step of a time series lasts.
    drift: how far a channel to a primary can move in one step, as a share of its estimate's norm. With it a
        link may outstay an estimate's step, under a larger radius. None: an estimate ends with its step.
    air: what carries the signals: covariances in messages, or IQ samples through NumPy or GNU Radio.
    record_iq, qam, sample_rate: with samples, whether to record them at the primaries, the data's
        constellation (4, 16 or 64), and the most samples a second.
    interferer: (seconds, dB). With samples, an outside interferer comes on then, this far over the noise.
    flowgraph: a .grc file to run in place of the one that emulates the snapshot.
    """

    lease_s: float | Literal["auto"] | None = "auto"
    duration_s: float | None = None
    step_interval_s: float = 0.01
    drift: float | None = None
    air: AirKind = "emulated"
    record_iq: bool = False
    qam: int = 4
    sample_rate: float = 5e5
    interferer: tuple[float, float] | None = None
    flowgraph: str | None = None

    def __post_init__(self) -> None:
        if self.lease_s is not None and self.lease_s != "auto":
            _require_seconds("lease", self.lease_s, "Use a number of seconds, auto or off.")
            if self.lease_s < SHORTEST_LEASE_S:
                raise InputError(
                    f"lease is {self.lease_s} s. Links cannot renew one under {SHORTEST_LEASE_S} s."
                )
        if self.duration_s is not None:
            _require_seconds("duration", self.duration_s)
        _require_seconds("step_interval", self.step_interval_s)
        if self.drift is not None and self.drift != 0:
            require_positive("drift", self.drift, "Give a share of the estimate's norm, such as 0.09.")
            if self.drift > MAX_DRIFT:
                raise InputError(f"drift is {self.drift:g}. Give a share of the norm, up to {MAX_DRIFT:g}.")
        self._check_air()

    def _check_air(self) -> None:
        if self.air not in get_args(AirKind):
            raise InputError(f"air is {self.air!r}. Use {' or '.join(get_args(AirKind))}.")
        if self.qam not in (4, 16, 64) or not isinstance(self.qam, int):
            raise InputError(f"qam is {self.qam!r}. Use 4, 16 or 64.")
        require_positive("sample_rate", self.sample_rate)
        if not MIN_SAMPLE_RATE <= self.sample_rate <= MAX_SAMPLE_RATE:
            raise InputError(
                f"sample_rate is {self.sample_rate:g}. "
                f"Use {MIN_SAMPLE_RATE:.0f} or more, up to {MAX_SAMPLE_RATE:g}."
            )
        pair = (0, 0) if self.interferer is None else self.interferer
        numbers = isinstance(pair, tuple) and len(pair) == 2 and all(isinstance(each, Real) for each in pair)
        if not (numbers and 0 <= pair[0] <= LONGEST_S and abs(pair[1]) <= 100):
            raise InputError(f"interferer is {pair!r}. Give the seconds, and up to 100 dB.")
        for name in ("record_iq", "qam", "sample_rate", "interferer") if self.air == "emulated" else ():
            if getattr(self, name) != getattr(Timing, name):
                raise InputError(f"{name} is given, but the emulated air has no samples. Add --air samples.")
        if self.flowgraph is not None and self.air != "gnuradio":
            raise InputError("flowgraph is given, but only GNU Radio runs one. Add --air gnuradio.")


def _require_seconds(name: str, seconds: float, cure: str = "Use a positive number.") -> None:
    require_positive(name, seconds, cure)
    if seconds > LONGEST_S:
        raise InputError(f"{name} is {seconds:g} s. The longest is {LONGEST_S:g} s, about 30 years.")
