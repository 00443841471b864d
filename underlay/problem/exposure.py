"""The exact worst-case interference of one link at each primary, and the certificate that rests on it.

With Q = U diag(q) Uᴴ and c_i = ‖Ĝ u_i‖², the most of Tr{(Ĝ + Δ) Q (Ĝ + Δ)ᴴ} over ‖Δ‖ ≤ ε is

    min over θ > max q of   θ ε² + θ Σ c_i q_i / (θ − q_i),

which is the paper's S-procedure with all but one unknown removed. An ellipsoid Tr{Δ C⁻¹ Δᴴ} ≤ ε², with
C = Sᴴ S, is a ball for the estimate Ĝ S⁻¹ and the covariance S Q Sᴴ.
"""

from typing import NamedTuple

import numpy as np

from underlay import kernel
from underlay.arrays import Indices, Matrix, Reals, adjoint
from underlay.kernel.constants import MARGIN, MAX_COMPILED, SHRINK


class Paths(NamedTuple):
    """One row for each limit. Its load is the worst case on its path, plus its margin times the power.

    estimates: Ĝ S⁻¹, (P, L, M). radii: (P,). roots: S, (P, M, M), or None. margins: (P,), per watt.
    """

    estimates: Matrix
    radii: Reals
    roots: Matrix | None
    margins: Reals

    def only(self, chosen: Indices) -> "Paths":
        roots = None if self.roots is None else self.roots[chosen]
        return Paths(self.estimates[chosen], self.radii[chosen], roots, self.margins[chosen])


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
        estimates, roots, stretch = as_balls(estimates, shapes)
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


def as_balls(estimates: Matrix, shapes: Matrix | None) -> tuple[Matrix, Matrix | None, Reals]:
    """Return Ĝ S⁻¹, S and the largest eigenvalue of C, for Ĝ: (..., L, M) and C: (..., M, M) or None."""
    if shapes is None:
        return estimates, None, np.ones(1)
    spreads, axes = np.linalg.eigh(np.asarray(shapes, complex))
    roots = np.ascontiguousarray(np.sqrt(spreads)[..., None] * adjoint(axes))
    return estimates @ axes / np.sqrt(spreads)[..., None, :], roots, spreads[..., -1]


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
    """Return the worst case of Q, (M, M), on each path."""
    if kernel.native and len(covariance) <= MAX_COMPILED:
        return kernel.native.worst_cases(paths, covariance)
    return stacked_worst_cases(paths.estimates, paths.radii, paths.roots, covariance)


def loads(paths: Paths, covariance: Matrix) -> Reals:
    """Return what Q, (M, M), takes of each path's limit, in watts."""
    taken: Reals = worst_cases(paths, covariance) + paths.margins * covariance.trace().real
    return taken


def stacked_worst_cases(estimates: Matrix, radii: Reals, roots: Matrix | None, covariances: Matrix) -> Reals:
    """Return worst cases by bisection on θ. The arrays are as in `Paths`, and leading axes broadcast."""
    if roots is not None:
        covariances = roots @ covariances @ adjoint(roots)
    if not radii.any():
        nominal: Reals = (estimates.conj() * (estimates @ covariances)).real.sum(axis=(-2, -1))
        return np.maximum(nominal, 0)
    powers, beams = np.linalg.eigh(covariances)
    return worst_on_beams(powers, (abs(estimates @ beams) ** 2).sum(axis=-2), radii)


def worst_on_beams(powers: Reals, gains: Reals, radii: Reals) -> Reals:
    """Return the worst case of orthogonal beams with rising powers q and nominal gains c, both (..., M)."""
    # NumPy sums over a short axis much sooner if that axis comes first.
    gains, powers = (np.moveaxis(each, -1, 0).copy() for each in np.broadcast_arrays(gains, powers))
    top = np.maximum(powers[-1], 0)
    shares = np.maximum(powers, 0) / np.where(top > 0, top, 1)
    pulls, gaps = gains * shares**2, 1 - shares
    # θ / top − 1 keeps its precision where θ is next to the largest power. Its logarithm is bisected.
    high, span = np.full(top.shape, 1e16), 1e32
    for _ in range(40):
        span **= 0.5
        above = high / span
        high = np.where((pulls / (gaps + above) ** 2).sum(axis=0) > radii**2, high, above)
    worst: Reals = top * (1 + high) * (radii**2 + (gains * shares / (gaps + high)).sum(axis=0))
    return worst


def fitting_share(paths: Paths, covariance: Matrix, budgets: Reals, max_power: float) -> float:
    """Return the largest share of Q, up to 1, that fits. The worst case is linear in it."""
    if kernel.native and len(covariance) <= MAX_COMPILED:
        return kernel.native.fitting_share(paths, covariance, budgets, max_power)
    if not np.isfinite(covariance).all():
        return 0.0
    taken = np.append(loads(paths, covariance), covariance.trace().real)
    limits = np.fmax(np.append(budgets, max_power), 0)
    return float(fitting_factors(taken, limits).min())
