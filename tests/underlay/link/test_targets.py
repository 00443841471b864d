"""Rate targets in `solve`, against the optima that `bound` proves."""

import math

import numpy as np
import pytest

from benchmarks import miso
from underlay import Algorithm, InputError, Options, generate, kernel, solve
from underlay.bound.optimum import bound
from underlay.problem.objectives import OBJECTIVES
from underlay.problem.schedules import SCHEDULES

QUICK = (40,)
MAXMIN, POWER = Options(objective="maxmin"), Options(objective="power")


@pytest.fixture(scope="module")
def small():
    """Return a network, and the highest rate that all its links can have."""
    network = miso.network(10)
    return network, bound(network).proven


@pytest.mark.parametrize(
    "seed",
    [seed if seed in QUICK else pytest.param(seed, marks=pytest.mark.long) for seed in range(miso.COUNT)],
)
def test_one_receive_antenna_reaches_the_proven_optima(seed):
    network = miso.network(seed)
    highest = bound(network).proven
    assert 0.995 <= solve(network, MAXMIN).objective_value / highest <= 1
    asked = network.replace(min_rate=highest * miso.target_share(seed))
    result = solve(asked, POWER)
    assert result.status == "converged" and (result.rate_bits >= asked.min_rate).all()
    assert 0 <= 10 * math.log10(result.objective_value / bound(asked).proven) <= 0.01


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_floors_are_met_exactly_or_else_shared_equally(small, objective):
    network, highest = small
    met = solve(network.replace(min_rate=0.9 * highest), Options(objective=objective, search="off"))
    assert met.status == "converged" and met.rate_bits.min() >= 0.9 * highest
    missed = solve(network.replace(min_rate=2 * highest), Options(objective=objective, search="off"))
    assert missed.status == "converged" and missed.sweeps < 300
    assert missed.rate_bits.min() >= 0.995 * highest


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_each_schedule_reaches_the_optimum(small, schedule):
    network, highest = small
    assert solve(network, Options(objective="maxmin", schedule=schedule)).objective_value >= 0.995 * highest


def test_a_link_that_no_channel_reaches_is_left_out(small):
    network, highest = small
    channels = network.dense_channels().reshape(network.links, network.links, 1, -1).copy()
    channels[0, 0] = 0
    dead = network.replace(H=channels, H_pairs=None)
    result = solve(dead, MAXMIN)
    assert result.rate_bits[1:].min() > highest and not result.power_w[0] and not result.rate_multipliers[0]
    assert result.trace.frames[-1].value == pytest.approx(result.rate_bits[1:].min() * math.log(2))
    assert solve(dead.replace(min_rate=highest), POWER).rate_bits[1:].min() >= highest


def test_rates_follow_the_weights(small):
    network = small[0].replace(weights=np.arange(1.0, small[0].links + 1))
    assert min(solve(network, MAXMIN).rate_bits / network.weights) >= 0.995 * bound(network).proven


def test_stations_and_antenna_limits_reach_the_proven_optimum():
    network = generate("c2", 4, 3, antennas=(4, 1, 1))
    station = np.array([0, 0, 2, 2])
    channels = network.dense_channels().reshape(4, 4, 1, 4)[:, station]
    power = network.max_power[station]
    network = network.replace(
        H=channels,
        H_pairs=None,
        G=network.G[:, :, station],
        epsilon=network.epsilon[:, :, station],
        max_power=power,
        station=station // 2,
        antenna_power=0.3 * power.min(),
    )
    highest = bound(network).proven
    assert solve(network, MAXMIN).objective_value >= 0.995 * highest
    asked = network.replace(min_rate=0.7 * highest)
    result = solve(asked, POWER)
    assert result.rate_bits.min() >= 0.7 * highest and result.objective_value <= 1.02 * bound(asked).proven


def test_a_target_holds_against_the_paths_that_are_dropped():
    network = generate("c1", 4, 0).replace(min_rate=0.5)
    assert len(network.without_weak_paths(0).pairs) < len(network.pairs)
    assert solve(network, Options(objective="power", drop_below_db=0, search="off")).rate_bits.min() >= 0.5


def test_the_search_makes_no_result_worse():
    network = generate("c1", 3, 1)
    searched, plain = (solve(network, Options(objective="maxmin", search=each)) for each in ("auto", "off"))
    assert searched.candidates and searched.objective_value >= plain.objective_value


@pytest.mark.long
@pytest.mark.parametrize("objective", ["mse", "fair", "maxmin", "power"])
def test_clarabel_ends_where_newton_does(objective):
    network = generate("c1", 2, 1).replace(min_rate=[1.0, 3.0])
    ends = [
        solve(network, Options(objective=objective, solver=each, search="off"))
        for each in ("newton", "clarabel")
    ]
    assert not ends[1].failures and (ends[1].rate_bits >= network.min_rate).all()
    assert ends[1].objective_value == pytest.approx(ends[0].objective_value, rel=2e-3)


@pytest.mark.parametrize("steepness", [1, 4])
@pytest.mark.parametrize("name", OBJECTIVES)
def test_the_kernel_prices_a_target_as_numpy_does(name, steepness, monkeypatch):
    objective, direct = (
        OBJECTIVES[name]([1.0, 2.0]),
        np.random.default_rng(0).normal(size=(4, 6)).view(complex),
    )
    objective.aims[1] = 0.7, 1.5, steepness
    inputs = direct, np.array([np.eye(3), np.diag([2, 0, 1])], complex), np.eye(4, dtype=complex), 2
    price, utility = objective.price(*inputs)
    monkeypatch.setattr(kernel, "native", None)
    np.testing.assert_allclose(objective.price(*inputs)[0], price, atol=1e-12)
    assert objective.price(*inputs)[1] == pytest.approx(utility)


def test_what_cannot_pursue_targets_is_refused(small):
    class Idle(Algorithm):
        def update(self, link):
            return link.covariance

    with pytest.raises(InputError, match="needs targets"):
        solve(small[0], POWER)
    with pytest.raises(InputError, match="Idle does not pursue rate targets"):
        solve(small[0], Options(objective="maxmin", algorithm=Idle))
