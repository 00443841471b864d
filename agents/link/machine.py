"""A cognitive-radio link as a state machine. It passes messages and time to its parts, and speaks for them.

Each part owns its state, and none knows the link:

    estimates    the channels, and until when they hold    lease      the budgets, and until when
    acquisition  the channels that pilots must find out    emitter    what is on the air
    ascent       the loop of Algorithm 2                   searcher   candidates that are tried off the air
    retransmit   which topics are due a message            handover   the air log, for the monitor
"""

import math

from agents.agent import Agent
from agents.effects import Effects, Outbox, Radiate
from agents.link.acquisition import Acquisition
from agents.link.ascent import Ascent
from agents.link.emitter import Emitter
from agents.link.estimates import Estimates
from agents.link.handover import Handover, ReadLog
from agents.link.lease import FixedBudgets, Lease
from agents.link.memory import Memory, MemoryWriter
from agents.link.retransmit import Retransmitter
from agents.link.searcher import Searcher
from agents.radio.interface import Sensor
from agents.radio.supervisor import RadioSupervisor
from agents.retry import RetryTimer
from agents.session import Session
from protocol.codec import Rejected
from protocol.limits import MAX_ERROR_LENGTH, MAX_PROBLEM_LENGTH
from protocol.messages import Air, Beacon, Fetch, Grant, Message, Price, Report, Status
from protocol.messages.clocks import Playhead
from protocol.messages.search import SearchMessage
from protocol.messages.signals import Channel
from protocol.topics import HEAD, MONITOR, SEARCH, air_topic, invitations_topic, link_name, rounds_topic
from underlay.algorithms import load_algorithm
from underlay.link.algorithm import Algorithm
from underlay.link.transmitter import Transmitter
from underlay.problem.guidance import Guidance
from underlay.problem.slices import LinkChannels, LinkSlice

MIN_PRICE_PATIENCE_S = 0.5


class Link(Agent):
    """memory: what an earlier life stored. algorithm: by default the one that the options name.

    leaving: whether it has halted because it was stopped, while the run goes on.
    """

    def __init__(
        self,
        session: Session,
        known: LinkSlice,
        sensor: Sensor,
        incarnation: int,
        now: float,
        memory: Memory,
        read_log: ReadLog | None = None,
        algorithm: type[Algorithm] | None = None,
    ) -> None:
        self._index, self._air_topic = known.index, air_topic(known.index)
        self._hears = {link_name(j): j for j in known.hears}
        self._disturbs = {link_name(j): j for j in known.disturbs}
        peers = [*self._hears, *self._disturbs, HEAD, MONITOR]
        super().__init__(link_name(known.index), session, peers, incarnation, now)
        self.topics += [*map(air_topic, known.hears), *map(invitations_topic, known.disturbs), SEARCH]
        self.topics += map(rounds_topic, sorted({*known.hears, *known.disturbs}))
        algorithm = algorithm or load_algorithm(session.options.algorithm)
        patience_s = max(session.heartbeat_s, MIN_PRICE_PATIENCE_S)
        self.transmitter = Transmitter(known, session.options, algorithm, 0, patience_s)
        self.radio = RadioSupervisor(sensor, known)
        self.estimates = Estimates(session, known, memory.fed, now)
        self.acquisition = Acquisition(known, self.radio)
        fixed = FixedBudgets(known.budgets.tolist(), memory.budgets)
        self.lease = Lease(session.primaries, session.lease_s) if session.shared else fixed
        self.emitter = Emitter(session, known, self.transmitter)
        self.ascent = Ascent(session, known, self.transmitter, self.radio, incarnation)
        retry = RetryTimer(session)
        self.searcher = Searcher(session, known, self.transmitter, self.ascent.floors, retry)
        self.leaving = self._switched_off = False
        self._memory = MemoryWriter(memory)
        self._retransmit = Retransmitter(session, retry, (self._air_topic, *self._hears, HEAD, MONITOR), now)
        self._handover = Handover(len(known.members), read_log)
        self._reported: tuple[int, int, int] | None = None
        self._told = 0, 0
        self._guidance: Guidance | None = None

    def feed(self, channels: LinkChannels, until: float = math.inf) -> None:
        """Take new channels. The next step radiates beams that fit them, and the one after optimises."""
        self._memory.wanted = self._memory.wanted._replace(fed=True)
        self.estimates.feed(channels, until)

    def leave(self, now: float) -> None:
        """Switch off, and be done as soon as the monitor has fetched the whole air log."""
        self.leaving |= not self.halted
        self.halted = True
        self.repeat(MONITOR)
        self._handover.leave(now, MONITOR in self._incarnations and MONITOR not in self.silent)

    def repeat(self, topic: str) -> None:
        self._retransmit.mark(topic)
        self.acquisition.repeat()

    def resume(self) -> None:
        self.emitter.doubt()  # the suspend has put off the end that the radio was given

    def on_radio_failure(self, emission: Radiate, error: Exception) -> None:
        self.radio.fail("switch off" if emission.last else "radiate", error)
        self.emitter.obeyed = False
        if emission.beams.total.any():  # silence is tried at once. If that fails too, at the next heartbeat
            self.emitter.doubt()
        self._retransmit.mark_all()

    @property
    def fault(self) -> str | None:
        awaited = None if self._awaits_monitor else self.estimates.problem
        return self.radio.problem or self._memory.problem or awaited

    def health_problem(self) -> str | None:
        unserved = self.emitter.muted and (self.estimates.problem or "holds no budget")
        return self.fault or unserved or super().health_problem()

    def account(self) -> tuple[bool, int, int, int]:
        halted, messages, size, dropped = super().account()
        return halted and not self.leaving, messages, size, dropped  # to a monitor, `halted` ends the run

    def _advance(self, now: float) -> Effects:
        self._keep_time(now)
        effects, estimates, log_is_closed = Effects(self._memory.stores()), self.estimates, self._switched_off
        if not self.halted:
            self._take_part(now, effects)
        elif not self._switched_off:
            self._switched_off = True
            effects.radiate = Radiate(self.transmitter.beams.silenced(), now, estimates.step, last=True)
        effects.send = self._speak(now) + effects.send + self._handover.excerpts(self.header, log_is_closed)
        self.done |= self._handover.is_over(now)
        timers = estimates.next_review, estimates.playback.next_probe, self._handover.leaves_at
        effects.wake_at = min(effects.wake_at, self._next_heartbeat, self._retransmit.next_retry, *timers)
        return effects

    def _take_part(self, now: float, effects: Effects) -> None:
        estimates, emitter, ascent, searcher = self.estimates, self.emitter, self.ascent, self.searcher
        # Algorithm 2, line 1: initialise Q, once there is a budget. From then on, keep it within the budget.
        able = self.radio.working and not (estimates.problem or self._memory.problem)
        served = able and now < self.lease.until and (ascent.turns.granted_sweep != 0 or not emitter.muted)
        starting = searcher.has_adopted or not ascent.turns.turn
        if emitter.hold(self.lease.budgets if served else None, starting) and ascent.turns.turn:
            ascent.perturb()
            self._retransmit.mark(MONITOR)
        if self._guidance and not emitter.muted:
            self.transmitter.follow(self._guidance)
        # Line 4: acquire the channels, as they are given or from pilots. New ones hold on the air at once.
        emitter.sounding, sounded = self.acquisition.listen(self.silent)
        if channels := estimates.acquire(sounded):
            self.transmitter.retune(channels)
            self.radio.update_channels(channels, estimates.step)
            ascent.on_new_channels()
            searcher.stop()
            effects.wake_at = now
        # Lines 5 to 13.
        elif self.acquisition.ready and not (self._awaits_monitor or searcher.has_adopted):
            effects.solve = ascent.advance(self.radio.working and not emitter.muted, estimates.step)
            effects.wake_at = now if ascent.is_due else math.inf
        # Beyond the paper: try candidates off the air, and radiate the one that the head names.
        if now >= searcher.deadline:
            effects.send += searcher.advance(
                self.header, self.transmitter.utility if ascent.turns.turn else None, now
            )
            if (adopted := searcher.adoption()) is not None:
                emitter.restart(adopted)
                ascent.perturb()
        until = min(self.lease.until, estimates.until, self.ends_at)
        effects.radiate = emitter.emission(now, until, estimates.step, estimates.age)
        lapse = math.inf if emitter.muted else self.lease.until if self.radio.working else now
        timers = self.ends_at, self.acquisition.deadline(now), searcher.deadline
        effects.wake_at = min(effects.wake_at, lapse, *timers)

    @property
    def _awaits_monitor(self) -> bool:
        return self.estimates.playback.pending and MONITOR not in self.silent

    def _keep_time(self, now: float) -> None:
        retransmit, ascent = self._retransmit, self.ascent
        if self._heartbeat(now):
            if not self.halted:
                self._try_again()
            retransmit.heartbeat(now)
            retransmit.mark(HEAD)
        if now >= retransmit.next_retry:
            awaited = [*map(link_name, ascent.waiting_for()), *[self._air_topic] * (not ascent.turns.resting)]
            awaited += [HEAD] * (self.session.paced and bool(awaited))
            retransmit.retry([] if self.halted or self.searcher.has_adopted else awaited, now)
        if now >= self.estimates.next_review:
            self.estimates.review(now)

    def _try_again(self) -> None:
        """Try again what has failed, and look for changes that no message has told of."""
        self.radio.retry()
        self._memory.retry()
        self.acquisition.repeat()
        if not self.emitter.obeyed:
            self.emitter.doubt()
        if self.ascent.receiver.is_surprised():
            self.estimates.repeat()
        self.ascent.catch_up()

    def _take(self, message: Message, now: float) -> bool:
        sender = message.sender
        if type(message) is Air and sender in self._hears:
            if self._is_heeded(message):
                if self._hears[sender] not in self.ascent.invitations.turns:
                    self._retransmit.mark(sender)
                self.ascent.hear_air(self._hears[sender], message)
        elif type(message) is Price and sender in self._disturbs:
            if (not message.to or self._index in message.to) and self._is_heeded(message):
                self.ascent.hear_price(self._disturbs[sender], message)
        elif isinstance(message, SearchMessage):
            self.searcher.take(message, now)
        elif type(message) is Channel:
            self.acquisition.take(message)
        elif type(message) is Grant and sender == HEAD:
            if message.budgets is not None and len(message.budgets) != self.session.primaries:
                raise Rejected("bad array")
            if message.guidance and not (
                len(message.guidance) == len(Guidance._fields) and Guidance(*message.guidance).unit
            ):
                raise Rejected("bad array")
            if self._is_heeded(message):
                self._take_grant(message)
        elif type(message) is Beacon and sender == MONITOR:
            self._obey(message)
        elif type(message) is Playhead and sender == MONITOR:
            if message.holder == self.incarnation:
                self.estimates.synchronise(message, now)
        elif type(message) is Fetch and sender == MONITOR:
            self._handover.take(message)
        else:
            raise Rejected("wrong sender")
        return True

    def _is_heeded(self, message: Air | Price | Grant) -> bool:
        """Say whether the link still takes part. If so, follow the message into a later epoch."""
        if message.epoch > self.ascent.turns.epoch and not self.halted:
            self._guidance = None
            self.emitter.restart(self.ascent.begin_epoch(message.epoch, self.searcher.winner(message.epoch)))
        return not self.halted

    def _take_grant(self, grant: Grant) -> None:
        """Algorithm 3, line 6: receive the budgets from the head."""
        lease, held = self.lease, self.lease.budgets
        if grant.incarnation != lease.head:
            lease.follow(grant.incarnation)
            self._retransmit.mark(HEAD)
        if grant.holder != self.incarnation or not lease.accept(grant):
            return
        if any(map(float.__lt__, lease.budgets, held)):
            self._retransmit.mark(HEAD)  # the head waits for this before it lets others grow
        if self.session.paced and grant.epoch == self.ascent.turns.epoch:
            self.ascent.hear_grant(grant.sweep, grant.final, int.from_bytes(grant.steady, "little"))
            self.ascent.checkpoints.keep(grant.best_sweep)
            if grant.final and grant.guidance:
                self._guidance = Guidance(*grant.guidance)
        if not self.session.shared and lease.budgets != held:
            self._memory.wanted = self._memory.wanted._replace(budgets=lease.budgets)
            self.ascent.perturb()

    def _on_silence(self, peer: str, now: float) -> None:
        if peer == HEAD:
            self.lease.lose_head()
            self.searcher.stop()
            self.ascent.turns.granted_sweep = None
            if self.session.paced:
                self.ascent.perturb()
        elif peer != MONITOR:
            self.ascent.lose((self._hears | self._disturbs)[peer])

    def _on_restart(self, peer: str, now: float) -> None:
        if peer not in (HEAD, MONITOR):
            self.ascent.perturb()

    def _speak(self, now: float) -> Outbox:
        """Return all that is due. Those who wait for this link come first."""
        ascent, retransmit, header = self.ascent, self._retransmit, self.header
        self._mark_news()
        for link in ascent.receiver.just_invited:
            retransmit.sent(link_name(link), now)
        due, outbox = retransmit.take(now), self.acquisition.speak(header)
        if self._air_topic in due:
            outbox.append((self._air_topic, ascent.air(header())))
        if ascent.receiver.just_invited:
            outbox += ascent.new_prices(header)
        for topic in due:
            if topic == MONITOR:
                outbox.append((topic, self._status(now)))
            elif topic in self._hears:
                outbox.append((topic, ascent.price(header(), self._hears[topic])))
            elif topic == HEAD and not self._memory.is_stored:
                retransmit.mark(HEAD)  # a restart could undo what it would say
            elif topic == HEAD and self.emitter.obeyed:
                outbox.append((topic, self._report(now)))
        if outbox and not (ascent.turns.resting or self.searcher.has_adopted):
            retransmit.expect_answer(now)
        if now >= (playback := self.estimates.playback).next_probe:
            outbox.append((MONITOR, playback.probe(header(), now)))
        return outbox

    def _mark_news(self) -> None:
        ascent, turns, paced = self.ascent, self.ascent.turns, self.session.paced
        if ascent.has_news:
            self._retransmit.mark(self._air_topic)
        if (told := (ascent.turns_taken, self.searcher.has_adopted and ascent.version)) != self._told:
            self._told = told
            self._retransmit.mark(MONITOR)
        # The head needs to hear when a sweep is done, or only when all are if it opens none.
        done = turns.sweep >= ((turns.granted_sweep or 0) if paced else turns.target_sweep)
        if (news := (turns.epoch, turns.sweep, turns.target_sweep) if done else None) != self._reported:
            self._reported = news
            if done or not paced:
                self._retransmit.mark(HEAD)

    def _report(self, now: float) -> Report:
        """Algorithm 3, line 4: transmit the multipliers to the head."""
        lease, turns, transmitter = self.lease, self.ascent.turns, self.transmitter
        reaches = transmitter.certifier.exposure.reaches.tolist()
        multipliers = zip(transmitter.multipliers.tolist(), reaches, strict=True)
        can_search = self.acquisition.ready and not self.estimates.problem
        report = Report(
            *self.header(),
            epoch=turns.epoch,
            sweep=turns.sweep,
            target_sweep=turns.target_sweep,
            head=lease.head,
            acknowledged=lease.acknowledged,
            holding=lease.budgets if now < lease.until else [0.0] * self.session.primaries,
            multipliers=[multiplier if reached else None for multiplier, reached in multipliers],
            utility=transmitter.scale,
            channel_updates=self.estimates.updates,
            fully_connected=self.ascent.fully_connected,
            perturbed=self.ascent.perturbed,
            adjustable=True,
            value=transmitter.value,
            size=list(self.searcher.size or ()) if can_search else [],
            earlier_value=self.ascent.checkpoints.values.get(turns.sweep - 1),
            services=[list(each) for each in transmitter.targets.services()] if transmitter.targets else [],
            at_full_power=self.session.targets and transmitter.at_full_power,
        )
        lease.reports.begin(report.sequence, now)
        return report

    def _status(self, now: float) -> Status:
        turns, transmitter, beams = self.ascent.turns, self.transmitter, self.transmitter.beams
        return Status(
            *self.header(),
            *self.account(),
            epoch=turns.epoch,
            sweep=turns.sweep,
            turn=turns.turn,
            step=self.ascent.solved_step,
            resting=turns.resting,
            muted=self.emitter.muted,
            version=self.ascent.version,
            input_version=turns.input_version,
            covariance=beams.total.tobytes(),
            budgets=transmitter.budgets.tolist(),
            multipliers=transmitter.multipliers.tolist(),
            fallbacks=transmitter.fallbacks,
            failures=transmitter.failures,
            problem=_sendable(self.fault, MAX_PROBLEM_LENGTH),
            covariances=beams.covariances.tobytes() if len(beams.covariances) > 1 else b"",
            left_s=self.left_s(now),
            leaving=self.leaving,
            error=_sendable(transmitter.error, MAX_ERROR_LENGTH),
            rate_multipliers=transmitter.targets.multipliers.copy() if transmitter.targets else [],
        )


def _sendable(text: str | None, most: int) -> str | None:
    return text and text.encode(errors="replace").decode()[:most]
