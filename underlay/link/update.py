"""One link's best response, (P4): with A = R^(−1/2) H,

    maximise   term(A Q Aᴴ) + Tr{D Q} − ‖Q − Q_last‖² / (2 τ p²)

over the covariances Q whose power is at most p and whose worst case fits each budget. The paper's term
is Tr{V (I + V)⁻¹}, and underlay/problem/objectives has the others.
"""

import functools
import logging
from typing import TYPE_CHECKING, Literal, Protocol

import numpy as np

from underlay import kernel
from underlay.arrays import Matrix, Reals, whitener
from underlay.link.algorithm import Response
from underlay.link.convex import ConvexStep
from underlay.link.status import Reason, SolverStatus, succeeded
from underlay.link.subspace import extended, paths_within, restricted, useful_directions
from underlay.link.working_set import solve_on_working_set
from underlay.problem.exposure import Exposure, Paths
from underlay.problem.objectives import Objective
from underlay.problem.objectives.mse import SumMse
from underlay.problem.options import SolverName

if TYPE_CHECKING:
    from underlay.link.sdp import Clarabel

# Any τ makes the response unique, which is all that the proof of convergence needs. A small one slows it.
AUTO_TAU = 1e6
MIN_REDUCED = 9  # antennas: with fewer, finding the useful directions costs more than it saves


class Solver(Protocol):
    """Solves one transmitter's updates. With U users, H is (U, N, M), R is (U, N, N) and Q is (U, M, M).

    R and D, (M, M), leave out the transmitter's own users. budgets: (P,), in watts.
    """

    def retune(self, direct: Matrix, exposure: Exposure) -> None:
        """Take new channels."""

    def respond(self, interference: Matrix, gradient: Matrix, last: Matrix, budgets: Reals) -> Response:
        """Return the best response."""

    def respond_quickly(
        self, interference: Matrix, gradient: Matrix, last: Matrix, budgets: Reals
    ) -> Response | None:
        """Return the best response if one call of the kernel finds it."""


class LinkSolver:
    """Solves the updates of one link. A response depends on its arguments alone, not on earlier ones.

    direct: H, (N, M). max_power: p, in watts. proximal: τ; `auto` sets it where H lacks full column rank.
    H, R and Q may have a leading axis of one user.
    """

    def __init__(
        self,
        direct: Matrix,
        exposure: Exposure,
        max_power: float,
        solver: SolverName = "newton",
        proximal: Literal["auto", "off"] | float = "auto",
        objective: Objective | None = None,
    ) -> None:
        self._objective = objective or SumMse()
        self._status = 0, 0
        self._max_power = max_power
        self._proximal = proximal
        self._newton = bool(kernel.native) and solver == "newton"
        self._clarabel: Clarabel | None = None
        self.retune(direct, exposure)

    @property
    def status(self) -> SolverStatus:
        """How `newton` ended on the latest update."""
        return SolverStatus(Reason(self._status[0]), self._status[1])

    def retune(self, direct: Matrix, exposure: Exposure) -> None:
        """Take new channels."""
        direct = direct.reshape(direct.shape[-2:])
        self._direct, self._exposure, tau = direct, exposure, self._proximal
        if isinstance(tau, str):
            tau = AUTO_TAU if tau == "auto" and _lacks_column_rank(direct) else np.inf
        self._proximal_weight = float(self._objective.term_weights[0]) / (tau * self._max_power**2)

    def respond(self, interference: Matrix, gradient: Matrix, last: Matrix, budgets: Reals) -> Response:
        """Return the best response to R, (N, N), and D, (M, M), given Q_last, (M, M), and budgets, (P,)."""
        quick = self.respond_quickly(interference, gradient, last, budgets)
        return quick or self._respond_by_sdp(interference, gradient, last, budgets)

    def respond_quickly(
        self, interference: Matrix, gradient: Matrix, last: Matrix, budgets: Reals
    ) -> Response | None:
        """Return the compiled solver's response, or None where that is not in use or finds none."""
        if not self._newton:
            return None
        solve = functools.partial(self._respond_by_newton, interference, gradient, last)
        found = solve_on_working_set(solve, self._exposure, budgets, last)
        if found is None:
            return None
        if len(gradient) >= MIN_REDUCED:  # the way back from the useful directions has rounding
            found = found._replace(covariance=self._exposure.fit(found.covariance, budgets, self._max_power))
        if len(found.multipliers) > len(budgets):
            found = found._replace(multipliers=found.multipliers[: len(budgets)])
        return found

    def _respond_by_newton(
        self, interference: Matrix, gradient: Matrix, last: Matrix, paths: Paths, limits: Reals, _: object
    ) -> Response | None:
        """Return the response under these limits alone, with a multiplier for each."""
        direct, basis = self._direct, None
        shape, last = last.shape, last.reshape(gradient.shape)
        if len(last) >= MIN_REDUCED and paths.roots is None:
            heard = direct, *paths.estimates[paths.margins > 0], gradient
            basis = useful_directions(*heard, last)
            if basis.shape[1] == len(last) and isinstance(self._proximal, str):
                basis = useful_directions(*heard)  # what a start from equal power has outside is just waste
            direct, paths = direct @ basis, paths_within(paths, basis)
            gradient, last = restricted(gradient, basis), restricted(last, basis)
        reason, steps, covariance, multipliers, gain, utility = kernel.native.newton(
            self._objective.compiled,
            direct,
            paths,
            self._max_power,
            self._proximal_weight,
            interference.reshape(interference.shape[-2:]),
            gradient,
            last,
            limits,
        )
        self._status = reason, steps
        if not succeeded(reason, steps):
            return None
        if basis is not None:
            covariance = extended(covariance, basis)
        return Response(covariance.reshape(shape), multipliers, gain, utility)

    def _respond_by_sdp(
        self, interference: Matrix, gradient: Matrix, last: Matrix, budgets: Reals
    ) -> Response:
        from underlay.link.sdp import Clarabel  # CVXPY takes a second and 100 MB, which most links never need

        self._clarabel = self._clarabel or Clarabel()
        direct, exposure, objective = self._direct, self._exposure, self._objective
        shape, last = last.shape, last.reshape(gradient.shape)
        interference = interference.reshape(interference.shape[-2:])
        step = ConvexStep(
            objective,
            (whitener(interference) @ direct)[None],
            -gradient[None],
            last[None],
            exposure.paths,
            exposure.limits(budgets),
            self._max_power,
        )
        covariance, multipliers = last, np.zeros(len(budgets))
        if found := self._clarabel.solve(step, self._proximal_weight):
            covariance, multipliers = found[0][0], found[1][: len(budgets)]
        covariance = exposure.fit(covariance, budgets, self._max_power)
        utility, before = (
            objective.price(direct, q[None], interference, len(direct))[1] for q in (covariance, last)
        )
        change = covariance - last
        gain = utility - before + float(np.vdot(gradient - self._proximal_weight / 2 * change, change).real)
        return Response(covariance.reshape(shape), multipliers, gain, utility, self._newton, found is None)


@functools.cache
def warn_without_kernel(solver: SolverName) -> None:
    """Say, once, that `newton` was asked for and is not there."""
    if solver == "newton" and not kernel.native:
        logging.getLogger("underlay").warning(
            "Underlay was installed without a C compiler, so links solve with Clarabel, which is far slower."
        )


def _lacks_column_rank(direct: Matrix) -> bool:
    if len(direct) < direct.shape[1]:
        return True
    gains = np.linalg.svd(direct, compute_uv=False)
    return bool(gains[-1] <= 1e-6 * gains[0])
