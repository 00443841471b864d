"""Behind the adapter, a link of an earlier release looks like one of today's."""

from dataclasses import replace

import pytest

from protocol.compatibility import EVERY_GRANT, Adapter
from protocol.messages import Air, Grant, Price, Report

FIXED = {"link-0": [0.25], "link-1": [0.75]}
GRANT = Grant("run", "head", 1, 1, 0, 1, 1, [0.1], 1, True, b"")
PRICE = Price("run", "link-2", 1, 1, 0, True, 0, 1, 1, 0, b"", to=[0, 1])


def air(sender, **newer):
    return Air("run", sender, 1, 1, 0, 0, None, 1, 0, b"", **newer)


def report(sender, **newer):
    return Report("run", sender, 1, 1, 0, 0, 1, 1, 7, [0.0], [1.0], 2.5, 0, True, False, **newer)


@pytest.mark.parametrize("fixed", [None, FIXED])
def test_todays_messages_pass_unchanged(fixed):
    adapter = Adapter(fixed)
    for message in (air("link-0", subscribed=True), report("link-0", adjustable=True, value=0.0), PRICE):
        assert adapter.inbound(message) == message
    outbox = [("invitations-2", PRICE), ("link-0", GRANT)]
    assert adapter.outbound(outbox) == outbox


def test_a_link_that_has_not_subscribed_gets_its_own_price_until_it_does():
    adapter, outbox = Adapter(), [("invitations-2", PRICE)]
    for message in (air("link-0"), air("link-1", subscribed=True), air("link-3")):
        adapter.inbound(message)
    own = [("link-0", replace(PRICE, to=[]))]
    assert adapter.outbound(outbox) == own + outbox
    assert adapter.outbound(own) == own
    adapter.inbound(air("link-0", subscribed=True))
    assert adapter.outbound(outbox) == outbox


def test_the_utility_stands_in_for_a_missing_value():
    assert Adapter().inbound(report("link-0", adjustable=True)).value == 2.5


def test_under_shared_budgets_every_link_obeys_its_grants():
    adapter = Adapter()
    assert adapter.inbound(report("link-0")) == report("link-0", adjustable=True, value=2.5)
    assert adapter.outbound([("link-0", GRANT)]) == [("link-0", GRANT)]


def test_under_fixed_budgets_a_first_release_link_holds_those_of_its_bundle_until_it_is_upgraded():
    adapter, outbox = Adapter(FIXED), [("link-0", GRANT), ("link-1", GRANT)]
    heard = adapter.inbound(report("link-1"))
    assert (heard.holding, heard.acknowledged, heard.adjustable) == ([0.75], EVERY_GRANT, False)
    assert adapter.outbound(outbox) == [outbox[0], ("link-1", replace(GRANT, budgets=None))]
    adapter.inbound(report("link-1", adjustable=True))
    assert adapter.outbound(outbox) == outbox
