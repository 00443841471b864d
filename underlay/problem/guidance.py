"""What the links and the head tell each other about rate targets. All of it is scalars."""

import math
from typing import NamedTuple

GENTLE_STEPS = 2  # at first the links are far from their targets, and a steep term would throw them about
RAMP_STEPS = 30  # in which the links rise from a faint start to full power
WIDENING_STEPS, DULLING_STEPS = 100, 50  # that double the slack, and the least gain of a move
MAX_WORTH = 1e3  # how many times more than the objective the floors may weigh


class Service(NamedTuple):
    """A user's report. Rates are in nats.

    multiplier: y, the utility that the network gives up for a rise of 1 in the logarithm of its target.
    rate: less its margin. slope: d log rate / d log (all powers), which is σ² Tr Π / rate.
    floor: its `min_rate`. weight: its target for each nat of the level.
    """

    multiplier: float
    rate: float
    slope: float
    floor: float
    weight: float

    @property
    def is_valid(self) -> bool:
        """Whether the head can take its logarithms, and their sums stay finite."""
        asked = [each for each in (self.floor, self.weight) if each] or [0.0]
        return all(1e-150 < each < 1e150 for each in (self.multiplier, self.rate, self.slope, *asked))


class Guidance(NamedTuple):
    """The head's word to all links. A user's target is max(share · floor, level · weight).

    step: counts the words. unit: a mean user's part of the objective's scale.
    boost, scale: the factors by which each link multiplies its multipliers and its covariances, once.
    """

    step: float = 0
    share: float = 1.0
    level: float = 0.0
    unit: float = 1.0
    boost: float = 1.0
    scale: float = 1.0

    def slack(self, tol: float) -> float:
        """Return what a user's margin may cost, in units. It widens, so that every run ends."""
        return 0.3 * math.sqrt(tol) * (1 + (self.step / WIDENING_STEPS) ** 2)

    @property
    def tolerance_units(self) -> float:
        """The units of which a move must gain the share `tol`."""
        return 1 + (self.step / DULLING_STEPS) ** 2
