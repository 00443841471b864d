"""A link's side of its budgets: which head it follows, what it holds, and until when."""

import math

from agents.round_trips import RoundTrips
from protocol.messages import Grant


class Lease:
    """Shared budgets. The lease runs from when the answered report was sent, so no delay can stretch it."""

    def __init__(self, primaries: int, lease_s: float | None) -> None:
        self.budgets = [0.0] * primaries
        self.until = -math.inf
        self.head: int | None = None
        self.acknowledged = 0
        self.reports = RoundTrips()
        self._lease_s = math.inf if lease_s is None else lease_s
        self._most = [math.inf] * primaries

    def follow(self, head: int) -> None:
        """Turn to a new head. What the link holds stays its own until the lease is over."""
        self.head, self.acknowledged, self.reports = head, 0, RoundTrips()

    def lose_head(self) -> None:
        self.head = None

    def accept(self, grant: Grant) -> bool:
        """Hold what a grant gives, unless it answers no report that this link remembers."""
        if grant.budgets is None or (sent := self.reports.sent_at(grant.answers)) is None:
            return False
        self.budgets = list(map(min, grant.budgets, self._most))
        self.acknowledged, self.until = grant.sequence, sent + self._lease_s
        return True


class FixedBudgets(Lease):
    """The bundle's budgets, held for ever and with no head. A head may have `lowered` them with a limit."""

    def __init__(self, budgets: list[float], lowered: list[float] | None) -> None:
        super().__init__(len(budgets), None)
        self._most, self.budgets, self.until = budgets, list(map(min, budgets, lowered or budgets)), math.inf
