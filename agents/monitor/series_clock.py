"""The clock of a time series. It defines which step is the true one, and tells the links.

A link may use step 0's estimates only while it is sure that the series has not moved on. So before the
start, each answer is a promise not to start for a while, and the start waits for the last promise.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from agents.agent import Header
from agents.effects import Outbox
from agents.session import CLOCK_RATE_ERROR, Session
from protocol.messages.clocks import Playhead, Probe


class SeriesStart(NamedTuple):
    """A record to store for a monitor that restarts: when step 0 begins, by the monitor's clock."""

    start: float


class SeriesClock:
    """`start` is when step 0 begins to count, by the monitor's clock, or infinity until that is fixed.

    A monitor that restarts passes the `start` that it had, if it can. Otherwise it learns from the links a
    time by which the series had begun. That start is not `exact`, and only shows which steps have come.
    """

    def __init__(self, session: Session, now: float, start: float = math.inf) -> None:
        self.start = start
        self.exact = start < math.inf
        self._session = session
        self._promised = now
        self._probed: set[str] = set()
        self._unanswered: dict[str, Probe] = {}
        self._earlier_promises_end = now + session.silence_s

    def begin(self, now: float) -> None:
        """Fix the start, as soon as the promises allow. This does nothing while a link may know better."""
        if self.start == math.inf and self._knows_of_no_start(now):
            self.start, self.exact = max(now, self._promised), True

    def hear(self, probe: Probe, now: float) -> None:
        self._probed.add(probe.sender)
        self._unanswered[probe.sender] = probe
        # An earlier monitor may have promised this link as much, but no more: its notice only grows.
        self._promise(probe, now)
        if probe.least_s is not None and not self.exact:
            self.start = min(self.start, now - probe.least_s / (1 - CLOCK_RATE_ERROR))

    def answers(self, header: Callable[[], Header], now: float) -> Outbox:
        """Answer each link's latest probe, as soon as there is something to say."""
        if not self._unanswered or not (self.start < math.inf or self._knows_of_no_start(now)):
            return []
        probes, self._unanswered = self._unanswered, {}
        return [(link, self._answer(header(), probe, now)) for link, probe in probes.items()]

    def _answer(self, header: Header, probe: Probe, now: float) -> Playhead:
        least_s = most_s = None
        if self.exact:
            least_s = most_s = now - self.start
        elif self.start < math.inf:
            least_s = (now - self.start) * (1 - CLOCK_RATE_ERROR)
        else:
            most_s = -self._promise(probe, now)
        return Playhead(*header, probe.incarnation, probe.sequence, least_s, most_s)

    def _promise(self, probe: Probe, now: float) -> float:
        """Put off a start that is not yet fixed by the notice that a link asks for, and return that."""
        notice_s = min(probe.notice_s, self._session.silence_s)
        self._promised = max(self._promised, now + notice_s)
        return notice_s

    def _knows_of_no_start(self, now: float) -> bool:
        return len(self._probed) == self._session.links or now > self._earlier_promises_end
