"""Each baseline is what its name says, and is judged fairly."""

import json
from dataclasses import replace

import numpy as np
import pytest

from underlay import files
from underlay.baselines import baselines, equal_budgets, isotropic, score
from underlay.central.ascent import solve
from underlay.models import example, generate
from underlay.problem.options import Options
from underlay.problem.snapshot import Snapshot
from underlay.results.limits import LimitChange, load


def single_antennas(gains, limits, **more):
    """Links that do not hear each other, with these power gains, (P, K), to the primaries."""
    channels = np.sqrt(gains)[..., None, None]
    direct = np.eye(channels.shape[1])[..., None, None]
    return Snapshot(
        direct, channels, noise_power=1, max_power=1, interference_limit=limits, **{"rho": 0} | more
    )


def test_a_score_matches_a_calculation_by_hand():
    snapshot = single_antennas([[1.0]], 0.72, rho=0.04, G_true=np.full((1, 1, 1, 1), 0.9))
    found = score(isotropic(snapshot))  # the worst gain is 1.2², so the power is 0.5 W
    assert (found.sum_mse, found.rate_bits) == pytest.approx((1 / 1.5, np.log2(1.5)))
    assert (found.load, found.true_load) == pytest.approx((1, 0.81 * 0.5 / 0.72))


def test_the_result_beats_the_safe_baselines_and_the_non_robust_one_is_not_safe():
    result = solve(example())
    found = {name: score(design) for name, design in baselines(result).items()}
    assert found["non_robust"].sum_mse < result.sum_mse < found["equal_budgets"].sum_mse
    assert found["equal_budgets"].sum_mse < found["isotropic"].sum_mse
    assert found["equal_budgets"].load <= 1 + 1e-9
    assert found["isotropic"].load == pytest.approx(1, abs=1e-9)
    assert found["non_robust"].load > 1.1
    assert all(each.true_load <= each.load for each in found.values())


def test_a_link_backs_off_only_for_the_primaries_that_it_reaches():
    snapshot = single_antennas([[2.0, 2, 0, 0], [0, 1, 1, 0]], [1, 1])
    assert isotropic(snapshot).power_w == pytest.approx([0.25, 0.25, 0.5, 1])


def test_isotropic_power_goes_only_to_antennas_that_exist():
    blocks = np.ones((2, 2, 2, 2))
    blocks[:, 0, :, 1] = 0
    snapshot = Snapshot(blocks, noise_power=1, max_power=[3, 4], tx_antennas=[1, 2])
    np.testing.assert_allclose(isotropic(snapshot).Q, [np.diag([3, 0]), np.diag([2, 2])])


def test_equal_budgets_replace_the_snapshots_and_skip_a_link_that_has_no_part():
    snapshot = single_antennas([[1.0, 1, 0]], 1, budgets=[[0.9, 0, 0]])
    assert equal_budgets(snapshot, Options()).budgets[0] == pytest.approx([0.5, 0.5, 0])


@pytest.mark.parametrize("name", ["munich_k6", "measured_k5"])
def test_equal_budgets_match_an_independent_solver_on_real_channels(shared, name):
    expected = json.loads((shared / "data" / "expected.json").read_text())[name]["fixed"]
    found = equal_budgets(files.load(shared / "data" / f"{name}.npz"), Options(paper=True))
    assert found.sum_mse == pytest.approx(expected, abs=1e-3)


def test_a_lost_link_is_silent_in_every_baseline_and_the_others_get_its_share():
    snapshot = example()
    found = baselines(replace(solve(snapshot), lost=(2,)))
    assert [design.mse[2] for design in found.values()] == [2, 2, 2, 2]
    shares = found["equal_budgets"].budgets[0] / snapshot.interference_limit
    assert shares == pytest.approx([1 / 3, 1 / 3, 0, 1 / 3])
    assert score(found["isotropic"]).load == pytest.approx(1)


def test_without_a_primary_only_the_paper_and_isotropic_full_power_are_left():
    found = baselines(solve(generate("c1", primaries=0)))
    assert list(found) == ["paper", "isotropic"]
    assert found["isotropic"].power_w == pytest.approx(np.ones(4))
    assert score(found["isotropic"]).load == 0


@pytest.mark.parametrize("objective", ["mse", "rate", "fair"])
def test_the_baselines_share_the_results_objective_and_do_not_search(objective):
    result = solve(example(), Options(objective=objective, search="off"))
    found = baselines(result)
    assert {(each.options.objective, each.candidates) for each in found.values()} == {(objective, 0)}
    assert (
        found["paper"].objective_value
        == solve(example(), Options(objective=objective, paper=True)).objective_value
    )
    assert found["isotropic"].objective_value < result.objective_value < found["non_robust"].objective_value


def test_the_papers_ascent_is_no_baseline_for_itself():
    assert "paper" not in baselines(solve(example(), Options(paper=True)))


def test_the_baselines_keep_to_a_limit_that_was_lowered_on_the_air():
    result = solve(example(), Options(paper=True))
    half = LimitChange(0, result.limit_w[0] / 2, 1, 2)
    assert baselines(replace(result, limit_changes=(half,)))["isotropic"].worst_case_w.sum() == pytest.approx(
        half.limit_w, rel=1e-9, abs=0
    )
    assert baselines(replace(result, limit_changes=(half._replace(limit_w=0),))) == {}


def test_a_stations_links_share_its_isotropic_power_within_each_antennas_limit():
    snapshot = Snapshot(
        np.ones((2, 2, 1, 2)), noise_power=1, max_power=4, station=[0, 0], antenna_power=[[1, 3]] * 2
    )
    np.testing.assert_allclose(isotropic(snapshot).Q, [np.diag([0.5, 1])] * 2)


@pytest.mark.parametrize("factor", [np.nan, np.inf, -1])
def test_what_is_no_covariance_has_no_bound_on_its_load(factor):
    design = isotropic(example())
    spoilt = design.Q.copy()
    spoilt[1, 0, 0] = factor
    found = score(replace(design, Q=spoilt))
    assert found.load == found.true_load == load([0.5, np.nan], 1) == np.inf
    assert np.isnan([found.sum_mse, found.rate_bits, found.objective_value]).all()


def test_baselines_leave_an_absent_link_out_of_the_geometric_mean():
    design = isotropic(example(), Options(objective="fair", tol=1e-2))
    for each in baselines(replace(design, lost=(3,))).values():
        assert score(each).objective_value == pytest.approx(each.rate_bits[:3].prod() ** (1 / 3), rel=1e-4)
