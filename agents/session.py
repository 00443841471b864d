"""What all agents of one run agree on."""

import math
from dataclasses import dataclass
from functools import cached_property

from underlay.problem.options import Options
from underlay.problem.schedules import SCHEDULES
from underlay.problem.timing import Timing

HEARTBEATS_OF_SILENCE = 6
# All links' renewals meet at one head, and often share one machine. So a large network has fewer heartbeats.
USUAL_LEASE_S, LEASE_PER_LINK_S = 5.0, 0.1
CLOCK_RATE_ERROR = 1e-3  # how far a link's clock may run from the monitor's rate, in a time series


@dataclass(frozen=True, kw_only=True)
class Session:
    """`run` names the run, so that no message of another counts. The rest are its sizes and choices.

    targets: whether the links pursue rate targets.
    """

    run: str
    links: int
    primaries: int
    steps: int
    options: Options
    timing: Timing
    targets: bool = False

    @cached_property
    def shared(self) -> bool:
        """Whether a link needs the head's grant to radiate."""
        return self.options.budgets == "shared" and self.primaries > 0

    @cached_property
    def paced(self) -> bool:
        """Whether the head opens each sweep, with new budgets or with its guidance on the targets."""
        return self.shared or self.targets

    @cached_property
    def lockstep(self) -> bool:
        """Whether all links take turn n as their part of sweep n, so that a run has one undisturbed path."""
        return SCHEDULES[self.options.schedule].lockstep

    @cached_property
    def lease_s(self) -> float | None:
        """How long a shared budget holds without renewal, or None for ever."""
        lease_s = self.timing.lease_s
        return self._usual_lease_s if isinstance(lease_s, str) else lease_s

    @cached_property
    def silence_s(self) -> float:
        """How long a peer may be silent before the others go on without it."""
        return min(self.lease_s or math.inf, self._usual_lease_s)

    @cached_property
    def heartbeat_s(self) -> float:
        """How often an idle agent repeats its state. A lease outlasts several lost renewals."""
        return self.silence_s / HEARTBEATS_OF_SILENCE

    @cached_property
    def retry_s(self) -> float:
        """How often a waiting link repeats its state: longer than a sweep, which grows with the network."""
        return min(self.heartbeat_s, max(0.05, 0.015 * self.links))

    @cached_property
    def last_sweep(self) -> float:
        """No link updates beyond this sweep. A network that must stay on the air has no last one."""
        return math.inf if self.timing.duration_s or self.steps > 1 else self.options.max_sweeps

    @property
    def _usual_lease_s(self) -> float:
        return max(USUAL_LEASE_S, LEASE_PER_LINK_S * self.links)
