"""The search across agents, on a virtual clock."""

import dataclasses
import random

import numpy as np
import pytest

import underlay
from agents.monitor.history import ADOPTED
from launcher.plan import Plan
from launcher.simulator.faults import Fault, NetworkConditions
from launcher.simulator.world import World
from protocol.codec import Rejected
from underlay import Options, Timing

NETWORK = underlay.generate("c1", 4, seed=3, snr_db=35, primaries=2)
STATIONS = underlay.generate("cellular", 5, seed=1)


def world_of(*faults, snapshot=NETWORK, conditions=None, search=40, **options):
    plan = Plan(snapshot, Options(search=search, tol=1e-4, **options), Timing(lease_s=1.0))
    return World(plan, random.Random(0), conditions or NetworkConditions(), faults)


def outcome(world):
    world.run(300)
    return world.result()


@pytest.mark.parametrize(
    ("snapshot", "options"),
    [
        (NETWORK, {}),
        (NETWORK, {"budgets": "fixed", "objective": "rate", "seed": 5}),
        (NETWORK, {"schedule": "jacobi", "objective": "fair"}),
        (NETWORK, {"max_sweeps": 2}),
        (NETWORK, {"max_sweeps": 2, "budgets": "fixed"}),
        (underlay.generate("grid", 9), {"search": 4}),
        (STATIONS, {"objective": "rate"}),
    ],
)
def test_the_agents_find_what_solve_does_through_loss_and_delay(snapshot, options):
    conditions = NetworkConditions(loss=0.02, duplication=0.1, delay_s=(0, 0.003))
    result = outcome(world_of(snapshot=snapshot, conditions=conditions, **options))
    central = underlay.solve(snapshot, result.options)
    assert (result.status, result.sweeps, result.candidates) == (
        central.status,
        central.sweeps,
        central.candidates,
    )
    np.testing.assert_allclose(result.Q, central.Q, atol=1e-9)


def test_a_design_is_on_the_air_during_the_search_and_the_head_hears_only_scalars():
    world, to_head, powers = world_of(), set(), []

    def tap(message, receiver):
        if receiver == "head":
            to_head.update(type(getattr(message, each.name)) for each in dataclasses.fields(message))
        if message.kind == "plan" and message.step > 3:
            powers.append(world.hosts[receiver].agent.transmitter.beams.total.trace().real)

    world.tap = tap
    assert outcome(world).events == []
    assert bytes not in to_head
    assert np.mean(powers) > 0.01


@pytest.mark.parametrize("budgets", ["fixed", "shared"])
@pytest.mark.parametrize("kind", ["crash", "freeze"])
@pytest.mark.parametrize("agent", ["link-1", "head"])
def test_a_fault_in_mid_search_costs_no_utility(agent, kind, budgets):
    world, searching = world_of(Fault(kind, 0.01, 3.0, (agent,)), budgets=budgets), []
    world.tap = lambda message, receiver: message.kind == "beams" and searching.append(world.now)
    result = outcome(world)
    assert min(searching) < 0.01 < 3 < max(searching)
    assert result.status == "converged"
    assert result.utility > 0.995 * underlay.solve(NETWORK, result.options).utility


def test_after_a_fault_the_air_keeps_its_design_unless_the_winner_is_better():
    world, searches = world_of(Fault("crash", 2.0, 4.0, ("head",))), set()
    world.tap = lambda message, receiver: message.kind == "beams" and searches.add(message.search)
    events = [event.event for event in outcome(world).events]
    assert (len(searches), events.count(ADOPTED)) == (2, 0)


def test_the_links_that_are_left_search_without_a_lost_one():
    world, absent = world_of(Fault("crash", 0.01, 60.0, ("link-2",))), set()
    world.tap = lambda message, receiver: (
        message.kind == "plan" and len(message.recipes) == 1 and absent.add(tuple(message.absent))
    )
    world.run(30)
    assert absent == {(2,)}


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("beams", {"beams": np.full((24, 2, 2), np.nan, complex).tobytes()}),
        ("quotes", {"prices": b"short"}),
        (
            "plan",
            {"search": 1, "step": 0, "sweep": 0, "recipes": [[7, 0, 0, 0, 0, 0]], "tariffs": [[1.0, 1.0]]},
        ),
        ("plan", {"search": 1, "step": 0, "sweep": 0, "tariffs": []}),
    ],
)
def test_a_bad_message_is_dropped_and_changes_nothing(kind, change):
    world, latest = world_of(), {}
    world.tap = lambda message, receiver: latest.update({(receiver, message.kind): message})
    world.run(0.01)
    with pytest.raises(Rejected, match="bad array"):
        bad = dataclasses.replace(latest["link-0", kind], sequence=10**9, **change)
        world.hosts["link-0"].agent.receive(bad, 0.0)
    result = outcome(world)
    assert result.sum_mse == pytest.approx(underlay.solve(NETWORK, result.options).sum_mse, abs=1e-9)
