"""Rate targets among the agents."""

import numpy as np
import pytest

from benchmarks import miso
from launcher.plan import Plan
from launcher.simulator.survey import draw_experiment
from launcher.simulator.trial import Experiment, play
from underlay import Options, Timing, generate, solve


@pytest.mark.parametrize(
    ("network", "min_rate", "choices"),
    [
        (miso.network(10), None, {"objective": "maxmin"}),
        (miso.network(10), 0.1, {"objective": "power", "budgets": "fixed"}),
        (generate("c1", 3, 1), None, {"objective": "maxmin", "schedule": "round-robin"}),
        (generate("c1", 3, 1), 0.5, {"objective": "power"}),
        (generate("c1", 3, 1), 50, {"objective": "mse"}),
    ],
)
def test_the_agents_end_where_solve_does(network, min_rate, choices):
    network, options = network.replace(min_rate=min_rate), Options(search="off", tol=1e-5, **choices)
    trial, solved = play(Experiment(network, options, Timing()), 0, traced=True), solve(network, options)
    assert trial.failure is None and trial.result.sweeps == solved.sweeps
    np.testing.assert_allclose(trial.result.rate_bits, solved.rate_bits, rtol=1e-4)
    np.testing.assert_allclose(trial.result.rate_multipliers, solved.rate_multipliers, rtol=1e-2)


def test_bundles_with_targets_are_refused_by_earlier_releases():
    network = generate("c1", 2, 0)
    assert Plan(network, Options(), Timing()).format_version == 1
    assert Plan(network, Options(objective="maxmin"), Timing()).format_version == 3
    assert Plan(network.replace(min_rate=1), Options(), Timing()).format_version == 3


def test_the_survey_draws_every_objective_with_floors():
    drawn = [draw_experiment(seed) for seed in range(150)]
    assert len({each.options.objective for each in drawn if each.snapshot.min_rate is not None}) >= 4


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_agents_keep_the_better_ascent_as_solve_does(seed):
    network, options = generate("c1", 3, seed), Options(objective="maxmin", search=4, tol=1e-4)
    result = play(Experiment(network, options, Timing()), 0, traced=True).result
    assert result.status == "converged" and result.candidates
    assert result.objective_value == pytest.approx(solve(network, options).objective_value, rel=5e-3)


def test_under_async_a_budget_whose_rate_has_shrunk_still_reaches_its_optimum():
    trial = play(draw_experiment(2352), 2352, traced=True)
    assert trial.failure is None and trial.result.objective_value > 1.9
