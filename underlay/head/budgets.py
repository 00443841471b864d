"""The master problem (P10): how each primary's limit is divided among the links.

The rules work in shares of a limit, and in prices: utility per share. So no result depends on units.
"""

import numpy as np
from numpy.typing import NDArray

from underlay import kernel
from underlay.arrays import Reals
from underlay.kernel.constants import BUDGET_FLOOR, COOLING, FREE_FLIPS, MAX_RATE, MIN_PRICE
from underlay.problem.options import Options
from underlay.problem.schedules import Origin
from underlay.problem.stopping import UTILITY_FLOOR, Threshold

FIRST_RATE, WAKING_RATE = 0.5, 0.05
CAREFUL_RATE = 0.02  # next to an optimum, where a large step would only knock the links off it
NEXT_TO_NOTHING = 0.01  # of an equal share
RATES, PUSHES, FLIPS = range(3)  # the rows of the adaptive rule's memory


def project_onto_simplex(point: Reals) -> Reals:
    """Return the nearest x with x ≥ 0 and Σx ≤ 1: the projection in the paper's subgradient step."""
    clipped = np.maximum(point, 0)
    if clipped.sum() <= 1:
        return clipped
    below_top = point - point.max()  # keeps the precision when the entries are huge
    levels = (np.cumsum(np.sort(below_top)[::-1]) - 1) / np.arange(1, len(point) + 1)
    projected: Reals = np.maximum(below_top - levels.max(), 0)
    return projected / max(float(projected.sum()), 1.0)


def adaptive_step(shares: Reals, prices: Reals, memory: Reals) -> tuple[Reals, Reals]:
    """Return the next shares, each multiplied by exp(rate · push), and the next memory.

    shares, prices: (n,). memory: (3, n), each link's rate, its last push, and how often that has flipped.
    """
    if kernel.native:
        return kernel.native.adaptive_step(shares, prices, memory)
    pushes = _balanced_pushes(shares, np.maximum(prices, MIN_PRICE), memory[RATES])
    proposed = np.maximum(shares * np.exp(memory[RATES] * pushes), BUDGET_FLOOR / len(shares))
    flipped = pushes * memory[PUSHES] < 0
    flips = memory[FLIPS] + flipped
    largest = MAX_RATE * COOLING ** np.maximum(flips - FREE_FLIPS, 0)
    rates = np.minimum(memory[RATES] * np.where(flipped, 0.5, 1.2), largest)
    return proposed / proposed.sum(), np.array([rates, pushes, flips])


def step_gains(shares: Reals, proposed: Reals, prices: Reals, utilities: Reals) -> tuple[float, float, float]:
    """Return a step's gain to first order, the sum of the utilities, and the worth of a rising link's budget.

    A link on its way up from the floor gains little in each step at first, and much in the end. What its
    budget is worth, as a share of its utility, shows that.
    """
    if kernel.native:
        return kernel.native.step_gains(shares, proposed, prices, utilities, UTILITY_FLOOR)
    rising = (prices > 2 * (prices @ shares)) & (proposed > 1.05 * shares)
    worth = rising * prices * shares / np.maximum(utilities, UTILITY_FLOOR)
    return float(prices @ (proposed - shares)), float(utilities.sum()), float(worth.max())


def _balanced_pushes(shares: Reals, prices: Reals, rates: Reals) -> Reals:
    """Return clip(log λ − μ, −1, 1), with the μ at which Σ share · exp(rate · push) = 1.

    shares, prices (λ > 0), rates: (n,). The sum falls with μ; this is Newton's method inside a bracket.
    """
    logs = np.log(prices)
    low, high = float(logs.min()) - 1, float(logs.max()) + 1
    level = min(max(float(np.log(shares @ prices)), low), high)
    for _ in range(60):
        pushes: Reals = np.maximum(np.minimum(logs - level, 1), -1)
        moved = shares * np.exp(rates * pushes)
        excess = float(moved.sum()) - 1
        if abs(excess) < 1e-9:
            break
        low, high = (level, high) if excess > 0 else (low, level)
        slope = float(moved @ (rates * (abs(pushes) < 1)))
        level = level + excess / slope if slope else low
        if not low < level < high:
            level = (low + high) / 2
    return pushes


class Allocator:
    """Holds the budgets that the links should have, (P, K) in watts, and moves them after each sweep.

    origin: of these budgets. Those of a checkpoint stay as they are, until the links or the channels change.
    """

    def __init__(self, limits: Reals, budgets: Reals, options: Options, origin: Origin = "start") -> None:
        self._limits = limits
        self._options = options
        self.budgets = budgets.copy()
        self._members = np.ones(budgets.shape, bool)
        self._memory = np.zeros((len(budgets), 3, budgets.shape[1]))
        self._memory[:, RATES] = FIRST_RATE
        if origin != "start":  # a link that has next to nothing can knock no one off, and may have far to go
            self._memory[:, RATES][self._sizeable] = CAREFUL_RATE
        self._frozen = origin == "checkpoint"
        self._steps, self._revived = 0, False
        self._thresholds = [Threshold(options.tol) for _ in limits]

    @property
    def _sizeable(self) -> NDArray[np.bool_]:
        return np.asarray(self.budgets > NEXT_TO_NOTHING * self.budgets.mean(axis=1, keepdims=True))

    def wake(self) -> None:
        """Let the steps be large again, because the channels have changed or a budget is stuck."""
        self._memory[:, RATES] = np.maximum(self._memory[:, RATES], WAKING_RATE)
        self._steps, self._memory[:, FLIPS], self._frozen = min(self._steps, 100), 0, False
        self._thresholds = [Threshold(self._options.tol) for _ in self._limits]

    def revive(self) -> bool:
        """Wake, once, if a budget has a full push and too small a rate to follow it. Say whether it did."""
        stuck = self._sizeable & (abs(self._memory[:, PUSHES]) == 1) & (self._memory[:, RATES] < CAREFUL_RATE)
        if self._revived or not stuck.any():
            return False
        self._revived = True
        self.wake()
        return True

    def step(
        self, multipliers: Reals, utilities: Reals, members: NDArray[np.bool_], reserved: Reals | None = None
    ) -> bool:
        """Move budget toward the links that value it most. Return whether any moved.

        multipliers: (P, K), utility per watt. utilities: (K,).
        members: (P, K), whether a link is present and reaches the primary. No other link keeps budget.
        reserved: (P,), the watts of each limit that cannot be handed out.
        """
        if self._options.budgets == "fixed":
            return False
        moved = False
        available = self._limits if reserved is None else np.maximum(self._limits - reserved, 0)
        totals, grouped = self.budgets.sum(axis=1), (members == self._members).all(axis=1)
        divided = abs(totals - available) <= 1e-9 * available
        self._frozen &= bool((divided | ~members.any(axis=1)).all() and not self.budgets[~members].any())
        if self._frozen:
            return False
        # Of many primaries few bind, and the others' budgets have no price that could move them.
        idle = grouped & divided & ~np.where(members, multipliers, 0).any(axis=1)
        for primary, watts in zip(np.flatnonzero(~idle).tolist(), available[~idle].tolist(), strict=True):
            links = members[primary]
            if watts > 0 and (count := np.count_nonzero(links)):
                regrouped = self._regroup(primary, links, watts)
                chosen = slice(None) if count == len(links) else links
                moved |= self._move(primary, chosen, watts, multipliers[primary], utilities, regrouped)
            elif self.budgets[primary].any():
                self.budgets[primary], self._members[primary], moved = 0, False, True
        self._steps += moved
        return moved

    def _regroup(self, primary: int, links: NDArray[np.bool_], watts: float) -> bool:
        """Divide all of a limit among its members, a newcomer getting an equal share. Say if that is news."""
        budgets, known = self.budgets[primary], self._members[primary]
        if links.tobytes() == known.tobytes() and abs(budgets.sum() - watts) <= 1e-9 * watts:
            return False
        budgets[links & ~known] = watts / links.sum()
        budgets[:] = np.maximum(budgets, BUDGET_FLOOR * watts / links.sum()) * links
        budgets *= watts / budgets.sum()
        self._members[primary] = links
        if self._steps:
            self._memory[primary] = 0
            self._memory[primary, RATES] = FIRST_RATE
        return True

    def _move(
        self,
        primary: int,
        links: NDArray[np.bool_] | slice,
        watts: float,
        multipliers: Reals,
        utilities: Reals,
        must: bool,
    ) -> bool:
        budgets, memories, threshold = self.budgets[primary], self._memory[primary], self._thresholds[primary]
        shares, prices, memory = budgets[links] / watts, multipliers[links] * watts, memories[:, links]
        if self._options.budget_rule == "subgradient":
            # A link that is left with no budget asks a huge price, which must not win it the whole limit.
            size = 0.1 / np.sqrt(self._steps + 1) / max(float(prices.max()), 1)
            proposed = project_onto_simplex(shares + size * prices)
            proposed += max(1 - proposed.sum(), 0) / len(proposed)
            proposed /= proposed.sum()
        else:
            proposed, memory = adaptive_step(shares, prices, memory)
        gain, utility, rising_worth = step_gains(shares, proposed, prices, utilities[links])
        if not (must or threshold.passes(gain, utility) or rising_worth > threshold.share):
            return False
        budgets[links], memories[:, links] = proposed * watts, memory
        return True
