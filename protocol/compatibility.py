"""The one place where agents of earlier releases are met. Behind it, every peer looks like one of today's.

A field that an older frame lacks has its default by now, from the codec. What is left to do:

- A link of release 1 does not subscribe to `invitations-K`. It gets its own copy of a price for several.
- Under fixed budgets, a link of release 1 holds those of its bundle, and neither says so nor takes others.
- A link of releases 1 and 2 reports only `utility`, which under `mse` and `rate` is its `value` too.

The `search` in a report of release 2 offers a search that no longer exists. Without a `size`, there is none.
"""

from collections.abc import Mapping
from dataclasses import replace

from protocol.messages import Air, Grant, Message, Price, Report
from protocol.topics import link_name

EVERY_GRANT = 2**63 - 1


class Adapter:
    """fixed_budgets: for a head, those of each link's bundle, by name. None if the budgets are shared."""

    def __init__(self, fixed_budgets: Mapping[str, list[float]] | None = None) -> None:
        self._fixed_budgets = fixed_budgets or {}
        self._unsubscribed: set[str] = set()
        self._unadjustable: set[str] = set()

    def inbound(self, message: Message) -> Message:
        if type(message) is Air:
            (self._unsubscribed.discard if message.subscribed else self._unsubscribed.add)(message.sender)
        elif type(message) is Report:
            return self._report(message)
        return message

    def outbound(self, outbox: list[tuple[str, Message]]) -> list[tuple[str, Message]]:
        if not (self._unsubscribed or self._unadjustable):
            return outbox
        adapted: list[tuple[str, Message]] = []
        for topic, message in outbox:
            if type(message) is Grant and topic in self._unadjustable:
                message = replace(message, budgets=None)
            elif type(message) is Price:
                apart = [name for link in message.to if (name := link_name(link)) in self._unsubscribed]
                adapted += [(name, replace(message, to=[])) for name in apart]
            adapted.append((topic, message))
        return adapted

    def _report(self, report: Report) -> Report:
        self._unadjustable.discard(report.sender)
        if report.value is None:
            report = replace(report, value=report.utility)
        if report.adjustable:
            return report
        if report.sender not in self._fixed_budgets:
            return replace(report, adjustable=True)
        self._unadjustable.add(report.sender)
        return replace(report, holding=self._fixed_budgets[report.sender], acknowledged=EVERY_GRANT)
