"""What a rule for updating a link looks like, and all that it gets to see."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from underlay.arrays import Matrix, Reals, adjoint
from underlay.problem.exposure import Exposure
from underlay.problem.objectives import Objective
from underlay.problem.objectives.base import mutual_interference, sums_of_others
from underlay.problem.options import Options


class Response(NamedTuple):
    """covariance: in watts, shaped like the last one. multipliers: (P,), utility per watt of each budget.

    gain: how far the objective is above that of the last covariance. utility: the link's own.
    fell_back: Clarabel stood in for `newton`. failed: no solver succeeded, and this is the last covariance.
    """

    covariance: Matrix
    multipliers: Reals
    gain: float
    utility: float
    fell_back: bool = False
    failed: bool = False


Answer: TypeAlias = ArrayLike | tuple[ArrayLike, ArrayLike] | Response


@dataclass
class LinkView:
    """All that one transmitter knows, in the snapshot's units. Changing it changes nothing else.

    The shapes are those of a lone link. A station with U users has a leading axis U on `direct`,
    `covariance`, `noise_power`, `interference`, `outside_interference` and `gradient`.

    direct: H, (N, M). covariance: Q, (M, M), what the link radiates now, in watts.
    noise_power: σ², at each of the receiver's antennas, in watts.
    outside_interference: (N, N), the noise and all that arrives from other transmitters, in watts.
    outside_gradient: (M, M), −Σ Hᴴ Π H over the other transmitters' receivers that this one reaches.
    max_power: in watts, for all its users together. budgets: (P,), the watts allowed at each primary.
    exposure: its paths to the primaries, and its antennas' limits. objective: its own terms, with weights.
    index: which transmitter it is. version: rises when it starts anew, and when its channels change.
    random: a generator of its own, seeded from `options.seed`.
    """

    direct: Matrix
    covariance: Matrix
    noise_power: float | Reals
    outside_interference: Matrix
    outside_gradient: Matrix
    max_power: float
    budgets: Reals
    exposure: Exposure
    objective: Objective
    index: int
    version: int
    random: np.random.Generator
    options: Options
    _price: Callable[["LinkView"], ArrayLike] = field(repr=False)

    @cached_property
    def interference(self) -> Matrix:
        """R, (N, N): the noise and all interference, in watts. At a station that includes its other users."""
        if len(self.objective.weights) == 1:
            return self.outside_interference
        return self.outside_interference + mutual_interference(self.direct, self.covariance)

    @cached_property
    def gradient(self) -> Matrix:
        """D, (M, M): −Σ Hᴴ Π H over all other receivers. At a station that includes its other users."""
        if len(self.objective.weights) == 1:
            return self.outside_gradient.reshape(self.covariance.shape)
        costs = adjoint(self.direct) @ np.asarray(self._price(self)) @ self.direct
        return self.outside_gradient - sums_of_others(costs)


class Algorithm(ABC):
    """A rule by which a transmitter chooses its covariance. Each transmitter has its own instance.

    An answer is scaled into the limits, and otherwise taken as it is. These attributes ask for more:

    search: start from the best of many candidates. damping: go only part of the way when neighbours move at
        the same time. extrapolation: add momentum. gain_test: move only if that raises the objective.
    targets: `update` raises all of `link.objective`'s terms, so that it can pursue rate targets.
    schedule: what `--schedule auto` stands for.
    stacked: give a lone link's arrays the axis of users too, so that one code serves links and stations.
    timeout_s: a call that takes longer counts as hung.
    """

    search: ClassVar[bool] = False
    damping: ClassVar[bool] = False
    extrapolation: ClassVar[bool] = False
    gain_test: ClassVar[bool] = False
    targets: ClassVar[bool] = False
    schedule: ClassVar[str] = "auto"
    stacked: ClassVar[bool] = False
    timeout_s: ClassVar[float] = 10.0

    @abstractmethod
    def update(self, link: LinkView) -> Answer:
        """Return the covariance that the link wants, shaped like `link.covariance`, in watts.

        Or return it in a pair with the multipliers, (P,): the utility that one more watt of each budget
        would bring. Or return a `Response`, whose gain then stands in for Underlay's own.
        """

    def update_quickly(self, link: LinkView) -> Answer | None:
        """Answer as `update` would if that takes only a moment, or return None.

        This saves a thread. Nothing can time it, so it is called only where `timeout_s` is infinite.
        """
        return None

    def price(self, link: LinkView) -> ArrayLike:
        """Return Π, shaped like `link.interference`: what the receiver sends to the links that it hears.

        By default it is the utility that the receiver loses for each watt of added interference.
        """
        arrays = link.direct, link.covariance, link.interference
        prices, _ = link.objective.user_prices(*(each.reshape(-1, *each.shape[-2:]) for each in arrays))
        return prices.reshape(link.interference.shape)
