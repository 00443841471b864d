"""No algorithm takes the simulated air over a limit, and the survey would notice if one did."""

from dataclasses import replace

import pytest

from launcher.simulator.reckless import RECKLESS, Broken, Loud
from launcher.simulator.survey import SUMS, draw_experiment
from launcher.simulator.trial import play
from tests.plugins import Raising
from underlay.link.certifier import Certifier


def trial(algorithm, seed):
    experiment = draw_experiment(seed)
    objective = experiment.options.objective if experiment.options.objective in SUMS else "mse"
    options = replace(experiment.options, algorithm=algorithm, objective=objective)
    snapshot = experiment.snapshot.replace(min_rate=None)  # these algorithms pursue no targets
    return play(replace(experiment, snapshot=snapshot, options=options), seed, traced=True)


@pytest.mark.parametrize(("seed", "algorithm"), list(enumerate(RECKLESS, 1)))
def test_each_is_safe_under_faults_and_replays(seed, algorithm):
    first = trial(algorithm, seed)
    assert first.failure is None and 0 < first.peak_load <= 1
    assert bool(first.result.error) == issubclass(algorithm, Broken)
    assert trial(algorithm, seed).trace.tobytes() == first.trace.tobytes()


def test_the_survey_draws_each_but_mostly_the_default():
    drawn = [draw_experiment(seed).options.algorithm for seed in range(500)]
    assert set(drawn) == {*RECKLESS, "best-response"} and drawn.count("best-response") > 440


def test_without_the_scaling_a_limit_is_passed(monkeypatch):
    monkeypatch.setattr(Certifier, "_scaled", lambda *arguments: None)
    assert trial(Loud, 1).failure.startswith("unsafe")


def test_a_users_fault_fails_the_trial():
    assert trial(Raising, 1).failure == "the algorithm failed: Raising.update raised ZeroDivisionError."
