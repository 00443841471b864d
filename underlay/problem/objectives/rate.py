"""Throughput."""

import math

from underlay.arrays import Reals
from underlay.problem.measures import Measure
from underlay.problem.objectives.base import Objective


class SumRate(Objective):
    """Raises the sum of the rates."""

    name, title, column = "rate", "sum rate", "sum_rate_bits"
    measure = Measure.RATE

    def quoted(self, utility: Reals) -> Reals:
        return utility / math.log(2)
