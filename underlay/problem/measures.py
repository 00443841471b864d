"""The two measures of how well one user is served. Every objective is made of one of them.

With s the SINRs of the user's streams, V its wanted signal, R all else that it hears, and B = V + R:

    MSE    Σ s / (1 + s), its streams minus its MSE     price: B⁻¹ V B⁻¹
    RATE   Σ log(1 + s), in nats                        price: R⁻¹ − B⁻¹
"""

from enum import IntEnum

import numpy as np

from underlay.arrays import Reals


class Measure(IntEnum):
    """The kernel knows the measures by these numbers."""

    MSE = 0
    RATE = 1

    def of(self, sinrs: Reals) -> Reals:
        """Return the measure, (...,), of streams with these SINRs, (..., N)."""
        measures: Reals = (sinrs / (1 + sinrs) if self is Measure.MSE else np.log1p(sinrs)).sum(axis=-1)
        return measures

    def slopes(self, sinrs: Reals) -> Reals:
        """Return the measure's derivative in each SINR."""
        return 1 / (1 + sinrs) ** (2 if self is Measure.MSE else 1)

    def water_fill(self, gains: Reals) -> Reals:
        """Return the s that maximises the measure minus s / gain, for each stream's gain per unit of cost."""
        levels = np.maximum(gains, 1)
        return (np.sqrt(levels) if self is Measure.MSE else levels) - 1
