"""The head hears only scalars: no message to it has room for a channel, a covariance or a price.

Each field may hold a few real numbers for each candidate and each user or primary, whatever the antennas.
"""

import dataclasses
import random

import numpy as np
import pytest

import underlay
from launcher.plan import Plan
from launcher.simulator.faults import NetworkConditions
from launcher.simulator.world import World
from protocol.limits import MAX_NAME_LENGTH
from protocol.topics import HEAD

CANDIDATES, PRIMARIES, ANTENNAS = 4, 2, 8


def count(value):
    """Return how many scalars a field holds, and refuse all that could hide more."""
    if type(value) in (list, tuple):
        return sum(map(count, value))
    if type(value) is str:
        assert len(value) <= MAX_NAME_LENGTH, "a long text"
    elif type(value) is int:
        assert value.bit_length() <= 64, "a long integer"
    else:
        assert value is None or isinstance(value, bool | float), f"a {type(value).__name__}"
    return 1


def network(station):
    random = np.random.default_rng(0)
    H, G = (
        random.standard_normal((*shape, ANTENNAS, 2)).view(complex)[..., 0]
        for shape in ((3, 3, 1), (PRIMARIES, 3, 1))
    )
    limits = {"noise_power": 1, "max_power": 1, "interference_limit": 0.5}
    return underlay.Snapshot(H[:, station], G[None, :, station], station=station, rho=0.05, **limits)


@pytest.mark.parametrize(
    ("station", "budgets", "objective"),
    [([0, 1, 2], "shared", "rate"), ([0, 0, 1], "fixed", "rate"), ([0, 1, 2], "shared", "maxmin")],
)
def test_each_field_of_each_message_to_the_head_holds_a_few_scalars(station, budgets, objective):
    options = underlay.Options(search=CANDIDATES, tol=1e-2, budgets=budgets, objective=objective)
    world = World(Plan(network(station), options, underlay.Timing()), random.Random(0), NetworkConditions())
    heard = []
    world.tap = lambda message, receiver: receiver == HEAD and heard.append(message)
    world.run(300)
    result = world.result()
    assert result.status == "converged" and result.candidates > 1
    assert {message.sender for message in heard} == world.hosts.keys() - {HEAD}
    most = CANDIDATES * (2 * PRIMARIES + station.count(0) + 2)
    assert most < ANTENNAS**2  # the real numbers of one covariance
    for message in heard:
        sizes = {each.name: count(getattr(message, each.name)) for each in dataclasses.fields(message)}
        assert max(sizes.values()) <= most and sum(sizes.values()) < ANTENNAS**2, (message.kind, sizes)


@pytest.mark.parametrize("value", [b"", [[1j]], np.eye(2), {"Q": 1.0}, "0" * 1000, 2**100])
def test_a_matrix_in_disguise_is_noticed(value):
    with pytest.raises(AssertionError):
        count(value)
