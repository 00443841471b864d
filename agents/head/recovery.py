"""Decides when a network that has come to rest should try for a better optimum.

The problem has several local optima. After a fault, new channels or a new limit, the links carry on from
where they are. That is quick, but can end lower than an undisturbed run would. If it does, or if the
undisturbed value is unknown, the head tries again: by a search where it can, and otherwise by a fresh start.
"""

import math
from collections.abc import Collection

from protocol.messages import Report
from underlay.arrays import Reals

SAME_VALUE = 1e-4  # as a share of the utility
MAX_ATTEMPTS = 3  # in a row: a network that is never free of faults keeps the optimum that it has


class Recovery:
    """perturbed: whether the head has seen the network leave its undisturbed path since the last attempt."""

    def __init__(self) -> None:
        self.perturbed = False
        self._problem: object = None
        self._best = math.inf  # the value of the problem, where it is known
        self._attempts = 0

    def notice(self, limits: Reals, reports: Collection[Report]) -> bool:
        """Take the watts to divide and the links that are present. Return whether that is a new problem."""
        problem = limits.tolist(), {(each.sender, each.channel_updates) for each in reports}
        earlier, self._problem = self._problem, problem
        if changed := earlier not in (None, problem):
            self.perturbed, self._best, self._attempts = True, math.inf, 0
        return changed

    def is_due(self, reports: Collection[Report]) -> bool:
        """Judge a network at rest."""
        if not (self.perturbed or any(each.perturbed for each in reports)):
            self.accept(reports)
        if _value(reports) >= self._best - SAME_VALUE * sum(each.utility for each in reports):
            self._attempts = 0
            return False
        return self._attempts < MAX_ATTEMPTS

    def attempt(self) -> None:
        self.perturbed = False
        self._attempts += 1

    def accept(self, reports: Collection[Report]) -> None:
        """Take what the links hold for as good as it gets."""
        self._best = _value(reports)


def _value(reports: Collection[Report]) -> float:
    return sum(each.value or 0.0 for each in reports)
