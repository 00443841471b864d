"""Changing a limit on the air, on a virtual clock. The simulator holds the head to its word."""

import random

import numpy as np
import pytest

import underlay
from agents.head.limits import MAX_CHANGES, Limits
from launcher.plan import Plan
from launcher.simulator.faults import Fault, NetworkConditions
from launcher.simulator.world import World
from protocol.codec import Rejected
from protocol.messages.control import OPERATOR, Order
from underlay import Options, Timing

EXAMPLE = underlay.example()
LIMIT = EXAMPLE.interference_limit[0]


def on_air(*faults, lease_s=1.0, budgets="shared"):
    """Return a network that has settled, at 0.5 s of its 16."""
    plan = Plan(EXAMPLE, Options(paper=True, budgets=budgets), Timing(lease_s=lease_s, duration_s=16))
    world = World(plan, random.Random(0), NetworkConditions(), faults)
    world.run(0.5)
    return world


def seconds_to_hold(world):
    change = world.changes[-1]
    return None if change["held_at"] is None else change["held_at"] - change["asked_at"]


class StoredLimits(Limits):
    """Limits with a disk that answers each store at once."""

    def __init__(self, ceilings, error=None):
        super().__init__(np.array(ceilings), [])
        self._error = error

    def obey(self, order, now):
        return bool(self.propose(order, now)) and self.stored(self._error)

    def hold(self, committed, now):
        self.retry()
        if self.confirm(committed, now):
            self.stored(self._error)


def order(name, limit_w, primary=None):
    return Order("run", OPERATOR, 0, 0, name, primary, limit_w)


@pytest.mark.parametrize("budgets", ["shared", "fixed"])
@pytest.mark.parametrize("share", [0.0, 0.25])
def test_a_limit_goes_down_in_one_round_trip_and_comes_back(budgets, share):
    world = on_air(budgets=budgets)
    world.set_limit(share)
    world.run(2)
    assert (world.receipt.outcome, seconds_to_hold(world) < 1e-3) == ("holds", True)
    held = sum(world.hosts[f"link-{k}"].agent.transmitter.budgets[0] for k in range(4))
    assert held == pytest.approx(share * LIMIT, rel=1e-9, abs=0)
    world.set_limit(1.0)
    world.run(20)
    result = world.result()
    assert [change.limit_w for change in result.limit_changes] == [share * LIMIT, LIMIT]
    assert result.status == "ran_duration"
    assert result.sum_mse == pytest.approx(underlay.solve(EXAMPLE, result.options).sum_mse, abs=1e-3)


def test_a_frozen_link_delays_a_lower_limit_by_no_more_than_its_lease():
    world = on_air(Fault("freeze", 0.45, 5.0, ("link-1",)))
    world.set_limit(0.0)
    world.run(3)
    assert 0.5 < seconds_to_hold(world) <= 1.0


@pytest.mark.parametrize(
    ("budgets", "lease_s", "cause"), [("shared", None, "--lease off"), ("fixed", 1.0, "fixed")]
)
def test_without_a_lease_the_head_says_that_it_cannot_know_until_the_link_answers(budgets, lease_s, cause):
    world = on_air(Fault("freeze", 0.45, 9.0, ("link-1",)), budgets=budgets, lease_s=lease_s)
    world.set_limit(0.0)
    world.run(8.9)
    assert (world.receipt.outcome, seconds_to_hold(world)) == ("unconfirmed", None)
    assert world.receipt.reason.startswith("link-1 did not") and cause in world.receipt.reason
    world.run(12)
    assert world.receipt.outcome == "holds"


@pytest.mark.parametrize("budgets", ["shared", "fixed"])
@pytest.mark.parametrize("agents", [("head",), ("link-2",), ("head", "link-2", "monitor")])
def test_a_lower_limit_outlives_a_restart(budgets, agents):
    world = on_air(Fault("crash", 1.0, 1.2, agents), budgets=budgets)
    world.set_limit(0.25)
    world.run(20)
    result = world.result()
    assert (result.status, result.limit_w) == ("ran_duration", 0.25 * LIMIT)
    assert result.budgets.sum() == pytest.approx(0.25 * LIMIT, rel=1e-9, abs=0)


@pytest.mark.parametrize("budgets", ["shared", "fixed"])
def test_a_head_that_restarts_with_limits_under_its_budgets_scales_them(budgets):
    world = on_air(Fault("crash", 1.0, 1.2, ("head",)), budgets=budgets)
    world._plan.snapshot = EXAMPLE.replace(interference_limit=LIMIT / 2, budgets=EXAMPLE.budgets / 2)
    world.run(20)
    result = world.result()
    assert (result.status, result.Q.any()) == ("ran_duration", True)
    assert result.budgets.sum() == pytest.approx(LIMIT / 2, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("change", "reason"), [({"run": "other"}, "other run"), ({"sender": "link-0"}, "wrong")]
)
def test_only_an_operator_of_this_run_gives_orders(change, reason):
    head = on_air().hosts["head"].agent
    fields = {"run": head.session.run, "sender": OPERATOR} | change
    with pytest.raises(Rejected, match=reason):
        head.receive(Order(**fields, incarnation=0, sequence=0, order="a", primary=None, limit_w=0.0), 0.0)
    assert head.limits.current == LIMIT


def test_an_order_counts_once_and_a_raise_overtakes_a_lowering_that_has_not_held():
    limits = StoredLimits([1.0, 2.0])
    assert limits.obey(order("down", 0.2, 1), 0.0) and limits.obey(order("up", 0.5, 1), 1.0)
    assert not limits.obey(order("down", 0.2, 1), 2.0)
    assert (limits.current.tolist(), limits.in_force.tolist()) == ([1.0, 0.5], [1.0, 2.0])
    limits.hold(np.array([1.0, 0.1]), 3.0)
    assert (limits.outcome("down")[0], limits.outcome("up")[0]) == ("unconfirmed", "holds")
    assert limits.in_force.tolist() == [1.0, 0.5]


def test_an_order_for_all_still_comes_to_hold_where_no_raise_has_overtaken_it():
    limits = StoredLimits([1.0, 2.0])
    assert limits.obey(order("down", 0.0), 0.0) and limits.obey(order("up", 0.5, 0), 1.0)
    assert limits.in_force.tolist() == [1.0, 2.0]
    limits.hold(np.array([0.5, 0.0]), 2.0)
    assert limits.in_force.tolist() == limits.current.tolist() == [0.5, 0.0]


@pytest.mark.parametrize(
    ("limit_w", "primary", "cause"), [(1.5, None, "above"), (0.1, 2, "last is primary 1")]
)
def test_an_order_beyond_the_snapshot_is_refused(limit_w, primary, cause):
    limits = StoredLimits([1.0, 2.0])
    assert not limits.obey(order("a", limit_w, primary), 0.0)
    assert limits.outcome("a")[0] == "refused" and cause in limits.outcome("a")[1]


def test_a_head_that_cannot_store_lowers_a_limit_but_neither_confirms_that_nor_raises_one():
    limits = StoredLimits([1.0], OSError(28, "No space left on device"))
    assert limits.obey(order("down", 0.2), 0.0) and not limits.obey(order("up", 0.5), 0.0)
    limits.hold(np.zeros(1), 1.0)
    for name in ("down", "up"):
        assert limits.outcome(name)[0] == "unconfirmed" and "No space" in limits.outcome(name)[1]
    assert limits.current == 0.2


def test_old_changes_are_forgotten_unless_they_are_still_in_force():
    limits = StoredLimits([1.0, 1.0])
    for number in range(2 * MAX_CHANGES):
        limits.obey(order(str(number), 1 / (number + 2), int(number > 0)), 0.0)
        limits.hold(np.zeros(2), 0.0)
    assert len(limits.changes) == MAX_CHANGES + 1
    assert Limits(np.ones(2), limits.changes).current.tolist() == [1 / 2, 1 / (2 * MAX_CHANGES + 1)]
