"""A station's convex step by column generation, so that no Newton system grows with its antennas.

Each user is confined to 2 N directions: its present beams, and those that the dual gives it. The kernel
solves that small problem exactly. The dual's bound says how much more other directions could gain, and while
that gap matters, there is another round.

With many receive antennas, even that problem is large. Then the dual's own beams are taken, and a round costs
M³: the first scales them into the limits, and later ones solve for their powers. The large problem is solved
only if they leave the gap open.
"""

from typing import NamedTuple

import numpy as np

from underlay import kernel
from underlay.arrays import Matrix, Reals, adjoint, hermitian
from underlay.link.convex import ConvexStep
from underlay.link.dual import Dual, DualPoint
from underlay.link.status import succeeded
from underlay.link.subspace import extended, paths_within, restricted, useful_directions
from underlay.problem.exposure import loads

MAX_WHOLE = 300  # unknowns, U M²: up to here, solving in all directions at once is quicker
MAX_CONFINED = 150  # unknowns, U (2 N)²: beyond, taking the dual's own beams is quicker
MAX_ROUNDS, MAX_FILLING_ROUNDS = 6, 20
NEARLY_USED = 0.9  # of a limit: the price of one that the dual's beams use less is only what the descent left
GAIN_SHARE = 0.25  # a gap under this share of the gain found is left for the next update
LIFT_SHARE = 0.3  # of the gap: the next round's `lift`


class Solution(NamedTuple):
    """covariances: (U, M, M), not yet certified. multipliers: one for each path."""

    covariances: Matrix
    multipliers: Reals
    dual: DualPoint | None = None


def generate_columns(
    step: ConvexStep, point: DualPoint | None, tol: float, may_fill: bool = True
) -> Solution | None:
    """Solve a step, from an earlier dual point. tol: the share of the utility that may be missed.

    may_fill: whether the dual's own beams may stand in for a large Newton system's.
    """
    users, receive, antennas = step.whitened.shape
    confined = users * min(antennas, 2 * receive) ** 2
    if may_fill and confined > MAX_CONFINED and not step.objective.aims.any():  # a tangent ignores the aim
        rounds = min(2 + confined // 100, MAX_FILLING_ROUNDS)  # the dearer the Newton system, the more tries
        filled, settled = _close_gap(step, point, tol, rounds, fill=True)
        if settled:
            return filled
        point = filled and filled.dual
    if antennas <= 2 * receive or users * antennas**2 <= MAX_WHOLE:
        whole = _solve_within(step, np.tile(np.eye(antennas, dtype=complex), (users, 1, 1)))
        return whole and whole._replace(dual=point)
    return _close_gap(step, point, tol, MAX_ROUNDS, fill=False)[0]


def _close_gap(
    step: ConvexStep, point: DualPoint | None, tol: float, rounds: int, fill: bool
) -> tuple[Solution | None, bool]:
    """Return the last round's solution, and whether its gap is within the tolerance or under its gain."""
    best = step.last
    before, sinrs = _value(step, best)
    for turn in range(rounds):
        dual = Dual(step, sinrs)
        point, filling = dual.descend(point, tol, for_beams=fill)
        if not fill:
            spanning = np.concatenate([best @ adjoint(step.whitened), filling.columns], axis=2)
            solution = _solve_within(step, np.linalg.qr(spanning)[0].astype(complex))
        elif turn:
            solution = _solve_for_powers(step, dual.weights, filling.beams)
        else:
            solution = _scaled_to_fit(step, dual, point, filling.beams)
        if solution is None:
            return None, False
        best = solution.covariances
        value, sinrs = _value(step, best)
        gap = max(filling.bound - value, 0)
        scale = (
            step.objective.scale(float(step.objective.terms(sinrs).sum())) + step.objective.aims[:, 0].sum()
        )
        point = point._replace(lift=LIFT_SHARE * min(gap, dual.scale))
        if gap <= GAIN_SHARE * (gain := max(value - before, tol * scale)):
            break
    return solution and solution._replace(dual=point), gap <= gain


def _scaled_to_fit(step: ConvexStep, dual: Dual, point: DualPoint, beams: Matrix) -> Solution | None:
    """Return the dual's own beams, (U, M, N), within the limits. A limit with room to spare has no price."""
    if not np.isfinite(beams).all():
        return None
    covariances = hermitian(beams @ adjoint(beams))
    total = covariances.sum(axis=0)
    used = loads(step.paths, total) / dual.limits
    excess = used.max(initial=max(total.trace().real / step.max_power, 1))
    return Solution(covariances / excess, dual.multipliers(point) * (used > NEARLY_USED))


def _solve_for_powers(step: ConvexStep, weights: Reals, beams: Matrix) -> Solution | None:
    """Solve for the powers of the dual's beams, (U, M, N). weights: (U,), of the users' measures.

    These beams arrive orthogonal to each other, so each is a user of its own with one antenna.
    """
    users, antennas, streams = beams.shape
    units = beams / (np.linalg.norm(beams, axis=1, keepdims=True) + 1e-300)
    reason, steps, powers, multipliers = kernel.native.joint_newton(
        (int(step.objective.measure), 0.0, np.repeat(weights, streams), np.zeros((users * streams, 3))),
        np.linalg.norm(step.whitened @ units, axis=1).reshape(-1, 1, 1).astype(complex),
        (units.conj() * (step.costs @ units)).real.sum(axis=1).reshape(-1, 1, 1).astype(complex),
        units.swapaxes(1, 2).reshape(-1, antennas, 1),
        step.paths,
        step.max_power,
        step.limits,
    )
    if not succeeded(reason, steps):
        return None
    return Solution(hermitian(units * powers.reshape(users, 1, streams) @ adjoint(units)), multipliers)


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
