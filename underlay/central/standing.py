"""How two designs for one network compare: first by their targets, and then by the objective."""

from typing import NamedTuple

import numpy as np

from underlay.problem import network
from underlay.problem.objectives import OBJECTIVES
from underlay.results.result import Result


class Standing(NamedTuple):
    """share: the least share of its `min_rate` that a link gets, up to 1. scale: that of the utility."""

    share: float
    utility: float
    scale: float


def standing(result: Result) -> Standing:
    """Judge a result under targets. A link whose target could not be pursued does not count."""
    assert result.rate_multipliers is not None
    snapshot, kind, pursued = (
        result.snapshot,
        OBJECTIVES[result.options.objective],
        result.rate_multipliers > 0,
    )
    floors = pursued * (0 if snapshot.min_rate is None else snapshot.min_rate)
    share = float(np.min(result.rate_bits[floors > 0] / floors[floors > 0], initial=1))
    objective = kind(snapshot.weights * (pursued if kind.levelled and pursued.any() else 1))
    utility = float(objective.utility(network.stream_sinrs(snapshot, result.Q), result.power_w))
    return Standing(share, utility, objective.scale(abs(utility)))
