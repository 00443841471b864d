"""The semidefinite programmes. With one receive antenna, a target for an SINR is linear in the covariances.

In watts Clarabel fails on real channels. So each programme is posed in the units of an earlier design:
Q = T X Tᴴ, where T makes the sum of all that bounds Q the identity. All matrices are in their real form.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from underlay.arrays import Matrix, Reals, adjoint
from underlay.bound.model import Model, Path
from underlay.bound.proof import Multipliers
from underlay.link.sdp import solved


class Solution(NamedTuple):
    """The solver's word, not yet checked. covariances: (K, M, M), in the model's units."""

    covariances: Matrix
    multipliers: Multipliers


def widest_margin(model: Model, sinrs: Reals, stretch: Reals, near: Matrix) -> Solution | None:
    """Maximise τ, with signal / SINR − R ≥ τ · stretch · (R at `near`). R is the interference plus noise."""
    programme, margin = _Programme(model, near, np.zeros(len(sinrs))), cp.Variable()
    return programme.solve(-margin, programme.surplus(sinrs) >= margin * stretch, 1.0)


def lowest_power(model: Model, sinrs: Reals, near: Matrix) -> Solution | None:
    """Minimise the total power, in watts, while each link has its SINR."""
    unit = float(model.watts @ near.trace(axis1=1, axis2=2).real)
    programme = _Programme(model, near, model.watts / unit)
    identity = np.eye(near.shape[-1], dtype=complex)
    power = sum(watts / unit * programme.power(k, identity) for k, watts in enumerate(model.watts))
    return programme.solve(power, programme.surplus(sinrs) >= 0, unit)


class _Programme:
    """near: (K, M, M), a design of about the solution's size. costs: (K,), of each link's power."""

    def __init__(self, model: Model, near: Matrix, costs: Reals) -> None:
        self._model, self._levels = model, model.heard(near)[1]
        self._channels = model.channels / np.sqrt(self._levels)[:, None, None]
        self._bases = []
        for k, station in enumerate(model.station):
            limits = [path.rows for limit in model.limits for path in limit if path.station == station]
            rows = np.concatenate([np.delete(self._channels[:, k], k, axis=0), *limits])
            sizes, axes = np.linalg.eigh(adjoint(rows) @ rows)
            self._bases.append(axes / np.sqrt(np.maximum(sizes, 1) + costs[k]))
        self._x = [cp.Variable((2 * len(basis),) * 2, PSD=True) for basis in self._bases]

    def power(self, link: int, rows: Matrix) -> Any:
        """Return Tr{E Q Eᴴ}, for E: (L, M)."""
        seen = _real(rows @ self._bases[link])
        return (seen.T @ seen / 2).ravel() @ cp.vec(self._x[link], order="C")

    def surplus(self, sinrs: Reals) -> Any:
        """Return signal / SINR − interference − noise, (K,), in units of each receiver's level."""
        total: Any = -1 / self._levels
        for link, (basis, x) in enumerate(zip(self._bases, self._x, strict=True)):
            seen = [_real(row[None] @ basis) for row in self._channels[:, link]]
            signs = np.where(np.arange(len(sinrs)) == link, 1 / sinrs, -1)
            slopes = signs[:, None] * np.array([(each.T @ each / 2).ravel() for each in seen])
            total = slopes @ cp.vec(x, order="C") + total
        return total

    def solve(self, cost: Any, targets: Any, unit: float) -> Solution | None:
        """Minimise a cost, whose unit is `unit`, under the targets and the model's limits."""
        loads = [[self._load(path) for path in limit] for limit in self._model.limits]
        limits: list[Any] = [sum(load for load, _ in each) <= 1 for each in loads]
        cones = [cone for each in loads for _, cone in each if cone is not None]
        problem = cp.Problem(cp.Minimize(cost), [targets, *limits, *cones])
        if not solved(problem):
            return None
        matrices = [
            [
                np.eye(len(path.estimate), dtype=complex) if cone is None else _complex(cone.dual_value)
                for path, (_, cone) in zip(limit, each, strict=True)
            ]
            for limit, each in zip(self._model.limits, loads, strict=True)
        ]
        prices = np.array([float(limit.dual_value) for limit in limits])
        bases = np.array(self._bases)
        covariances = bases @ np.array([_complex(x.value) for x in self._x]) @ adjoint(bases)
        return Solution(
            covariances, Multipliers(unit * targets.dual_value / self._levels, unit * prices, matrices)
        )

    def _load(self, path: Path) -> tuple[Any, Any]:
        """Return θ + Tr Z, and the cone diag(θ I, Z) ⪰ E Q Eᴴ in which that is at least the worst case."""
        members = np.flatnonzero(self._model.station == path.station).tolist()
        if not len(path.error):
            return sum(self.power(k, path.estimate) for k in members), None
        known = np.tile(np.arange(len(path.rows)) >= len(path.error), 2)
        theta, rest = cp.Variable(), cp.Variable((known.sum(),) * 2, symmetric=True)
        place = np.eye(len(known))[:, known]
        seen = {k: _real(path.rows @ self._bases[k]) for k in members}
        arriving = sum(rows @ self._x[k] @ rows.T for k, rows in seen.items())
        return theta + cp.trace(rest) / 2, theta * np.diag(1.0 - known) + place @ rest @ place.T >> arriving


def _real(matrix: Matrix) -> Reals:
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def _complex(matrix: Any) -> Matrix:
    """Return the complex matrix whose real form is nearest."""
    (first, upper), (lower, last) = (np.hsplit(half, 2) for half in np.vsplit(matrix, 2))
    nearest: Matrix = (first + last + 1j * (lower - upper)) / 2
    return nearest
