"""Radios that fail, clocks that are behind, and a monitor that dies."""

import itertools

import numpy as np
import pytest

import underlay
from protocol.codec import Rejected
from underlay import Timing

PAIR = underlay.generate("c1", 2, seed=1)
ON_AIR = Timing(lease_s=1.0, duration_s=6)


def unplugged(*arguments):
    raise OSError("unplugged")


@pytest.mark.parametrize(
    ("method", "broken", "why"),
    [
        ("measure", lambda: np.full((2, 2), np.nan), "cannot measure: R holds NaN"),
        ("measure", lambda: np.eye(3), "has shape (3, 3)"),
        ("measure", lambda: None, "has shape ()"),
        ("measure", lambda: np.zeros((2, 2)), "singular"),
        ("measure", lambda: np.diag([1.0, -0.5]), "positive definite"),
        ("measure", lambda: np.array([[1, 0.5], [0, 1]]), "not Hermitian"),
        ("measure", unplugged, "cannot measure: unplugged"),
        ("radiate", unplugged, "cannot radiate: unplugged"),
    ],
)
def test_a_link_with_a_broken_radio_says_why_and_the_run_is_no_success(bench, method, broken, why):
    network = bench(PAIR, Timing(lease_s=1.0, duration_s=3))
    setattr(network.radios["link-0"], method, broken)
    assert network.ending() == "not_converged"
    assert why in network.monitor.final[0].problem
    assert not network.radios["link-0"].spans()[1:]
    assert network.radios["link-1"].on


@pytest.mark.parametrize("method", ["measure", "radiate"])
def test_a_link_returns_when_its_radio_does(bench, method):
    network = bench(PAIR, ON_AIR)
    network.run(0.5)
    setattr(network.radios["link-0"], method, unplugged)
    network.run(2)
    assert not network.radios["link-0"].on
    delattr(network.radios["link-0"], method)
    assert network.ending() == "ran_duration"
    assert network.radios["link-0"].spans()[-1].until > 5.9


def test_a_stray_bad_measurement_and_single_precision_cost_nothing(bench):
    network, calls = bench(PAIR), itertools.count()
    radio = network.radios["link-0"]
    true = radio.measure
    skew = np.array([[1, 1 + 1e-7], [1, 1]])
    radio.measure = lambda: (true() * skew).astype(np.complex64) if next(calls) % 2 else np.nan * true()
    assert network.ending() == "converged"
    assert not network.monitor.history.events


def test_a_link_that_cannot_scale_down_does_not_say_that_it_has(bench):
    network = bench(PAIR)
    link, radio, head = network.agents["link-0"], network.radios["link-0"], network.agents["head"]
    network.run(1, lambda: link.ascent.turns.turn == 1)
    radio.radiate, held, last = unplugged, link.transmitter.budgets, radio.lines[-1]
    assert not network.run(last.until - network.now, lambda: head.ledger.bounds[0] < held)


@pytest.mark.parametrize("name", ["link-0", "head", "monitor"])
def test_an_agent_that_restarts_with_its_clock_behind_is_taken_back(bench, name):
    network = bench(PAIR, ON_AIR)
    network.run(0.5)
    before, old_words = network.agents[name].incarnation, list(network.sent)
    agent = network.boot(name, clock_error_s=-60)
    network.run(4)
    assert agent.incarnation > before
    assert all(radio.on for radio in network.radios.values())
    assert not any(each.silent for each in network.agents.values())
    for _, message in old_words:
        if message.sender == name:
            with pytest.raises(Rejected, match="replayed"):
                network.agents["link-1"].receive(message, network.now)


def test_an_earlier_life_stays_shut_out_while_the_later_one_speaks(bench):
    network = bench(PAIR, ON_AIR)
    network.run(0.5)
    earlier = network.agents["head"]
    network.boot("head")
    network.run(0.5)
    network.agents["earlier head"], incarnation = earlier, earlier.incarnation
    network.run(3)
    assert earlier.incarnation == incarnation


@pytest.mark.parametrize(("budgets", "lease_s"), [("fixed", 1.0), ("shared", 1.0), ("shared", None)])
def test_the_duration_ends_a_run_whose_monitor_is_dead(bench, budgets, lease_s):
    network = bench(PAIR, Timing(lease_s=lease_s, duration_s=2), budgets=budgets)
    network.run(0.5)
    del network.agents["monitor"], network.agents["link-1"]  # the link is frozen
    assert network.run(9, lambda: all(agent.done for agent in network.agents.values()))
    assert network.radios["link-0"].spans()[-1].until == pytest.approx(2, abs=0.01)
    assert network.radios["link-1"].spans()[-1].until < 2.01


def test_a_resting_link_renews_its_radio_at_most_three_times_in_a_lease(bench):
    network = bench(PAIR, ON_AIR)
    network.run(5.5)
    spans = [line for line in network.radios["link-0"].spans() if line.t > 1]
    assert 4 < len(spans) <= 3 * 4.5
    assert all(line.until == following.t for line, following in itertools.pairwise(spans))
