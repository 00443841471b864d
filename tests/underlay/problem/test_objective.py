"""Each objective's terms and prices, against the network's own figures."""

import numpy as np
import pytest

from benchmarks.stations import downlink
from benchmarks.updates import in_numpy, random_update
from underlay import Options, gradient, interference
from underlay.algorithms import BestResponse
from underlay.link.transmitter import Transmitter
from underlay.problem import network
from underlay.problem.receiver import is_covariance
from underlay.problem.slicing import Start, slice_links

OBJECTIVES = ["mse", "rate", "fair"]


def covariances(count, size, seed=0):
    beams = np.random.default_rng(seed).standard_normal((count, size, 2 * size)).view(complex) / 20
    return beams @ beams.conj().swapaxes(-1, -2)


def unequal_stations():
    """Return stations of three, one and two users, which are not adjacent and differ in noise and weight."""
    kept = [0, 3, 6, 1, 7, 2]
    whole = downlink(3, 3, 3, receive=2)
    return whole.replace(
        H=whole.dense_channels()[np.ix_(kept, kept)],
        station=whole.station[kept],
        noise_power=np.linspace(0.01, 0.1, 6),
        weights=np.linspace(3, 0.5, 6),
        max_power=1,
        tx_antennas=None,
        rx_antennas=None,
    )


@pytest.mark.parametrize("call", [lambda function, *arguments: function(*arguments), in_numpy])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_prices_give_the_gradient_of_the_other_stations_utility(objective, call):
    snapshot, options = unequal_stations(), Options(objective=objective)
    Q, change = covariances(6, 3), covariances(1, 3, seed=1)[0]
    slices = slice_links(snapshot, options, Start(Q, snapshot.budgets))
    assert [each.members for each in slices] == [(0, 3, 5), (1,), (2, 4)]
    links = [Transmitter(each, options, BestResponse) for each in slices]
    for link, each in zip(links, slices, strict=True):
        link.start(each.budgets)
    sent = np.array([link.beams.total for link in links])
    heard = [
        interference(each.steps[0].incoming, sent[list(each.hears)], each.noise_power) for each in slices
    ]
    prices, utilities = zip(
        *(call(link._valued, link.beams.covariances, R) for link, R in zip(links, heard, strict=True)),
        strict=True,
    )
    terms = network.link_utilities(snapshot, Q, objective)
    np.testing.assert_allclose(utilities, np.bincount(snapshot.station, terms), rtol=1e-10)

    more, less = (
        network.link_utilities(snapshot, np.array([Q[0] + step * change, *Q[1:]]), objective)[[1, 2, 4]].sum()
        for step in (1e-5, -1e-5)
    )
    slope = np.vdot(gradient(slices[0].steps[0].outgoing, np.array(prices[1:])), change).real
    assert slope == pytest.approx((more - less) / 2e-5, rel=1e-6)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_price_never_overstates_what_a_neighbour_gains(objective):
    """A term is convex in the interference. That is why a best response raises the network's utility."""
    for update in (random_update(seed, objective) for seed in range(100)):
        n, R = len(update.direct), update.interference
        other = R + covariances(1, n)[0] * 100 * R.trace().real
        (price, utility), (other_price, other_utility) = (
            update.goal.price(update.direct, update.last[None], each, n) for each in (R, other)
        )
        assert is_covariance(price)
        assert other_utility >= utility - np.vdot(price, other - R).real - 1e-7
        assert utility >= other_utility + np.vdot(other_price, other - R).real - 1e-7


def test_the_quoted_values_are_those_of_the_textbook():
    snapshot, Q = unequal_stations(), covariances(6, 3)
    H = snapshot.dense_channels()
    heard = H @ Q @ H.conj().swapaxes(-1, -2)
    total, signal = (
        heard.sum(axis=1) + snapshot.noise_power[:, None, None] * np.eye(2),
        heard[range(6), range(6)],
    )
    rates = np.log2(np.linalg.det(total).real / np.linalg.det(total - signal).real)
    expected = [
        snapshot.weights @ np.linalg.solve(total, signal).trace(0, 1, 2).real,
        snapshot.weights @ rates,
        np.prod(rates**snapshot.weights) ** (1 / snapshot.weights.sum()),
    ]
    np.testing.assert_allclose([network.objective_value(snapshot, Q, each) for each in OBJECTIVES], expected)
    assert network.objective_value(snapshot, Q, "maxmin") == pytest.approx(min(rates / snapshot.weights))
    assert network.objective_value(snapshot, Q, "power") == pytest.approx(Q.trace(0, 1, 2).real.sum())
