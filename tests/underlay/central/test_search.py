"""The search in one process."""

import json
import logging

import numpy as np
import pytest

import underlay
from benchmarks import hard
from benchmarks.optima import KEYS
from benchmarks.peers import wmmse
from underlay import InputError, Options, generate, solve
from underlay.central.search import THREADS, search
from underlay.problem import network
from underlay.problem.slicing import slice_links
from underlay.search.candidates import search_size
from underlay.search.selection import effort_for

CROWDED = generate("c1", 6, seed=5, snr_db=40)


def best_known(shared):
    table = json.loads((shared / "data" / "best_known.json").read_text())
    return [(underlay.load(shared / "data" / f"{name}.npz"), values) for name, values in table.items()]


@pytest.mark.long
@pytest.mark.parametrize("objective", KEYS)
def test_it_reaches_the_best_known_values_on_real_channels(shared, objective):
    shares = [
        solve(snapshot, Options(objective=objective)).objective_value / values[KEYS[objective]]
        for snapshot, values in best_known(shared)
    ]
    assert np.mean(shares) >= 0.995
    assert min(shares) >= 0.98


@pytest.mark.long
@pytest.mark.parametrize("objective", ["mse", "rate"])
def test_without_a_primary_it_beats_wmmse(shared, objective):
    free = [snapshot.replace(G=None) for snapshot, _ in best_known(shared)]
    shares = [
        solve(each, Options(objective=objective)).objective_value / wmmse(each, objective)[0] for each in free
    ]
    assert np.mean(shares) >= 1.01
    assert min(shares) >= 0.995


@pytest.mark.long
@pytest.mark.parametrize("antenna_share", [None, 1 / 8])
def test_on_a_real_downlink_it_holds_against_wmmse_and_the_plain_ascent(shared, antenna_share):
    downlink = underlay.load(shared / "data" / "etoile_downlink.npz").replace(G=None)
    if antenna_share:
        downlink = downlink.replace(antenna_power=antenna_share * downlink.max_power.min())
        peer = solve(downlink, Options(objective="rate", search="off", tol=1e-4)).objective_value
    else:
        peer = wmmse(downlink, "rate")[0]
    assert solve(downlink, Options(objective="rate")).objective_value >= 0.995 * peer


@pytest.mark.long
@pytest.mark.parametrize(
    ("networks", "mean", "least"), [(hard.with_primary, 0.9995, 0.98), (hard.published, 0.9999, 0.98)]
)
def test_it_reaches_proven_optima(shared, networks, mean, least):
    shares = [
        solve(snapshot, Options(objective="rate")).objective_value / optimum
        for snapshot, optimum in networks(shared / "data" / "proven")
    ]
    assert np.mean(shares) >= mean
    assert min(shares) >= least


def require_no_worse_than_the_plain_ascent(snapshot, objective):
    default, plain = (solve(snapshot, Options(objective=objective, search=each)) for each in ("auto", "off"))
    assert default.objective_value >= plain.objective_value * (1 - 1e-5)


@pytest.mark.parametrize("seeds", [[52, 78, 130, 148], pytest.param(range(200), marks=pytest.mark.long)])
def test_it_never_ends_below_the_plain_ascent(seeds):
    """On the four quick seeds, the search's winner alone would."""
    for seed in seeds:
        require_no_worse_than_the_plain_ascent(hard.ill_conditioned(seed), list(KEYS)[seed % 3])


@pytest.mark.parametrize("objective", ["fair", "rate"])
def test_it_does_not_on_the_known_corners_either(shared, objective):
    snapshot = underlay.load(shared / "data" / "corners" / f"search_worse_{objective}.npz")
    require_no_worse_than_the_plain_ascent(snapshot, objective)


def test_a_long_solve_tells_how_far_it_has_come(monkeypatch, caplog):
    monkeypatch.setattr("underlay.central.progress.INTERVAL_S", 0)
    monkeypatch.setattr(logging.getLogger("underlay.progress"), "propagate", True)
    with caplog.at_level(logging.INFO, "underlay.progress"):
        solve(CROWDED, Options(search=60, max_sweeps=2))
    assert "36 of 60 candidates tried" in caplog.messages and "sweep 2" in caplog.text


@pytest.mark.parametrize("budgets", ["shared", "fixed"])
def test_it_finds_more_than_the_papers_ascent(budgets):
    paper, searched = (solve(CROWDED, Options(budgets=budgets, paper=each)) for each in (True, False))
    assert (paper.candidates, searched.candidates) == (0, 204)
    assert searched.utility > 1.01 * paper.utility


def test_a_seed_gives_the_same_result_on_any_number_of_cores(monkeypatch):
    def found(threads, seed):
        monkeypatch.setenv(THREADS, str(threads))
        return solve(CROWDED, Options(search=30, max_sweeps=1), seed=seed).Q

    np.testing.assert_array_equal(found(1, 7), found(3, 7))
    assert not np.array_equal(found(1, 7), found(1, 8))
    with pytest.raises(InputError, match=THREADS):
        found("all", 7)


@pytest.mark.parametrize("asked", [1, 2, 36, 37, 100])
def test_a_number_is_the_least_count_of_candidates(asked):
    assert asked <= solve(CROWDED, Options(search=asked, max_sweeps=1)).candidates < asked + 24


def test_auto_fits_the_effort_to_the_size():
    def candidates(snapshot):
        sizes = [search_size(known, Options()) for known in slice_links(snapshot, Options())]
        return effort_for(Options(), sizes).candidates

    counts = [candidates(generate("grid", links)) for links in (16, 64, 256, 1600)]
    assert counts == sorted(set(counts), reverse=True)
    assert counts[-1] == 2


def test_a_start_is_gone_on_from_and_a_search_from_it_keeps_what_it_has():
    best = solve(CROWDED)
    assert solve(CROWDED, start=best).candidates == 0
    assert solve(CROWDED, Options(search=1, seed=3), start=best).utility == pytest.approx(
        best.utility, rel=1e-3
    )


def uneven():
    counts = np.array([1, 2, 3, 3])
    base, exists = generate("c1", 4, seed=1, antennas=(3, 2, 2), snr_db=25), np.arange(3) < counts[:, None]
    channels = base.dense_channels() * exists[:, None]
    channels[0, 3] = 0
    return base.replace(
        H=channels,
        G=base.G * exists[:, None],
        G_true=None,
        tx_antennas=counts,
        error_shape=np.diag([1, 4, 0.2]),
        weights=[1, 2, 0.5, 1],
        antenna_power=0.5,
    )


@pytest.mark.parametrize("objective", KEYS)
@pytest.mark.parametrize("budgets", ["shared", "fixed"])
@pytest.mark.parametrize("snapshot", [uneven(), generate("cellular", 5, seed=2)], ids=["uneven", "stations"])
def test_a_winner_is_already_close_to_an_optimum_within_the_limits(snapshot, budgets, objective):
    """The candidates' own arithmetic, judged by the exact worst case and the exact solver."""
    options = Options(objective=objective, budgets=budgets, search=48, tol=1e-4)
    slices = slice_links(snapshot, options)
    covariances = np.zeros((snapshot.links, *slices[0].starts.shape[1:]), complex)
    for known, own in zip(
        slices, search(slices, snapshot.interference_limit, options, -np.inf)[0].covariances, strict=True
    ):
        covariances[list(known.members)] = own
    excess = (network.worst_cases(snapshot, covariances).sum(axis=1) / snapshot.interference_limit).max()
    assert budgets == "shared" or excess < 1 + 1e-9
    covariances /= max(excess, 1)  # as it goes on the air
    value = network.objective_value(snapshot, covariances, objective)
    assert value == pytest.approx(solve(snapshot, options).objective_value, rel=0.02)


def test_a_link_with_no_budget_stays_silent():
    budgets = CROWDED.budgets * (np.arange(6) != 2)
    result = solve(CROWDED.replace(budgets=budgets), Options(budgets="fixed", search=8))
    assert result.status == "converged"
    assert (result.power_w > 0).any()
    assert result.power_w[2] == 0


@pytest.mark.parametrize(
    "given", [{"search": 0}, {"search": 1.5}, {"search": "on"}, {"search": 5, "paper": True}]
)
def test_a_wrong_search_is_refused(given):
    with pytest.raises(InputError, match="search"):
        Options(**given)
