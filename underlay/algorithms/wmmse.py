"""Weighted MMSE.

Q. Shi, M. Razaviyayn, Z.-Q. Luo and C. He, "An iteratively weighted MMSE approach to distributed sum-utility
maximization for a MIMO interfering broadcast channel", IEEE Trans. Signal Processing 59(9), 2011.

With MMSE filters U and weights W held fixed, the weighted MSE is Tr{Fᴴ A F} − 2 Re Tr{Bᴴ F} in the precoder,
with A = Σ Hᴴ U W Uᴴ H over all receivers and B = Hᴴ U W. U W Uᴴ is Underlay's default price.
"""

import math

import numpy as np

from underlay.algorithms.limits import Limits, load_of
from underlay.algorithms.streams import mmse_streams, strongest_modes
from underlay.arrays import Matrix, Reals, adjoint
from underlay.link.algorithm import Algorithm, LinkView

LEAST_COST = 1e-4  # of what the link's power is worth to its own users


class Wmmse(Algorithm):
    """The paper's iteration, until a budget or an antenna's limit is in its way. Then it heeds all limits."""

    schedule, stacked, timeout_s = "jacobi", True, math.inf

    def __init__(self) -> None:
        self._limits: Limits | None = None

    def update(self, link: LinkView) -> tuple[Matrix, Reals]:
        (_, rows, antennas), free = link.direct.shape, np.zeros_like(link.budgets)
        isotropic = (link.covariance == link.covariance[0, 0, 0] * np.eye(antennas)).all()
        last, filters, sinrs = mmse_streams(link, min(rows, antennas))
        if not sinrs.any() or (isotropic and antennas > rows):
            return strongest_modes(link, rows), free
        slopes = link.objective.marginal_weights(sinrs)[:, None] * link.objective.measure.slopes(sinrs)
        heard = adjoint(link.direct) @ filters
        pull = heard * (slopes * (1 + sinrs) ** 2)[:, None]
        curvature = (pull @ adjoint(heard)).sum(axis=0) - link.outside_gradient
        if self._limits is None:
            beams = _within_power(curvature, pull, link.max_power)
            if load_of(link, beams) < 1 + 1e-8:
                return beams @ adjoint(beams), free
            self._limits = Limits()
        # At a stationary point, the limits cost what scaling the power up would gain, less the harm done.
        gain, net = float((slopes * sinrs).sum()), np.vdot(last, pull - curvature @ last).real
        beams, load, shares = self._limits.precode(link, curvature, pull, max(net, LEAST_COST * gain))
        scale = min(1 / load, math.sqrt(gain / max(gain - net, 1e-9 * gain)))
        return scale * beams @ adjoint(beams), max(net, 0) * shares / np.maximum(link.budgets, 1e-100)


def _within_power(curvature: Matrix, pull: Matrix, max_power: float) -> Matrix:
    """Return F = (A + μ I)⁻¹ B, (U, M, S), for the least μ ≥ 0 at which it fits the power."""
    levels, axes = np.linalg.eigh(curvature)
    levels, turned = np.maximum(levels, 0) + 1e-14 * levels[-1] + 1e-100, adjoint(axes) @ pull
    energies = np.square(abs(turned)).sum(axis=(0, 2))
    for _ in range(50):  # Newton's method on 1 / √power
        powers = energies / levels**2
        if (power := powers.sum()) <= max_power * (1 + 1e-12):
            break
        levels = levels + (math.sqrt(power / max_power) - 1) * power / (powers / levels).sum()
    beams: Matrix = axes @ (turned / levels[:, None])
    return beams
