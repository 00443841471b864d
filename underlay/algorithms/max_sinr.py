"""Max-SINR.

K. Gomadam, V. R. Cadambe and S. A. Jafar, "A distributed numerical approach to interference alignment and
applications to wireless interference networks", IEEE Trans. Information Theory 57(6), 2011.

Each receiver takes the filters with the best SINR, and sends through them in the reciprocal network. There,
each transmitter takes the filters with the best SINR, and these are its next beams.
"""

import math
from typing import ClassVar

import numpy as np

from underlay.algorithms.limits import Limits, load_of
from underlay.algorithms.streams import mmse_streams, strongest_modes
from underlay.arrays import Matrix, Reals, adjoint
from underlay.link.algorithm import Algorithm, LinkView


class MaxSinr(Algorithm):
    """streams: for each user. By default, the half of its dimensions that alignment can keep free."""

    schedule, stacked, timeout_s = "jacobi", True, math.inf
    streams: ClassVar[int | None] = None

    def __init__(self) -> None:
        self._limits = Limits()

    def price(self, link: LinkView) -> Matrix:
        """Return the covariance that the receiver sends in the reciprocal network."""
        filters = self._reciprocal_beams(link)
        return filters @ adjoint(filters)

    def update(self, link: LinkView) -> tuple[Matrix, Reals]:
        heard, free = adjoint(link.direct) @ self._reciprocal_beams(link), np.zeros_like(link.budgets)
        if not heard.any():
            return strongest_modes(link, heard.shape[2]), free
        received = (heard @ adjoint(heard)).sum(axis=0) - link.outside_gradient
        noise = (link.objective.weights * link.noise_power).mean()
        reciprocal = received + noise * np.eye(len(received))
        beams = _unit(np.linalg.solve(reciprocal, heard).astype(complex))
        beams *= math.sqrt(link.max_power) / np.linalg.norm(beams)
        if load_of(link, beams) < 1 + 1e-8:
            return beams @ adjoint(beams), free
        # The reciprocal noise stands for the power limit. It now comes from where the tightest limits are.
        cost = noise * link.covariance.sum(axis=0).trace().real
        beams, load, shares = self._limits.precode(link, received, reciprocal @ beams, cost)
        worth = max(float(np.vdot(np.asarray(super().price(link)), link.outside_interference).real), 0)
        return beams @ adjoint(beams) / load, worth * shares / np.maximum(link.budgets, 1e-100)

    def _reciprocal_beams(self, link: LinkView) -> Matrix:
        """Return the filters, (U, N, S), each at its share of the link's power, times its weight."""
        filters = mmse_streams(link, self.streams or max(min(link.direct.shape[1:]) // 2, 1))[1]
        powers = link.objective.weights * link.covariance.trace(0, 1, 2).real / filters.shape[2]
        beams: Matrix = _unit(filters) * np.sqrt(powers)[:, None, None]
        return beams


def _unit(columns: Matrix) -> Matrix:
    units: Matrix = columns / (np.linalg.norm(columns, axis=1, keepdims=True) + 1e-150)
    return units
