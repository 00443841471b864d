"""No covariance outlives its estimate, by the true step."""

import dataclasses
import random

import numpy as np
import pytest

import underlay
from underlay import Exposure, Timing
from underlay.problem.ageing import aged_radii

PAIR = underlay.generate("c1", 2, seed=1)
STEPS, INTERVAL_S, GROWTH = 20, 0.02, 0.03
SERIES = PAIR.replace(
    G=np.array([PAIR.G[0] * (1 + GROWTH) ** step for step in range(STEPS)]),
    epsilon=PAIR.epsilon[0],
    G_true=None,
)


def playing(bench, drift=None):
    return bench(
        SERIES, Timing(lease_s=1.0, step_interval_s=INTERVAL_S, drift=drift), budgets="fixed", tol=1e-3
    )


def time_on_air(network, k):
    """Check link k's worst case under each true step's estimates. Return its share of time on the air."""
    start, on_s = network.monitor.series.start, 0.0
    for line in network.radios[f"link-{k}"].spans():
        first, last = (int(np.clip((t - start) / INTERVAL_S, 0, STEPS - 1)) for t in (line.t, line.until))
        assert line.step <= first and (network.plan.session.timing.drift or last == line.step)
        worst = Exposure(SERIES.G[last, :, k], SERIES.epsilon[last, :, k]).worst_case(line.covariance)
        assert worst <= SERIES.budgets[:, k] * (1 + 1e-9)
        on_s += np.ptp(np.clip([line.t, line.until], start, start + (STEPS - 1) * INTERVAL_S))
    return on_s / ((STEPS - 1) * INTERVAL_S)


@pytest.mark.parametrize(("drift", "least"), [(None, 0.96), (GROWTH, 0.9999)])
def test_a_link_is_off_the_air_only_while_it_cannot_tell_the_step(bench, drift, least):
    network = playing(bench, drift)
    assert network.ending() == "converged"
    assert time_on_air(network, 0) > least
    assert network.radios["link-0"].lines[-1].until == np.inf


@pytest.mark.parametrize("drift", [None, GROWTH])
@pytest.mark.parametrize("before_s", [0.2, -0.1], ids=["before the start", "in the series"])
def test_a_frozen_link_falls_silent_by_itself(bench, drift, before_s):
    network = playing(bench, drift)
    network.run(9, lambda: network.now > network.monitor.series.start - before_s)
    frozen = network.agents.pop("link-0")
    network.run(0.6)
    assert not network.radios["link-0"].on
    network.agents["link-0"] = frozen
    assert network.ending() == "converged"
    assert time_on_air(network, 0) < 0.5


@pytest.mark.parametrize("drift", [None, GROWTH])
def test_a_link_that_stops_hearing_the_monitor_before_the_start_stays_safe_and_says_so(bench, drift):
    network = playing(bench, drift)
    network.run(9, lambda: network.agents["link-0"].ascent.turns.turn)
    network.delay = lambda message, to: None if (message.sender, to) == ("monitor", "link-0") else 1e-4
    network.run(2)
    assert network.monitor.series.start < 1
    time_on_air(network, 0)
    assert bool(drift) == network.radios["link-0"].on != bool(network.agents["link-0"].fault)


@pytest.mark.parametrize("drift", [None, GROWTH])
@pytest.mark.parametrize("longest_s", [0.005, 0.1])
def test_delays_cost_time_on_the_air_but_never_safety(bench, drift, longest_s):
    network, chance = playing(bench, drift), random.Random(0)
    network.delay = lambda message, to: (
        chance.uniform(1e-4, longest_s) if "monitor" in (message.sender, to) else 1e-4
    )
    assert network.ending() == "converged"
    assert time_on_air(network, 0) >= (0.99 if drift else 0.7 if longest_s < INTERVAL_S else 0)


def test_a_bridging_link_fits_each_new_budget_under_the_larger_radius(bench):
    drift = 0.1
    network = bench(SERIES, Timing(lease_s=1.0, step_interval_s=1e-3, drift=drift))
    link, radio, bridged = network.agents["link-0"], network.radios["link-0"], set()

    def check():
        if link.estimates.age and radio.on:
            channels, budgets = link.transmitter.channels, link.transmitter.budgets
            radii = aged_radii(channels.estimates, channels.radii, None, drift, link.estimates.age)
            assert Exposure(channels.estimates, radii).worst_case(radio.lines[-1].covariance) <= budgets
            bridged.add(budgets[0])

    network.run(9, lambda: network.now > network.monitor.series.start + 5e-3)
    for share in (1.5, 1.2):  # the second is a shrink that the covariance itself still fits
        link.lease.budgets = (
            share * link.transmitter.certifier.exposure.worst_case(link.transmitter.beams.total)
        ).tolist()
        link.transmitter.version += share == 1.5  # as if it had moved
        network.step(link)
        check()
    assert len(bridged) == 2


def test_a_link_that_restarts_joins_at_the_true_step(bench):
    network = playing(bench)
    network.run(9, lambda: network.now > network.monitor.series.start + 0.1)
    network.boot("link-0")
    assert network.ending() == "converged"
    assert time_on_air(network, 0) > 0.9


def test_fed_estimates_end(bench):
    network = bench(PAIR, Timing(lease_s=1.0, duration_s=9))
    link, radio, channels = (
        network.agents["link-0"],
        network.radios["link-0"],
        network.plan.slices["link-0"].steps[0],
    )
    link.feed(channels, until=0.5)
    network.run(1)
    assert (radio.spans()[-1].until, link.fault) == (0.5, "has outlived the channels that it was fed")
    link.feed(channels)
    assert network.run(1, lambda: radio.on)


def test_a_fed_link_is_silent_after_a_restart_until_it_is_fed_again(bench):
    network = bench(PAIR, Timing(lease_s=1.0, duration_s=9))
    radio, channels = network.radios["link-0"], network.plan.slices["link-0"].steps[0]
    nearer = dataclasses.replace(channels, estimates=3 * channels.estimates)
    network.agents["link-0"].feed(nearer)
    network.run(0.5)
    link = network.boot("link-0")
    assert not network.run(2, lambda: radio.on)
    assert "waits to be fed again" in link.health_problem()
    link.feed(nearer)
    assert network.run(1, lambda: radio.on)


def test_an_aged_ellipsoid_holds_a_move_along_its_shortest_axis():
    estimates, shapes = np.array([[[3.0, 4.0]]], complex), np.diag([4.0, 0.25])[None]
    assert aged_radii(estimates, np.array([1.0]), None, 0.1, 2) == pytest.approx(1 + 0.21 * 5)
    assert aged_radii(estimates, np.array([1.0]), shapes, 0.1, 1) == pytest.approx(1 + 0.5 / 0.5)
