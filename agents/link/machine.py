"""A cognitive-radio link: Algorithm 2 as a state machine. `Link._algorithm_2` is the paper's loop."""

import math

from agents.agent import Outbox
from agents.link.listener import Listener
from agents.link.memory import Memory
from agents.link.schedules import Outlook
from agents.link.speaker import ReadLog
from agents.link.turns import Turn
from agents.radio.interface import Radio
from agents.session import Session
from protocol.topics import MONITOR
from underlay.link.transmitter import Problem
from underlay.link.update import Response
from underlay.problem.receiver import gradient
from underlay.problem.slices import LinkChannels, LinkSlice

MAX_INLINE_ANTENNAS = 8  # a larger update can take long enough to delay a lease's renewal
HAND_OVER_S = 5.0  # for the air log of a link that leaves. Docker kills it after 10 s


class Link(Listener):
    """While `problem` is set, the driver has `transmitter.solve` it elsewhere, and then calls `finish`."""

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
        super().__init__(session, known, radio, incarnation, now, read_log, memory)
        self.problem: Problem | None = None
        self.solves_inline = known.antennas <= MAX_INLINE_ANTENNAS
        self._posed_step = 0
        self._turn: Turn | None = None
        self._solution: tuple[Problem, Response] | None = None
        self._posed_budgets = self.transmitter.budgets
        self._switched_off = False
        self._leaves_at = math.inf

    def advance(self, now: float) -> Outbox:
        speaker, estimates = self._speaker, self.estimates
        if now >= self._next_timer:
            self._keep_time(now)
        if now >= estimates.next_review:
            estimates.review(now)
        again = False
        if not self.halted:
            again = self._algorithm_2(now)
        elif not self._switched_off:
            self._switched_off = True
            self.radio.switch_off()
        outbox = self.acquisition.speak(self.header) + speaker.speak(now) + self._reminders()
        lapse = math.inf if self.emitter.muted or self.halted else self.lease.until
        timers = (
            self._next_timer,
            estimates.next_review,
            estimates.playback.next_probe,
            lapse,
            self._leaves_at,
        )
        self.done |= now >= self._leaves_at or (self._leaves_at < math.inf and not speaker.unfetched)
        self.deadline = now if again else min(timers)
        if not self.halted:
            if now >= self.searcher.deadline:
                outbox += self.searcher.advance(now)
            self.deadline = min(self.deadline, self.acquisition.deadline(now), self.searcher.deadline)
        return outbox

    def leave(self, now: float) -> None:
        """Switch off, and be done as soon as the monitor has fetched the whole air log."""
        self.leaving |= not self.halted
        self.halted = True
        self.repeat(MONITOR)
        listens = MONITOR in self._incarnations and MONITOR not in self.silent
        self._leaves_at = min(self._leaves_at, now + HAND_OVER_S * listens)

    def resume(self, now: float, suspended_s: float) -> None:
        self.radio.suspended_s = suspended_s
        if not self._switched_off:
            self.emitter.resume(now)

    def _algorithm_2(self, now: float) -> bool:
        """Go through the paper's lines as far as the messages so far allow. Return whether more can be done.

        The loops of lines 2 and 3 run across the network: each link comes here whenever it has news.
        """
        turns, transmitter = self.turns, self.transmitter
        # 1: Initialise Q, once there is a budget. From then on, keep it within the budget.
        self._hold_budgets(now)
        # 4: Acquire the channels: as they are given, or from pilots.
        self.emitter.sounding = self.acquisition.listen(self.silent)
        if channels := self.estimates.acquire():
            self._update_channels(channels)
        self._transmit(now)
        if not self.acquisition.ready or self._awaits_monitor:
            return False
        # 5: Transmit B and V, as the price B⁻¹ V B⁻¹, to the neighbours whose turn has come.
        self._send_prices()
        # 6: Receive the neighbours' prices. Once all are here, it is this link's turn.
        if self._turn is None and (turn := turns.due()) and self._begin(turn):
            # 7: Compute D.
            neighbours_gradient = gradient(transmitter.channels.outgoing, turns.prices)
            # 8: Measure R.
            interference = self.receiver.interference
            # 9: Update Q by solving (P5), or (P6). A slow solve is left to the driver.
            self.problem = transmitter.pose(interference, neighbours_gradient)
            if self.solves_inline and (response := transmitter.solve_quickly(self.problem)):
                self.finish(response)
        if self._turn is None or self.problem is not None:
            return False
        moved = self._accept(self._turn)
        # 10, 11: Transmit and receive with the new Q. W follows from Q and R, wherever it is needed.
        self._transmit(now)
        # 12, 13: Pass the turn on. A link that has moved asks for another sweep; when none does, all rest.
        self._end(self._turn, moved)
        self._send_prices()
        return turns.due() is not None

    def finish(self, response: Response | None) -> None:
        """Take the answer to `problem`, or None if there is none. The next `advance` ends the turn."""
        self._solution = (self.problem, response) if self.problem and response else None
        self.problem = None

    def outlook(self) -> Outlook | None:
        """Say what the link waits for, so that its driver need not wake it for less."""
        if self.halted or self._turn is not None or not self.fully_connected or self.emitter.muted:
            return None
        return self.schedule.outlook(self.turns)

    def _hold_budgets(self, now: float) -> None:
        able = self.radio.working and not (self.estimates.problem or self._memory.problem)
        if self.emitter.hold(now, ready=able and self.turns.granted_sweep != 0) and self.turns.turn:
            self._perturb()
            self._speaker.owe(MONITOR)

    def _update_channels(self, channels: LinkChannels) -> None:
        self.emitter.update_channels(channels)
        self.schedule.on_new_channels()
        self._wake()

    def _transmit(self, now: float) -> None:
        if self.radio.working or self.emitter.muted:
            self.emitter.radiate(now, self.ends_at)
        if not (self.radio.working or self.emitter.muted):
            self._hold_budgets(now)
            self.emitter.radiate(now, self.ends_at)

    def _send_prices(self) -> None:
        """Announce any change of this link's own, and invite the links whose turn has come."""
        turns, schedule, own = self.turns, self.schedule, self._index
        progress = turns.turn, turns.pace, self.emitter.version
        if self._speaker.announce(turns.epoch, *progress):
            schedule.note(own, *progress)
        for link in self.receiver.invite(turns.target_sweep):
            if link == own:
                turns.offer(own, None, schedule.input_version, schedule.invited[own])
            else:
                self._speaker.invite(link)

    def _begin(self, turn: Turn) -> bool:
        """Begin a turn, and return whether it has anything to solve."""
        turns, budgets = self.turns, self.transmitter.budgets
        self._turn, self._posed_step = turn, self.estimates.step
        if self.emitter.muted or not self.radio.working:
            self.perturbed = True
            return False
        changed = (
            turns.moved or turn.input_version != turns.input_version or budgets is not self._posed_budgets
        )
        self._posed_budgets = budgets
        return changed

    def _accept(self, turn: Turn) -> bool:
        solution, self._solution = self._solution, None
        if solution is None or turn.epoch != self.turns.epoch:
            return False
        return self.emitter.accept(*solution, self.schedule.simultaneous(turn.number))

    def _end(self, turn: Turn, moved: bool) -> None:
        self._turn = None
        if turn.epoch == self.turns.epoch:
            self.turns.took(turn, moved)
            self.solved_step = self._posed_step
            self._speaker.owe(MONITOR)
