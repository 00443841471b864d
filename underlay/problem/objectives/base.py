"""What all objectives share: the utility is a sum of one term for each user.

With m a user's measure and w its weight, the term is w m, or w log(m + offset). One more unit of the measure
is then worth w, or w / (m + offset): that is the user's marginal weight. Each term is concave in the wanted
signal and convex in the interference. So a price never overstates what a neighbour gains, and a best response
to the prices raises the sum.

A user with a rate target has a second term, y (1 − (a / r)^β) / β, for its rate r. underlay/link/targets.py
sets the multiplier y, the aim a and the steepness β.
"""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from underlay import kernel
from underlay.arrays import (
    Indices,
    Matrix,
    Reals,
    adjoint,
    block_diagonal,
    diagonal_blocks,
    hermitian,
    whitener,
)
from underlay.kernel.constants import RATE_OFFSET, SWING
from underlay.problem.measures import Measure


class Objective:
    """The terms of some users: one link, the users of a station, or a whole network. weights: (U,).

    name: its value of `--objective`. title, unit: of the figure that `shown` gives.
    column: that figure's key in tables. offset: above zero, the terms are logarithms.
    less_is_better: whether a lower `value` is the better one.
    has_terms: if not, the users' rate targets alone move the links, and `utility` is the objective's own.
    levelled: each user's target is at least its weight times a level, which is to be raised.
    power_price: the utility that each watt costs.
    term_weights: (U,), the w of the terms. aims: (U, 3), the y, a and β of each user's target, or zeros.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    column: ClassVar[str]
    unit: ClassVar[str] = "bit/s/Hz"
    measure: ClassVar[Measure]
    offset: ClassVar[float] = 0.0
    less_is_better: ClassVar[bool] = False
    has_terms: ClassVar[bool] = True
    levelled: ClassVar[bool] = False
    power_price: ClassVar[float] = 0.0

    def __init__(self, weights: ArrayLike = (1.0,)) -> None:
        self.weights: Reals = np.array(weights, float)
        self.weights.flags.writeable = False
        self.term_weights: Reals = self.weights if self.has_terms else 0 * self.weights
        self.aims: Reals = np.zeros((len(self.weights), 3))
        self.compiled = int(self.measure), self.offset, self.term_weights, self.aims  # all the kernel is told

    @property
    def serves_all(self) -> bool:
        """Whether every user must get something, as the logarithm of nothing is minus infinity."""
        return self.offset > 0

    def terms(self, sinrs: Reals) -> Reals:
        """Return each user's term, (..., U), for the SINRs of its streams, (..., U, N)."""
        measures = self.measure.of(sinrs)
        terms: Reals = self.term_weights * (np.log(measures + self.offset) if self.offset else measures)
        if self.aims.any():
            (multipliers, aims, steepness), rates = self.aims.T, Measure.RATE.of(sinrs) + RATE_OFFSET
            terms = terms + multipliers * (1 - (aims / rates) ** steepness) / np.maximum(steepness, 1)
        return terms

    def marginal_weights(self, sinrs: Reals) -> Reals:
        """Return what one more unit of its measure is worth to each user, (U,)."""
        weights = self.term_weights
        return weights / (self.measure.of(sinrs) + self.offset) if self.offset else weights

    def target_weights(self, sinrs: Reals) -> Reals:
        """Return the price of a nat to each user's target, (U,). With β = 1 it is that of a logarithm."""
        (multipliers, aims, steepness), rates = self.aims.T, Measure.RATE.of(sinrs) + RATE_OFFSET
        shortfalls = (aims / rates) ** (steepness * (steepness > 1))
        weights: Reals = multipliers / rates * shortfalls.clip(1 / SWING, SWING)
        return weights

    def utility(self, sinrs: Reals, powers: Reals) -> Reals:
        """Return what the ascent raises, (...,), for SINRs (..., U, N) and powers (..., U) in watts."""
        total: Reals = self.terms(sinrs).sum(axis=-1)
        return total

    def value(self, sinrs: Reals, powers: Reals) -> Reals:
        """Return a design's `objective_value`, (...,). The arguments are those of `utility`."""
        return self.quoted(self.utility(sinrs, powers))

    def quoted(self, utility: Reals) -> Reals:
        """Return a utility in the units that people quote. The weights count."""
        return utility

    def shown(self, quoted: Reals, streams: Indices) -> Reals:
        """Return the figure that tables and charts show. streams: (U,), each user's transmit antennas."""
        return quoted

    def scale(self, utility: float) -> float:
        """Return what a gain is measured against: a gain of 1% of this raises the quoted value by 1%."""
        return float(self.weights.sum()) if self.offset else max(utility, 0.0)

    def scaled_down(self, utility: Reals, slope: Reals, excess: Reals) -> Reals:
        """Return a lower bound on the utility when all powers are divided by `excess`, which is 1 or more.

        slope: the utility's derivative in the logarithm of a factor on all powers. The bound is exact for
        one stream's MSE, whose reciprocal is affine in the excess, and follows for the rest by convexity.
        """
        size = self.weights.sum() if self.offset else np.maximum(utility, 1e-300)
        loss = np.maximum(slope, 0) / size * (excess - 1)
        left: Reals = utility - size * np.log1p(loss) if self.offset else utility / (1 + loss)
        return left

    def price(
        self, direct: Matrix, covariances: Matrix, interference: Matrix, user_antennas: int
    ) -> tuple[Matrix, float]:
        """Return Π, the utility lost per watt of added interference, and the utility: the sum of the terms.

        direct: H, (rows, M), from one transmitter to its U users, who have `user_antennas` rows each.
        covariances: (U, M, M), in watts. interference: (rows, rows), in watts: noise and other transmitters.
        Π is (rows, rows), with one block for each user.
        """
        if kernel.native:
            return kernel.native.price(self.compiled, direct, covariances, interference, user_antennas)
        users = len(covariances)
        own = direct.reshape(-1, user_antennas, direct.shape[1])[:users]
        rest = diagonal_blocks(interference, user_antennas)[:users] + mutual_interference(own, covariances)
        prices, utility = self.user_prices(own, covariances, rest)
        return block_diagonal(prices, len(interference)), utility

    def user_prices(self, direct: Matrix, covariances: Matrix, interference: Matrix) -> tuple[Matrix, float]:
        """Return each user's Π, (U, N, N), and the utility, for H: (U, N, M), Q: (U, M, M), R: (U, N, N)."""
        whitening = whitener(interference)
        whitened = whitening @ direct
        sinrs, streams = np.linalg.eigh(whitened @ covariances @ adjoint(whitened))
        sinrs = np.maximum(sinrs, 0)
        slopes = self.marginal_weights(sinrs)[:, None] * self.measure.slopes(sinrs)
        if self.aims.any():
            slopes += self.target_weights(sinrs)[:, None] * Measure.RATE.slopes(sinrs)
        roots = adjoint(whitening) @ streams * np.sqrt(sinrs * slopes)[:, None]
        return hermitian(roots @ adjoint(roots)), float(self.terms(sinrs).sum())


def mutual_interference(direct: Matrix, covariances: Matrix) -> Matrix:
    """Return what each user hears of its station's others, (U, N, N), for H: (U, N, M), Q: (U, M, M)."""
    heard: Matrix = direct @ sums_of_others(covariances) @ adjoint(direct)
    return heard


def sums_of_others(matrices: Matrix) -> Matrix:
    """Return, for each matrix of a stack, the sum of the others. Subtracting would lose the faint ones."""
    sums: Matrix = np.tensordot(1 - np.eye(len(matrices)), matrices, 1)
    return sums
