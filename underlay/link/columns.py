"""A station's convex step by column generation, so that no Newton system grows with its antennas.

Each user is confined to 2 N directions: its present beams, and those that the dual gives it. The kernel
solves that small problem exactly. The dual's bound says how much more other directions could gain, and while
that gap matters, there is another round.
"""

from typing import NamedTuple

import numpy as np

from underlay import kernel
from underlay.arrays import Matrix, Reals, adjoint
from underlay.link.convex import ConvexStep
from underlay.link.dual import Dual, DualPoint
from underlay.link.status import succeeded
from underlay.link.subspace import extended, paths_within, restricted, useful_directions

MAX_WHOLE = 300  # unknowns, U M²: up to here, solving in all directions at once is quicker
MAX_ROUNDS = 6
GAIN_SHARE = 0.25  # a gap under this share of the gain found is left for the next update
LIFT_SHARE = 0.3  # of the gap: the next round's `lift`


class Solution(NamedTuple):
    """covariances: (U, M, M), not yet certified. multipliers: one for each path."""

    covariances: Matrix
    multipliers: Reals
    dual: DualPoint | None = None


def generate_columns(step: ConvexStep, point: DualPoint | None, tol: float) -> Solution | None:
    """Solve a step, from an earlier dual point. tol: the share of the utility that may be missed."""
    users, receive, antennas = step.whitened.shape
    if antennas <= 2 * receive or users * antennas**2 <= MAX_WHOLE:
        return _solve_within(step, np.tile(np.eye(antennas, dtype=complex), (users, 1, 1)))
    best, multipliers = step.last, np.zeros(len(step.limits))
    before, sinrs = _value(step, best)
    for _ in range(MAX_ROUNDS):
        dual = Dual(step, sinrs)
        point, bound, columns = dual.descend(point, tol)
        directions = np.linalg.qr(np.concatenate([best @ adjoint(step.whitened), columns], axis=2))[0]
        if (solution := _solve_within(step, directions.astype(complex))) is None:
            return None
        best, multipliers, _ = solution
        value, sinrs = _value(step, best)
        gap, scale = max(bound - value, 0), step.objective.scale(float(step.objective.terms(sinrs).sum()))
        point = point._replace(lift=LIFT_SHARE * min(gap, dual.scale))
        if gap <= GAIN_SHARE * max(value - before, tol * scale):
            break
    return Solution(best, multipliers, point)


def _solve_within(step: ConvexStep, directions: Matrix) -> Solution | None:
    """Solve for Q_u = V_u Y_u V_uᴴ, with V: (U, M, r). Limits with balls are stated in the span of all V."""
    users, antennas, each = directions.shape
    paths, spanned = step.paths, directions
    if paths.roots is None and users * each < antennas:
        basis = useful_directions(*adjoint(directions))
        paths, spanned = paths_within(paths, basis), adjoint(basis) @ directions
    reason, steps, within, multipliers = kernel.native.joint_newton(
        step.objective.compiled,
        step.whitened @ directions,
        restricted(step.costs, directions),
        spanned,
        paths,
        step.max_power,
        step.limits,
    )
    return Solution(extended(within, directions), multipliers) if succeeded(reason, steps) else None


def _value(step: ConvexStep, covariances: Matrix) -> tuple[float, Reals]:
    """Return what the step maximises, and the SINRs of the users' streams, (U, N)."""
    sinrs = np.maximum(np.linalg.eigvalsh(step.whitened @ covariances @ adjoint(step.whitened)), 0)
    return float(step.objective.terms(sinrs).sum() - np.vdot(step.costs, covariances).real), sinrs
