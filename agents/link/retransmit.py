"""Which topics are due a message. Each message holds a link's whole state there, and is repeated."""

import math
from collections.abc import Iterable

from agents.retry import RetryTimer
from agents.session import Session


class Retransmitter:
    """All topics are due at first. `next_retry` is when to call `retry`."""

    def __init__(self, session: Session, timer: RetryTimer, topics: Iterable[str], now: float) -> None:
        self.next_retry = now + session.retry_s
        self._session, self._timer = session, timer
        self._sent_at = dict.fromkeys(topics, now)
        self._due = set(self._sent_at)

    def mark(self, topic: str) -> None:
        if topic in self._sent_at:
            self._due.add(topic)

    def mark_all(self) -> None:
        self._due.update(self._sent_at)

    def sent(self, topic: str, now: float) -> None:
        self._sent_at[topic] = now
        self._due.discard(topic)

    def take(self, now: float) -> list[str]:
        """Return the topics that are due, and count them as sent."""
        due = sorted(self._due)
        for topic in due:
            self.sent(topic, now)
        return due

    def heartbeat(self, now: float) -> None:
        self._repeat_older(self._sent_at, now - 0.9 * self._session.heartbeat_s)
        self.expect_answer(now)

    def expect_answer(self, now: float) -> None:
        self.next_retry = min(self.next_retry, now + self._timer.interval_s(now))

    def retry(self, awaited: list[str], now: float) -> None:
        """Repeat on these topics, where a lost message would hold someone up."""
        self._repeat_older(awaited, now - 0.9 * self._timer.interval_s(now))
        self.next_retry = now + self._timer.interval_s(now) if awaited else math.inf

    def _repeat_older(self, topics: Iterable[str], moment: float) -> None:
        self._due.update(topic for topic in topics if self._sent_at[topic] <= moment)
