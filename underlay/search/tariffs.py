"""What each candidate pays for a watt at each primary. The head steers that so that the load meets the limit.

A load answers its tariff two steps late, and where interference dominates it drifts rather than jumps. An
integral rule alone would swing, so this one is proportional and integral, in the logarithms.
"""

import numpy as np
from numpy.typing import NDArray

from underlay.arrays import Indices, Reals
from underlay.problem.measures import Measure
from underlay.problem.objectives import Objective

INTEGRAL, PROPORTIONAL = 0.3, 0.5
MAX_RATIO = 30  # of a load to its limit, or the reverse: more counts as this


class Tariffs:
    """current: (C, P), utility per watt. limits: (P,), in watts. Loads are (C, P), as shares of the limits.

    A slope, (C,), is the utility's derivative in the logarithm of a factor on all powers. At an optimum that
    is what the candidate spends on all its limits.
    """

    def __init__(self, limits: Reals, objective: Objective) -> None:
        self.current: Reals = objective.weights.sum() / limits[None] / max(len(limits), 1)
        self._limits, self._paid, self._errors = limits, self.current, np.zeros_like(self.current)
        self._stiffness = 1.5 if objective.measure is Measure.MSE else 1  # an MSE's load falls more slowly

    def select(self, parents: Indices) -> None:
        self.current, self._paid, self._errors = (
            self.current[parents],
            self._paid[parents],
            self._errors[parents],
        )

    def follow(self, loads: Reals, slopes: Reals, unpriced: NDArray[np.bool_] | None) -> None:
        """Move the tariffs. unpriced: (C,), the candidates whose beams have yet to answer any."""
        ratios = np.fmin(np.fmax(loads, 1 / MAX_RATIO), MAX_RATIO)
        errors, earlier = np.log(ratios), self._errors
        if unpriced is not None:
            errors[unpriced] = earlier[unpriced] = 0
        factors = np.exp(self._stiffness * (INTEGRAL * errors + PROPORTIONAL * (errors - earlier)))
        # A tariff that has been next to zero must be able to rise to what is needed in one step.
        shares = (errors > 0) / np.maximum((errors > 0).sum(axis=1, keepdims=True), 1)
        bases = np.fmax(self.current, 0.2 * slopes[:, None] * shares / (ratios * self._limits))
        tariffs = np.fmax(self.current + (factors - 1) * bases, self.current * np.minimum(factors, 0.2))
        self._paid, self._errors = self.current, errors
        self.current = np.minimum(np.maximum(tariffs, 1e-30 / self._limits), 1e150)

    def worth_of_room(self, loads: Reals, excess: Reals, slopes: Reals) -> Reals:
        """Return what each candidate would gain by filling its limits, once it is scaled down by `excess`."""
        spent = self._paid * self._limits * loads
        credible = np.minimum(slopes / (spent.sum(axis=1) + 1e-300), 1)
        worth: Reals = (spent * (1 - loads / excess[:, None])).sum(axis=1) * credible
        return worth
