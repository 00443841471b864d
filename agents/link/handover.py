"""Hands a link's air logs to a monitor that shares no disk with it."""

import math
from collections.abc import Callable

from agents.agent import Header
from agents.effects import Outbox
from protocol.codec import Rejected
from protocol.limits import EXCERPT_BYTES
from protocol.messages import Excerpt, Fetch
from protocol.topics import MONITOR

ReadLog = Callable[[int, int, int], bytes]  # offset, most bytes, user
PATIENCE_S = 5.0  # of a link that leaves. Docker kills it after 10 s


class Handover:
    """leaves_at: when a link that was stopped gives up waiting for the monitor."""

    def __init__(self, users: int, read_log: ReadLog | None) -> None:
        self.leaves_at = math.inf
        self._users, self._read_log = users, read_log
        self._fetches: list[Fetch] = []
        self._unfetched = set(range(users))  # those whose closed logs the monitor may not hold whole

    def leave(self, now: float, monitor_listens: bool) -> None:
        self.leaves_at = min(self.leaves_at, now + PATIENCE_S * monitor_listens)

    def is_over(self, now: float) -> bool:
        return now >= self.leaves_at or (self.leaves_at < math.inf and not self._unfetched)

    def take(self, fetch: Fetch) -> None:
        if fetch.member >= self._users:
            raise Rejected("bad array")
        self._fetches.append(fetch)

    def excerpts(self, header: Callable[[], Header], closed: bool) -> Outbox:
        """Answer the fetches. closed: whether the logs have their last lines."""
        outbox: Outbox = []
        while self._fetches:
            fetch = self._fetches.pop()
            text = self._read_log(fetch.offset, EXCERPT_BYTES, fetch.member) if self._read_log else b""
            if closed and not text:
                self._unfetched.discard(fetch.member)
            last = closed and len(text) < EXCERPT_BYTES
            outbox.append((MONITOR, Excerpt(*header(), fetch.offset, text, last, fetch.member)))
        return outbox
