"""The algorithms that Underlay's own is compared with."""

import numpy as np
import pytest

import underlay
from benchmarks import peers
from underlay import Options, Snapshot, baselines
from underlay.algorithms.max_sinr import MaxSinr
from underlay.algorithms.wmmse import Wmmse
from underlay.problem import network

NAMES = "wmmse", "waterfilling", "max-sinr"


def solved(snapshot, algorithm, objective="rate", **options):
    return underlay.solve(snapshot, Options(algorithm=algorithm, objective=objective, **options))


def small_cells(**sizes):
    return underlay.generate("cellular", 4, stations=2, antennas=(4, 2, 1), **sizes)


@pytest.mark.parametrize("objective", ["mse", "rate"])
@pytest.mark.parametrize(
    "snapshot",
    [
        underlay.generate("c2", primaries=0),
        underlay.generate("c2", primaries=0, antennas=(2, 3, 1)),
        underlay.generate("wide", primaries=0),
        small_cells(primaries=0),
    ],
)
def test_without_a_primary_wmmse_follows_a_plain_implementation_at_each_iterate(snapshot, objective):
    rows, antennas = snapshot.blocks.shape[2:]
    for sweeps in (1, 2, 3, 8):
        # The peer's value lags by one update. With spare antennas, our first sweep only goes to its start.
        expected, _ = peers.wmmse(snapshot, objective, sweeps + 1 - (antennas > rows))
        assert solved(snapshot, "wmmse", objective, max_sweeps=sweeps).objective_value == pytest.approx(
            expected, rel=1e-8
        )


@pytest.mark.parametrize("objective", ["mse", "rate", "fair"])
def test_wmmse_ends_at_a_stationary_point_of_the_robust_problem(objective):
    snapshot = underlay.generate("c2", 3, seed=2, limit_w=4e-8).replace(weights=[1, 2, 0.5])
    result = solved(snapshot, "wmmse", objective)
    polished = underlay.solve(snapshot, Options(objective=objective), start=result)
    assert result.status == "converged"
    assert result.objective_value == pytest.approx(polished.objective_value, rel=1e-3)
    assert result.worst_case_w.sum() == pytest.approx(4e-8, rel=5e-3)


@pytest.mark.parametrize("name", ["wmmse", "waterfilling"])
@pytest.mark.parametrize(
    "limits",
    [{}, {"antenna_power": [0.01, 1, 0.1, 0.02]}, {"error_shape": np.diag([4, 1, 1, 0.2])}, {"epsilon": 0}],
)
def test_a_lone_link_finds_the_optimum_within_all_limits_and_its_multiplier(name, limits):
    snapshot = underlay.generate("c2", 1, antennas=(4, 2, 2), limit_w=4e-8).replace(**limits)
    result, best = solved(snapshot, name), solved(snapshot, "best-response")
    assert result.objective_value == pytest.approx(best.objective_value, rel=1e-3)
    assert result.trace.frames[-1].multipliers == pytest.approx(best.trace.frames[-1].multipliers, rel=0.03)


def test_wmmse_finds_the_optimum_of_a_large_array_with_power_to_spare():
    snapshot = underlay.generate("c2", 1, antennas=(32, 2, 2))
    best = solved(snapshot, "best-response").objective_value
    assert solved(snapshot, "wmmse", max_sweeps=8).objective_value == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize(("name", "kind"), [("wmmse", Wmmse), ("max-sinr", MaxSinr)])
def test_heeding_the_budgets_beats_scaling_down(name, kind):
    snapshot = underlay.generate("c2", 3, antennas=(4, 2, 1), limit_w=4e-8)
    free = solved(snapshot.replace(G=None), kind, max_sweeps=40).Q
    scaled = free * 4e-8 / network.worst_cases(snapshot, free).sum()
    heeding = solved(snapshot, name, max_sweeps=40)
    assert heeding.sum_rate_bits > 1.3 * network.link_rate_bits(snapshot, scaled).sum()


def test_waterfilling_ends_where_no_link_gains_alone():
    snapshot = underlay.generate("c1", primaries=0)
    result = solved(snapshot, "waterfilling", tol=1e-10)
    direct, rest = network.direct_channels(snapshot), network.interference_plus_noise(snapshot, result.Q)
    for h, r, q in zip(direct, rest, result.Q, strict=True):
        gains, modes = np.linalg.eigh(h.conj().T @ np.linalg.solve(r, h))
        level = min((1 + (1 / gains).sum()) / 2, 1 + 1 / gains[-1])
        assert q == pytest.approx(modes * np.maximum(level - 1 / gains, 0) @ modes.conj().T, abs=1e-3)


def test_max_sinr_aligns_the_interference_of_three_links():
    h = np.random.default_rng(0).standard_normal((3, 3, 2, 4)).view(complex)
    snapshot = Snapshot(h, noise_power=1e-4, max_power=1)
    result = solved(snapshot, "max-sinr", max_sweeps=200)
    assert (np.linalg.eigvalsh(network.interference_plus_noise(snapshot, result.Q))[:, 0] < 2e-4).all()
    assert result.power_w == pytest.approx(1)
    assert (result.rate_bits > 8).all()


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("objective", ["mse", "rate", "fair"])
def test_each_serves_weighted_stations_better_than_no_beamforming(name, objective):
    snapshot = small_cells(limit_w=4e-9).replace(weights=[1, 2, 1, 3], antenna_power=0.3)
    result = solved(snapshot, name, objective, max_sweeps=5)
    isotropic = baselines.isotropic(snapshot, result.options)
    assert result.objective_value > 1.2 * isotropic.objective_value
    assert result.worst_case_w.sum() <= 4e-9 * snapshot.primaries


@pytest.mark.parametrize("name", NAMES)
def test_each_starts_from_silence_and_bears_a_dead_channel_and_an_empty_budget(name):
    given = underlay.generate("c2", 3)
    h = given.dense_channels()
    h[0, 0] = 0
    result = solved(given.replace(H=h, budgets=[[2e-7, 0, 2e-7]]), name, paper=True, budgets="fixed")
    assert result.status == "converged"
    assert result.power_w[:2] == pytest.approx(0, abs=1e-12)
    assert result.rate_bits[2] > 1
