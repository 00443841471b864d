"""A transmitter's beams, and the only ways in which they change.

`solve` and the link agent both use this class, which is why they agree sweep by sweep. A lone link is a
station with one user.
"""

import math

import numpy as np

from underlay.arrays import Matrix, Reals
from underlay.link.algorithm import Algorithm
from underlay.link.certifier import Certified, Certifier
from underlay.link.damping import Damper
from underlay.link.extrapolation import Extrapolator
from underlay.link.runner import Problem, Proposal, Runner
from underlay.link.targets import Targets
from underlay.problem.guidance import Guidance
from underlay.problem.objectives import OBJECTIVES
from underlay.problem.options import Options
from underlay.problem.slices import LinkChannels, LinkSlice
from underlay.problem.stopping import Threshold

STEEPNESS = 32  # of an estimated multiplier in the share of its budget that is used
LEAST_WORTH = 0.1  # of a budget that a link fills, as a share of the link's utility or its weight
NEARLY_FULL = 0.98  # of a limit on power


class Transmitter:
    """beams: what it radiates, certified for its `budgets`, (P,) in watts, and for its `channels`.

    version: rises with each change of the beams or the channels.
    multipliers, utility: those of its latest update. The utility is the sum of its users' terms.
    targets: its part in meeting rate targets, or None in a network without any.
    patience_s: how long the receiver may wait for a price of the algorithm's own.
    """

    def __init__(
        self,
        known: LinkSlice,
        options: Options,
        algorithm: type[Algorithm],
        step: int = -1,
        patience_s: float = math.inf,
    ) -> None:
        self.objective = OBJECTIVES[options.objective](known.weights)
        self.multipliers: Reals = np.zeros(len(known.budgets))
        self.utility = 0.0
        self.version = self.fallbacks = self.failures = 0
        self.has_own_price = algorithm.price is not Algorithm.price
        self._known, self._options, self._patience_s = known, options, patience_s
        self._runner = Runner(algorithm, known, self.objective, options)
        self._unit = float(known.weights.mean())
        self._damped = algorithm.damping and bool(known.hears or known.disturbs or options.paper)
        # With one receive antenna the multipliers of targets settle quickly, and momentum only upsets them.
        calm = options.paper or (known.min_rate is not None and known.user_antennas == 1)
        self._extrapolated = algorithm.extrapolation and not calm
        self._beginnings = 0
        self._gradient: Matrix = np.zeros(known.start.shape[-2:], complex)
        self._price: Matrix = np.zeros((len(known.steps[0].direct),) * 2, complex)
        self._priced: tuple[int, bytes] | None = None  # the version and the R that `_price` is for
        self._price_is_stale = False
        self.targets = None if known.min_rate is None else Targets(self.objective, known, options.tol)
        self._tune(known.steps[step])
        self.budgets: Reals = np.zeros(len(known.budgets))
        self.beams = self.certifier.silence()

    @property
    def scale(self) -> float:
        """What its tolerances are relative to. Unlike the utility, this is never negative."""
        if self.targets:
            return self.targets.scale(self.beams.covariances)
        return self.objective.scale(self.utility)

    @property
    def value(self) -> float:
        """Its part of the objective's utility, without the terms of any targets."""
        if self.targets:
            return self.targets.utility - self.objective.power_price * float(self.beams.total.trace().real)
        return self.utility

    @property
    def at_full_power(self) -> bool:
        """Whether its total power, or that of an antenna, is at its limit."""
        powers, antenna_power = self.beams.total.diagonal().real, self._known.antenna_power
        if antenna_power is not None and (powers > NEARLY_FULL * antenna_power).any():
            return True
        return bool(powers.sum() > NEARLY_FULL * self._known.max_power)

    @property
    def error(self) -> str | None:
        """The algorithm's first fault, with its traceback."""
        return self._runner.error

    def silence(self) -> None:
        """Give up the budgets, and radiate nothing."""
        self.budgets = np.zeros(len(self._known.budgets))
        self._hold(self.certifier.silence())
        if self.targets:
            self.targets.begin([], self.beams.covariances, cold=False)

    def start(self, budgets: Reals, covariances: Matrix | None = None) -> None:
        """Go to these covariances, (U, M, M), or else to the slice's start, scaled into these budgets."""
        known = self._known
        starts = np.array(known.starts if covariances is None else covariances, complex)
        self.budgets = budgets
        # A silent user has no price, and the others would leave it no room.
        served = self._served()
        for user in range(len(starts)) if self.objective.serves_all else served:
            if not starts[user].any():
                starts[user] = np.eye(starts.shape[1]) * known.max_power / known.antennas / len(starts)
        self._forget_moves()
        self._hold(self.certifier.certify(starts, budgets))
        if self.targets:
            cold = covariances is None and not known.warm
            self._scale(self.targets.begin(served, self.beams.covariances, cold))

    def follow(self, guidance: Guidance) -> None:
        """Take the head's word on the targets, unless it is the last one again."""
        if self.targets and guidance != self.targets.guidance:
            self._scale(self.targets.follow(guidance))

    def retune(self, channels: LinkChannels) -> None:
        """Take new channels, and scale into the budgets before anything is optimised."""
        self._tune(channels)
        self._hold(self.certifier.shrink(self.beams, self.budgets) or self.beams)
        self._start_if_others_are_served()

    def fit(self, budgets: Reals) -> bool:
        """Hold these budgets, (P,) in watts, from now on. Return whether the beams had to shrink."""
        self.budgets = budgets
        if smaller := self.certifier.shrink(self.beams, budgets):
            self._hold(smaller)
        return self._start_if_others_are_served() or smaller is not None

    def price(self, interference: Matrix) -> Matrix:
        """Return Π, (rows, rows), for the R that the noise and the other transmitters cause."""
        if not self.has_own_price:
            return self._valued(self.beams.covariances, interference)[0]
        if (wanted := (self.version, interference.tobytes())) != self._priced:
            if self._runner.busy:  # with an update. Until that ends, the last price has to do
                self._price_is_stale = True
            elif (price := self._runner.price(self._problem(interference), self._patience_s)) is not None:
                self._price, self._priced = price, wanted
        return self._price

    def utility_under(self, interference: Matrix) -> float:
        return self._valued(self.beams.covariances, interference)[1]

    def pose(self, interference: Matrix, gradient: Matrix) -> Problem:
        """Return the update for the measured R and the neighbours' gradient D, (M, M)."""
        self._gradient, problem = gradient, self._problem
        return self.targets.pose(problem(interference)) if self.targets else problem(interference)

    def solve_quickly(self, problem: Problem) -> Proposal | None:
        """Return the algorithm's answer if it has one at once."""
        return self._runner.update_quickly(problem)

    def solve(self, problem: Problem) -> Proposal | None:
        """Return the algorithm's answer, or None if it has failed. Another thread may call this."""
        return self._runner.update(problem)

    def accept(self, problem: Problem, proposal: Proposal | None, simultaneous: bool) -> bool:
        """Move to an answer if that is worth it. Return whether the link moved.

        simultaneous: whether its neighbours move at the same time, so that the step may have to be damped.

        A link that would gain too little keeps its beams to the bit. So a sweep without a move is a fixed
        point, and a converged network falls quiet without being told to.
        """
        self.version += self._price_is_stale  # which has the neighbours ask again
        self._price_is_stale = False
        held, targets = self.beams.covariances, self.targets
        target, gain = self._assess(problem, proposal or Proposal(held, None, None))
        if proposal is None or not self._is_worthwhile(target, gain):
            self._extrapolator.restart()
            return False
        if problem.ramp < 1:
            target = target * problem.ramp
        if simultaneous and self._damped:
            target = self._damper.step(held, target, self.budgets)
        if targets:
            targets.learn(problem, target)
        if self._extrapolated and not (targets and targets.is_ramping):
            target = self._extrapolator.step(held, target)
        self._hold(self.certifier.certify(target, self.budgets))
        return True

    def _assess(self, problem: Problem, proposal: Proposal) -> tuple[Matrix, float]:
        """Take an answer's multipliers and utility, or work them out. Return its covariances and its gain."""
        if response := proposal.response:
            assert proposal.multipliers is not None
            self.multipliers, self.utility = proposal.multipliers, response.utility
            self.fallbacks += response.fell_back
            self.failures += response.failed
            if self._runner.kind.gain_test:
                return proposal.covariances, response.gain
        fitted = self.certifier.certify(proposal.covariances, self.budgets)
        price, self.utility = self._valued(fitted.covariances, problem.interference)
        if proposal.multipliers is None:
            worth = float(np.vdot(price, problem.interference).real)
            self.multipliers = self._multipliers_of_scaling(fitted, worth)
        else:
            self.multipliers = proposal.multipliers
        paid = np.vdot(problem.gradient, fitted.total - problem.last.sum(axis=0)).real
        return fitted.covariances, self.utility - self._valued(problem.last, problem.interference)[1] + paid

    def _multipliers_of_scaling(self, beams: Certified, worth: float) -> Reals:
        """Return what a watt of each budget is worth to a link that would only scale its beams up.

        worth: Tr{Π R}, the utility's derivative in the logarithm of the power. A budget with room to spare is
        worth nothing. The price falls steeply but smoothly, so that the head can settle where room begins.
        A link that gains next to nothing still asks, or the head would leave the limit partly unused.
        """
        own, budgets = slice(self._known.antennas), np.maximum(self.budgets, 1e-100)
        used = self.certifier.exposure.worst_case(beams.total[own, own]) / budgets
        worth = max(worth, LEAST_WORTH * max(self.scale, self._unit))
        multipliers: Reals = worth * np.minimum(used, 1) ** STEEPNESS / budgets
        return multipliers

    def _is_worthwhile(self, target: Matrix, gain: float) -> bool:
        held = self.beams.covariances
        if self.targets:
            return self.targets.wants_move(gain)
        if not self._runner.kind.gain_test:
            before, after, change = (float(np.linalg.norm(each)) for each in (held, target, target - held))
            return self._threshold.passes(change / max(before, after, 1e-9 * self._known.max_power), 1.0)
        passes = self._threshold.passes(gain / self._unit, self.scale / self._unit)
        return passes or (gain > 0 and not held.any())  # anything is better than silence

    def _valued(self, covariances: Matrix, interference: Matrix) -> tuple[Matrix, float]:
        return self.objective.price(
            self.channels.direct, covariances, interference, self._known.user_antennas
        )

    def _problem(self, interference: Matrix) -> Problem:
        known = self.channels.direct, self.certifier.exposure, self._beginnings
        aims = self.objective.aims.copy() if self.targets else None
        return Problem(*known, interference, self._gradient, self.beams.covariances, self.budgets, aims)

    def _served(self) -> list[int]:
        """Return the users whose targets it pursues. One that can get nothing must not hold back the rest."""
        if not (self.targets and self.budgets[self.certifier.exposure.reaches].all()):
            return []
        return self.targets.served(self.channels.direct[:, : self._known.antennas])

    def _start_if_others_are_served(self) -> bool:
        if changed := self.targets is not None and self._served() != self.targets.users:
            self.start(self.budgets)
        return changed

    def _scale(self, factor: float) -> None:
        beams = self.beams
        self._hold(beams if factor == 1 else self.certifier.certify(beams.covariances * factor, self.budgets))

    def _tune(self, channels: LinkChannels) -> None:
        self.channels = channels
        self.certifier = Certifier(self._known, channels, robust=not self._options.non_robust)
        self._forget_moves()

    def _forget_moves(self) -> None:
        self._threshold, self._damper, self._extrapolator = (
            Threshold(self._options.tol),
            Damper(),
            Extrapolator(on_beams=self.targets is not None),
        )
        self._beginnings += 1

    def _hold(self, beams: Certified) -> None:
        self.beams = beams
        self.version += 1
