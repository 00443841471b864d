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

from underlay.arrays import Indices, Matrix, Reals, adjoint
from underlay.link.convex import ConvexStep
from underlay.link.lbfgs import minimise
from underlay.problem.measures import Measure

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

    def moved(self, radii: Reals, old: Indices | slice, new: Indices | slice) -> "DualPoint":
        """Return this point of some paths as one of others, with zeros for those that it lacks.

        radii: those of all paths. old, new: places among all paths.
        """
        robust = radii > 0
        amplitudes, errors = np.zeros(len(robust)), np.zeros((len(robust), *self.errors.shape[1:]), complex)
        before, after = (np.arange(len(robust))[each] for each in (old, new))
        amplitudes[before[~robust[old]]], errors[before[robust[old]]] = self.amplitudes[:-1], self.errors
        amplitudes = np.append(amplitudes[after[~robust[new]]], self.amplitudes[-1])
        return DualPoint(amplitudes, errors[after[robust[new]]], self.lift)


class WaterFilling(NamedTuple):
    """What the users do at a dual point. bound: on the step's optimum.

    columns: (U, M, N), which span each user's beams. beams: F, (U, M, N), with Q = F Fᴴ in watts.
    """

    bound: float
    columns: Matrix
    beams: Matrix


class Dual:
    """sinrs: (U, N). A logarithm is bounded by its tangent at these, which only has other weights.

    weights: (U,), those weights. limits: the step's, but none so small that it is lost in rounding.
    """

    def __init__(self, step: ConvexStep, sinrs: Reals) -> None:
        self._step, self._offset = step, 0.0
        given = step.objective.weights
        self.weights = np.where(sinrs.any(axis=1), step.objective.marginal_weights(sinrs), given)
        if offset := step.objective.offset:
            self._offset = float(given @ (np.log(given / self.weights) - 1) + self.weights.sum() * offset)
        if (objective := step.objective).aims.any() or not objective.has_terms:
            # A target's tangent is in the rate. Taken into the MSE it still gives directions, but no bound.
            strongest = sinrs.max(axis=1)
            per_unit = Measure.RATE.slopes(strongest) / objective.measure.slopes(strongest)
            self.weights = (
                objective.marginal_weights(sinrs) + objective.target_weights(sinrs) * per_unit + 1e-100
            )
            self._offset = float(objective.terms(sinrs).sum() - self.weights @ objective.measure.of(sinrs))
            given = objective.term_weights + objective.aims[:, 0]
        snrs = np.linalg.norm(step.whitened, axis=(1, 2)) ** 2 * step.max_power
        self.scale = float(np.minimum(self.weights * snrs, given).sum()) + 1e-100  # of what there is to gain

        estimates, radii, roots, margins = step.paths
        robust, self._identity = radii > 0, np.eye(estimates.shape[2])
        self.limits = limits = np.maximum(step.limits, margins * step.max_power) + 1e-200
        estimates = estimates / np.sqrt(limits)[:, None, None]
        self._linear = (estimates if roots is None else estimates @ roots)[~robust]
        self._estimates = np.pad(estimates[robust], ((0, 0), (0, sinrs.size), (0, 0)))
        self._radii = (radii / np.sqrt(limits))[robust, None, None]
        self._roots = None if roots is None else roots[robust]
        self._linear_margins = np.append((margins / limits)[~robust], 1 / step.max_power)
        self._robust_margins = (margins / limits)[robust]

    def descend(self, point: DualPoint | None, tol: float, for_beams: bool) -> tuple[DualPoint, WaterFilling]:
        """Return a better point, and what the users do there. tol: the share of the bound that may stay.

        for_beams: the beams must be that good too. Their error is the root of the bound's, and at a saddle,
        where an unknown is stuck at zero, they pass a limit. So the nudge grows with the gap that was left.
        """
        first, nudge = self._first_point(), NUDGE
        if for_beams:
            tol = min(1e3 * tol**2, tol)
            nudge = max(NUDGE, 0.3 * (point.lift / self.scale) ** 0.5) if point else NUDGE
        start = first if point is None else point.holding(point.packed() + nudge * first.packed())
        unknowns = start.packed()
        best, _, filling = minimise(
            lambda x: self._evaluate(start.holding(x)),
            unknowns,
            MAX_EVALUATIONS,
            tol * float(unknowns @ unknowns) / 100,
        )
        return start.holding(best), filling

    def multipliers(self, point: DualPoint) -> Reals:
        """Return each path's λ, in utility per watt."""
        robust, worths = self._step.paths.radii > 0, np.zeros(len(self.limits))
        worths[~robust] = point.amplitudes[:-1] ** 2
        worths[robust] = np.linalg.norm(point.errors, axis=(1, 2)) ** 2
        return worths / self.limits

    def _first_point(self) -> DualPoint:
        """Return equal prices for all limits, with errors that point at the users."""
        rows = np.concatenate(self._step.whitened)
        errors = np.zeros_like(self._estimates)
        errors[:, -len(rows) :] = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300) + 1e-9
        size = np.sqrt(self.scale / (len(self._linear) + len(errors) + 1))
        return DualPoint(
            np.full(len(self._linear) + 1, size), errors * size / len(rows) ** 0.5, 0.03 * self.scale
        )

    def _evaluate(self, point: DualPoint) -> tuple[float, Reals, WaterFilling]:
        """Return the smoothed bound less the offset, its gradient, and what the users do."""
        step, weights, (amplitudes, errors, lift) = self._step, self.weights, point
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
        filling = WaterFilling(
            bound + self._offset, columns.astype(complex), columns @ streams * lengths[:, None]
        )
        beams = np.concatenate(filling.beams, axis=1)
        power = np.vdot(beams, beams).real
        loads = self._linear_margins * power
        loads[:-1] += (abs(self._linear @ beams) ** 2).sum(axis=(1, 2))
        gradients = channels @ beams @ adjoint(beams if self._roots is None else self._roots @ beams)
        along = (gradients.conj() * self._estimates).real.sum(
            axis=(1, 2)
        ) / sizes + self._robust_margins * power
        in_errors = (1 - along)[:, None, None] * errors - self._radii * gradients
        gradient = DualPoint(2 * amplitudes * (1 - loads), 2 * in_errors).packed()
        return smoothed, gradient, filling


def _soft_depths(heights: Reals, barriers: Reals) -> tuple[Reals, Reals]:
    """Return the d > 0 with d (d − height) = barrier, a smooth max(height, 0), and its derivative."""
    roots = np.sqrt(heights**2 + 4 * barriers)
    larger = (abs(heights) + roots) / 2
    depths = np.where(heights > 0, larger, barriers / larger)
    return depths, depths / roots
