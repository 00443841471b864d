"""An answer was true at some instant after its question was sent. Leases and clocks count from then."""

MAX_UNANSWERED = 1024


class RoundTrips:
    """When each message that may still be answered was sent, by its sequence number."""

    def __init__(self) -> None:
        self._sent: dict[int, float] = {}

    def begin(self, sequence: int, now: float) -> None:
        self._sent[sequence] = now
        if len(self._sent) > MAX_UNANSWERED:
            del self._sent[next(iter(self._sent))]

    def sent_at(self, sequence: int) -> float | None:
        """Return when a message was sent, or None if it is forgotten. Those before it are now forgotten."""
        if sequence not in self._sent:
            return None
        while (oldest := next(iter(self._sent))) != sequence:
            del self._sent[oldest]
        return self._sent[sequence]
