"""The head's part in the method of multipliers for rate targets. docs/internals/link-update.md derives it.

Each link steps its own multipliers. The head sets what they have in common: the level of `maxmin`, the share
of their floors that all links aim for, and the size of the multipliers against the objective.
"""

import math
from collections.abc import Sequence

import numpy as np

from underlay.arrays import Reals
from underlay.problem.guidance import GENTLE_STEPS, MAX_WORTH, RAMP_STEPS, Guidance, Service
from underlay.problem.objectives import OBJECTIVES
from underlay.problem.options import Options

LEAD = 0.1  # how far the share may be ahead of the links, in log rate
NEWTON, MAX_STEP = 0.3, 0.5  # the share of a Newton step that is taken, and its largest size, in logarithms
LEAST_LEVEL = 1e-3  # of the lowest floor: what a user without a floor gets while the floors are out of reach


class Leveller:
    """guidance: the latest word to the links, or None before the first."""

    def __init__(self, options: Options) -> None:
        self.guidance: Guidance | None = None
        self._objective, self._tol = OBJECTIVES[options.objective], options.tol
        self._steps, self._out_of_reach = 0, False
        self._urgency = self._gap = 0.0
        self._boost = 1.0

    def wake(self, sweep: int) -> None:
        """Let the tolerances be narrow again, because the network has changed after so many sweeps."""
        self._steps = min(sweep, RAMP_STEPS)

    def step(
        self, users: Sequence[Service], scales: Reals, paid: Reals, full: bool, links_moved: bool
    ) -> bool:
        """Close a sweep, and return whether another is needed.

        scales: (K,), the links' own. paid: (P, K), λ · budget, or NaN where there is none.
        full: whether a link is at full power, so that a limit binds whose multiplier is unknown.
        """
        old, self._boost = self.guidance or Guidance(), 1.0
        if not users:
            return links_moved
        if self._objective.levelled:
            new = self._for_level(users)
        else:
            new = self._for_floors(users, float(scales.sum()), None if full else float(np.nansum(paid)))
        tolerance = old.slack(self._tol) / 2
        same = (
            abs(new.share - old.share) <= tolerance * new.share * (max(new.share, old.share) < 1)
            and abs(new.level - old.level) <= tolerance * new.level
        )
        if same and self.guidance and not links_moved:
            return False
        self._steps += 1
        self.guidance, self._boost = new._replace(step=self._steps), new.boost
        return True

    def in_units(self, multipliers: Reals) -> tuple[Reals, Reals]:
        """Return the budgets' multipliers, (P, K), and the links' scales, (K,), for the allocator."""
        guidance = self.guidance or Guidance()
        scales = np.full(multipliers.shape[1], guidance.tolerance_units)
        return multipliers * (self._boost / guidance.unit), scales

    def _for_level(self, users: Sequence[Service]) -> Guidance:
        """Only the multipliers' ratios matter here, so their mean is kept at 1."""
        total = sum(each.multiplier for each in users)
        share, level = _balance(users)
        # A gain counts by what it does for the level, and the users that rest on their floors do nothing.
        on_level = sum(each.multiplier for each in users if level * each.weight > each.floor)
        unit = 1.0 if share < 1 else max(on_level / total, 1 / MAX_WORTH)
        return Guidance(share=share, level=level, unit=unit, boost=len(users) / total)

    def _for_floors(self, users: Sequence[Service], scale: float, paid: float | None) -> Guidance:
        """Raise all multipliers while the floors are missed. At their ceiling, lower the share instead."""
        total, ceiling = sum(each.multiplier for each in users), MAX_WORTH * scale
        gap = sum(each.multiplier * math.log(each.floor / each.rate) for each in users) / total
        self._out_of_reach = gap > 0 and total >= ceiling * (0.5 if self._out_of_reach else 1)
        if self._out_of_reach:
            return Guidance(share=math.exp(-gap), unit=ceiling / len(users), boost=ceiling / total)
        stalled = gap > 0.9 * self._gap > 0
        self._urgency = 1.3 * max(self._urgency, 0.5) if stalled else self._urgency / 2 * (gap > 0)
        self._gap, boost, growth = gap, min(self._urgency * gap, 0.7), 0.0
        # Where interference dominates, no link alone can change the common power, which would only creep.
        if self._objective.power_price and self._steps >= GENTLE_STEPS:
            worth = sum(each.multiplier * each.slope for each in users)
            growth = _damped(gap * total / worth)
            boost += 0 if paid is None else _damped(math.log((scale + paid) / worth))
        share, unit = min(1.0, math.exp(LEAD - gap)), scale / len(users)
        return Guidance(share=share, unit=unit, boost=math.exp(boost), scale=math.exp(growth))


def _balance(users: Sequence[Service]) -> tuple[float, float]:
    """Return the share and the level at which Σ y log(target / rate) = 0. The floors come first."""
    total = sum(each.multiplier for each in users)
    room = sum(each.multiplier * math.log(each.rate / each.weight) for each in users)
    # The level at which each user leaves its floor.
    least = LEAST_LEVEL * min((each.floor / each.weight for each in users if each.floor), default=0)
    if not least:
        return 1.0, math.exp(room / total)
    kinks = sorted((max(each.floor / each.weight, least), each.multiplier) for each in users)
    spare = room - sum(multiplier * math.log(kink) for kink, multiplier in kinks)
    if spare < 0:
        return math.exp(spare / total), math.exp(spare / total) * least
    level, rising = kinks[0][0], 0.0
    for kink, multiplier in kinks:
        if (needed := rising * math.log(kink / level)) > spare:
            break
        level, rising, spare = kink, rising + multiplier, spare - needed
    return 1.0, level * math.exp(spare / rising)


def _damped(newton_step: float) -> float:
    return min(max(NEWTON * newton_step, -MAX_STEP), MAX_STEP)
