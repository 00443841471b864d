"""The worst link's rate."""

import math

import numpy as np

from underlay.arrays import Reals
from underlay.problem.measures import Measure
from underlay.problem.objectives.base import Objective


class MaxMin(Objective):
    """Raises the least of rate / weight. A user's target is its weight times a level that the head sets."""

    name, title, column = "maxmin", "least rate", "least_rate_bits"
    measure = Measure.RATE
    has_terms, levelled = False, True

    def utility(self, sinrs: Reals, powers: Reals) -> Reals:
        counted = self.weights > 0
        least: Reals = np.min(self.measure.of(sinrs)[..., counted] / self.weights[counted], axis=-1)
        return least

    def quoted(self, utility: Reals) -> Reals:
        return utility / math.log(2)
