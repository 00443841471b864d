"""How soon an agent repeats a message whose loss would hold others up."""

import math

from agents.session import Session

HASTE = 5


class RetryTimer:
    """A slow network and a lossy one look alike to whoever waits, and repeats only harm a slow one.

    So they come sooner only for a while after a repeat has proved to be needed.
    """

    def __init__(self, session: Session) -> None:
        self._session, self._lossy_until = session, -math.inf

    def note_loss(self, now: float) -> None:
        self._lossy_until = now + self._session.silence_s

    def interval_s(self, now: float) -> float:
        return self._session.retry_s / (HASTE if now < self._lossy_until else 1)
