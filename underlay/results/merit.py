"""The figure by which a result is judged under its objective, as the table and the pages name it."""

from dataclasses import dataclass

import numpy as np

from underlay.arrays import Reals
from underlay.problem.objective import Objective
from underlay.results.result import Result

NAMES = {"mse": "sum-MSE", "rate": "sum rate", "fair": "geometric mean rate"}


@dataclass(frozen=True)
class Merit:
    """silent_mse: under `mse`, where less is better, the weighted sum-MSE of silence. Else None."""

    name: str
    unit: str
    objective: Objective
    silent_mse: float | None

    @property
    def is_extra(self) -> bool:
        """Whether it is neither of the two figures that are always shown."""
        return self.name not in ("Sum-MSE", "Sum rate")

    def of(self, design: Result) -> float:
        """Judge any design for the same network and objective."""
        value = design.objective_value
        return value if self.silent_mse is None else self.silent_mse - value

    def from_utility(self, utility: Reals) -> Reals:
        """Convert sums of the objective's terms, as a trace holds them."""
        return self.objective.quoted(utility) if self.silent_mse is None else self.silent_mse - utility


def merit_of(result: Result) -> Merit:
    snapshot, name = result.snapshot, result.options.objective
    words = "weighted " * bool((snapshot.weights != 1).any()) + NAMES[name]
    silent_mse = float(np.dot(snapshot.weights, snapshot.tx_antennas)) if name == "mse" else None
    unit = "" if name == "mse" else "bit/s/Hz"
    return Merit(words[0].upper() + words[1:], unit, Objective(name, snapshot.weights), silent_mse)
