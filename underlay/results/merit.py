"""The figure by which a result is judged under its objective, as the table and the pages name it."""

from dataclasses import dataclass

import numpy as np

from underlay.arrays import Indices, Reals
from underlay.problem.objectives import OBJECTIVES, Objective
from underlay.results.result import Result


@dataclass(frozen=True)
class Merit:
    """streams: (K,), each link's transmit antennas."""

    name: str
    objective: Objective
    streams: Indices

    @property
    def unit(self) -> str:
        return self.objective.unit

    @property
    def is_extra(self) -> bool:
        """Whether it is neither of the two figures that are always shown."""
        return self.name not in ("Sum-MSE", "Sum rate")

    def of(self, design: Result) -> float:
        """Judge any design for the same network and objective."""
        return float(self.objective.shown(np.array(design.objective_value), self.streams))

    def from_utility(self, utility: Reals) -> Reals:
        """Convert sums of the objective's terms, as a trace holds them."""
        return self.objective.shown(self.objective.quoted(utility), self.streams)


def merit_of(result: Result) -> Merit:
    snapshot = result.snapshot
    objective = OBJECTIVES[result.options.objective](snapshot.weights)
    words = "weighted " * bool((snapshot.weights != 1).any()) + objective.title
    return Merit(words[0].upper() + words[1:], objective, snapshot.tx_antennas)
