"""Stations, antenna limits and uplinks."""

import numpy as np
import pytest

from benchmarks.stations import downlink
from benchmarks.updates import random_update
from underlay import Exposure, Options, Snapshot, solve
from underlay.arrays import whitener
from underlay.link import columns
from underlay.link.convex import ConvexStep
from underlay.link.sdp import Clarabel
from underlay.problem import network, objectives
from underlay.problem.members import station_sums

OBJECTIVES = ["mse", "rate", "fair"]


def ascend(snapshot, **options):
    return solve(snapshot, Options(search="off", **options))


def value(result):
    return float(network.objective_value(result.snapshot, result.Q, result.options.objective))


def require_safe(result):
    snapshot, sent = result.snapshot, station_sums(result.snapshot, result.Q)
    assert (result.worst_case_w <= result.budgets * (1 + 1e-9)).all()
    assert (result.budgets.sum(axis=1) <= snapshot.interference_limit * (1 + 1e-9)).all()
    assert (sent.trace(0, 1, 2).real[snapshot.station] <= snapshot.max_power * (1 + 1e-9)).all()
    if snapshot.antenna_power is not None:
        assert (sent.diagonal(0, 1, 2).real[snapshot.station] <= snapshot.antenna_power * (1 + 1e-9)).all()
    assert (result.status, result.fallbacks) == ("converged", 0)


def random_step(seed, objective):
    """Give a hostile update one or two more users, whose channels are up to 20 dB from its own."""
    update, random = random_update(seed, objective), np.random.default_rng(seed)
    first, exposure = whitener(update.interference) @ update.direct, update.exposure()
    others = random.standard_normal((1 + seed % 2, *first.shape, 2)).view(complex)[..., 0]
    others *= np.linalg.norm(first) * 10 ** random.uniform(-1, 1, (len(others), 1, 1))
    whitened = np.concatenate([first[None], others])
    shares = random.uniform(0.3, 1, (len(whitened), 1, 1))
    step = ConvexStep(
        objectives.OBJECTIVES[objective](random.uniform(0.5, 2, len(whitened))),
        *(whitened, -update.gradient * shares, update.last * shares / len(shares)),
        *(exposure.paths, exposure.limits(update.budgets), update.max_power),
    )
    return step, lambda found: columns._value(step, exposure.fit(found, update.budgets, update.max_power))[0]


def settled(step):
    """Repeat a step from its own solution, as the ascent does, because each may leave a share of its gain."""
    dual = None
    for _ in range(8):
        covariances, _, dual = columns.generate_columns(step, dual, 1e-8)
        step = step._replace(last=covariances)
    return covariances


def check_against_the_whole_solve(monkeypatch, zeroed, objective, seeds):
    for seed in seeds:
        step, value_of = random_step(seed, objective)
        whole = columns.generate_columns(step, None, 1e-8).covariances
        with monkeypatch.context() as patch:
            patch.setattr(columns, zeroed, 0)
            assert value_of(settled(step)) == pytest.approx(value_of(whole), abs=1e-5), seed


@pytest.mark.parametrize("seeds", [range(3), pytest.param(range(3, 30), marks=pytest.mark.long)])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_two_solvers_agree_on_a_stations_step(objective, seeds):
    for seed in seeds:
        step, value_of = random_step(seed, objective)
        ours = columns.generate_columns(step, None, 1e-8).covariances
        assert -1e-6 < value_of(ours) - value_of(Clarabel().solve(step)[0]) < 1e-4, seed


@pytest.mark.parametrize(
    ("objective", "seeds"),
    [
        *((each, range(8)) for each in OBJECTIVES),
        *(pytest.param(each, range(8, 70), marks=pytest.mark.long) for each in OBJECTIVES),
        pytest.param("fair", [29, 319, 573], id="fair-far-below-0-dB"),
        pytest.param("mse", [627], id="mse-far-below-0-dB"),
        pytest.param("rate", [627], id="rate-far-below-0-dB"),
    ],
)
def test_column_generation_reaches_the_optimum_over_all_directions(monkeypatch, objective, seeds):
    check_against_the_whole_solve(monkeypatch, "MAX_WHOLE", objective, seeds)


@pytest.mark.parametrize("seeds", [range(3), pytest.param(range(3, 40), marks=pytest.mark.long)])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_duals_own_beams_never_stop_short_of_the_optimum(monkeypatch, objective, seeds):
    check_against_the_whole_solve(monkeypatch, "MAX_CONFINED", objective, seeds)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_stations_multiplier_is_the_slope_of_its_optimum_in_its_budget(objective):
    snapshot = downlink(5, 3, primaries=1, noise_power=0.3, weights=[1, 2, 0.5], antenna_power=0.2)

    def optimum(limit):
        result = ascend(snapshot.replace(interference_limit=limit), objective=objective, tol=1e-8)
        utility = network.link_utilities(snapshot, result.Q, objective).sum()
        return utility, result.trace.frames[-1].multipliers[0, 0]

    slope = (optimum(0.0502)[0] - optimum(0.0498)[0]) / 4e-4
    assert slope > 0.1 and optimum(0.05)[1] == pytest.approx(slope, rel=2e-3)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("schedule", ["auto", pytest.param("async", marks=pytest.mark.long)])
def test_stations_converge_within_every_limit(objective, schedule):
    snapshot = downlink(4, 2, 2, primaries=2, antenna_power=0.015, noise_power=0.1)
    result = ascend(snapshot, objective=objective, schedule=schedule)
    require_safe(result)
    assert station_sums(snapshot, result.Q).diagonal(0, 1, 2).real.max() == pytest.approx(0.015, rel=1e-3)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_papers_ascent_never_falls(objective):
    result = solve(
        downlink(3, 3, 2, primaries=1),
        Options(objective=objective, paper=True, budgets="fixed", max_sweeps=15),
    )
    assert (np.diff([frame.value for frame in result.trace.frames]) > -1e-9).all() and result.sweeps > 5


def test_clarabel_takes_a_station_to_the_same_point():
    snapshot = downlink(3, 2, primaries=1, noise_power=0.1, antenna_power=0.1, weights=[1, 2])
    ours, theirs = (ascend(snapshot, objective="rate", solver=each) for each in ("newton", "clarabel"))
    require_safe(theirs)
    assert value(theirs) == pytest.approx(value(ours), rel=1e-5)


def test_users_on_orthogonal_channels_are_water_filled_under_one_power_limit():
    gains, weights = np.array([10, 4, 0.1]), np.array([1, 2, 1])
    H = np.repeat((np.eye(3, 64) * np.sqrt(gains)[:, None])[:, None, None], 3, axis=1)
    result = ascend(
        Snapshot(H, noise_power=1, max_power=1, station=[0, 0, 0], weights=weights),
        objective="rate",
        tol=1e-12,
    )
    level = (1 + 1 / 10 + 1 / 4) / 3
    np.testing.assert_allclose(result.power_w, np.maximum(weights * level - 1 / gains, 0), atol=1e-5)


def test_a_station_has_the_worst_case_of_its_sum_which_is_under_the_sum_of_the_worst_cases():
    result = ascend(downlink(6, 3, primaries=1), objective="rate")
    exposure = Exposure(result.snapshot.G[0, :, 0], result.snapshot.epsilon[0, :, 0])
    assert exposure.worst_case(result.Q.sum(axis=0)) == pytest.approx(0.2, rel=1e-4)
    assert result.worst_case_w.sum() == pytest.approx(0.2, rel=1e-4)
    assert sum(map(exposure.worst_case, result.Q)) > 0.3


@pytest.mark.parametrize("users", [1, pytest.param(6, marks=pytest.mark.long)])
def test_antenna_limits_that_do_not_bind_cost_a_large_array_nothing(users):
    free = downlink(32, users, primaries=1)
    limited = ascend(free.replace(antenna_power=0.9), objective="rate")
    require_safe(limited)
    assert value(limited) == pytest.approx(value(ascend(free, objective="rate")), rel=1e-5)


def test_a_station_without_a_budget_is_silent_and_one_with_a_deaf_user_serves_the_rest():
    snapshot = downlink(6, 2, 2, primaries=1, budgets=[[0, 0, 0.1, 0.1]])
    H = snapshot.dense_channels()
    H[3] = 0
    result = ascend(snapshot.replace(H=H), objective="fair", budgets="fixed")
    require_safe(result)
    assert not result.Q[:2].any() and result.rate_bits[2] > 1 and result.power_w[3] < 1e-3


def test_an_uplink_is_links_with_equal_rows_and_reaches_the_mse_of_one_joint_receiver():
    random = np.random.default_rng(0)
    to_station = random.standard_normal((3, 4, 2, 2)).view(complex)[..., 0]  # (user, N, M)
    G = random.standard_normal((3, 1, 2, 2)).view(complex)[..., 0]
    H = np.broadcast_to(to_station, (3, 3, 4, 2))
    result = ascend(Snapshot(H, G, rho=0.05, noise_power=0.1, max_power=1, interference_limit=0.5))
    require_safe(result)
    joint = np.concatenate(to_station @ result.F, axis=1)
    errors = np.linalg.inv(np.eye(6) + joint.conj().T @ joint / 0.1)
    assert result.sum_mse == pytest.approx(errors.trace().real) and result.sum_mse < 3
