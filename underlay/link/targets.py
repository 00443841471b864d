"""A transmitter's part in the method of multipliers for rate targets.

A user with rate r, aim a and multiplier y adds the term y (1 − (a / r)^β) / β to the objective's. After each
move, y is multiplied by (a / r)^(β / 2). So the best response goes for the aim, and y settles there.
"""

import math

import numpy as np

from underlay.arrays import Matrix, diagonal_blocks
from underlay.kernel.constants import RATE_OFFSET, SWING
from underlay.link.runner import Problem
from underlay.problem.guidance import GENTLE_STEPS, MAX_WORTH, RAMP_STEPS, Guidance, Service
from underlay.problem.objectives import Objective
from underlay.problem.objectives.base import mutual_interference
from underlay.problem.objectives.rate import SumRate
from underlay.problem.slices import LinkSlice
from underlay.problem.stopping import UTILITY_FLOOR

STEEPNESS = 4  # β
MAX_MARGIN = 0.02  # above a target, in log rate
FAINT = 1e-4  # of the full power. From a faint start the links find their directions before they interfere
_RATE = SumRate()


class Targets:
    """Keeps the `aims` of an objective. users: those that have a target and can be served.

    multipliers: y of each user. guidance: the head's latest word, or None since the link has started.
    utility: the objective's own terms, without the targets', when the link last measured.
    """

    def __init__(self, objective: Objective, known: LinkSlice, tol: float) -> None:
        assert known.min_rate is not None
        self._objective, self._plain = objective, type(objective)(known.weights)
        self._known, self._tol, self._identity = known, tol, np.eye(known.start.shape[-1])
        self._floors: list[float] = (known.min_rate * math.log(2)).tolist()
        self._weights: list[float] = (known.weights * objective.levelled).tolist()
        self.begin([], known.starts, cold=False)

    def served(self, direct: Matrix) -> list[int]:
        """Return the users that have a target, and that this channel, (rows, M), reaches."""
        own = direct.reshape(-1, self._known.user_antennas, direct.shape[1])
        return [u for u, floor in enumerate(self._floors) if own[u].any() and (floor or self._weights[u])]

    def begin(self, users: list[int], covariances: Matrix, cold: bool) -> float:
        """Start from these covariances, (U, M, M). Return the factor by which to scale them first.

        cold: whether they are no earlier design. With one receive antenna, any start leads to the optimum.
        """
        objective, count = self._objective, len(covariances)
        faint = FAINT if cold and self._known.user_antennas > 1 and not objective.has_terms else 1.0
        # A user's first multiplier is about its part of the objective's scale.
        first = objective.term_weights + objective.levelled
        first = first + objective.power_price * faint * covariances.trace(0, 1, 2).real
        self.users, self.utility = users, 0.0
        self.multipliers = [float(first[u]) if u in users else 0.0 for u in range(count)]
        self.guidance: Guidance | None = None
        self._ramp = faint if objective.levelled else 1.0  # the share of its power that the link may use
        self._gentle_steps = RAMP_STEPS if self._ramp < 1 else GENTLE_STEPS
        self._rates, self._slopes = [1.0] * count, [0.0] * count
        objective.aims[:] = 0
        self._publish()
        return faint

    def follow(self, guidance: Guidance) -> float:
        """Take the head's word. Return the factor by which to scale the covariances."""
        late = self.guidance is None and guidance.step > GENTLE_STEPS
        for u in self.users:
            boosted = guidance.unit if late else self.multipliers[u] * guidance.boost
            self.multipliers[u] = max(boosted, guidance.unit / MAX_WORTH)
        self.guidance, self._slack = guidance, guidance.slack(self._tol) * guidance.unit
        before, self._ramp = self._ramp, max(self._ramp, FAINT ** max(1 - guidance.step / RAMP_STEPS, 0))
        self._publish()
        return guidance.scale * self._ramp / before

    @property
    def is_ramping(self) -> bool:
        return self._ramp < 1

    def pose(self, problem: Problem) -> Problem:
        """Measure the users' rates, and return the update with the targets' terms and the price of power."""
        objective, ramp = self._objective, self._ramp
        self._rates, self._slopes = self._measure(problem, problem.last, problem.interference)
        if objective.has_terms:
            own = problem.direct, problem.last, problem.interference, self._known.user_antennas
            self.utility = self._plain.price(*own)[1]
        # An aim that is far off is approached in steps, so that no term is steeper than its price says.
        aims = objective.aims.copy()
        for u in self.users:
            aim, rate, reach = self._aim(u), self._rates[u], SWING ** (1 / aims[u, 2])
            aims[u, 1] = min(max(aim, rate / reach), rate * reach)
        gradient = problem.gradient
        if objective.power_price:
            gradient = gradient - objective.power_price * self._identity
        if ramp == 1:
            return problem._replace(gradient=gradient, aims=aims)
        # On the ramp all limits are lowered alike, which is the same as full power under more noise.
        louder = problem.interference / ramp, gradient * ramp, problem.last / ramp
        return Problem(*problem[:3], *louder, problem.budgets, aims, ramp)

    def wants_move(self, gain: float) -> bool:
        """A link rests only if each user meets its target, and by no more than costs twice the slack."""
        if self.guidance is None or self.is_ramping:
            return bool(self.users) or gain > self._tol * self.scale(self._known.starts)
        for u in self.users:
            over = math.log(self._rates[u] / (self._target(u) * (1 + 1e-9) + RATE_OFFSET))
            if over < 0 or (over * self.multipliers[u] > 2 * self._slack and not self._is_idle(u)):
                return True
        return gain > self._tol * self.guidance.unit * self.guidance.tolerance_units

    def learn(self, problem: Problem, covariances: Matrix) -> None:
        """Step the multipliers, for the rates that a move gives under the interference that was measured."""
        assert problem.aims is not None
        self._rates = self._measure(problem, covariances, problem.interference * problem.ramp)[0]
        for u in self.users if self.guidance else ():
            _, aim, steepness = problem.aims[u].tolist()
            self.multipliers[u] *= min(max((aim / self._rates[u]) ** steepness, 1 / SWING), SWING) ** 0.5
        self._publish()

    def scale(self, covariances: Matrix) -> float:
        """Return the link's part of the objective's scale."""
        if price := self._objective.power_price:
            return price * float(covariances.trace(0, 1, 2).real.sum())
        return max(self._plain.scale(self.utility), UTILITY_FLOOR)

    def services(self) -> list[Service]:
        """Return the report to the head. What an idle user has beyond its target is of no use to others."""
        services = []
        for u in self.users:
            rate = self._rates[u] * math.exp(-self._margin(u))
            rate = min(rate, self._target(u)) if self._is_idle(u) else rate
            if self._slopes[u]:  # it has measured
                asked = self._floors[u], self._weights[u]
                services.append(Service(self.multipliers[u], rate, self._slopes[u], *asked))
        return services

    def _target(self, u: int) -> float:
        """Until the head has spoken, a user aims at the rate that it has."""
        if self.guidance is None:
            return self._rates[u]
        return max(self.guidance.share * self._floors[u], self.guidance.level * self._weights[u], RATE_OFFSET)

    def _margin(self, u: int) -> float:
        """Return how far above its target a user aims, in log rate. All margins cost the same."""
        return min(self._slack / self.multipliers[u], MAX_MARGIN) if self.guidance else 0.0

    def _aim(self, u: int) -> float:
        return self._target(u) * math.exp(self._margin(u))

    def _is_idle(self, u: int) -> bool:
        """Say whether a user's target is met for nothing."""
        return self.guidance is not None and self.multipliers[u] * MAX_WORTH <= 1.5 * self.guidance.unit

    def _publish(self) -> None:
        steep = self.guidance and self.guidance.step >= self._gentle_steps
        for u in self.users:
            self._objective.aims[u] = self.multipliers[u], self._aim(u), STEEPNESS if steep else 1

    def _measure(
        self, problem: Problem, covariances: Matrix, interference: Matrix
    ) -> tuple[list[float], list[float]]:
        """Return each user's rate, in nats, and its slope."""
        n, noise = self._known.user_antennas, self._known.noise_power
        if len(interference) == n:
            priced = [_RATE.price(problem.direct, covariances, interference, n)]
        else:
            own = problem.direct.reshape(-1, n, covariances.shape[1])[: len(covariances)]
            rest = diagonal_blocks(interference, n)[: len(own)] + mutual_interference(own, covariances)
            priced = [_RATE.price(h, q[None], r, n) for h, q, r in zip(own, covariances, rest, strict=True)]
        rates = [rate + RATE_OFFSET for _, rate in priced]
        worths = [noise * float(price.trace().real) + 1e-100 for price, _ in priced]
        return rates, [worth / rate for worth, rate in zip(worths, rates, strict=True)]
