"""The least power."""

from underlay.arrays import Reals
from underlay.problem.measures import Measure
from underlay.problem.objectives.base import Objective


class Power(Objective):
    """Lowers the total power. Only their targets keep the links on the air."""

    name, title, column, unit = "power", "total power", "total_power_w", "W"
    measure = Measure.RATE
    has_terms, power_price, less_is_better = False, 1.0, True

    def utility(self, sinrs: Reals, powers: Reals) -> Reals:
        total: Reals = powers.sum(axis=-1)
        return -total

    def quoted(self, utility: Reals) -> Reals:
        return -utility
