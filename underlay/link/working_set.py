"""Solves an update under the few limits that matter, where there are many primaries.

A solution under some of the limits that also fits the others is the solution under all, and the others'
multipliers are zero. So the working set starts with the limits that the last covariance nearly fills, and
takes in those that a solution passes until there are none.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from underlay.arrays import Indices, Matrix, Reals
from underlay.link.algorithm import Response
from underlay.link.columns import Solution
from underlay.problem.exposure import Exposure, Paths, loads

MAX_FEW = 16  # primaries: up to here, solving under all limits is quicker than choosing among them
NEARLY_FULL = 0.9  # of a budget
MIN_ADDED = 4  # of the limits that a solution passes, the worst first. A larger set may double

Found = TypeVar("Found", Response, Solution)


def solve_on_working_set(
    solve: Callable[[Paths, Reals, Indices | slice], Found | None],
    exposure: Exposure,
    budgets: Reals,
    last: Matrix,
) -> Found | None:
    """Return what `solve` finds, with a multiplier for each path. last: (M, M), or (U, M, M), in watts.

    solve: takes some paths, their limits, and their places among the exposure's paths.
    """
    paths, limits = exposure.paths, exposure.limits(budgets)
    if len(budgets) <= MAX_FEW:
        return solve(paths, limits, slice(None))
    working = (_loads(paths, last) >= NEARLY_FULL * limits) & (paths.margins > 0)
    working[len(budgets) :] = True  # the antennas' limits, which tend to bind together
    while True:
        (chosen,) = working.nonzero()
        if (found := solve(paths.only(chosen), limits[chosen], chosen)) is None:
            return None
        caused = _loads(paths, found[0])
        (passed,) = ((caused > limits) & ~working).nonzero()
        if not len(passed):
            multipliers = np.zeros(len(limits))
            multipliers[chosen] = found.multipliers
            return found._replace(multipliers=multipliers)
        worst_first = passed[np.argsort(limits[passed] / caused[passed], kind="stable")]
        working[worst_first[: max(len(chosen), MIN_ADDED)]] = True


def _loads(paths: Paths, covariances: Matrix) -> Reals:
    return loads(paths, covariances if covariances.ndim == 2 else covariances.sum(axis=0))
