"""The primaries' limits, as operators change them on the air.

A change is stored before it is acted on, so a head that restarts goes on from it. A higher limit is in force
from when it is asked for. A lower one is in force from when the ledger shows that the links are under it.
"""

import math
from collections.abc import Callable, Sequence

from agents.head.ledger import ROUNDING
from protocol.limits import MAX_NAME_LENGTH
from protocol.messages.control import Change, Order, Outcome
from underlay.arrays import Reals

MAX_CHANGES = 64  # older ones are forgotten once they no longer bear on any limit
NAMING_ROOM = 1e-9  # relative: the snapshot's own limit, written in dBm, may come out a little higher


class Limits:
    """ceilings: (P,), the snapshot's limits. current: (P,), the latest that were asked for. In watts.

    changes: those that an earlier head stored. unix: turns the head's time into Unix seconds.
    `propose` and `confirm` return changes that the caller has to store, and to answer with `stored`.
    """

    def __init__(
        self, ceilings: Reals, changes: list[Change], unix: Callable[[float], float] = float
    ) -> None:
        self._ceilings, self._unix = ceilings, unix
        self._refusals: dict[str, tuple[Outcome, str]] = {}
        self._unstored = ""
        self._may_confirm = True
        self._proposed = changes
        self._order: Order | None = None  # the one that is being stored
        self._raises = False
        self._take(changes)

    @property
    def in_force(self) -> Reals:
        """The most watts, (P,), that the links may be using."""
        limits = self._ceilings.copy()
        for change in self.changes:
            own = limits[_primaries(change)]
            own[:] = own.clip(min=change["limit_w"]) if change["held_at"] is None else change["limit_w"]
        return limits

    def propose(self, order: Order, now: float) -> list[Change] | None:
        """Return the changes with an order added, unless it is known or must be refused."""
        if order.order in self._refusals or any(each["order"] == order.order for each in self.changes):
            return None
        change = Change(
            order=order.order,
            primary=order.primary,
            limit_w=order.limit_w,
            asked_at=self._unix(now),
            held_at=None,
        )
        ceilings, before = self._ceilings[_primaries(change)], self.current
        if not len(ceilings):
            known = f"its last is primary {len(before) - 1}" if len(before) else "it has none"
            self._refuse(order, "refused", f"This network has no such primary: {known}.")
            return None
        if order.limit_w > (most := float(ceilings.min())) * (1 + NAMING_ROOM):
            self._refuse(order, "refused", f"That is above the snapshot's limit of {most:.10g} W.")
            return None
        change["limit_w"] = min(order.limit_w, most)
        self._order, self._raises = order, bool((change["limit_w"] > before[_primaries(change)]).any())
        self._proposed = _pruned([*self.changes, *self._restated(change), change])
        return self._proposed

    def confirm(self, committed: Reals, now: float) -> list[Change] | None:
        """Mark the changes that now hold, given the most that the links may be holding, (P,) in watts."""
        self._order, self._proposed = None, [change.copy() for change in self.changes]
        for index in self.pending:
            change = self._proposed[index]
            if (committed[_primaries(change)] <= change["limit_w"] * (1 + ROUNDING)).all():
                change["held_at"] = self._unix(now)
        return self._proposed if self._may_confirm and self._proposed != self.changes else None

    def stored(self, error: OSError | None) -> bool:
        """Learn whether the changes were stored. Return whether a limit has changed."""
        before, order = self.current, self._order
        self._unstored = (
            f"The head cannot store it: {error.strerror}. Let it write to its bundle." if error else ""
        )
        self._may_confirm = not error
        if error and order and self._raises:  # a later head would underrate what the links hold
            self._refuse(order, "unconfirmed", f"The limit stays as it was. {self._unstored}")
        elif order or not error:
            self._take(self._proposed)
        return bool((self.current != before).any())

    def retry(self) -> None:
        self._may_confirm = True

    def outcome(self, order: str) -> tuple[Outcome, str]:
        """Say how far an order has come, and why, if it is not simply on its way."""
        for index, change in enumerate(self.changes):
            if change["order"] == order and change["held_at"] is not None:
                return "holds", ""
            if change["order"] == order and index in self.pending:
                if self._unstored:
                    return "unconfirmed", f"The new limit would not outlive a restart. {self._unstored}"
                return "pending", ""
        return self._refusals.get(order, ("unconfirmed", "A later order has raised the limit again."))

    def _restated(self, change: Change) -> list[Change]:
        """An order for all primaries can never hold once one is raised again. It stands for the others."""
        shared = [each["limit_w"] for i in self.pending if (each := self.changes[i])["primary"] is None]
        if change["primary"] is None or change["limit_w"] <= min(shared, default=math.inf):
            return []
        return [
            change | {"order": f"{p}/{change['order']}"[:MAX_NAME_LENGTH], "primary": p, "limit_w": limit_w}
            for p, limit_w in enumerate(self.current.tolist())
            if p != change["primary"]
        ]

    def _take(self, changes: list[Change]) -> None:
        self.changes, self.current = changes, self._ceilings.copy()
        self.pending: list[int] = []  # the changes that do not hold yet, and that no raise has overtaken
        for index, change in enumerate(changes):
            own = self.current[_primaries(change)]
            own[:] = self._ceilings[_primaries(change)].clip(max=change["limit_w"])
            self.pending = [
                earlier
                for earlier in (*self.pending, *[index] * (change["held_at"] is None))
                if (self.current[_primaries(changes[earlier])] <= changes[earlier]["limit_w"]).all()
            ]

    def _refuse(self, order: Order, outcome: Outcome, reason: str) -> None:
        self._refusals = dict([*self._refusals.items(), (order.order, (outcome, reason))][-MAX_CHANGES:])


def _primaries(change: Change) -> slice:
    primary = change["primary"]
    return slice(None) if primary is None else slice(primary, primary + 1)


def _pruned(changes: Sequence[Change]) -> list[Change]:
    """Leave out the old changes after which another of the same limit has held."""

    def replaced(index: int) -> bool:
        scopes = (None, changes[index]["primary"])
        return any(each["held_at"] is not None and each["primary"] in scopes for each in changes[index + 1 :])

    old = len(changes) - MAX_CHANGES
    return [change for index, change in enumerate(changes) if index >= old or not replaced(index)]
