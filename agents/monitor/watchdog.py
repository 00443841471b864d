"""Notices a network that is on the air in name only."""

import math

from agents.monitor.termination import TerminationDetector
from agents.session import Session
from protocol.messages import Status
from protocol.topics import link_name

MIN_STANDSTILL_S = 2.0
HOPELESS_S = 300.0  # without any turn


class Watchdog:
    """patience_s: how long a link may be off the air with a problem of its own, before the run ends."""

    def __init__(
        self, session: Session, termination: TerminationDetector, patience_s: float, now: float
    ) -> None:
        self._session, self._termination, self._patience_s = session, termination, patience_s
        self._last_progress = now
        self._troubled: dict[int, float] = {}  # since when

    def excuse(self, now: float) -> None:
        """Count the time without a turn from now."""
        self._last_progress = now

    def note(self, link: int, status: Status, now: float) -> None:
        """Take a status in, before the termination detector does."""
        earlier = self._termination.links.get(link)
        if earlier is None or status.turn != earlier.turn or not self._termination.any_busy:
            self._last_progress = now
        if status.problem:
            self._troubled.setdefault(link, now)
        else:
            self._troubled.pop(link, None)

    @property
    def any_troubled(self) -> bool:
        return not self._troubled.keys().isdisjoint(self._termination.links)

    def is_hopeless(self, now: float) -> bool:
        """Whether there is no point in waiting for convergence."""
        since = min(
            (t for link, t in self._troubled.items() if link in self._termination.links), default=math.inf
        )
        return now > min(self._last_progress + HOPELESS_S, since + self._patience_s)

    def complaint(self, now: float) -> str | None:
        """Say why the run would be no success if it ended now, or return None."""
        session, links = self._session, self._termination.links
        for link, status in sorted(links.items()):
            if status.problem:
                return f"{link_name(link)} is off the air: {status.problem}"
            if status.muted and session.shared and not status.halted:
                return f"{link_name(link)} holds no budget"
            if status.failures and all(status.budgets) and not any(status.covariance):
                return f"{link_name(link)} radiates nothing, and its updates fail"
        if self._termination.head and self._termination.head.searching:
            return None
        if links and not any(status.turn or status.epoch for status in links.values()):
            return "no link has taken a turn"
        idle_s = now - self._last_progress
        if self._termination.any_busy and idle_s > max(session.silence_s, MIN_STANDSTILL_S):
            return f"no link has taken a turn for {idle_s:.1f} s"
        return None
