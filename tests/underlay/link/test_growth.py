"""Many antennas and many primaries: the small problems that are solved give the whole one's answer."""

import numpy as np
import pytest

from benchmarks.random_updates import overshoot
from benchmarks.stations import downlink
from benchmarks.updates import updates_of
from underlay import Options, generate, kernel, solve
from underlay.link import working_set
from underlay.problem import objectives

OBJECTIVES = ["mse", "rate", "fair"]


@pytest.fixture
def newton_calls(monkeypatch):
    """The unknowns and the number of paths of each Newton system that is solved."""
    calls, lone, joint = [], kernel.native.newton, kernel.native.joint_newton

    def newton(objective, direct, paths, *rest):
        calls.append((direct.shape[1] ** 2, len(paths.radii)))
        return lone(objective, direct, paths, *rest)

    def joint_newton(objective, directs, costs, directions, paths, *rest):
        calls.append((costs.size, len(paths.radii)))
        return joint(objective, directs, costs, directions, paths, *rest)

    monkeypatch.setattr(kernel.native, "newton", newton)
    monkeypatch.setattr(kernel.native, "joint_newton", joint_newton)
    return calls


def ascend(snapshot, **options):
    result = solve(snapshot, Options(search="off", budgets="fixed", **options))
    assert (result.status, result.fallbacks, result.error) == ("converged", 0, None)
    assert (result.worst_case_w <= result.budgets * (1 + 1e-9)).all()
    return result.trace.frames[-1]


@pytest.mark.parametrize("noise", [1, 1e3])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_large_link_finds_the_optimum_and_its_price_without_a_large_system(newton_calls, objective, noise):
    snapshot = generate("c1", 1, 0, antennas=(16, 16, 2), primaries=2)
    snapshot = snapshot.replace(noise_power=noise * snapshot.noise_power)
    ours = ascend(snapshot, objective=objective)
    assert all(unknowns <= 16 for unknowns, _ in newton_calls)
    exact = ascend(snapshot, objective=objective, paper=True)
    assert newton_calls[-1][0] == 256
    assert ours.value == pytest.approx(exact.value, rel=1e-5)
    np.testing.assert_allclose(ours.multipliers, exact.multipliers, atol=0.01 * exact.multipliers.max())


@pytest.mark.long
def test_four_links_with_twenty_antennas_end_where_the_whole_newton_system_does():
    result = solve(generate("c1", 4, 0, antennas=(20, 20, 2)), Options(search="off"))
    assert result.status == "converged" and result.sum_mse == pytest.approx(32.43383, rel=1e-4)


@pytest.mark.parametrize("antennas", [2, 10])
@pytest.mark.parametrize("start", [0, 1], ids=["silent", "radiating"])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_working_set_gives_the_response_under_all_limits(
    monkeypatch, newton_calls, objective, start, antennas
):
    update = updates_of(generate("c1", 2, 1, antennas=(antennas, 2, 1), primaries=60), 1)[0]
    update = update._replace(goal=objectives.OBJECTIVES[objective](), last=start * update.last)
    update = update._replace(proximal="off", antenna_power=np.full(antennas, update.max_power / antennas))
    ours, paths = update.respond(), newton_calls[-1][1] - antennas
    monkeypatch.setattr(working_set, "MAX_FEW", 60)
    whole = update.respond()
    assert 0 < np.count_nonzero(ours.multipliers) <= paths <= 30
    assert overshoot(update, ours.covariance) <= 1e-9
    assert ours.gain == pytest.approx(whole.gain, abs=1e-7)
    np.testing.assert_allclose(ours.multipliers, whole.multipliers, atol=1e-3 * whole.multipliers.max())


def test_one_budget_of_zero_among_many_silences_a_link_and_has_a_price():
    update = updates_of(generate("c1", 2, 1, primaries=60), 1)[0]
    response = update._replace(budgets=update.budgets * (np.arange(60) != 7)).respond()
    assert not response.covariance.any() and np.flatnonzero(response.multipliers).tolist() == [7]


@pytest.mark.parametrize("antennas", [3, 14], ids=["whole", "by-columns"])
def test_a_station_ends_at_the_same_point_with_a_working_set(monkeypatch, newton_calls, antennas):
    snapshot = downlink(antennas, 2, primaries=40, noise_power=0.3)
    ours = ascend(snapshot, objective="rate")
    assert 0 < np.count_nonzero(ours.multipliers.any(axis=1)) <= newton_calls[-1][1] < 30
    monkeypatch.setattr(working_set, "MAX_FEW", 40)
    assert ours.value == pytest.approx(ascend(snapshot, objective="rate").value, rel=1e-5)
