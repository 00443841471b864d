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
from underlay.arrays import Matrix, Reals, adjoint, whitener
from underlay.link.algorithm import Response
from underlay.link.columns import Solution, generate_columns
from underlay.link.convex import ConvexStep
from underlay.link.dual import DualPoint
from underlay.link.subspace import extended, paths_within, restricted, useful_directions
from underlay.problem.exposure import Exposure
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
        self._clarabel: Clarabel | None = None
        self.retune(direct, exposure)

    def retune(self, direct: Matrix, exposure: Exposure) -> None:
        self._direct, self._exposure = direct, exposure
        self._dual: DualPoint | None = None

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
        found, fell_back = self._solve(step, gradient, self._dual)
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
        self._dual, multipliers = solution.dual, solution.multipliers[: len(budgets)]
        return Response(
            best, multipliers, float(gains[chosen]), float(utilities[chosen]), fell_back, not found
        )

    def _solve(
        self, step: ConvexStep, gradient: Matrix, dual: DualPoint | None
    ) -> tuple[Solution | None, bool]:
        """Solve the step within its useful directions. Also say whether Clarabel stood in for `newton`."""
        basis = np.eye(step.costs.shape[-1], dtype=complex)
        if step.paths.roots is None:
            useful = useful_directions(*step.whitened, *step.paths.estimates, gradient[gradient.any(axis=1)])
            basis = useful if useful.shape[1] < len(basis) else basis
        if reduced := basis.shape[1] < len(basis):
            step = step._replace(
                whitened=step.whitened @ basis,
                costs=restricted(step.costs, basis),
                last=restricted(step.last, basis),
                paths=paths_within(step.paths, basis),
            )
            dual = dual and dual._replace(errors=dual.errors @ basis)
        quick = generate_columns(step, dual, self._tol) if self._newton else None
        found = quick or self._solve_by_sdp(step)
        if found and reduced:
            dual = found.dual and found.dual._replace(errors=found.dual.errors @ adjoint(basis))
            found = Solution(extended(found.covariances, basis), found.multipliers, dual)
        return found, self._newton and quick is None

    def _solve_by_sdp(self, step: ConvexStep) -> Solution | None:
        from underlay.link.sdp import Clarabel  # CVXPY takes a second and 100 MB, which most never need

        self._clarabel = self._clarabel or Clarabel()
        found = self._clarabel.solve(step)
        return found and Solution(*found)
