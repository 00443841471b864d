"""The survey passes, and fails when any rule of the protocol is broken."""

import json
import math
from dataclasses import replace

import pytest

from agents.agent import Agent
from agents.head.ledger import Ledger
from agents.head.limits import Limits
from agents.link.lease import FixedBudgets, Lease
from agents.link.playback import Playback
from agents.link.retransmit import Retransmitter
from agents.monitor.series_clock import SeriesClock
from agents.radio.supervisor import RadioSupervisor
from launcher.simulator.batch import play_all
from launcher.simulator.faults import Fault, NetworkConditions
from launcher.simulator.trial import Experiment, play
from underlay import Options, Timing, example
from underlay.link import certifier

STILL = example()
SERIES = STILL.replace(
    H=STILL.dense_channels().reshape(1, 4, 4, 2, 2).repeat(3, 0),
    G=STILL.G.repeat(3, 0) * [[[[[1.1**step]]]] for step in range(3)],
    epsilon=STILL.epsilon.repeat(3, 0),
    G_true=None,
)


def experiment(*faults, snapshot=STILL, drift=None, **options):
    timing = Timing(lease_s=1.0, step_interval_s=0.5, drift=drift)
    return Experiment(snapshot, Options(paper=True, tol=1e-3, **options), timing, faults=faults)


def first_failure(seeds):
    return next((trial for trial in play_all(None, seeds) if trial.failure), None)


@pytest.mark.parametrize(
    "first", [0, 25, *(pytest.param(n, marks=pytest.mark.long) for n in range(50, 500, 25))]
)
def test_random_fault_schedules_are_safe_and_converge(first):
    assert first_failure(range(first, first + 25)) is None


RARE_SCHEDULES = {
    "a monitor restarts within its promise not to start a series": 27193,
    "one primary's limit is raised before an order for all has held": 9344,
    "an interferer leaves between two prices at one input version": 21336,
    "an interferer leaves just before a turn that has nothing to solve": 22125,
    "a free-running link gets its budget back in mid-solve": 22250,
}


@pytest.mark.parametrize("schedule", RARE_SCHEDULES)
def test_rare_schedules_are_safe_and_converge(schedule):
    assert first_failure(range(RARE_SCHEDULES[schedule], RARE_SCHEDULES[schedule] + 1)) is None


def with_arguments(owner, name, change):
    """Return a patch that calls a method with other arguments."""
    method = getattr(owner, name)
    return owner, name, lambda self, *arguments: method(self, *change(*arguments))


FROZEN = Fault("freeze", 0.4, 2.5, ("link-1",))
LOWERED = Fault("limit", 0.5, 3.0, size=0.1)
BROKEN_RULES = {
    "a link that ignores its lease": (
        with_arguments(Lease, "__init__", lambda primaries, _: (primaries, None)),
        experiment(FROZEN),
        "took the worst case to",
    ),
    "an estimate that outlives its step": (
        (Playback, "ends", lambda self, step: math.inf),
        experiment(FROZEN, snapshot=SERIES),
        "radiated by the estimates of step 0",
    ),
    "an old estimate without the drift's larger radius": (
        (certifier, "aged_radii", lambda estimates, radii, *_: radii),
        experiment(snapshot=SERIES, drift=0.1),
        "took the worst case to",
    ),
    "a head that confirms a limit too soon": (
        with_arguments(Limits, "confirm", lambda committed, now: (0 * committed, now)),
        experiment(FROZEN, LOWERED),
        "a lower limit took the worst case",
    ),
    "a head that forgets a limit": (
        with_arguments(Limits, "__init__", lambda ceilings, changes, unix: (ceilings, [], unix)),
        experiment(LOWERED, Fault("crash", 1.0, 1.2, ("head",))),
        "took the worst case to",
    ),
    "a link that forgets its lowered fixed budget": (
        with_arguments(FixedBudgets, "__init__", lambda budgets, lowered: (budgets, None)),
        experiment(LOWERED, Fault("crash", 1.0, 1.2, ("link-1",)), budgets="fixed"),
        "took the worst case to",
    ),
    "peers that shut out a head whose clock has stepped back": (
        (Agent, "_reminders", lambda self: []),
        experiment(Fault("clock-step", 0.5, 0.6, ("head",), size=-60.0)),
        "not converged",
    ),
    "a link that never tries its radio again": (
        (RadioSupervisor, "retry", lambda self: None),
        experiment(Fault("bad-radio", 0.0, 0.5, ("link-1",))),
        "not converged",
    ),
    "a restarted monitor that is wrong about the series' start": (
        with_arguments(SeriesClock, "__init__", lambda session, now, start: (session, now, start + 0.3)),
        experiment(Fault("crash", 0.5, 0.6, ("monitor", "link-1")), snapshot=SERIES),
        "radiated by the estimates of step",
    ),
    "links that never repeat themselves": (
        (Retransmitter, "_repeat_older", lambda self, topics, moment: None),
        replace(experiment(budgets="fixed"), conditions=NetworkConditions(loss=0.2)),
        "not converged",
    ),
}


@pytest.mark.parametrize("rule", BROKEN_RULES)
def test_it_catches(rule, monkeypatch):
    patch, broken, failure = BROKEN_RULES[rule]
    monkeypatch.setattr("launcher.simulator.trial.RECOVERY_SILENCES", 6)
    assert play(broken, 0).failure is None
    monkeypatch.setattr(*patch)
    assert failure in play(broken, 0).failure


def test_it_catches_true_channels_that_leave_their_error_sets():
    failure = play(experiment(snapshot=SERIES.replace(G_true=2 * SERIES.G)), 0).failure
    assert "took the true interference to" in failure


def test_the_survey_finds_a_head_that_grows_before_it_shrinks_and_the_seed_replays_that(monkeypatch):
    monkeypatch.setattr(Ledger, "affordable", lambda self, targets, limits: targets)
    trial = first_failure(range(60))
    assert trial.failure.startswith("unsafe")
    assert first_failure(range(trial.seed, trial.seed + 1)).failure == trial.failure


def test_the_command_says_what_loss_would_do(cli):
    calm, lossy = (
        json.loads(cli("simulate", "--paper", "--tol", 1e-3, "--runs", 2, "--loss", loss, "--json").stdout)
        for loss in ("0", "20%")
    )
    assert calm["failures"] == lossy["failures"] == []
    assert lossy["recovery_s"]["median"] > 10 * calm["recovery_s"]["median"]
    assert 0.99 < lossy["peak_load"]["largest"] <= 1 + 1e-9


def test_a_failure_prints_its_seed(cli):
    done = cli("simulate", "--non-robust", "--seed", 7, "--runs", 1, status=1)
    assert "Seed 7: unsafe" in done.stdout
    assert "Replay it: underlay simulate" in done.stdout
