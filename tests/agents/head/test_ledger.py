"""Shrink before grow, one rule at a time. The limit is 1 W, and the lease 1 s."""

import numpy as np
import pytest

from agents.head.ledger import Ledger
from agents.link.lease import Lease
from protocol.messages import Grant

LIMIT = np.array([1.0])
SWAPPED = np.array([[0.2], [0.8]])


@pytest.fixture
def ledger():
    """Link 0 holds 0.8 W and link 1 holds 0.2 W, since t = 0."""
    ledger = Ledger(np.array([1.0]), 2, 1.0, 0.0)
    for link, watts in enumerate((0.8, 0.2)):
        ledger.report(link, np.zeros(1), 0, 0.0)
        ledger.grant(link, [watts], sequence=link + 1)
    return ledger


def test_growth_waits_until_the_shrink_is_acknowledged(ledger):
    ledger.grant(0, [0.2], sequence=3)
    ledger.report(0, np.array([0.8]), acknowledged=1, now=0.1)
    assert ledger.affordable(SWAPPED, LIMIT).tolist() == [[0.2], [0.2]]
    ledger.report(0, np.array([0.2]), acknowledged=3, now=0.2)
    assert ledger.affordable(SWAPPED, LIMIT).tolist() == [[0.2], [0.8]]


def test_a_silent_link_keeps_its_budget_for_the_lease_and_the_guard(ledger):
    ledger.expire(1.04)
    assert ledger.reserved([0]) == 0.8
    ledger.expire(1.06)
    assert ledger.reserved([0]) == 0


@pytest.mark.parametrize(("lease_s", "afterwards"), [(1.0, 0.8), (None, 0.3)])
def test_a_new_head_takes_the_whole_limit_as_taken(lease_s, afterwards):
    ledger = Ledger(np.array([1.0]), 2, lease_s, 0.0)
    ledger.report(1, np.array([0.3]), 0, 0.5)
    targets = np.array([[0.0], [0.8]])
    assert ledger.affordable(targets, LIMIT)[1] == 0.3
    ledger.expire(1.06)
    assert ledger.affordable(targets, LIMIT)[1] == afterwards


def test_a_link_counts_its_lease_from_the_report_that_was_answered():
    lease = Lease(1, 1.0)
    lease.reports.begin(7, now=10.0)
    lease.reports.begin(8, now=10.5)
    fields = {
        "run": "r",
        "sender": "head",
        "incarnation": 1,
        "epoch": 0,
        "holder": 1,
        "sweep": 1,
        "final": True,
        "steady": b"",
    }
    assert not lease.accept(Grant(**fields, sequence=1, answers=6, budgets=[0.9]))
    assert lease.accept(Grant(**fields, sequence=2, answers=7, budgets=[0.5]))
    assert (lease.budgets, lease.until) == ([0.5], 11.0)
