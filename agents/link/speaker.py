"""What a link says, and when. A message holds its whole state on a topic, and is repeated."""

import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from agents.agent import Header, Outbox
from protocol.codec import Rejected
from protocol.limits import FIRST_RELEASE_BYTES, MAX_PROBLEM_LENGTH
from protocol.messages import Air, Excerpt, Fetch, Price, Report, Status
from protocol.topics import HEAD, MONITOR, air_topic, invitations_topic, link_name
from underlay.problem.slices import LinkSlice

if TYPE_CHECKING:
    from agents.link.listener import Listener

EXCERPT_BYTES = FIRST_RELEASE_BYTES // 2
ReadLog = Callable[[int, int, int], bytes]


class Speaker:
    """Reads its link's state, and knows who is owed a message. `next_retry` is when to call `retry`."""

    def __init__(self, link: "Listener", known: LinkSlice, read_log: ReadLog | None, now: float) -> None:
        self.air_topic = air_topic(known.index)
        self.next_retry = now + link.session.retry_s
        self._link, self._own, self._read_log = link, known.index, read_log
        self._users = len(known.members)
        self._invitations_topic = invitations_topic(known.index)
        self._names = {j: link_name(j) for j in known.hears}
        self._indices = {name: j for j, name in self._names.items()}
        self._sent_at = dict.fromkeys((self.air_topic, *self._indices, HEAD, MONITOR), now)
        self._owed = set(self._sent_at)
        self._invited: list[int] = []
        self._announced: tuple[int, int, int | None, int] = (-1, 0, None, 0)
        self._reported: tuple[int, int, int] | None = None
        self._fetches: list[Fetch] = []
        self.unfetched = set(range(self._users))  # the users whose closed logs the monitor may not hold whole

    def owe(self, topic: str) -> None:
        if topic in self._sent_at:
            self._owed.add(topic)

    def invite(self, link: int) -> None:
        self._invited.append(link)

    def fetch(self, fetch: Fetch) -> None:
        if fetch.member >= self._users:
            raise Rejected("bad array")
        self._fetches.append(fetch)

    def announce(self, epoch: int, turn: int, granted_sweep: int | None, version: int) -> bool:
        """Owe the neighbours this progress, unless they know it. Return whether it is news."""
        progress = epoch, turn, granted_sweep, version
        if progress == self._announced:
            return False
        self._announced = progress
        self._owed.add(self.air_topic)
        return True

    def leave_to_head(self, sweep: int) -> None:
        """Take a granted sweep as announced: the head tells the neighbours of a link that need not shrink."""
        epoch, turn, granted_sweep, version = self._announced
        if granted_sweep == sweep - 1:
            self._announced = epoch, turn, sweep, version

    def heartbeat(self, now: float) -> None:
        session = self._link.session
        self._repeat_older(self._sent_at, now - 0.9 * session.heartbeat_s)
        self._owed.add(HEAD)
        self.next_retry = min(self.next_retry, now + session.retry_s)

    def retry(self, now: float) -> None:
        """Repeat the messages whose loss would hold this link or a neighbour up."""
        link, session = self._link, self._link.session
        waiting = [self._names[j] for j in link.schedule.waiting_for() if j != self._own]
        waiting = [] if link.halted else waiting if link.turns.resting else [self.air_topic, *waiting]
        self._repeat_older(
            [*waiting, HEAD] if waiting and session.shared else waiting, now - 0.9 * session.retry_s
        )
        self.next_retry = now + session.retry_s if waiting else math.inf

    def speak(self, now: float) -> Outbox:
        """Return all that is owed. Those who wait for this link come first."""
        link, owed, sent_at = self._link, self._owed, self._sent_at
        outbox: Outbox = []
        self._report_progress()
        if self.air_topic in owed:
            outbox.append((self.air_topic, self._air(link.header())))
        if self._invited:
            outbox += self._invitations(now)
        if owed:
            for topic in sorted(owed):
                sent_at[topic] = now
                if topic == HEAD:
                    if link.accountable:
                        outbox.append((topic, self._report(link.header(), now)))
                elif topic == MONITOR:
                    outbox.append((topic, self._status(link.header(), now)))
                elif topic != self.air_topic:
                    outbox.append((topic, self._price(self._indices[topic], fresh=False)))
            owed.clear()
        if outbox and self.next_retry == math.inf and not link.turns.resting:
            self.next_retry = now + link.session.retry_s
        if now >= (playback := link.estimates.playback).next_probe:
            outbox.append((MONITOR, playback.probe(link.header(), now)))
        while self._fetches:
            outbox.append((MONITOR, self._excerpt(link.header(), self._fetches.pop())))
        return outbox

    def _repeat_older(self, topics: Iterable[str], moment: float) -> None:
        self._owed.update(topic for topic in topics if self._sent_at[topic] <= moment)

    def _report_progress(self) -> None:
        """The head needs to hear when a sweep is done, and under fixed budgets only when all are."""
        turns, shared = self._link.turns, self._link.session.shared
        done = turns.sweep >= ((turns.granted_sweep or 0) if shared else turns.target_sweep)
        news = (turns.epoch, turns.sweep, turns.target_sweep) if done else None
        if news != self._reported:
            self._reported = news
            if done or not shared:
                self._owed.add(HEAD)

    def _invitations(self, now: float) -> Outbox:
        invited, self._invited = list(dict.fromkeys(self._invited)), []
        for link in invited:
            self._sent_at[self._names[link]] = now
            self._owed.discard(self._names[link])
        together = self._link.receiver.together(invited) if len(invited) > 1 else []
        outbox: Outbox = []
        if together:
            price = self._price(together[0], fresh=True)
            price.to = together
            outbox.append((self._invitations_topic, price))
        return outbox + [(self._names[j], self._price(j, fresh=True)) for j in invited if j not in together]

    def _price(self, to: int, fresh: bool) -> Price:
        link = self._link
        return link.receiver.price(link.header(), to, link.turns.epoch, link.turns.target_sweep, fresh)

    def _air(self, header: Header) -> Air:
        turns, emitter = self._link.turns, self._link.emitter
        return Air(
            *header,
            epoch=turns.epoch,
            turn=turns.turn,
            granted_sweep=turns.granted_sweep,
            target_sweep=turns.target_sweep,
            version=emitter.version,
            covariance=emitter.transmitter.covariance.tobytes(),
            subscribed=True,
        )

    def _report(self, header: Header, now: float) -> Report:
        link = self._link
        lease, turns, transmitter = link.lease, link.turns, link.transmitter
        multipliers = zip(
            transmitter.multipliers.tolist(), transmitter.exposure.reaches.tolist(), strict=True
        )
        report = Report(
            *header,
            epoch=turns.epoch,
            sweep=turns.sweep,
            target_sweep=turns.target_sweep,
            head=lease.head,
            acknowledged=lease.acknowledged,
            holding=lease.budgets if now < lease.until else [0.0] * link.session.primaries,
            multipliers=[multiplier if reaches else None for multiplier, reaches in multipliers],
            utility=max(transmitter.scale, 0.0),
            channel_updates=link.estimates.updates,
            fully_connected=link.fully_connected,
            perturbed=link.perturbed,
            adjustable=True,
            search=[]
            if link.estimates.problem or not link.acquisition.ready
            else list(link.searcher.size or ()),
        )
        lease.reports.ask(report.sequence, now)
        return report

    def _status(self, header: Header, now: float) -> Status:
        link = self._link
        turns, transmitter, problem = link.turns, link.transmitter, link.fault
        return Status(
            *header,
            *link.account(),
            epoch=turns.epoch,
            sweep=turns.sweep,
            turn=turns.turn,
            step=link.solved_step,
            resting=turns.resting,
            muted=link.emitter.muted,
            version=link.emitter.version,
            input_version=turns.input_version,
            covariance=transmitter.covariance.tobytes(),
            budgets=transmitter.budgets.tolist(),
            multipliers=transmitter.multipliers.tolist(),
            fallbacks=transmitter.fallbacks,
            failures=transmitter.failures,
            problem=problem and problem.encode(errors="replace").decode()[:MAX_PROBLEM_LENGTH],
            covariances=transmitter.covariances.tobytes() if self._users > 1 else b"",
            left_s=link.left_s(now),
            leaving=link.leaving,
        )

    def _excerpt(self, header: Header, fetch: Fetch) -> Excerpt:
        text = self._read_log(fetch.offset, EXCERPT_BYTES, fetch.member) if self._read_log else b""
        last = self._link.halted and len(text) < EXCERPT_BYTES
        if last and not text:
            self.unfetched.discard(fetch.member)
        return Excerpt(*header, offset=fetch.offset, text=text, last=last, member=fetch.member)
