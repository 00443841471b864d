"""The search across agents, on a virtual clock."""

import dataclasses
import random

import numpy as np
import pytest

import launcher
import underlay
from agents.monitor.history import ADOPTED
from launcher.plan import Plan
from launcher.simulator.faults import Fault, NetworkConditions
from launcher.simulator.world import World
from protocol.codec import Rejected
from protocol.messages.search import Round
from underlay import Options, Timing
from underlay.central.ascent import _ascend
from underlay.central.search import search
from underlay.problem.slicing import slice_links

NETWORK = underlay.generate("c1", 4, seed=3, snr_db=35, primaries=2)
CROWDED = underlay.generate("c1", 6, seed=5, snr_db=40)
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
        (CROWDED, {}),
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
    result = outcome(world := world_of(snapshot=snapshot, conditions=conditions, **options))
    central = underlay.solve(snapshot, result.options)
    assert (result.status, result.candidates) == (central.status, central.candidates)
    if not world.monitor.history.epoch:  # no candidate beat the ascent that was on the air
        assert result.objective_value == pytest.approx(central.objective_value, rel=2e-3)
        central = underlay.solve(snapshot, dataclasses.replace(result.options, search="off"))
    assert result.sweeps == central.sweeps
    np.testing.assert_allclose(result.Q, central.Q, atol=1e-9)


def from_the_winner(snapshot, options):
    slices = slice_links(snapshot, options)
    winner, _ = search(slices, snapshot.interference_limit, options, -np.inf)
    return _ascend(snapshot, slices, options, None, winner)


def delays_until_close(links, delay_s=0.005):
    """Return the message delays until what is on the air stays within 1% of its final value."""
    snapshot = underlay.generate("c1", links, seed=5, snr_db=40)
    (trial,) = launcher.simulate(snapshot, Options(tol=1e-4), delay_s=delay_s)
    far = abs(trial.trace["objective"] / trial.result.objective_value - 1) > 0.01
    return trial.trace["time_s"][np.flatnonzero(far)[-1] + 1] / delay_s


@pytest.mark.parametrize("links", [4, 12])
def test_the_rounds_do_not_grow_with_the_links(links):
    assert delays_until_close(links) <= 240


def test_a_better_candidate_goes_on_the_air_in_mid_search_and_no_link_falls_silent_for_it():
    world, adoptions, muted = world_of(snapshot=CROWDED, search=200), set(), []

    def tap(message, receiver):
        if message.kind == "step" and message.adopt is not None:
            adoptions.add(message.phase)
        if adoptions and receiver.startswith("link") and not world.monitor.ending:
            muted.append(world.hosts[receiver].agent.emitter.muted)

    world.tap = tap
    assert outcome(world).events == []
    assert "play" in adoptions and not any(muted)


def test_a_link_sends_one_message_to_its_neighbours_in_each_round():
    world, heard = world_of(), []
    world.tap = lambda message, to: (
        isinstance(message, Round) and heard.append((message.sender, to, message.kind, message.step))
    )
    outcome(world)
    assert len(heard) == len(set(heard)) == 4 * 3 * 2 * (1 + max(step for *_, step in heard))


def test_an_interrupted_search_counts_only_the_candidates_that_it_has_tried():
    world = world_of(search=10**9)
    world.run(0.02)
    world.monitor.end("interrupted", world.hosts["monitor"].clock.read(world.now))
    assert 36 <= outcome(world).candidates < 500


def test_a_search_counts_an_interferer_that_no_message_tells_of():
    """By the nominal noise, a candidate that serves the jammed link would seem far better than what is on."""
    plan = Plan(NETWORK, Options(search=40, tol=1e-4), Timing(lease_s=1.0, duration_s=6))
    faults = [Fault("interferer", 1.0, 9.0, ("link-0",), size=1e6)]
    world, hoped = World(plan, random.Random(0), NetworkConditions(), faults), []
    world.tap = lambda message, to: (
        (message.kind, message.sender) == ("valuation", "link-0")
        and world.now > 1
        and hoped.extend(message.scores)
    )
    world.run(20)
    assert (
        hoped and max(value for value, *_ in hoped[-4:]) < 1.1
    )  # the interferer takes one of two dimensions


@pytest.mark.parametrize("run", [lambda *given: launcher.simulate(*given)[0].result, from_the_winner])
def test_an_ascent_that_loses_ground_goes_back_to_its_best_design(monkeypatch, run):
    """Large steps of a hundred primaries' budgets knock the links off the winner."""
    monkeypatch.setattr("underlay.head.budgets.CAREFUL_RATE", 2.0)
    monkeypatch.setattr("underlay.search.selection.LEAST_GAINS", ((-1, -1), (0, 0)))
    result = run(underlay.generate("c1", 4, seed=3, primaries=40), Options(objective="fair", tol=1e-4))
    values = np.array([frame.value for frame in result.trace.frames])
    assert result.status == "converged"
    assert values[-2] < values.max() - 0.1 and values[-1] == pytest.approx(values.max(), abs=1e-9)


@pytest.mark.parametrize("budgets", ["fixed", "shared"])
@pytest.mark.parametrize("kind", ["crash", "freeze"])
@pytest.mark.parametrize("agent", ["link-1", "head"])
def test_a_fault_in_mid_search_costs_no_utility(agent, kind, budgets):
    world, searching = world_of(Fault(kind, 0.003, 3.0, (agent,)), budgets=budgets), []
    world.tap = lambda message, receiver: message.kind == "first-round" and searching.append(world.now)
    result = outcome(world)
    assert min(searching) < 0.003 < 3 < max(searching)
    assert result.status == "converged"
    assert result.utility > 0.995 * underlay.solve(NETWORK, result.options).utility


def test_after_a_fault_the_air_keeps_its_design_unless_the_winner_is_better():
    world, searches = world_of(Fault("crash", 2.0, 4.0, ("head",))), set()
    world.tap = lambda message, receiver: message.kind == "first-round" and searches.add(message.search)
    events = [event.event for event in outcome(world).events]
    assert (len(searches), events.count(ADOPTED)) == (2, 0)


def test_the_links_that_are_left_search_without_a_lost_one():
    world, absent = world_of(Fault("crash", 0.003, 60.0, ("link-2",))), set()
    world.tap = lambda message, receiver: (
        message.kind == "step" and message.phase == "last" and absent.add(tuple(message.absent))
    )
    world.run(30)
    assert absent == {(2,)}


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("first-round", {"step": 99, "words": np.full((36, 2, 4), np.nan, np.complex64).tobytes()}),
        ("second-round", {"step": 99, "words": b"short"}),
        (
            "step",
            {
                "search": 1,
                "step": 0,
                "recipes": [[7, 0, 0, 0, 0, 0]],
                "tariffs": [[1.0, 1.0]],
                "limits": [1.0, 1.0],
            },
        ),
        ("step", {"search": 1, "step": 0, "tariffs": []}),
        (
            "step",
            {
                "search": 1,
                "step": 0,
                "recipes": [[0] * 6],
                "tariffs": [[1.0, 1.0]],
                "limits": [1.0, 1.0],
                "adopt": 0,
            },
        ),
    ],
)
def test_a_bad_message_is_dropped_and_changes_nothing(kind, change):
    world, latest = world_of(), {}
    world.tap = lambda message, receiver: latest.update({(receiver, message.kind): message})
    world.run(0.003)
    with pytest.raises(Rejected, match="bad array"):
        bad = dataclasses.replace(latest["link-0", kind], sequence=10**9, **change)
        world.hosts["link-0"].agent.receive(bad, 0.0)
    result = outcome(world)
    assert result.sum_mse == outcome(world_of()).sum_mse
