"""Folds all of a transmitter's limits into one weighted power limit, which precoding methods can handle.

Give each limit a share, and each error set an error Δ. Whatever fits every limit then has Tr{Λ Q} ≤ 1, with

    Λ = Σ share / limit · (Ĝ + Δ)ᴴ (Ĝ + Δ),

in which the power counts as a path with Ĝ = I. By duality, nothing is lost at the Λ that leaves the least to
gain. Several errors can be equally bad, so Δ has a further row for each stream, which mixes them. The
unknowns are E = √share · Δ / ε for each path, and √share for the power.
"""

from typing import NamedTuple

import numpy as np

from underlay.arrays import Matrix, Reals, adjoint
from underlay.link.algorithm import LinkView
from underlay.link.lbfgs import minimise

MAX_DESCENTS, MAX_EVALUATIONS = 3, 30  # for one update: the next goes on from where it stops
GAP = 1e-4  # how far Tr{Λ Q} may fall short of the largest share of a limit that Q takes
LIFT = 0.03  # of what the errors alone would add to a load
NUDGE = 0.3  # of the gap: an unknown at zero has no gradient, and could never leave it


class Precoding(NamedTuple):
    """beams: F, (U, M, S). load: its largest share of any limit. shares: (P,), each budget's part in Λ."""

    beams: Matrix
    load: float
    shares: Reals


def load_of(link: LinkView, beams: Matrix) -> float:
    """Return the largest share of a budget, the power or an antenna's limit that F, (U, M, S), takes."""
    total = (beams @ adjoint(beams)).sum(axis=0)
    if not (power := total.trace().real / link.max_power):
        return 0.0
    share = link.exposure.share(total / power, link.budgets, link.max_power)
    return float(power / share) if share else np.inf


class Limits:
    """Keeps its last Λ, from which the next is soon found."""

    def __init__(self) -> None:
        self._unknowns: Reals = np.zeros(0)

    def precode(self, link: LinkView, curvature: Matrix, pull: Matrix, cost: float) -> Precoding:
        """Maximise 2 Re Tr{Bᴴ F} − Tr{Fᴴ A F} − cost · load(F), by F = (A + cost · Λ)⁻¹ B.

        curvature: A ⪰ 0, (M, M). pull: B, (U, M, S), which is not zero. cost: above zero.
        """
        estimates, radii, roots, margins = link.exposure.paths
        limits = np.maximum(link.exposure.limits(link.budgets), margins * link.max_power) + 1e-200
        wanted, identity = np.concatenate(pull, axis=1) / cost, np.eye(len(curvature))
        spare = np.linalg.svd(adjoint(wanted), full_matrices=False)[2]
        estimates = np.pad(estimates, ((0, 0), (0, len(spare)), (0, 0))) / np.sqrt(limits)[:, None, None]
        radii, margins = (radii / np.sqrt(limits))[:, None, None], margins / limits
        # With power to spare, Λ is nearly singular and the bound has cliffs. A small charge rounds them off.
        spreads = radii**2 * (identity if roots is None else adjoint(roots) @ roots)
        widest = spreads[spreads.trace(0, 1, 2).real.argmax()]
        floor = 1e-14 * curvature.trace().real / cost + 1e-9 / link.max_power
        curvature = curvature / cost + LIFT * widest + floor * identity
        near, unit = np.zeros_like(wanted), 1.0

        def bound(unknowns: Reals) -> tuple[float, Reals, tuple[Matrix, Reals, float]]:
            """Return what is left to gain, its gradient, and F, the paths' shares and Tr{Λ Q}."""
            length = np.sqrt(unknowns @ unknowns)
            point = unknowns / length
            errors = point[1:].view(complex).reshape(estimates.shape)
            shares = np.square(errors.view(float)).sum(axis=(1, 2))
            sizes = np.sqrt(shares) + 1e-150
            paths = sizes[:, None, None] * estimates + radii * errors
            paths = paths if roots is None else paths @ roots
            rows = paths.reshape(-1, len(identity))
            charge = adjoint(rows) @ rows + (point[0] ** 2 / link.max_power + shares @ margins) * identity
            # Measured from beams that are near the answer, the bound keeps its precision at a high SINR.
            charged = charge @ near
            step = np.linalg.solve(curvature + charge, rest := wanted - curvature @ near - charged)
            beams = near + step
            power = np.vdot(beams, beams).real
            slopes = paths @ beams @ adjoint(beams if roots is None else roots @ beams)
            along = (slopes.conj() * estimates).real.sum(axis=(1, 2)) / sizes + margins * power
            in_errors = along[:, None, None] * errors + radii * slopes
            rise = np.append(point[0] * power / link.max_power, in_errors.ravel().view(float))
            used, value = rise @ point, (np.vdot(rest, step) - np.vdot(near, charged)).real
            return value / unit, 2 * (used * point - rise) / (length * unit), (beams, shares, used)

        errors = np.zeros_like(estimates)
        errors[:, -len(spare) :] = spare / np.sqrt(len(spare))
        even = np.append(1, errors.ravel().view(float)) / np.sqrt(len(errors) + 1)
        unknowns = self._unknowns if len(self._unknowns) == len(even) else even
        near, shares, used = bound(unknowns)[2]
        load = load_of(link, near[None])
        for _ in range(MAX_DESCENTS):
            if load <= used * (1 + GAP) or load == np.inf:
                break
            unit = used
            start = unknowns / np.linalg.norm(unknowns) + min(load / used - 1, 1) * NUDGE * even
            unknowns, _, (near, shares, used) = minimise(bound, start, MAX_EVALUATIONS, GAP**2 / 100)
            load = load_of(link, near[None])
        self._unknowns = unknowns
        return Precoding(np.stack(np.split(near, len(pull), axis=1)), load, shares[: len(link.budgets)])
