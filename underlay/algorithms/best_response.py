"""The method of Zhang, Dall'Anese and Giannakis (2012): the exact best response to the neighbours' prices."""

import math

from underlay.link.algorithm import Algorithm, LinkView, Response
from underlay.link.columns import MAX_CONFINED
from underlay.link.station import StationSolver
from underlay.link.update import MIN_REDUCED, LinkSolver, Solver

MAX_QUICK_ANTENNAS = 8  # a larger update can take long enough to delay a lease's renewal


class BestResponse(Algorithm):
    """Maximises the link's own terms plus Tr{D Q}, within its power and the worst case of each budget."""

    search = damping = extrapolation = gain_test = targets = stacked = True
    timeout_s = math.inf

    def __init__(self) -> None:
        self._solver: Solver | None = None
        self._version = -1

    def update(self, link: LinkView) -> Response:
        solver = self._tuned(link)
        return solver.respond(link.outside_interference, link.outside_gradient, link.covariance, link.budgets)

    def update_quickly(self, link: LinkView) -> Response | None:
        if link.direct.shape[-1] > MAX_QUICK_ANTENNAS:
            return None
        inputs = link.outside_interference, link.outside_gradient, link.covariance, link.budgets
        return self._tuned(link).respond_quickly(*inputs)

    def _tuned(self, link: LinkView) -> Solver:
        if self._solver is None:
            self._solver = _solver_for(link)
        elif link.version != self._version:
            self._solver.retune(link.direct, link.exposure)
        self._version = link.version
        return self._solver


def _solver_for(link: LinkView) -> Solver:
    (users, _, antennas), options = link.direct.shape, link.options
    known = link.direct, link.exposure, link.max_power
    # Antenna limits leave no direction useless, so a large array needs a station's solver too.
    limited = link.exposure.antenna_power is not None and antennas >= MIN_REDUCED
    # A station's solver has no proximal term, and leaves a little of each gain for the next update.
    exact = options.paper or options.solver != "newton" or not isinstance(options.proximal, str)
    if users > 1 or limited or (antennas**2 > MAX_CONFINED and not exact):
        return StationSolver(*known, link.objective, options)
    return LinkSolver(*known, options.solver, options.proximal, link.objective)
