"""Which step of a time series it is, as far as a link can be sure.

The monitor's clock defines the steps. A link asks it how long the series has played. The answer was true at
some instant between the question and its arrival, so each round trip bounds the series' time from both sides,
whatever the delays. Between answers the bounds part as fast as two clocks can.
"""

import math

from agents.agent import Header
from agents.round_trips import RoundTrips
from agents.session import CLOCK_RATE_ERROR, Session
from protocol.messages.clocks import Playhead, Probe

MIN_NOTICE_S, NOTICE_PER_LINK_S = 0.25, 0.03
PROBES_PER_NOTICE = 4
STEPS_PER_PROBE, MIN_PROBE_INTERVAL_S = 10, 0.05
SLOW, FAST = 1 - CLOCK_RATE_ERROR, 1 + CLOCK_RATE_ERROR


class Playback:
    """At `now`, the series has played for at least SLOW (now − latest) and at most FAST (now − earliest)."""

    def __init__(self, session: Session, now: float) -> None:
        self.last_step = session.steps - 1
        self.next_probe = now if self.last_step else math.inf
        self.pending = self.last_step > 0
        self._session = session
        self._interval_s = session.timing.step_interval_s
        self._earliest, self._latest = -math.inf, math.inf
        self._notice_s = max(MIN_NOTICE_S, NOTICE_PER_LINK_S * session.links)
        self._probes = RoundTrips()

    @property
    def started(self) -> bool:
        """Whether the monitor has fixed the start."""
        return self._latest < math.inf

    def step_reached(self, now: float) -> int:
        """Return the latest step that has surely come."""
        return self._step(SLOW * (now - self._latest))

    def step_possible(self, now: float) -> int:
        """Return the latest step that may have come."""
        return self._step(FAST * (now - self._earliest))

    def begins(self, step: int) -> float:
        """Return when a step has surely begun."""
        return self._latest + step * self._interval_s / SLOW + 1e-7 if step <= self.last_step else math.inf

    def ends(self, step: int) -> float:
        """Return until when a step has surely not ended. The last one never does."""
        return self._earliest + (step + 1) * self._interval_s / FAST if step < self.last_step else math.inf

    def probe(self, header: Header, now: float) -> Probe:
        """Return a question for the monitor, and set `next_probe`."""
        notice_s = min(self._notice_s, self._session.silence_s)
        if not self.started:
            interval_s = notice_s / PROBES_PER_NOTICE
        elif self.step_reached(now) < self.last_step:
            interval_s = max(STEPS_PER_PROBE * self._interval_s, MIN_PROBE_INTERVAL_S)
        else:
            interval_s = math.inf  # a monitor that restarts still needs to hear of the series
        self.next_probe = now + min(interval_s, self._session.heartbeat_s)
        probe = Probe(*header, notice_s, SLOW * (now - self._latest) if self.started else None)
        self._probes.begin(probe.sequence, now)
        return probe

    def synchronise(self, playhead: Playhead, now: float) -> None:
        """Narrow the bounds by an answer to one of this link's probes."""
        asked = self._probes.sent_at(playhead.answers)
        if asked is None:
            return
        self._notice_s = max(self._notice_s, PROBES_PER_NOTICE * (now - asked))
        if playhead.most_s is not None:
            if playhead.most_s < SLOW * (asked - self._latest):
                return  # from a monitor that has restarted, and does not know that the series is under way
            self._earliest = max(self._earliest, asked - playhead.most_s / FAST)
        if playhead.least_s is not None:
            self._latest = min(self._latest, now - playhead.least_s / SLOW)
        self.pending &= playhead.most_s is None and playhead.least_s is None

    def _step(self, played_s: float) -> int:
        return int(min(max(played_s / self._interval_s, 0), self.last_step))
