"""The end of a sweep in Algorithm 3, for `solve` and the cluster head alike."""

import copy
import math
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from underlay.arrays import Reals
from underlay.head.budgets import Allocator
from underlay.problem.options import Options

Progress = Literal["sweeping", "settled", "capped"]
SAME_TOLS = 3


def close_sweep(
    allocator: Allocator,
    multipliers: Reals,
    utilities: Reals,
    members: NDArray[np.bool_],
    *,
    links_moved: bool,
    last: bool,
    reserved: Reals | None = None,
) -> Progress:
    """Step the budgets (line 5), and say whether another sweep is needed (line 7).

    last: no further sweep is allowed, so the budgets stay as the links hold them.
    The arrays are those of `Allocator.step`.
    """
    stepped = copy.deepcopy(allocator) if last else allocator
    if not (stepped.step(multipliers, utilities, members, reserved) or links_moved):
        return "settled"
    return "capped" if last else "sweeping"


class BestSweep:
    """The best design that an ascent from a search's winner has held at the end of a sweep.

    Each move of a link raises the utility, but a step of the budgets can lower it. If the ascent comes to
    rest below this design, the links go back to it, and finish under its budgets, (P, K), which then stay.
    """

    def __init__(self) -> None:
        self.sweep, self.value = 0, -math.inf

    def note(self, sweep: int, value: float, budgets: Reals) -> None:
        if value > self.value:
            self.sweep, self.value, self.budgets = sweep, value, budgets


def is_better(value: float, other: float, scale: float, options: Options) -> bool:
    """Say whether one utility is above another by more than what links at rest leave ungained."""
    return value > other + SAME_TOLS * options.tol * scale
