"""The exact worst-case interference of one link at each primary, and the certificate that rests on it.

With Q = U diag(q) Uᴴ and c_i = ‖Ĝ u_i‖², the most of Tr{(Ĝ + Δ) Q (Ĝ + Δ)ᴴ} over ‖Δ‖ ≤ ε is

    min over θ > max q of   θ ε² + θ Σ c_i q_i / (θ − q_i),

which is the paper's S-procedure with all but one unknown removed. An ellipsoid Tr{Δ C⁻¹ Δᴴ} ≤ ε², with
C = Sᴴ S, is a ball for the estimate Ĝ S⁻¹ and the covariance S Q Sᴴ.
"""

from typing import NamedTuple

import numpy as np

from underlay import kernel
from underlay.arrays import Matrix, Reals, adjoint
from underlay.kernel.constants import MARGIN, MAX_COMPILED, SHRINK


class Paths(NamedTuple):
    """One row for each limit. Its load is the worst case on its path, plus its margin times the power.

    estimates: Ĝ S⁻¹, (P, L, M). radii: (P,). roots: S, (P, M, M), or None. margins: (P,), per watt.
    """

    estimates: Matrix
    radii: Reals
    roots: Matrix | None
    margins: Reals


class Exposure:
    """What one transmitter knows of its channels to the primaries, and what its antennas can bear.

    estimates: Ĝ, (P, L, M). radii: ε, (P,). shapes: C, (P, M, M), or None for balls.
    antenna_power: (M,), in watts, or None. Each is a limit like a primary's, on a unit row with radius 0.
    """

    def __init__(
        self,
        estimates: Matrix,
        radii: Reals,
        shapes: Matrix | None = None,
        antenna_power: Reals | None = None,
    ) -> None:
        estimates, radii = np.array(estimates, complex, order="C"), np.array(radii, float)
        self._primaries, rows, antennas = estimates.shape
        if antenna_power is not None:
            identity = np.eye(antennas)
            estimates = np.concatenate([estimates, np.eye(rows, 1) * identity[:, None]])
            radii = np.append(radii, np.zeros(antennas))
            if shapes is not None:
                shapes = np.concatenate([shapes, np.tile(identity, (antennas, 1, 1))])
        roots, stretch = None, np.ones(1)
        if shapes is not None:
            spreads, axes = np.linalg.eigh(np.asarray(shapes, complex))
            roots = np.ascontiguousarray(np.sqrt(spreads)[..., None] * adjoint(axes))
            estimates, stretch = estimates @ axes / np.sqrt(spreads)[:, None], spreads[:, -1]
        largest_gains = (np.sqrt(np.square(estimates.view(float)).sum(axis=(1, 2))) + radii) ** 2 * stretch
        self.paths = Paths(estimates, radii, roots, MARGIN * largest_gains)
        self.reaches = self.paths.margins[: self._primaries] > 0  # (P,): whether a primary can hear it at all
        self.antenna_power = None if antenna_power is None else np.array(antenna_power, float)
        for array in (*self.paths, self.reaches, self.antenna_power):
            if array is not None:
                array.flags.writeable = False

    def limits(self, budgets: Reals) -> Reals:
        """Return the watts allowed on each of `paths`: the budgets, (P,), and then the antennas' powers."""
        return budgets if self.antenna_power is None else np.concatenate([budgets, self.antenna_power])

    def worst_case(self, covariance: Matrix) -> Reals:
        """Return the most interference that Q, (M, M), can cause at each primary: (P,), in watts."""
        return worst_cases(self.paths, covariance)[: self._primaries]

    def share(self, covariance: Matrix, budgets: Reals, max_power: float) -> float:
        """Return the largest multiple of Q, (M, M), up to 1, that fits the budgets, (P,), and the powers."""
        return fitting_share(self.paths, covariance, self.limits(budgets), max_power)

    def fit(self, covariance: Matrix, budgets: Reals, max_power: float) -> Matrix:
        """Return Q itself if it fits the budgets, (P,), and the powers; else the largest multiple to fit.

        Q is (M, M). Or it is (U, M, M), for the users of a station, whose sum has to fit.
        """
        total = covariance if covariance.ndim == 2 else covariance.sum(axis=0)
        share = self.share(total, budgets, max_power)
        if share == 1:
            return covariance
        return covariance * (share * SHRINK) if share else np.zeros_like(covariance)


def fitting_factors(loads: Reals, limits: Reals) -> Reals:
    """Return the largest factor, up to 1, that brings each load within its limit."""
    factors: Reals = np.divide(limits, loads, out=np.ones_like(loads), where=loads > limits)
    return factors


def within_limits(budgets: Reals, limits: Reals) -> Reals:
    """Return the budgets, (P, K), with each primary's scaled down if they add up to more than its limit.

    A sum that only rounding has lifted over the limit is left as it is, to the bit.
    """
    totals = budgets.sum(axis=1)
    return budgets * np.where(totals * SHRINK > limits, fitting_factors(totals, limits), 1)[:, None]


def worst_cases(paths: Paths, covariance: Matrix) -> Reals:
    """Return the worst case on each path, by bisection on θ."""
    if kernel.native and len(covariance) <= MAX_COMPILED:
        return kernel.native.worst_cases(paths, covariance)
    if paths.roots is not None:
        covariance = paths.roots @ covariance @ adjoint(paths.roots)
    if not paths.radii.any():
        nominal: Reals = (paths.estimates.conj() * (paths.estimates @ covariance)).real.sum(axis=(1, 2))
        return np.maximum(nominal, 0)
    powers, beams = np.linalg.eigh(covariance)
    gains = (abs(paths.estimates @ beams) ** 2).sum(axis=1)
    powers = np.broadcast_to(np.maximum(powers, 0), gains.shape)
    top = powers[:, -1]
    shares = powers / np.where(top > 0, top, 1)[:, None]
    # θ / top − 1 keeps its precision where θ is next to the largest power. Its logarithm is bisected.
    low, high = np.full(len(top), 1e-16), np.full(len(top), 1e16)
    for _ in range(40):
        above = np.sqrt(low * high)
        too_low = (gains * (shares / (1 - shares + above[:, None])) ** 2).sum(axis=1) > paths.radii**2
        low, high = np.where(too_low, above, low), np.where(too_low, high, above)
    leaks = (gains * shares / (1 - shares + high[:, None])).sum(axis=1)
    worst: Reals = top * (1 + high) * (paths.radii**2 + leaks)
    return worst


def fitting_share(paths: Paths, covariance: Matrix, budgets: Reals, max_power: float) -> float:
    """Return the largest share of Q, up to 1, that fits. The worst case is linear in it."""
    if kernel.native and len(covariance) <= MAX_COMPILED:
        return kernel.native.fitting_share(paths, covariance, budgets, max_power)
    if not np.isfinite(covariance).all():
        return 0.0
    power = covariance.trace().real
    loads = np.append(worst_cases(paths, covariance) + paths.margins * power, power)
    limits = np.fmax(np.append(budgets, max_power), 0)
    return float(fitting_factors(loads, limits).min())
