"""What a network can be asked to optimise. Each objective is one file, and one entry of `OBJECTIVES`."""

from typing import TYPE_CHECKING, Literal

from underlay.problem.objectives.base import Objective as Objective
from underlay.problem.objectives.fair import Fair
from underlay.problem.objectives.maxmin import MaxMin
from underlay.problem.objectives.mse import SumMse
from underlay.problem.objectives.power import Power
from underlay.problem.objectives.rate import SumRate

OBJECTIVES: dict[str, type[Objective]] = {each.name: each for each in (SumMse, SumRate, Fair, MaxMin, Power)}

if TYPE_CHECKING:
    ObjectiveName = str
else:
    ObjectiveName = Literal[tuple(OBJECTIVES)]  # the command line offers these


def searched_objective(name: ObjectiveName) -> type[Objective]:
    """Return what the search ranks candidates by. It needs a sum of terms, and fairness serves all links."""
    return OBJECTIVES[name] if OBJECTIVES[name].has_terms else Fair
