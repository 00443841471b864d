"""Brackets the optimum: a design that fits every limit on one side, and a checked proof on the other."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, get_args

import numpy as np

from underlay.arrays import Indices, Matrix, Reals, hermitian
from underlay.bound import programme, proof
from underlay.bound.model import model_of
from underlay.errors import InputError
from underlay.problem import network
from underlay.problem.diagnosis import MAX_PROVABLE_UNKNOWNS, require_targets
from underlay.problem.members import station_sums
from underlay.problem.options import Budgets
from underlay.problem.receiver import nearest_covariance
from underlay.problem.snapshot import Snapshot, require_snapshot
from underlay.results import targets
from underlay.results.evaluation import evaluate

PROVABLE = "maxmin", "power"

AIMED_GAP, ACCEPTED_GAP = 1e-5, 1e-3  # between a design and its proof, as a share of the optimum
MAX_PROGRAMMES = 30
ABOVE = 1 + 1e-6  # a programme asks for this much more SINR, so that rounding leaves the target met


class NotProven(ArithmeticError):
    """The solver's answers do not bracket the optimum closely. That proves nothing about the network."""


@dataclass(frozen=True, eq=False)
class Bound:
    """optimum: what Q reaches: the least of rate / weight in bit/s/Hz, or the total power in watts.

    proven: no design is better than this. Both are None if it is proven that `min_rate` cannot be met.
    share: then, the largest share of its `min_rate` that every link can have, which Q gives.
    unreached: the links that no channel reaches. They count in no figure.
    Q: (K, M, M), in watts, within every limit.
    """

    objective: str
    optimum: float | None
    proven: float | None
    Q: Matrix
    unreached: list[int]
    share: float | None = None


class _Bracket(NamedTuple):
    reached: float
    proven: float
    design: Matrix

    @property
    def gap(self) -> float:
        return abs(self.proven / self.reached - 1) if 0 < self.reached < math.inf else math.inf

    def closed(self, what: str) -> "_Bracket":
        if self.gap > ACCEPTED_GAP:
            low, high = sorted((self.reached, self.proven))
            raise NotProven(f"Clarabel's answers show only that {what} is between {low:.6g} and {high:.6g}.")
        return self


def bound(snapshot: Snapshot, objective: str | None = None, budgets: Budgets = "shared") -> Bound:
    """Return the global optimum at the last step. By default that of `power` if there is a `min_rate`."""
    require_snapshot(snapshot)
    snapshot = snapshot.at(-1)
    floors = targets.targets_of(snapshot)
    objective = objective or ("power" if floors.any() else "maxmin")
    _require_provable(snapshot, objective, budgets)
    reached = network.reached(snapshot)
    silence = np.zeros((snapshot.links, *[snapshot.blocks.shape[-1]] * 2), complex)
    unmet = Bound(objective, None, None, silence, np.flatnonzero(~reached).tolist(), 0.0)
    if floors.any() and not floors[reached].any():
        return unmet
    if not reached.any():
        return replace(unmet, optimum=0.0, proven=0.0, share=None)
    if floors.any():
        floored = _Links(snapshot, np.flatnonzero(reached & (floors > 0)), budgets)
        possible = not floors[~reached].any()
        share = floored.highest_level(floors, 0 * floors, enough=ABOVE if possible else math.inf)
        if share.proven < 1 or not possible:
            return replace(unmet, Q=share.design, share=share.closed("the share of the targets").reached)
        if share.reached < 1:
            raise NotProven(
                f"The links can have between {share.reached:.6g} and {share.proven:.6g} times their "
                "min_rate, so it is open whether they can meet it."
            )
        if objective == "power":
            best = floored.lowest_power(floors, share.design).closed("the least power, in watts,")
    if objective == "maxmin":
        links = _Links(snapshot, np.flatnonzero(reached), budgets)
        best = links.highest_level(snapshot.weights, floors).closed("the least rate")
    return Bound(objective, best.reached, best.proven, best.design, unmet.unreached)


def _require_provable(snapshot: Snapshot, objective: str, budgets: str) -> None:
    if objective not in PROVABLE:
        raise InputError(f"objective is {objective!r}, which is not convex. Use maxmin or power.")
    if budgets not in get_args(Budgets):
        raise InputError(f"budgets is {budgets!r}. Use shared or fixed.")
    if (most := snapshot.rx_antennas.max()) > 1:
        raise InputError(
            f"Link {snapshot.rx_antennas.argmax()} has {most} receive antennas. With more than one, a "
            "target for a rate is not convex, so no optimum is provable. `underlay solve` finds a local one."
        )
    require_targets(snapshot, objective)
    if (
        budgets == "fixed"
        and not station_sums(snapshot, snapshot.budgets, 1)[:, snapshot.station][
            snapshot.G[0].any(axis=(2, 3)) | (snapshot.epsilon[0] > 0)
        ].all()
    ):
        raise InputError(
            "A link that reaches a primary has a fixed budget of zero. Give it one, or share them."
        )
    if (unknowns := snapshot.links * snapshot.blocks.shape[-1] ** 2) > MAX_PROVABLE_UNKNOWNS:
        raise InputError(
            f"The covariances have {unknowns:,} unknowns, and a proof is affordable up to "
            f"{MAX_PROVABLE_UNKNOWNS:,}. Take fewer links, or use `underlay solve`."
        )


class _Links:
    """Some links of a network, while the others are silent. Weights and floors, in bit/s/Hz, are (K,)."""

    def __init__(self, snapshot: Snapshot, links: Indices, budgets: Budgets) -> None:
        self._snapshot, self._links, self._fixed = snapshot, links, budgets == "fixed"
        self._model = model_of(snapshot, links, budgets)

    def highest_level(self, weights: Reals, floors: Reals, enough: float = math.inf) -> _Bracket:
        """Raise the least of rate / weight above the floors, by Dinkelbach's method for several ratios."""
        model, weights, floors = self._model, weights[self._links], floors[self._links]
        direct = np.einsum("kkm->km", model.channels)
        beams = direct / np.linalg.norm(direct, axis=1, keepdims=True)
        design = self._fitted(beams.conj()[:, :, None] * beams[:, None])
        best = _Bracket(0.0, math.inf, design)
        for _ in range(MAX_PROGRAMMES):
            rates = self._rates(design)
            level = float((rates / weights).min())
            if level > best.reached and (rates >= floors).all():
                best = best._replace(reached=level, design=design)
            if best.gap <= AIMED_GAP or best.reached >= enough:
                break
            level = max(level, float((floors / weights).min()))
            aims, rising = np.maximum(level * weights, floors), level >= floors / weights
            sinrs = _sinrs(aims) * np.where(floors > 0, ABOVE, 1)
            # How fast each SINR's logarithm rises with the level's. A floor stays where it is.
            stretch = aims * (1 + 1 / sinrs) * rising
            found = programme.widest_margin(model, sinrs, stretch / stretch.max(), self._in_model(design))
            if found is None:
                break
            design = self._fitted(found.covariances)
            ceilings = np.where(rising, math.inf, _sinrs(floors) / ABOVE)
            beyond = np.log1p(proof.sinrs_out_of_reach(model, found.multipliers, ceilings)) / math.log(2)
            best = best._replace(
                proven=min(best.proven, float((beyond / weights)[beyond > floors].max(initial=0)))
            )
        return best

    def lowest_power(self, floors: Reals, design: Matrix) -> _Bracket:
        """Lower the power of a design that meets the floors. Each programme is scaled by the one before."""
        floors, best = floors[self._links], _Bracket(_watts(design), 0.0, design)
        for above in ABOVE ** np.array([1, 1, 1, 10, 100]):
            found = programme.lowest_power(self._model, _sinrs(floors) * above, self._in_model(design))
            if found is None:
                break
            design = self._fitted(found.covariances)
            if _watts(design) < best.reached and (self._rates(design) >= floors).all():
                best = best._replace(reached=_watts(design), design=design)
            needed = proof.least_power(self._model, found.multipliers, _sinrs(floors))
            best = best._replace(proven=max(best.proven, needed))
            if best.gap <= 10 * AIMED_GAP:
                break
        return best

    def _fitted(self, covariances: Matrix) -> Matrix:
        """Return the model's covariances as a design for all links, in watts, scaled into every limit."""
        snapshot, size = self._snapshot, covariances.shape[-1]
        design: Matrix = np.zeros((snapshot.links, size, size), complex)
        design[self._links] = nearest_covariance(hermitian(covariances)) * self._model.watts[:, None, None]
        exists = np.arange(size) < snapshot.tx_antennas[:, None]
        design *= exists[:, None] & exists[:, :, None]
        scored = evaluate(snapshot, Q=design)
        load = max(float(scored.load), float(scored.power_load))
        if self._fixed:
            budgets = station_sums(snapshot, snapshot.budgets, axis=1)
            loads = network.station_worst_cases(snapshot, design)[budgets > 0] / budgets[budgets > 0]
            load = max(load, loads.max(initial=0))
        design /= max(load * (1 + proof.ROUNDING), 1)
        return design

    def _in_model(self, design: Matrix) -> Matrix:
        covariances: Matrix = design[self._links] / self._model.watts[:, None, None]
        return covariances

    def _rates(self, design: Matrix) -> Reals:
        return network.link_rate_bits(self._snapshot, design)[self._links]


def _sinrs(rates: Reals) -> Reals:
    sinrs: Reals = np.expm1(rates * math.log(2))
    return sinrs


def _watts(design: Matrix) -> float:
    return float(design.trace(axis1=1, axis2=2).real.sum())
