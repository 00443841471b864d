"""How a run ends, and what its result holds, on a virtual clock."""

import random
from dataclasses import replace

import numpy as np
import pytest

import underlay
from agents.link.turns import Turns
from agents.monitor.outcome import view
from launcher.plan import Plan
from launcher.simulator.faults import Fault, NetworkConditions
from launcher.simulator.world import World
from underlay import Options, Timing

EXAMPLE = underlay.example()
GROWTH = (1.01 ** np.arange(30)).reshape(-1, 1, 1, 1, 1)
SERIES = EXAMPLE.replace(
    H=np.repeat(EXAMPLE.dense_channels()[None], 30, 0).reshape(30, 4, 4, 2, 2),
    G=EXAMPLE.G * GROWTH,
    epsilon=EXAMPLE.epsilon.repeat(30, 0),
    G_true=None,
)


def ended(*faults, snapshot=EXAMPLE, duration_s=None, **options):
    timing = Timing(lease_s=1.0, duration_s=duration_s, step_interval_s=0.1)
    plan = Plan(snapshot, Options(**{"paper": True, "tol": 1e-3} | options), timing)
    world = World(plan, random.Random(0), NetworkConditions(), faults)
    world.run(60)
    return world


def load(result):
    return result.worst_case_w.sum() / result.limit_w[0]


def said(result):
    return " / ".join(event.event for event in result.events)


@pytest.mark.parametrize("snapshot", [EXAMPLE, SERIES], ids=["still", "cut short"])
def test_a_link_that_broke_its_budget_is_not_scaled_to_pass(snapshot):
    world = ended(snapshot=snapshot, duration_s=1)
    assert load(world.result()) == pytest.approx(1, abs=0.01)
    final = world.monitor.final
    for link, status in final.items():
        final[link] = replace(status, covariance=(2 * np.frombuffer(status.covariance, complex)).tobytes())
    assert load(world.result()) > 1.9


def test_a_series_cut_short_gives_a_result_that_fits_its_last_step():
    result = ended(snapshot=SERIES, duration_s=1).result()
    assert load(result) <= 1 + 1e-9
    assert "ended the time series early" in said(result)
    assert result.started_at < result.series_start < 1 and result.step_interval == 0.1


def test_a_link_whose_last_word_is_out_of_date_counts_as_lost_if_the_budgets_then_pass_the_limit():
    world = ended(duration_s=1)
    status = world.monitor.final[2]
    world.monitor.final[2] = replace(status, halted=False, budgets=[2 * status.budgets[0]])
    assert (world.result().status, world.result().lost) == ("link_lost", (2,))


@pytest.mark.parametrize("budgets", ["shared", "fixed"])
def test_a_run_whose_radio_measures_nonsense_is_no_success(budgets):
    result = ended(Fault("bad-radio", 0.0, 9.0, ("link-1",)), duration_s=1, budgets=budgets).result()
    assert result.status == "not_converged"
    assert "stalled: link-1 is off the air: cannot measure" in said(result)


def test_a_network_that_takes_no_more_turns_is_no_success(monkeypatch):
    due = Turns.due
    monkeypatch.setattr(Turns, "due", lambda turns: due(turns) if turns.turn < 2 else None)
    result = ended(duration_s=4, budgets="fixed").result()
    assert result.status == "not_converged"
    assert "stalled: no link has taken a turn for" in said(result)


def test_a_monitor_that_restarts_keeps_the_duration():
    world = ended(Fault("crash", 1.0, 2.5, ("monitor",)), duration_s=4)
    assert (world.result().status, world.now) == ("ran_duration", pytest.approx(4, abs=0.01))
    assert world.result().seconds == pytest.approx(4)


def test_a_monitor_that_restarts_after_the_duration_takes_the_links_last_words():
    result = ended(Fault("crash", 1.8, 2.2, ("monitor",)), duration_s=2).result()
    assert (result.status, result.Q.any()) == ("ran_duration", True)


def test_a_monitor_that_restarts_in_mid_series_ends_the_run_on_the_same_clock():
    calm, crashed = (ended(*each, snapshot=SERIES) for each in ([], [Fault("crash", 1.0, 1.5, ("monitor",))]))
    assert (crashed.result().status, crashed.now) == ("converged", pytest.approx(calm.now, abs=0.2))
    assert crashed.result().series_start == pytest.approx(calm.result().series_start)


def test_a_monitor_that_has_lost_the_series_start_still_ends_the_run(monkeypatch):
    monkeypatch.setattr(World, "_store", lambda world, host, record: world._begin_series(record.start))
    world = ended(Fault("crash", 1.0, 1.5, ("monitor",)), snapshot=SERIES)
    assert (world.result().status, world.result().series_start, world.now < 5) == ("converged", None, True)


def test_the_live_view_does_not_count_a_dead_link_whose_budget_has_been_handed_on():
    for moment in np.linspace(0.3, 0.47, 4):
        plan = Plan(EXAMPLE, Options(paper=True, tol=1e-3), Timing(lease_s=1.0, duration_s=9))
        faults = [Fault("late", 0.0, 0.1, ("monitor",)), Fault("crash", moment, 9.0, ("link-1",))]
        world = World(plan, random.Random(0), NetworkConditions(), faults)
        for now in np.arange(1, 2, 0.02):
            world.run(now)
            assert load(view(world.monitor, now).result) < 1.01
