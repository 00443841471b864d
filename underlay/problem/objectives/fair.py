"""Proportional fairness."""

import math

import numpy as np

from underlay.arrays import Reals
from underlay.problem.measures import Measure
from underlay.problem.objectives.base import Objective


class Fair(Objective):
    """Raises the sum of the rates' logarithms, and so their geometric mean."""

    name, title, column = "fair", "geometric mean rate", "geomean_rate_bits"
    measure = Measure.RATE
    offset = 1e-12  # nats: a silent user's rate has no logarithm

    def quoted(self, utility: Reals) -> Reals:
        mean: Reals = np.exp(utility / self.weights.sum()) / math.log(2)
        return mean
