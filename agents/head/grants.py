"""Line 6 of Algorithm 3, made safe: hands out new budgets as fast as the ledger allows.

First go the budgets that shrink and, once those are acknowledged, the ones that grow. A link starts its
next turn on its final grant. One that has to wait for that is told at once that the sweep is open, so that
the prices travel while the budgets do. Between changes, a report is answered now and then to renew the lease.
"""

import math
from collections.abc import Callable

import numpy as np

from agents.agent import Header
from agents.effects import Outbox
from agents.head.ledger import Ledger
from agents.head.roster import Roster
from agents.session import Session
from protocol.messages import Grant, Report
from protocol.topics import link_name
from underlay.arrays import Reals
from underlay.problem.exposure import within_limits
from underlay.problem.guidance import Guidance
from underlay.problem.schedules import SCHEDULES

MAX_LISTED = 1024  # links: a longer list of the steady ones, in every grant, would cost more than it saves


class Granter:
    """due: the links that are due a grant, whether or not their budgets change."""

    def __init__(self, session: Session, ledger: Ledger, roster: Roster) -> None:
        self.due = set(range(session.links))
        self._session, self._ledger, self._roster = session, ledger, roster
        self._names = [link_name(k) for k in range(session.links)]
        self._targets: Reals | None = None
        self._unfinished: set[int] = set()  # the links that lack their final grant
        self._steady = b""  # a bit for each link that need not scale down for this sweep
        self._last_sent = [(-math.inf, 0)] * session.links  # when, and the sequence of the last change
        self._just_aimed, self._best_sweep = False, 0
        self._guidance: list[float] = []
        # Under round robin a sweep is so long that a hop saved is not worth a message to each link.
        self._overlaps = (
            session.shared and session.lockstep and not SCHEDULES[session.options.schedule].by_turns
        )

    def aim(self, targets: Reals, best_sweep: int = 0, guidance: Guidance | None = None) -> None:
        """Bring the present links to these budgets, (K, P) in watts, and name the sweep to keep."""
        self._targets, self._best_sweep, self._just_aimed = targets.copy(), best_sweep, True
        self._unfinished = set(self._roster.reports)
        self._guidance = list(map(float, guidance or ()))
        if self._session.shared and not self._session.targets:  # guidance changes every link's price
            steady = np.all(self._ledger.granted <= targets, axis=1)[:MAX_LISTED]
            self._steady = np.packbits(steady, bitorder="little").tobytes() if self._roster.sweep > 1 else b""

    def hear(self, link: int, report: Report, now: float) -> None:
        """Answer a report if the lease is getting old, or the last change may have been lost."""
        sent, change = self._last_sent[link]
        lost = report.acknowledged < change
        if lost or now - sent > self._session.heartbeat_s / 2:
            self.due.add(link)

    def grants(self, limits: Reals, header: Callable[[], Header], now: float) -> Outbox:
        ledger, roster = self._ledger, self._roster
        may_grow = self._unfinished and ledger.releasing.isdisjoint(roster.reports)
        if not (self.due or self._just_aimed or may_grow):
            return []
        # Until it has a plan the head renews what the links hold, as far as that is within the limits.
        targets = within_limits(ledger.granted.T, limits).T if self._targets is None else self._targets
        offers = ledger.affordable(targets, limits)
        final = ((offers == targets).all(axis=1) & (self._targets is not None)).tolist()
        differs = (offers != ledger.granted).any(axis=1).tolist()
        self._unfinished &= roster.reports.keys()
        early = self._just_aimed and self._overlaps
        changed = {k for k in self._unfinished if final[k] or differs[k] or early}
        outbox: Outbox = []
        for link in sorted(changed | self.due):
            report = roster.reports.get(link)
            grant = Grant(
                *header(),
                epoch=roster.epoch,
                holder=report.incarnation if report else 0,
                answers=report.sequence if report else 0,
                budgets=offers[link].tolist() if report else None,
                sweep=roster.sweep,
                final=final[link],
                steady=self._steady,
                best_sweep=self._best_sweep,
                guidance=self._guidance,
            )
            if grant.budgets is not None:
                ledger.grant(link, grant.budgets, grant.sequence)
            self._last_sent[link] = now, grant.sequence if link in changed else self._last_sent[link][1]
            outbox.append((self._names[link], grant))
        self._unfinished -= {k for k in changed if final[k]}
        self.due.clear()
        self._just_aimed = False
        return outbox
