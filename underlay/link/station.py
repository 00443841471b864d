"""A station's update: the covariances of all its users at once, under limits that hold for their sum.

Each user is priced by the station's other users as it is by other stations, which makes the step convex. The
users move together, so each overshoots a little. But the station knows its own users' terms exactly, and goes
to the best point on the way to the step's solution. That point raises

    Σ_u term_u + Tr{D Σ_u Q_u},

which never overstates the network's gain, and there is such a point unless the station is stationary.
"""

from typing import TYPE_CHECKING

import numpy as np

from underlay import kernel
from underlay.arrays import Indices, Matrix, Reals, adjoint, whitener
from underlay.link.algorithm import Response
from underlay.link.columns import Solution, generate_columns
from underlay.link.convex import ConvexStep
from underlay.link.dual import DualPoint
from underlay.link.subspace import extended, paths_within, restricted, useful_directions
from underlay.link.working_set import solve_on_working_set
from underlay.problem.exposure import Exposure, Paths
from underlay.problem.objectives.base import Objective, mutual_interference, sums_of_others
from underlay.problem.options import Options

if TYPE_CHECKING:
    from underlay.link.sdp import Clarabel

MIN_TOL = 1e-7  # rounding hides a smaller duality gap
# The shares of the way that the line search compares. The last is no move.
SHARES = np.array([1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.05, 0.02, 5e-3, 1e-3, 1e-4, 0])


class StationSolver:
    """Solves the updates of one station, as `Solver` describes. max_power: the station's, in watts.

    It keeps the dual point of its last update, from which the next one finds its directions sooner.
    """

    def __init__(
        self, direct: Matrix, exposure: Exposure, max_power: float, objective: Objective, options: Options
    ) -> None:
        self._max_power, self._objective, self._tol = max_power, objective, max(options.tol, MIN_TOL)
        self._newton = bool(kernel.native) and options.solver == "newton"
        self._may_fill = not options.paper
        self._clarabel: Clarabel | None = None
        self.retune(direct, exposure)

    def retune(self, direct: Matrix, exposure: Exposure) -> None:
        self._direct, self._exposure = direct, exposure
        self._dual: DualPoint | None = None
        self._chosen: Indices | slice = slice(None)  # the paths that `_dual` is for

    def respond_quickly(self, interference: Matrix, gradient: Matrix, last: Matrix, budgets: Reals) -> None:
        """A station's update takes several calls of the kernel."""

    def respond(self, interference: Matrix, gradient: Matrix, last: Matrix, budgets: Reals) -> Response:
        direct = self._direct
        rest = interference + mutual_interference(direct, last)
        prices, _ = self._objective.user_prices(direct, last, rest)
        step = ConvexStep(
            self._objective,
            whitener(rest) @ direct,
            sums_of_others(adjoint(direct) @ prices @ direct) - gradient,
            last,
            self._exposure.paths,
            self._exposure.limits(budgets),
            self._max_power,
        )
        found, fell_back = self._solve(step, gradient, budgets)
        solution = found or Solution(last, np.zeros(len(budgets)))
        best = self._exposure.fit(solution.covariances, budgets, self._max_power)

        shares = SHARES[:, None, None, None]
        whitening = whitener(
            (1 - shares) * rest + shares * (interference + mutual_interference(direct, best))
        )
        signals = (1 - shares) * (direct @ last @ adjoint(direct)) + shares * (
            direct @ best @ adjoint(direct)
        )
        sinrs = np.maximum(np.linalg.eigvalsh(whitening @ signals @ adjoint(whitening)), 0)
        utilities = self._objective.terms(sinrs).sum(axis=1)
        gains = utilities - utilities[-1] + SHARES * np.vdot(gradient, (best - last).sum(axis=0)).real
        chosen = int(gains.argmax())
        if chosen:
            best = self._exposure.fit(last + SHARES[chosen] * (best - last), budgets, self._max_power)
        multipliers = solution.multipliers[: len(budgets)]
        return Response(
            best, multipliers, float(gains[chosen]), float(utilities[chosen]), fell_back, not found
        )

    def _solve(self, step: ConvexStep, gradient: Matrix, budgets: Reals) -> tuple[Solution | None, bool]:
        """Return the step's solution, and whether Clarabel stood in for `newton`."""

        def by_newton(paths: Paths, limits: Reals, chosen: Indices | slice) -> Solution | None:
            small, basis = _within_useful_directions(step._replace(paths=paths, limits=limits), gradient)
            dual = self._dual and self._dual.moved(step.paths.radii, self._chosen, chosen)
            if dual and basis is not None:
                dual = dual._replace(errors=dual.errors @ basis)
            found = _in_all_directions(generate_columns(small, dual, self._tol, self._may_fill), basis)
            self._dual, self._chosen = found and found.dual, chosen
            return found

        if self._newton and (found := solve_on_working_set(by_newton, self._exposure, budgets, step.last)):
            return found, False
        small, basis = _within_useful_directions(step, gradient)
        return _in_all_directions(self._solve_by_sdp(small), basis), self._newton

    def _solve_by_sdp(self, step: ConvexStep) -> Solution | None:
        from underlay.link.sdp import Clarabel  # CVXPY takes a second and 100 MB, which most never need

        self._clarabel = self._clarabel or Clarabel()
        found = self._clarabel.solve(step)
        return found and Solution(*found)


def _within_useful_directions(step: ConvexStep, gradient: Matrix) -> tuple[ConvexStep, Matrix | None]:
    """Return the step in the coordinates of its useful directions, and these, or None if all are useful."""
    if step.paths.roots is not None:
        return step, None
    basis = useful_directions(*step.whitened, *step.paths.estimates, gradient[gradient.any(axis=1)])
    if basis.shape[1] == len(basis):
        return step, None
    small = step._replace(
        whitened=step.whitened @ basis,
        costs=restricted(step.costs, basis),
        last=restricted(step.last, basis),
        paths=paths_within(step.paths, basis),
    )
    return small, basis


def _in_all_directions(found: Solution | None, basis: Matrix | None) -> Solution | None:
    if found is None or basis is None:
        return found
    dual = found.dual and found.dual._replace(errors=found.dual.errors @ adjoint(basis))
    return Solution(extended(found.covariances, basis), found.multipliers, dual)
