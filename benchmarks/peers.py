"""What a researcher would write in place of Underlay: WMMSE in NumPy, and SciPy's SLSQP on all precoders.

Neither uses Underlay's solvers. Both work in units in which each noise and each power limit is 1.
"""

import time

import numpy as np
from scipy.optimize import minimize

from underlay import Snapshot
from underlay.arrays import Matrix, Reals, adjoint
from underlay.problem.objectives import ObjectiveName

MAX_ITERATIONS = {"wmmse": 3000, "slsqp": 300, "targets": 500}


def _normalised(snapshot: Snapshot) -> tuple[Matrix, Matrix]:
    """Return H, (K, K, N, M), and precoders, (K, M, S), with equal power on each direct channel's modes."""
    scales = np.sqrt(snapshot.max_power / snapshot.noise_power[:, None])
    channels = snapshot.dense_channels() * scales[..., None, None]
    modes = adjoint(np.linalg.svd(np.einsum("kknm->knm", channels), full_matrices=False)[2])
    return channels, modes / np.sqrt(
        modes.shape[2] * np.bincount(snapshot.station)[snapshot.station, None, None]
    )


def _receivers(channels: Matrix, precoders: Matrix) -> tuple[Matrix, Matrix]:
    """Return each link's MMSE receiver, (K, N, S), and its error matrix, (K, S, S)."""
    paths = channels @ precoders
    wanted = np.einsum("kkns->kns", paths)
    received = (paths @ adjoint(paths)).sum(axis=1) + np.eye(paths.shape[2])
    receivers = np.linalg.solve(received, wanted).astype(complex)
    return receivers, np.eye(paths.shape[3]) - adjoint(receivers) @ wanted


def _terms(errors: Matrix, objective: ObjectiveName) -> tuple[float, Matrix]:
    """Return the objective, in nats where it is a rate, and its slope in each error matrix, negated."""
    if objective == "mse":
        identity = np.eye(errors.shape[1], dtype=complex)
        return float((identity - errors).trace(0, 1, 2).real.sum()), identity
    rates, weights = np.maximum(-np.linalg.slogdet(errors)[1], 1e-12), np.linalg.inv(errors).astype(complex)
    if objective == "rate":
        return float(rates.sum()), weights
    return float(np.log(rates).sum()), weights / rates[:, None, None]


def _linearised(channels: Matrix, receivers: Matrix, weights: Matrix) -> tuple[Matrix, Matrix]:
    """Return A, (K, M, M), and B, (K, M, S). With fixed receivers, the objective's slope in F is B − A F."""
    filtered = adjoint(channels) @ receivers[:, None]
    weighted = filtered @ (weights[:, None] if weights.ndim == 3 else weights)
    return (weighted @ adjoint(filtered)).sum(axis=0), np.einsum("kkms->kms", weighted)


def wmmse(
    snapshot: Snapshot, objective: ObjectiveName, iterations: int = MAX_ITERATIONS["wmmse"]
) -> tuple[float, float]:
    """Return the final value, in bit/s/Hz for `rate`, and the seconds. It knows stations, but no primary."""
    began, (channels, precoders) = time.perf_counter(), _normalised(snapshot)
    station, before = snapshot.station, 0.0
    for _ in range(iterations):
        receivers, errors = _receivers(channels, precoders)
        value, weights = _terms(errors, objective)
        if abs(value - before) < 1e-6 * value:
            break
        curvatures, slopes = _linearised(channels, receivers, weights)
        sizes, axes = np.linalg.eigh(curvatures)
        sizes, turned = np.maximum(sizes, 1e-14 * sizes[:, -1:] + 1e-100), adjoint(axes) @ slopes
        squares, prices = np.square(abs(turned)).sum(axis=2), np.zeros(snapshot.stations)
        for _ in range(30):  # Newton's method on 1 / √power, from a price of zero
            shifted = sizes + prices[station, None]
            powers = np.bincount(station, (squares / shifted**2).sum(axis=1))
            if powers.max() < 1 + 1e-9:
                break
            falls = np.bincount(station, (squares / shifted**3).sum(axis=1)) + 1e-300
            prices += np.maximum(np.sqrt(powers) - 1, 0) * powers / falls
        precoders, before = axes @ (turned / shifted[..., None]), value
    return value / (np.log(2) if objective == "rate" else 1), time.perf_counter() - began


def _worst_cases(precoders: Matrix, estimates: Matrix, radii: Reals) -> tuple[Reals, Matrix]:
    """Return each link's worst case at each primary, (P, K), and half its slope in F, (P, K, M, S)."""
    beams, amplitudes, _ = np.linalg.svd(precoders, full_matrices=False)
    powers, leaks = amplitudes**2 + 1e-200, estimates @ beams
    pulls, low, high = np.linalg.norm(leaks, axis=2) * powers, -30 + 0 * radii, 30 + 0 * radii
    for _ in range(45):  # the worst error is Ĝ Q (θ − Q)⁻¹, for the θ at which it has the full radius
        middle = (low + high) / 2
        gaps = powers[:, :1] - powers + powers[:, :1] * np.exp(middle)[..., None]
        too_long = np.square(pulls / gaps).sum(axis=2) > radii**2
        low, high = np.where(too_long, middle, low), np.where(too_long, high, middle)
    worst = estimates + (leaks * (powers / gaps)[:, :, None]) @ adjoint(beams)
    theta = gaps[..., 0] + powers[:, 0]
    loads = theta * (radii**2 + (np.square(pulls) / powers / gaps).sum(axis=2))
    return loads, adjoint(worst) @ worst @ precoders


def slsqp(snapshot: Snapshot, objective: ObjectiveName) -> tuple[Matrix, float]:
    """Return covariances that fit shared budgets, (K, M, M) in watts, and the seconds. This is one start."""
    began, (channels, first) = time.perf_counter(), _normalised(snapshot)
    scales = np.sqrt(snapshot.max_power / snapshot.interference_limit[:, None])
    errors = snapshot.G[-1] * scales[..., None, None], snapshot.epsilon[-1] * scales
    # Each link's unknowns are measured in what its equal share of the limits allows.
    units = np.maximum(snapshot.links * _worst_cases(first, *errors)[0].max(axis=0), 1)[:, None, None] ** -0.5

    def precoders_at(x: Reals) -> Matrix:
        precoders: Matrix = units * x.view(complex).reshape(first.shape)
        return precoders

    def flat(half_slopes: Matrix) -> Reals:
        return np.ascontiguousarray(2 * units * half_slopes).reshape(-1, first.size).view(float)

    def loss(x: Reals) -> tuple[float, Reals]:
        precoders = precoders_at(x)
        receivers, error_matrices = _receivers(channels, precoders)
        value, weights = _terms(error_matrices, objective)
        curvatures, slopes = _linearised(channels, receivers, weights)
        return -value, flat(curvatures @ precoders - slopes)[0]

    def loads(precoders: Matrix) -> Reals:
        powers = np.square(abs(precoders)).sum(axis=(1, 2))
        return np.append(_worst_cases(precoders, *errors)[0].sum(axis=1), powers)

    def load_slopes(precoders: Matrix) -> Reals:
        own = np.eye(len(first))[..., None, None] * precoders
        return flat(np.concatenate([_worst_cases(precoders, *errors)[1], own]))

    limits = {"fun": lambda x: 1 - loads(precoders_at(x)), "jac": lambda x: -load_slopes(precoders_at(x))}
    found = minimize(
        loss,
        np.ascontiguousarray(first).view(float).ravel(),
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", **limits},
        options={"maxiter": MAX_ITERATIONS["slsqp"], "ftol": 1e-7},
    )
    precoders = precoders_at(found.x)
    watts = snapshot.max_power[:, None, None] / max(loads(precoders).max(), 1)
    return watts * precoders @ adjoint(precoders), time.perf_counter() - began


def slsqp_for_targets(snapshot: Snapshot) -> tuple[Matrix, float]:
    """Raise the least rate or, with a `min_rate`, lower the power. Return what `slsqp` does.

    The unknowns are the precoders, and last the least rate in nats, which stays zero where there are targets.
    """
    began, (channels, first) = time.perf_counter(), _normalised(snapshot)
    scales = np.sqrt(snapshot.max_power / snapshot.interference_limit[:, None])
    errors = snapshot.G[-1] * scales[..., None, None], snapshot.epsilon[-1] * scales
    units = np.maximum(snapshot.links * _worst_cases(first, *errors)[0].max(axis=0), 1)[:, None, None] ** -0.5
    own, watts = np.eye(len(first))[..., None, None], snapshot.max_power[:, None, None]
    levelled = snapshot.min_rate is None
    floors = 0 if snapshot.min_rate is None else snapshot.min_rate * np.log(2)

    def precoders_at(x: Reals) -> Matrix:
        precoders: Matrix = units * x[:-1].view(complex).reshape(first.shape)
        return precoders

    def flat(half_slopes: Matrix, in_level: float) -> Reals:
        slopes = np.ascontiguousarray(2 * units * half_slopes).reshape(-1, first.size).view(float)
        return np.column_stack([slopes, np.full(len(slopes), in_level)])

    def loss(x: Reals) -> tuple[float, Reals]:
        precoders = precoders_at(x)
        if levelled:
            return -x[-1], flat(0 * precoders, -1)[0]
        power = (watts * abs(precoders) ** 2).sum()
        return np.log(power), flat(watts * precoders / power, 0)[0]

    def loads(precoders: Matrix) -> Reals:
        return np.append(
            _worst_cases(precoders, *errors)[0].sum(axis=1), (abs(precoders) ** 2).sum(axis=(1, 2))
        )

    def room(x: Reals) -> Reals:
        precoders = precoders_at(x)
        rates = -np.linalg.slogdet(_receivers(channels, precoders)[1])[1]
        return np.append(rates - floors - levelled * x[-1], 1 - loads(precoders))

    def room_slopes(x: Reals) -> Reals:
        precoders = precoders_at(x)
        receivers, error_matrices = _receivers(channels, precoders)
        filtered = adjoint(channels) @ receivers[:, None]
        rates = filtered @ np.linalg.inv(error_matrices)[:, None]
        rates = own * rates - rates @ adjoint(filtered) @ precoders
        limits = np.concatenate([_worst_cases(precoders, *errors)[1], own * precoders])
        return np.concatenate([flat(rates, -levelled), flat(-limits, 0)])

    edges = np.repeat(1 / units.ravel(), 2 * first[0].size)
    found = minimize(
        loss,
        np.append(np.ascontiguousarray(first).view(float), 0),
        jac=True,
        method="SLSQP",
        bounds=[*zip(-edges, edges, strict=True), (None, None)],
        constraints={"type": "ineq", "fun": room, "jac": room_slopes},
        options={"maxiter": MAX_ITERATIONS["targets"], "ftol": 1e-7},
    )
    precoders = precoders_at(found.x)
    fitted = watts / max(loads(precoders).max() * (1 + 1e-9), 1) * precoders @ adjoint(precoders)
    return fitted, time.perf_counter() - began
