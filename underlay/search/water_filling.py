"""A link's update of some candidates: water-filling under prices. The kernel has a twin of each function.

A candidate pays for each limit, where the update on the air obeys it. With a multiplier λ and a matrix N for
each limit, such that Tr{N Q} is its load, a user maximises its own term minus Tr{C Q}, where C = −D + Σ λ N.
That takes one eigendecomposition. The multipliers then follow the loads from step to step.

`chosen` names some candidates, and the other arrays have a leading axis for them.
"""

import numpy as np

from underlay.arrays import Indices, Matrix, Reals, adjoint, hermitian, whitener
from underlay.kernel.constants import MAX_BEND, MOMENTUM, SAME_BEAM, SAME_COURSE, SETTLED
from underlay.problem.exposure import worst_on_beams
from underlay.problem.measures import Measure
from underlay.search.candidates import Candidates


def respond(link: Candidates, chosen: Indices, outside: Matrix, others: Matrix, weights: Reals) -> None:
    """Update each user in turn, and then the link's own multipliers. Try again where those were far off.

    outside: (U, N, N), R without the link's own users. others: −D, (M, M). weights: (U,).
    """
    before = link.beams[chosen]
    again = _pass(link, chosen, outside, others, weights)
    if again.size:
        _pass(link, chosen[again], outside[again], others[again], weights[again])
    _extrapolate(link, chosen, before)
    weigh(link, chosen)
    confine(link, chosen, link.ceilings)


def measure(link: Candidates, beams: Matrix, outside: Matrix, weights: Reals) -> tuple[Matrix, Reals]:
    """Return a root of each user's price, (U, S, N), and the link's utility.

    With Z = H F, Y = R⁻¹ Z and E = I + Zᴴ Y, the MMSE receiver is W = E⁻¹ Yᴴ. Then the MSE has the measure
    Tr{W Z} and the price Wᴴ W, and the rate has log det E and Y E⁻¹ Yᴴ.
    """
    objective, whitening = link.objective, _whitening(link, beams, outside)
    whitened = whitening @ link.direct @ adjoint(_by_user(link, beams))
    errors = np.eye(whitened.shape[-1]) + adjoint(whitened) @ whitened
    divisor = errors if objective.measure is Measure.MSE else np.linalg.cholesky(errors)
    sinrs = np.maximum(np.linalg.eigvalsh(adjoint(whitened) @ whitened), 0)
    factors = weights / objective.weights
    roots = np.linalg.solve(divisor, adjoint(whitened) @ whitening)
    marginal = np.sqrt(factors * objective.marginal_weights(sinrs))
    return roots * marginal[..., None, None], (factors * objective.terms(sinrs)).sum(axis=-1)


def weigh(link: Candidates, chosen: Indices) -> None:
    """Find each limit's exact load, and the N = a Ĝᴴ Ĝ + b C that has this load.

    One beam f has the worst case (‖Ĝ f‖ + ε ‖f‖)², whose slope is that of an N with a = √(worst / nominal).
    Several beams get the same a, and the b that makes up the rest of their worst case.
    """
    paths, beams = link.paths, link.beams[chosen, None]
    shaped = beams if paths.roots is None else beams @ adjoint(paths.roots)
    powers, axes = np.linalg.eigh(shaped @ adjoint(shaped))
    leaks, power = (abs(paths.estimates @ adjoint(shaped) @ axes) ** 2).sum(axis=2), powers.sum(axis=2)
    gains = np.divide(leaks, powers, out=np.zeros_like(leaks), where=powers > 1e-14 * power[..., None])
    nominal = leaks.sum(axis=2)
    loads = np.where(paths.radii > 0, worst_on_beams(powers, gains, paths.radii), nominal)
    link.loads[chosen] = np.column_stack([loads, (abs(beams) ** 2).sum(axis=(1, 2, 3))])
    a = np.sqrt(loads / np.maximum(nominal, loads / MAX_BEND**2 + 1e-300))
    bends = np.stack([a, np.maximum(loads - a * nominal, 0) / (power + 1e-300)], axis=2)
    link.bends[chosen] = np.where(((paths.radii > 0) & (power > 0))[..., None], bends, link.bends[chosen])


def confine(link: Candidates, chosen: Indices, bounds: Reals) -> None:
    """Scale the beams so that their loads are within these bounds, one for each limit."""
    excess = (link.loads[chosen] / bounds).max(axis=1, initial=1, keepdims=True)
    link.beams[chosen] /= np.sqrt(excess)[..., None]
    link.loads[chosen] /= excess


def _pass(link: Candidates, chosen: Indices, outside: Matrix, others: Matrix, weights: Reals) -> Indices:
    """Return the places, among the chosen, of those whose loads are far from the link's own limits."""
    multipliers, beams, users = link.multipliers[chosen], link.beams[chosen], len(link.direct)
    a, b = (multipliers[:, :-1, None] * link.bends[chosen]).transpose(2, 0, 1)
    common = others + np.tensordot(a, link.nominal, 1) + np.tensordot(b, link.shapes, 1)
    common += multipliers[:, -1, None, None] * np.eye(beams.shape[-1])
    for user in range(users):
        cost = common
        if users > 1:
            priced = np.delete(measure(link, beams, outside, weights)[0] @ link.direct, user, axis=1)
            cost = cost + (adjoint(priced) @ priced).sum(axis=1)
        whitened = _whitening(link, beams, outside)[:, user] @ link.direct[user]
        _by_user(link, beams)[:, user] = _water_fill(link, whitened, cost, weights[:, user])
    link.beams[chosen] = beams
    weigh(link, chosen)

    own = slice(link.shared, None)
    spent, used = multipliers * link.loads[chosen], link.loads[chosen, own] / link.bounds[own]
    spend = (spent.sum(axis=1) + (beams @ others * beams.conj()).real.sum(axis=(1, 2)))[:, None]
    # A load falls as 1 / cost for a rate, and more slowly for an MSE. A multiplier that has been next to
    # zero must be able to rise to what is needed in one step.
    ratios = used.clip(0.03, 30)
    factors = ratios ** (1.5 if link.objective.measure is Measure.MSE else 1)
    binding = np.maximum((used > 0.9).sum(axis=1, keepdims=True), 1)
    steps = (factors - 1) * np.maximum(multipliers[:, own], spend / binding / (ratios * link.bounds[own]))
    least = np.maximum(multipliers[:, own] * np.minimum(factors, 0.2), 1e-30 / link.bounds[own])
    link.multipliers[chosen, own] = np.maximum(multipliers[:, own] + steps, least)
    matters = (used > 1) | (spent[:, own] >= 0.05 * spend)
    return np.flatnonzero((matters & (abs(used - 1) >= SETTLED)).any(axis=1))


def _water_fill(link: Candidates, whitened: Matrix, cost: Matrix, weights: Reals) -> Matrix:
    """Return one user's best Fᴴ, (S, M), for A = R^(−1/2) H and the cost C.

    With A C⁻¹ Aᴴ = U diag(g) Uᴴ, beam i is C⁻¹ Aᴴ u_i √s_i / g_i, for the SINR s_i that is worth its cost.
    """
    floor = 1e-16 * cost.trace(axis1=1, axis2=2).real[:, None, None] * np.eye(cost.shape[-1])
    cheap, streams = np.linalg.solve(cost + floor, adjoint(whitened)), min(whitened.shape[1:])
    gains, axes = np.linalg.eigh(hermitian(whitened @ cheap))
    gains, axes = np.maximum(gains[:, ::-1][:, :streams], 1e-150), axes[..., ::-1][..., :streams]
    levels = _water_levels(gains, weights) if link.objective.offset else weights
    sinrs = link.objective.measure.water_fill(levels[:, None] * gains)
    return adjoint(cheap @ axes * (np.sqrt(sinrs) / gains)[:, None])


def _water_levels(gains: Reals, weights: Reals) -> Reals:
    """Return a logarithm's marginal weight: the ν with ν · rate = w, by Newton's method from above."""
    levels, moving = weights + 1 / gains[:, 0], np.ones(len(gains), bool)
    for _ in range(20):
        filled = np.maximum(levels[:, None] * gains, 1)
        rates = np.log(filled).sum(axis=1)
        steps = moving * (levels * rates - weights) / np.maximum(rates + (filled > 1).sum(axis=1), 1)
        levels = levels - steps
        moving &= abs(steps) >= 1e-3 * (levels - 1 / gains[:, 0])
        if not moving.any():
            break
    return levels


def _extrapolate(link: Candidates, chosen: Indices, before: Matrix) -> None:
    """Carry each beam that keeps its course on beyond its best response, after turning it into phase."""

    def inner(one: Matrix, other: Matrix) -> Matrix:
        products: Matrix = (one * other.conj()).sum(axis=2, keepdims=True)
        return products

    beams, aims = link.beams[chosen], link.aims[chosen]
    overlap = inner(aims, beams)
    same = 2 * abs(overlap) > SAME_BEAM * (inner(beams, beams) + inner(aims, aims)).real
    beams = beams * np.exp(1j * np.angle(overlap) * same)
    asked, way = beams - before, beams - aims
    on_course = inner(asked, way).real > SAME_COURSE * np.sqrt((inner(asked, asked) * inner(way, way)).real)
    link.beams[chosen], link.aims[chosen] = beams + MOMENTUM * (same & on_course) * way, beams


def _whitening(link: Candidates, beams: Matrix, outside: Matrix) -> Matrix:
    """Return a root of each user's R⁻¹, (U, N, N), where R includes the link's other users."""
    arriving = link.direct[:, None] @ adjoint(_by_user(link, beams))[:, None]
    siblings = 1 - np.eye(len(link.direct))[..., None, None]
    return whitener(outside + (siblings * (arriving @ adjoint(arriving))).sum(axis=2))


def _by_user(link: Candidates, beams: Matrix) -> Matrix:
    return beams.reshape(len(beams), len(link.direct), -1, beams.shape[-1])
