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

    @property
    def label(self) -> str:
        """The name with its unit, for an axis or a column."""
        return self.name + f" ({self.unit})" * bool(self.unit)

    @property
    def lower_is_better(self) -> bool:
        low, high = self.from_utility(np.array([0.0, 1.0]))
        return bool(high < low)

    def text(self, figure: float) -> str:
        """Watts may be of any size, so they keep four digits where the other figures keep four decimals."""
        return format(figure, ".4g" if self.unit == "W" else ".4f")

    def of(self, design: Result) -> float:
        """Judge any design for the same network and objective."""
        return float(self.objective.shown(np.array(design.objective_value), self.streams))

    def from_utility(self, utility: Reals) -> Reals:
        """Convert what the ascent raises, as a trace holds them."""
        return self.objective.shown(self.objective.quoted(utility), self.streams)


def merit_of(result: Result) -> Merit:
    snapshot = result.snapshot
    objective = OBJECTIVES[result.options.objective](snapshot.weights)
    weighted = bool((snapshot.weights != 1).any()) and (objective.has_terms or objective.levelled)
    words = "weighted " * weighted + objective.title
    return Merit(words[0].upper() + words[1:], objective, snapshot.tx_antennas)
