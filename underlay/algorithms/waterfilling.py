"""Iterative water-filling: the game in which each transmitter serves only itself.

G. Scutari and D. P. Palomar, "MIMO cognitive radio: a game theoretical approach", IEEE Trans. Signal
Processing 58(2), 2010. J. Wang, G. Scutari and D. P. Palomar, "Robust MIMO cognitive radio via game theory",
IEEE Trans. Signal Processing 59(3), 2011.
"""

import numpy as np

from underlay.algorithms.best_response import BestResponse
from underlay.arrays import Matrix
from underlay.link.algorithm import LinkView


class Waterfilling(BestResponse):
    """The exact best response when interference costs nothing. If it ends, it is in a Nash equilibrium."""

    search = damping = extrapolation = False
    schedule = "round-robin"

    def price(self, link: LinkView) -> Matrix:
        return np.zeros_like(link.outside_interference)
