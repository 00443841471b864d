"""The paper's objective."""

from underlay.arrays import Indices, Reals
from underlay.problem.measures import Measure
from underlay.problem.objectives.base import Objective


class SumMse(Objective):
    """Lowers the sum-MSE, by raising the number of streams minus the sum-MSE."""

    name, title, column, unit = "mse", "sum-MSE", "sum_mse", ""
    measure = Measure.MSE

    def shown(self, quoted: Reals, streams: Indices) -> Reals:
        sum_mse: Reals = self.weights @ streams - quoted
        return sum_mse
