"""The cluster head: Algorithm 3, as a state machine that hears only scalars.

`Head._algorithm_3` follows the paper line by line. Under fixed budgets and without rate targets no link
waits for the head, which then only passes on a change of a limit, and orders a fresh start after a fault.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from agents.agent import Agent
from agents.effects import Effects, Outbox, Store
from agents.head.grants import Granter
from agents.head.ledger import Ledger
from agents.head.limits import Limits
from agents.head.recovery import Recovery
from agents.head.roster import Roster
from agents.head.search_leader import SearchLeader
from agents.session import Session
from protocol.codec import Rejected
from protocol.compatibility import Adapter
from protocol.messages import Beacon, Message, Overview, Report
from protocol.messages.control import OPERATOR, Change, Order, Receipt
from protocol.messages.search import Valuation
from protocol.topics import HEAD, MONITOR, link_name
from underlay.arrays import Reals
from underlay.head.budgets import Allocator
from underlay.head.level import Leveller
from underlay.head.master import BestSweep, Progress, close_sweep, is_better
from underlay.problem.exposure import within_limits
from underlay.problem.guidance import Guidance, Service
from underlay.problem.schedules import Origin

Phase = Literal["gathering"] | Progress
AT_REST: dict[Phase, Literal["busy", "settled", "capped"]] = {"settled": "settled", "capped": "capped"}
MAX_NAMED = 4  # links, in a receipt


class Head(Agent):
    """limits: (P,), and budgets: (P, K), those of the first sweep. Both in watts.

    changes, unix: as `Limits` takes them.
    phase: `gathering` until each link has reported or fallen silent, then `sweeping` until the network has
    `settled`, or is `capped` by the most sweeps allowed. Any disturbance sets it sweeping again.
    """

    def __init__(
        self,
        session: Session,
        limits: Reals,
        budgets: Reals,
        incarnation: int,
        now: float,
        changes: Sequence[Change] = (),
        unix: Callable[[float], float] = float,
    ) -> None:
        self._indices = {link_name(k): k for k in range(session.links)}
        super().__init__(HEAD, session, [*self._indices, MONITOR], incarnation, now)
        if not session.shared:
            self._adapter = Adapter(dict(zip(self._indices, budgets.T.tolist(), strict=True)))
        self.phase: Phase = "gathering"
        self.limits = Limits(limits, list(changes), unix)
        lease_s = session.lease_s if session.shared else None
        # Budgets above the limits show that a bundle's limits were lowered by hand, perhaps in mid-run.
        outstanding = self.limits.in_force + np.maximum(budgets.sum(axis=1) - limits, 0)
        self.ledger = Ledger(outstanding, session.links, lease_s, now)
        self._first_budgets = budgets
        self._roster = Roster(session)
        self._granter = Granter(session, self.ledger, self._roster)
        self._recovery = Recovery()
        self._first_search = session.options.search != "off"
        self._leader = SearchLeader(session, self._roster, incarnation)
        self._allocator = self._allocator_from(budgets)
        self._reserved = np.zeros_like(limits)  # what absent links held when the sweep was opened
        self._channel_updates = 0
        self._to_beat: tuple[float, float] | None = None  # under targets: the first share and utility
        self._leveller = Leveller(session.options)
        self._best: BestSweep | None = None
        self._earlier_budgets = budgets  # those of the sweep before the open one
        self._orders: deque[Order] = deque()
        self._asked: set[str] = set()  # the orders that are due a receipt
        self._told: tuple[object, ...] = ()

    def _advance(self, now: float) -> Effects:
        self._keep_time(now)
        effects = Effects(wake_at=self._next_heartbeat)
        if not self.halted:
            grants = self._algorithm_3(now)
            effects.send = self._leader.steps(self.header, now) + grants
            if changes := self._changes_to_store(now):
                effects.store.append(Store(changes, self._on_stored))
            expiry = self.ledger.next_expiry if self.limits.pending else math.inf
            effects.wake_at = min(effects.wake_at, self._leader.deadline, expiry)
        if not effects.store:
            effects.send += self._receipts() + self._overview()
        return effects

    def _algorithm_3(self, now: float) -> Outbox:
        """Go as far round the paper's loop as the reports allow. Each round of it is one sweep."""
        roster = self._roster
        # Line 1: begin from the first budgets, once all links are accounted for.
        if self.phase == "gathering" and self._all_accounted_for():
            self._begin()
        # Lines 3 and 4: the links sweep by Algorithm 2, and report their multipliers to `_take_report`.
        if self.phase != "gathering" and roster.sweep_is_over and not self._leader.is_on_the_air:
            # Line 5: move the budgets toward the links that value them most.
            self.phase = self._update_budgets()
            # Lines 2 and 7: repeat until neither a link nor a budget moves.
            if self.phase == "sweeping" and self.session.paced:
                self._open_sweep(roster.sweep + 1)
            elif self.phase == "settled" and self._best and self._has_lost_ground(self._best):
                self.begin_epoch(self._best.budgets, "checkpoint")
        # Beyond the paper: look for a better optimum, and start again from it.
        if self.phase != "gathering":
            self._look_for_better(now)
        # Line 6: the links receive their new budgets, those that shrink first.
        return self._granter.grants(self.limits.current, self.header, now)

    def begin_epoch(self, budgets: Reals, origin: Origin = "start") -> None:
        """Have all links start again, within these budgets, (P, K) in watts."""
        self._roster.epoch += 1
        self._allocator = self._allocator_from(budgets, origin)
        session = self.session
        keeps_best = origin == "winner" and session.shared and session.lockstep and not session.targets
        self._best, self._leveller = BestSweep() if keeps_best else None, Leveller(session.options)
        self._open_sweep(1)

    def repeat(self, topic: str) -> None:
        if topic in self._indices:
            self._granter.due.add(self._indices[topic])
        elif topic == MONITOR:
            self._told = ()

    def receive(self, message: Message, now: float) -> None:
        if type(message) is not Order:
            super().receive(message, now)
        elif message.run != self.session.run:
            raise Rejected("other run")
        elif message.sender != OPERATOR:
            raise Rejected("wrong sender")
        else:  # Operators come and go, and may be several. So an order counts once by its name.
            self._asked.add(message.order)
            if not self.halted:
                self._orders.append(message)

    def _all_accounted_for(self) -> bool:
        return len(self._roster.reports) + len(self.silent - {MONITOR}) == self.session.links

    def _begin(self) -> None:
        """Open the first sweep or, in a network that is already under way, go on from what the links hold."""
        roster, paced = self._roster, self.session.paced
        self.phase = "sweeping"
        if not roster.absent and not (paced and any(report.sweep for report in roster.reports.values())):
            self._open_sweep(1)
            return
        roster.disturbed = True
        if self.session.shared and self.ledger.bounds.any():
            self._allocator = self._allocator_from(self.ledger.bounds.T)

    def _update_budgets(self) -> Progress:
        roster, disturbed = self._roster, self._roster.disturbed
        self._recovery.perturbed |= disturbed
        reports = roster.close()
        if not self.session.paced:
            if disturbed:
                self._granter.aim(self._allocator.budgets.T)
            return "sweeping" if roster.behind else "settled"
        channel_updates = sum(report.channel_updates for report in roster.reports.values())
        if disturbed or channel_updates != self._channel_updates:
            self._leveller.wake(roster.sweep)
        if channel_updates != self._channel_updates:
            self._channel_updates = channel_updates
            self._allocator.wake()
            self._best = None
        multipliers, utilities = roster.scalars()
        budgets = self._allocator.budgets.copy()
        moved = disturbed or any(report.target_sweep > roster.sweep for report in reports)
        if self.session.targets:
            users = [Service(*user) for k in sorted(roster.reports) for user in roster.reports[k].services]
            full = any(report.at_full_power for report in reports)
            moved = self._leveller.step(users, utilities, multipliers * budgets, full, moved)
            multipliers, utilities = self._leveller.in_units(multipliers)
        progress = close_sweep(
            self._allocator,
            multipliers,
            utilities,
            ~np.isnan(multipliers),
            links_moved=moved,
            last=roster.sweep >= self.session.last_sweep and not disturbed,
            reserved=self.ledger.reserved(roster.absent),
        )
        # Multipliers from links that move at their own pace swing, and each swing halves a budget's rate.
        swinging = self.session.targets and not self.session.lockstep
        if progress == "settled" and swinging and self._allocator.revive():
            progress = "sweeping" if roster.sweep < self.session.last_sweep else "capped"
        if self._recovery.perturbed or any(each.perturbed for each in reports):
            self._best = None  # it was the best of another network
        # A link knows a sweep's value only when its neighbours have finished too, so it is a sweep late.
        values = [each.earlier_value for each in reports if each.earlier_value is not None]
        if self._best and progress == "sweeping" and len(values) == len(roster.reports):
            self._best.note(roster.sweep - 1, sum(values), self._earlier_budgets)
        self._earlier_budgets = budgets
        return progress

    def _has_lost_ground(self, best: BestSweep) -> bool:
        reports = self._roster.reports.values()
        value, scale = sum(each.value or 0 for each in reports), sum(each.utility for each in reports)
        return is_better(best.value, value, scale, self.session.options)

    def _open_sweep(self, sweep: int) -> None:
        self.phase = "sweeping"
        self._roster.open(sweep)
        self._reserved = self.ledger.reserved(self._roster.absent)
        best_sweep = self._best.sweep if self._best else 0
        self._granter.aim(self._allocator.budgets.T, best_sweep, self._leveller.guidance)

    def _look_for_better(self, now: float) -> None:
        """Search as soon as every link can. Later, search or start afresh when `Recovery` asks for it."""
        roster, leader, recovery = self._roster, self._leader, self._recovery
        reports = roster.reports.values()
        at_rest = self.phase != "sweeping" and not roster.behind
        self._first_search &= not (roster.epoch or roster.absent)
        if not (leader.is_due(now) if leader.searching else self._first_search or at_rest):
            return
        limits = np.maximum(self.limits.current - self._reserved * self.session.shared, 0)
        if changed := recovery.notice(limits, reports):
            self._to_beat = None
        if changed or leader.is_stalled(now):
            self._drop_search()
        connected = all(each.fully_connected for each in reports)
        if leader.searching:
            self._go_on_searching(now)
        elif self.session.targets:
            if at_rest:
                self._try_a_winner(limits, connected, now)
        elif leader.possible and (self._first_search or at_rest):
            if (
                (connected or roster.absent)
                and limits.all()
                and (self._first_search or recovery.is_due(reports))
            ):
                recovery.attempt()
                leader.begin(limits, not self._first_search, now)
                self._first_search = False
        elif at_rest and connected and self._has_one_path and recovery.is_due(reports):
            recovery.attempt()
            self.begin_epoch(self._first_budgets)

    def _try_a_winner(self, limits: Reals, connected: bool, now: float) -> None:
        """Under targets, search once. If the ascent from the winner ends lower, repeat the first ascent.

        Nothing else is tried, even after a fault, because the links miss their targets while they try.
        """
        guidance = self._leveller.guidance or Guidance()
        standing = (
            guidance.share,
            guidance.level + sum(each.value or 0 for each in self._roster.reports.values()),
        )
        to_beat, self._to_beat = self._to_beat, None
        if to_beat and self._leader.has_adopted and (self.phase == "capped" or standing < to_beat):
            self.begin_epoch(self._first_budgets)
        elif (
            self._first_search and self._leader.possible and connected and self._has_one_path and limits.all()
        ):
            self._first_search, self._to_beat = False, standing
            self._leader.begin(limits, False, now)

    def _go_on_searching(self, now: float) -> None:
        leader = self._leader
        if (budgets := leader.lead(now)) is not None:
            if self.session.shared:
                self._allocator = self._allocator_from(budgets)
                self._granter.aim(self._allocator.budgets.T)
        elif not leader.searching and leader.has_adopted:
            self.begin_epoch(self._allocator.budgets, "winner")
        elif not leader.searching:
            self._recovery.accept(self._roster.reports.values())

    def _drop_search(self) -> None:
        if self._leader.searching:
            self._leader.end()
            self._recovery.perturbed = True

    @property
    def _has_one_path(self) -> bool:
        """Whether a fresh start would lead all links along the path of an undisturbed run, to its end."""
        session, roster = self.session, self._roster
        moving = any(each.channel_updates for each in roster.reports.values())
        out_of_sweeps = session.shared and roster.sweep >= session.last_sweep
        return self.phase == "settled" and session.lockstep and not (roster.absent or moving or out_of_sweeps)

    def _changes_to_store(self, now: float) -> list[Change] | None:
        while self._orders:
            if changes := self.limits.propose(self._orders.popleft(), now):
                return changes
        return self.limits.confirm(self.ledger.committed, now) if self.limits.pending else None

    def _on_stored(self, error: OSError | None) -> None:
        if self.limits.stored(error):
            shared = self.session.shared and self.phase != "gathering"
            self._allocator = self._allocator_from(self._allocator.budgets if shared else self._first_budgets)
            self._roster.disturbed = True
            self._granter.due.update(self._roster.reports)
            self._drop_search()

    def _allocator_from(self, budgets: Reals, origin: Origin = "start") -> Allocator:
        limits = self.limits.current
        return Allocator(limits, within_limits(budgets, limits), self.session.options, origin)

    def _keep_time(self, now: float) -> None:
        heartbeat = self._heartbeat(now)
        if heartbeat:
            self.repeat(MONITOR)
            self.limits.retry()
        if self.session.shared and (heartbeat or self.limits.pending):
            self.ledger.expire(now)
            self._roster.disturbed |= not np.array_equal(
                self.ledger.reserved(self._roster.absent), self._reserved
            )

    def _take(self, message: Message, now: float) -> bool:
        if type(message) is Report and message.sender in self._indices:
            return self._take_report(self._indices[message.sender], message, now)
        if type(message) is Valuation and message.sender in self._indices:
            self._leader.take(self._indices[message.sender], message, now)
            return False
        if type(message) is Beacon and message.sender == MONITOR:
            self._obey(message)
            return True
        raise Rejected("wrong sender")

    def _take_report(self, link: int, report: Report, now: float) -> bool:
        if not len(report.holding) == len(report.multipliers) == self.session.primaries:
            raise Rejected("bad array")
        if not all(len(user) == len(Service._fields) and Service(*user).is_valid for user in report.services):
            raise Rejected("bad array")
        if report.head != self.incarnation:
            self._granter.due.add(link)  # it has yet to hear of this head, or has stopped hearing it
            return False
        (self.ledger.pinned.discard if report.adjustable else self.ledger.pinned.add)(link)
        self.ledger.report(link, report.holding, report.acknowledged, now)
        self._roster.enter(link, report)
        self._granter.hear(link, report, now)
        return True

    def _on_silence(self, peer: str, now: float) -> None:
        if peer in self._indices:
            self._roster.drop(self._indices[peer])
            self._drop_search()

    def _on_restart(self, peer: str, now: float) -> None:
        self._recovery.perturbed |= peer != MONITOR and self.phase != "gathering"
        if peer != MONITOR:
            self._drop_search()

    def _receipts(self) -> Outbox:
        outbox: Outbox = []
        while self._asked:
            order = self._asked.pop()
            outcome, reason = self.limits.outcome(order)
            if outcome != "holds" and self.halted:
                outcome, reason = "unconfirmed", "The run has ended."
            elif outcome == "pending" and (reason := self._why_it_may_never_hold()):
                outcome = "unconfirmed"
            outbox.append((OPERATOR, Receipt(*self.header(), order, outcome, reason)))
        return outbox

    def _why_it_may_never_hold(self) -> str:
        """Without leases, only a link's own word frees its budget. Name those that will not give it."""
        roster, shared = self._roster, self.session.shared
        answering = self.phase == "gathering" or not self.ledger.releasing.isdisjoint(roster.reports)
        if answering or self.ledger.term_s < math.inf:
            return ""
        links = sorted({*roster.absent, *self.ledger.pinned})
        names = ", ".join(map(link_name, links[:MAX_NAMED])) + " and more" * (len(links) > MAX_NAMED)
        unleased = "with `--lease off` no budget" if shared else "no fixed budget"
        return names and (
            f"{names} did not acknowledge it, and {unleased} ever lapses. "
            "The other links have scaled down, and the order stands."
        )

    def _overview(self) -> Outbox:
        roster = self._roster
        releasing = self.limits.pending and not self.ledger.releasing.isdisjoint(roster.reports)
        state = "busy" if roster.behind or releasing else AT_REST.get(self.phase, "busy")
        searching = self._leader.searching or (self.phase == "gathering" and self._leader.possible)
        extras = self.limits.changes, searching, self._leader.candidates
        told = roster.epoch, state, len(roster.reports), state == "busy" or roster.sweep, extras
        if told == self._told:
            return []
        self._told = told
        progress = roster.epoch, roster.sweep, state, len(roster.reports)
        return [(MONITOR, Overview(*self.header(), *self.account(), *progress, *extras))]
