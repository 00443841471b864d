"""Short scripts of faults, played on the real state machines with a virtual clock."""

import dataclasses
import math
import random
from collections import Counter

import numpy as np
import pytest

import underlay
from launcher.plan import Plan
from launcher.simulator.faults import Fault, NetworkConditions
from launcher.simulator.world import World
from protocol.codec import Rejected
from underlay import Options, Timing

EXAMPLE = underlay.example()
PAPER = Options(paper=True)
LIMIT = EXAMPLE.interference_limit[0]
SCHEDULES = ("round-robin", "jacobi", "async")


def world_of(
    *faults, snapshot=EXAMPLE, lease_s=1.0, duration_s=None, conditions=None, solve_s=0.0, **options
):
    plan = Plan(
        snapshot, Options(**{"paper": True} | options), Timing(lease_s=lease_s, duration_s=duration_s)
    )
    return World(plan, random.Random(0), conditions or NetworkConditions(), faults, solve_s=solve_s)


def outcome(world):
    world.run(300)
    return world.result()


def held(world):
    """Return each link's budget, as a share of the limit."""
    links = (world.hosts[f"link-{k}"].agent for k in range(4))
    return np.array([link.transmitter.budgets[0] / LIMIT if link else 0 for link in links])


@pytest.mark.parametrize("schedule", ["round-robin", "jacobi"])
@pytest.mark.parametrize("budgets", ["fixed", "shared"])
@pytest.mark.parametrize("snapshot", [EXAMPLE, underlay.generate("grid", 9)], ids=["dense", "grid"])
def test_the_agents_equal_solve_sweep_by_sweep_whatever_the_delays(snapshot, budgets, schedule):
    conditions = NetworkConditions(duplication=0.1, delay_s=(0, 0.01))
    result = outcome(world_of(snapshot=snapshot, conditions=conditions, budgets=budgets, schedule=schedule))
    central = underlay.solve(snapshot, result.options)
    assert (result.status, result.sweeps) == ("converged", central.sweeps)
    np.testing.assert_allclose(result.trace.arrays()["sum_mse"], central.trace.arrays()["sum_mse"], atol=1e-9)


def test_between_its_turns_a_link_speaks_only_if_its_budget_has_shrunk():
    world, said = world_of(lease_s=100.0, conditions=NetworkConditions(delay_s=(1e-5, 1e-5))), set()

    def tap(message, receiver):
        if message.kind == "air" and message.turn and message.granted_sweep > message.turn:
            said.add((message.turn - 1, int(message.sender[-1])))

    world.tap = tap
    budgets = outcome(world).trace.arrays()["budgets"][:, 0]
    assert said == {tuple(each) for each in np.argwhere(np.diff(budgets, axis=0) < 0)} != set()


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("budgets", ["fixed", "shared"])
def test_a_run_stops_at_max_sweeps(schedule, budgets):
    result = outcome(world_of(max_sweeps=2, schedule=schedule, budgets=budgets))
    assert (result.status, result.sweeps) == ("not_converged", 2)
    assert result.seconds < 1


def test_a_lost_links_budget_goes_to_the_others_only_after_its_lease():
    world = world_of(Fault("crash", 1.0, 50.0, ("link-1",)))
    world.run(0.99)
    share = held(world)[1]
    assert share > 0.01
    world.run(1.8)
    assert held(world).sum() == pytest.approx(1 - share)
    world.run(3)
    assert held(world).sum() == pytest.approx(1)


def test_without_leases_a_lost_links_budget_stays_reserved():
    world = world_of(Fault("crash", 1.0, 50.0, ("link-1",)), lease_s=None)
    world.run(0.99)
    share = held(world)[1]
    world.run(40)
    assert held(world).sum() == pytest.approx(1 - share)


@pytest.mark.parametrize(("lease_s", "in_use"), [(1.0, 0), (None, 1)])
def test_when_the_head_is_lost_links_fall_silent_or_ride_it_out(lease_s, in_use):
    world = world_of(Fault("crash", 1.0, 20.0, ("head",)), lease_s=lease_s)
    world.run(19)
    assert held(world).sum() == pytest.approx(in_use)
    assert outcome(world).sum_mse == pytest.approx(underlay.solve(EXAMPLE, PAPER).sum_mse, abs=1e-3)


def test_fixed_budgets_need_no_head():
    world = world_of(Fault("late", 0.0, 50.0, ("head",)), budgets="fixed")
    world.run(0.5)
    assert world.monitor.termination.verdict(0) == "converged"
    covariances = [world.hosts[f"link-{k}"].agent.transmitter.beams.total for k in range(4)]
    np.testing.assert_allclose(
        covariances, underlay.solve(EXAMPLE, Options(budgets="fixed", paper=True)).Q, atol=1e-9
    )


@pytest.mark.parametrize("budgets", ["fixed", "shared"])
@pytest.mark.parametrize("kind", ["crash", "freeze", "late"])
@pytest.mark.parametrize("agent", ["link-0", "link-3", "head"])
def test_the_sum_mse_returns_to_the_undisturbed_one(agent, kind, budgets):
    result = outcome(world_of(Fault(kind, 0.0 if kind == "late" else 0.003, 3.0, (agent,)), budgets=budgets))
    assert result.status == "converged"
    assert result.sum_mse == pytest.approx(underlay.solve(EXAMPLE, result.options).sum_mse, abs=1e-3)


def test_a_solve_that_outlasts_the_lease_costs_no_link_its_budget():
    world = world_of(solve_s=3.0, max_sweeps=6)
    result = outcome(world)
    assert result.seconds > 6
    assert result.events == []


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_a_converged_network_stays_on_the_air_quietly(schedule):
    world = world_of(duration_s=10, schedule=schedule)
    world.run(2)
    sweeps, kinds = world.monitor.history.sweeps, Counter()
    world.tap = lambda message, receiver: kinds.update([message.kind])
    result = outcome(world)
    assert (result.status, result.sweeps, result.events) == ("ran_duration", sweeps, [])
    assert 0 < kinds["report"] <= 4 * 8 * 6 + 4


def test_a_link_talks_only_to_its_neighbours():
    snapshot = underlay.generate("grid", 16)
    world, talks = world_of(snapshot=snapshot, max_sweeps=3), set()
    world.tap = lambda message, receiver: talks.add((receiver, message.sender))
    outcome(world)
    among_links = {pair for pair in talks if all(name.startswith("link") for name in pair)}
    assert among_links == {(f"link-{k}", f"link-{j}") for k, j in snapshot.pairs if k != j}


def test_distant_links_move_at_once_under_round_robin():
    def seconds_per_sweep(links):
        world = world_of(snapshot=underlay.generate("grid", links), budgets="fixed", max_sweeps=8, tol=1e-12)
        frames = outcome(world).trace.frames
        return frames[-1].seconds - frames[-2].seconds

    assert seconds_per_sweep(64) < 2.5 * seconds_per_sweep(16)


@pytest.mark.parametrize(
    ("kind", "change", "reason"),
    [
        ("air", {"sequence": 1}, "replayed"),
        ("air", {"incarnation": 0}, "replayed"),
        ("air", {"run": "another"}, "other run"),
        ("air", {"sender": "link-9"}, "wrong sender"),
        ("grant", {"sender": "link-1", "incarnation": 2**62}, "wrong sender"),
        ("grant", {"budgets": [1.0, 1.0]}, "bad array"),
        ("air", {"covariance": np.eye(3, dtype=complex).tobytes()}, "bad array"),
        ("air", {"covariance": np.diag([1, -1 + 0j]).tobytes()}, "bad array"),
        ("price", {"price": np.full((2, 2), math.nan, complex).tobytes()}, "bad array"),
    ],
)
def test_a_bad_message_is_dropped_and_changes_nothing(kind, change, reason):
    world, latest = world_of(), {}
    world.tap = lambda message, receiver: latest.update({(receiver, message.kind): message})
    world.run(0.005)
    with pytest.raises(Rejected, match=reason):
        bad = dataclasses.replace(latest["link-0", kind], **{"sequence": 10**9} | change)
        world.hosts["link-0"].agent.receive(bad, 0.0)
    assert outcome(world).sum_mse == outcome(world_of()).sum_mse


def test_the_prices_travel_while_the_budgets_do():
    """A sweep is a report, a shrink, its acknowledgement or `air`, and then a growth or a price."""
    conditions = NetworkConditions(delay_s=(0.005, 0.005))
    frames = outcome(
        world_of(conditions=conditions, schedule="jacobi", max_sweeps=12, lease_s=5)
    ).trace.frames
    assert (frames[-1].seconds - frames[1].seconds) / 10 == pytest.approx(4 * 0.005, rel=0.01)


def test_noise_that_sets_in_while_a_link_is_busy_does_not_keep_it_busy():
    noise = Fault("noise", 0.001, 0.3, ("link-0", "link-1"), size=100)
    world = world_of(noise, schedule="jacobi", budgets="fixed", lease_s=5.0)
    world.run(0.3)
    assert world.monitor.history.sweeps < 300  # there is time for 1,500
