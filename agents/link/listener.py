"""A link's parts, and what messages and time do to them. machine.py adds what the link does of itself.

Each part keeps its own state, and is told here what has happened:

    estimates    the channels, and until when they hold    lease      the budgets, and until when
    acquisition  the channels that pilots must find out    emitter    the covariance, and what is on the air
    radio        the hardware, guarded                     receiver   R, and the price of interference
    schedule     whose turn it is at this receiver         turns      its progress, and others' prices
    searcher     candidates that are tried off the air     speaker    who is owed which message
"""

import math

from agents.agent import Agent, unpack_matrix
from agents.link.acquisition import Acquisition
from agents.link.emitter import Emitter
from agents.link.estimates import Estimates
from agents.link.guard import Guard
from agents.link.lease import FixedBudgets, Lease
from agents.link.memory import Memory
from agents.link.receiver import Receiver
from agents.link.schedules import SCHEDULES
from agents.link.searcher import Searcher
from agents.link.speaker import ReadLog, Speaker
from agents.radio.interface import Radio
from agents.session import Session
from protocol.codec import Rejected
from protocol.messages import Air, Beacon, Fetch, Grant, Message, Price
from protocol.messages.clocks import Playhead
from protocol.messages.search import SearchStep
from protocol.messages.signals import Channel
from protocol.topics import HEAD, MONITOR, SEARCH, air_topic, invitations_topic, link_name
from underlay.problem.slices import LinkChannels, LinkSlice


class Listener(Agent):
    """`read_log(offset, length, user)` returns a part of an air log, for a monitor that shares no disk.

    perturbed: whether, in this epoch, the link has left the path that an undisturbed network would take.
    solved_step: the step of a time series that its last turn solved.
    leaving: whether it has halted because it was stopped, while the run goes on.
    """

    def __init__(
        self,
        session: Session,
        known: LinkSlice,
        radio: Radio,
        incarnation: int,
        now: float,
        read_log: ReadLog | None = None,
        memory: Memory | None = None,
    ) -> None:
        self._index = known.index
        self._hears = {link_name(j): j for j in known.hears}
        self._interferes_with = {link_name(j): j for j in known.disturbs}
        peers = [*self._hears, *self._interferes_with, HEAD, MONITOR]
        super().__init__(link_name(known.index), session, peers, incarnation, now)
        self.topics += [*map(air_topic, known.hears), *map(invitations_topic, known.disturbs), SEARCH]
        self._memory = memory or Memory()
        self.radio = Guard(radio, known)
        self.estimates = Estimates(session, known, self._memory, now)
        self.acquisition = Acquisition(known, self.radio, self.estimates)
        self.lease = (
            Lease(session.primaries, session.lease_s)
            if session.shared
            else FixedBudgets(known.budgets.tolist(), self._memory)
        )
        self.emitter = Emitter(session, known, self.radio, self.lease, self.estimates, incarnation)
        self.transmitter = self.emitter.transmitter
        self.schedule = SCHEDULES[session.options.schedule](session, known.index, known.hears)
        self.turns = self.schedule.transmitter_side(session, known)
        self.receiver = Receiver(known, self.schedule, self.radio, self.transmitter)
        self.searcher = Searcher(session, known, self.transmitter, self.header)
        self._speaker = Speaker(self, known, read_log, now)
        self.perturbed = self.leaving = False
        self.solved_step = 0

    def feed(self, channels: LinkChannels, until: float = math.inf) -> None:
        """Take new channels. The next `advance` radiates a covariance that fits them, and then optimises."""
        self.estimates.feed(channels, until)

    def begin_epoch(self, epoch: int) -> None:
        """Fall silent, and start again as the head has ordered: from a search's winner, or the start."""
        covariances = self.searcher.winner(epoch)
        self.perturbed = not self.fully_connected
        self.turns.begin_epoch(epoch)
        self.schedule.begin_epoch(from_optimum=covariances is not None)
        self.emitter.restart(covariances)

    def repeat(self, topic: str) -> None:
        self._speaker.owe(topic)
        self.acquisition.repeat()

    def account(self) -> tuple[bool, int, int, int]:
        halted, messages, size, dropped = super().account()
        return halted and not self.leaving, messages, size, dropped  # to a monitor, `halted` ends the run

    @property
    def fully_connected(self) -> bool:
        """Whether the link hears, and is heard by, all its neighbours."""
        return len(self.schedule.turns) > len(self._hears) and len(self.turns.awaited) > len(
            self._interferes_with
        )

    @property
    def accountable(self) -> bool:
        """Whether the link can vouch for what it holds. If not, the head hears nothing from it."""
        return self.radio.obeyed and self._memory.problem is None

    @property
    def fault(self) -> str | None:
        """What keeps the link off the air, apart from its budgets."""
        return (
            self.radio.problem
            or self._memory.problem
            or (None if self._awaits_monitor else self.estimates.problem)
        )

    def health_problem(self) -> str | None:
        unserved = self.emitter.muted and (self.estimates.problem or "holds no budget")
        return self.fault or unserved or super().health_problem()

    @property
    def _awaits_monitor(self) -> bool:
        return self.estimates.playback.pending and MONITOR not in self.silent

    @property
    def _next_timer(self) -> float:
        return min(self._next_heartbeat, self._speaker.next_retry, math.inf if self.halted else self.ends_at)

    def _perturb(self) -> None:
        self.perturbed = True
        self._wake()

    def _wake(self) -> None:
        self.turns.wake()
        self._speaker.owe(self._speaker.air_topic)

    def _take(self, message: Message, now: float) -> bool:
        sender = message.sender
        if type(message) is Air and sender in self._hears:
            if not self.halted:
                self._take_air(self._hears[sender], message)
        elif type(message) is Price and sender in self._interferes_with:
            if not self.halted and (not message.to or self._index in message.to):
                self._take_price(self._interferes_with[sender], message)
        elif type(message) is Channel:
            self.acquisition.take(message)
        elif type(message) is Grant and sender == HEAD:
            self._take_grant(message)
        elif type(message) is Beacon and sender == MONITOR:
            self._obey(message)
        elif type(message) is Playhead and sender == MONITOR:
            if message.holder == self.incarnation:
                self.estimates.synchronise(message, now)
        elif type(message) is Fetch and sender == MONITOR:
            self._speaker.fetch(message)
        elif isinstance(message, SearchStep):
            self.searcher.take(message)
            return False
        else:
            raise Rejected("wrong sender")
        return True

    def _take_air(self, link: int, air: Air) -> None:
        covariance = unpack_matrix(air.covariance, len(self.transmitter.covariance))
        if link not in self.schedule.turns:
            self._perturb()
            self._speaker.owe(air.sender)
        self.receiver.hear(link, air, covariance, self._keep_up(air))

    def _take_price(self, receiver: int, price: Price) -> None:
        turns, matrix = self.turns, unpack_matrix(price.price, len(self.receiver.interference))
        current = self._keep_up(price)
        if turns.expect(receiver, price.heard):
            self._perturb()
        turns.offer(
            receiver,
            matrix,
            price.input_version,
            price.turn if current and price.seen == turns.turn else None,
        )

    def _keep_up(self, message: Air | Price) -> bool:
        """Adopt a neighbour's later epoch and target sweep. Return whether it is in this link's epoch."""
        turns = self.turns
        if message.epoch > turns.epoch:
            self.begin_epoch(message.epoch)
        current = message.epoch == turns.epoch
        if current and message.target_sweep > turns.target_sweep and turns.extend(message.target_sweep):
            self._speaker.owe(self._speaker.air_topic)
        return current

    def _take_grant(self, grant: Grant) -> None:
        """Algorithm 3, line 6: receive the budgets from the head."""
        lease, turns, held = self.lease, self.turns, self.lease.budgets
        if grant.budgets is not None and len(grant.budgets) != self.session.primaries:
            raise Rejected("bad array")
        if self.halted:
            return
        if grant.epoch > turns.epoch:
            self.begin_epoch(grant.epoch)
        if grant.incarnation != lease.head:
            lease.follow(grant.incarnation)
            self._speaker.owe(HEAD)
        if grant.holder != self.incarnation or not lease.accept(grant):
            return
        if any(map(float.__lt__, lease.budgets, held)):
            self._speaker.owe(HEAD)  # the head waits for this before it lets others grow
        if not self.session.shared:
            if lease.budgets != held:
                self._perturb()
        elif grant.epoch == turns.epoch:
            steady = int.from_bytes(grant.steady, "little")
            turns.open_sweep = grant.sweep
            if grant.final:
                if steady >> self._index & 1:
                    self._speaker.leave_to_head(grant.sweep)
                turns.grant(grant.sweep)
            self.schedule.excuse(grant.sweep, steady)  # its receiver need not wait for its budget to grow
            turns.extend(grant.sweep)

    def _on_silence(self, peer: str, now: float) -> None:
        if peer == HEAD:
            self.lease.lose_head()
            self.searcher.stop()
            self.turns.grant(None)
        if peer in self._hears:
            self.receiver.lose(self._hears[peer])
        if peer in self._interferes_with:
            self.turns.forget(self._interferes_with[peer])
        if peer != MONITOR and (peer != HEAD or self.session.shared):
            self._perturb()

    def _on_restart(self, peer: str, now: float) -> None:
        if peer not in (HEAD, MONITOR):
            self._perturb()

    def _keep_time(self, now: float) -> None:
        if self._heartbeat(now):
            if not self.halted:
                self._mend()
            self._speaker.heartbeat(now)
        if now >= self._speaker.next_retry:
            self._speaker.retry(now)

    def _mend(self) -> None:
        """Try again what has failed, and wake a resting link whose last turn missed some change."""
        turns = self.turns
        self.radio.retry()
        self.acquisition.repeat()
        if self.receiver.is_surprised():
            self.estimates.repeat()
        if self._memory.problem:
            self._memory.save()
        if self._index not in self.schedule.invited:
            turns.offer(self._index, None, self.schedule.input_version, None)
        if turns.resting and turns.offered_input_version != turns.input_version:
            self._wake()
