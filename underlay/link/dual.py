"""The dual of a station's convex step, which finds the directions of its users' beams.

Give each limit a multiplier λ, and each error set an error Δ. Then the limits charge Tr{Λ Σ_u Q_u}, with

    Λ = Σ λ (Ĝ + Δ)ᴴ (Ĝ + Δ),

and the users part: user u water-fills over the eigenvalues of A (Λ + C_u)⁻¹ Aᴴ, and its beams lie in the N
columns of (Λ + C_u)⁻¹ Aᴴ. What they gain, plus Σ λ · limit, bounds the step's optimum from above.

At the optimum many errors are equally bad, and Λ mixes them. So Δ has a further row for each stream. The
unknowns are a = √(λ · limit) for a linear limit, and E = a Δ / ε for a robust one, whose norm is a. They are
free of constraints and of units, so L-BFGS can minimise the bound.

Far below 0 dB, water-filling is all or nothing, and the bound has a kink wherever a stream switches on. So
L-BFGS is given a smoothed bound, in which a logarithmic barrier keeps a little power in every stream.
"""

from typing import NamedTuple

import numpy as np

from underlay.arrays import Matrix, Reals, adjoint
from underlay.link.convex import ConvexStep
from underlay.link.lbfgs import minimise

MAX_EVALUATIONS = 40  # of one descent: the next goes on from where it stops
NUDGE = 1e-4  # of the first point: an unknown at zero has no gradient, and could never leave it


class DualPoint(NamedTuple):
    """amplitudes: a of each linear path, and then of the power. errors: E, (robust paths, L + U N, M).

    lift: a further price on the whole power. Where power is to spare, Λ is nearly singular and the bound has
    cliffs. The lift rounds them off, and raises the bound by no more than itself.
    The streams' barriers have the same weight in all.
    """

    amplitudes: Reals
    errors: Matrix
    lift: float = 0.0

    def packed(self) -> Reals:
        return np.concatenate([self.amplitudes, self.errors.ravel().view(float)])

    def holding(self, packed: Reals) -> "DualPoint":
        """Return a point of this shape and lift, with other unknowns."""
        amplitudes, errors = np.split(packed, [len(self.amplitudes)])
        return DualPoint(amplitudes, errors.view(complex).reshape(self.errors.shape), self.lift)


class Dual:
    """sinrs: (U, N). A logarithm is bounded by its tangent at these, which only has other weights."""

    def __init__(self, step: ConvexStep, sinrs: Reals) -> None:
        self._step, self._offset = step, 0.0
        given = step.objective.weights
        self._weights = np.where(sinrs.any(axis=1), step.objective.marginal_weights(sinrs), given)
        if offset := step.objective.offset:
            self._offset = float(given @ (np.log(given / self._weights) - 1) + self._weights.sum() * offset)
        snrs = np.linalg.norm(step.whitened, axis=(1, 2)) ** 2 * step.max_power
        self.scale = float(np.minimum(self._weights * snrs, given).sum()) + 1e-100  # of what there is to gain

        estimates, radii, roots, margins = step.paths
        robust, self._identity = radii > 0, np.eye(estimates.shape[2])
        limits = np.maximum(step.limits, margins * step.max_power) + 1e-200
        estimates = estimates / np.sqrt(limits)[:, None, None]
        self._linear = (estimates if roots is None else estimates @ roots)[~robust]
        self._estimates = np.pad(estimates[robust], ((0, 0), (0, sinrs.size), (0, 0)))
        self._radii = (radii / np.sqrt(limits))[robust, None, None]
        self._roots = None if roots is None else roots[robust]
        self._linear_margins = np.append((margins / limits)[~robust], 1 / step.max_power)
        self._robust_margins = (margins / limits)[robust]

    def descend(self, point: DualPoint | None, tol: float) -> tuple[DualPoint, float, Matrix]:
        """Return a better point, its bound, and each user's columns there, (U, M, N)."""
        first = self._first_point()
        start = first if point is None else point.holding(point.packed() + NUDGE * first.packed())
        unknowns = start.packed()
        best, _, (bound, columns) = minimise(
            lambda x: self._evaluate(start.holding(x)),
            unknowns,
            MAX_EVALUATIONS,
            tol * float(unknowns @ unknowns) / 100,
        )
        return start.holding(best), bound + self._offset, columns

    def _first_point(self) -> DualPoint:
        """Return equal prices for all limits, with errors that point at the users."""
        rows = np.concatenate(self._step.whitened)
        errors = np.zeros_like(self._estimates)
        errors[:, -len(rows) :] = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300) + 1e-9
        size = np.sqrt(self.scale / (len(self._linear) + len(errors) + 1))
        return DualPoint(
            np.full(len(self._linear) + 1, size), errors * size / len(rows) ** 0.5, 0.03 * self.scale
        )

    def _evaluate(self, point: DualPoint) -> tuple[float, Reals, tuple[float, Matrix]]:
        """Return the smoothed bound, its gradient, and the true bound with the columns. Less the offset."""
        step, weights, (amplitudes, errors, lift) = self._step, self._weights, point
        sizes = np.linalg.norm(errors, axis=(1, 2)) + 1e-150
        channels = sizes[:, None, None] * self._estimates + self._radii * errors
        if self._roots is not None:
            channels = channels @ self._roots
        linear = amplitudes[:-1, None, None] * self._linear
        rows = np.concatenate([each.reshape(-1, len(self._identity)) for each in (channels, linear)])
        charges = adjoint(rows) @ rows + step.costs
        floors = amplitudes**2 @ self._linear_margins + sizes**2 @ self._robust_margins
        floors += 1e-15 * charges.trace(axis1=1, axis2=2).real + lift / step.max_power + 1e-100
        columns = np.linalg.solve(charges + floors[:, None, None] * self._identity, adjoint(step.whitened))
        gains, streams = np.linalg.eigh(step.whitened @ columns)
        barriers = (lift / gains.size / weights + 1e-60)[:, None]
        depths, slopes = _soft_depths(weights[:, None] * gains - 1, barriers)
        levels = 1 + depths
        sinrs = step.objective.measure.water_fill(levels)
        surplus = step.objective.measure.of(sinrs) - (sinrs / levels).sum(axis=1)
        bound = float(weights @ surplus + amplitudes @ amplitudes + sizes @ sizes + lift)

        smoothed = bound + float(weights @ (barriers * np.log(depths)).sum(axis=1))
        lengths = np.sqrt((sinrs / levels**2 + barriers / depths) * slopes) * weights[:, None]
        beams = np.concatenate(columns @ streams * lengths[:, None], axis=1)
        power = np.vdot(beams, beams).real
        loads = self._linear_margins * power
        loads[:-1] += (abs(self._linear @ beams) ** 2).sum(axis=(1, 2))
        gradients = channels @ beams @ adjoint(beams if self._roots is None else self._roots @ beams)
        along = (gradients.conj() * self._estimates).real.sum(
            axis=(1, 2)
        ) / sizes + self._robust_margins * power
        in_errors = (1 - along)[:, None, None] * errors - self._radii * gradients
        gradient = DualPoint(2 * amplitudes * (1 - loads), 2 * in_errors).packed()
        return smoothed, gradient, (bound, columns.astype(complex))


def _soft_depths(heights: Reals, barriers: Reals) -> tuple[Reals, Reals]:
    """Return the d > 0 with d (d − height) = barrier, a smooth max(height, 0), and its derivative."""
    roots = np.sqrt(heights**2 + 4 * barriers)
    larger = (abs(heights) + roots) / 2
    depths = np.where(heights > 0, larger, barriers / larger)
    return depths, depths / roots
