"""The monitor as a state machine. A run goes through three phases: run, halt and exit.

One that restarts learns from the links how far the run has come. Only a series' start needs to be kept.
"""

import math
from typing import Literal

from agents.agent import Agent, unpack_matrix
from agents.effects import Effects, Outbox, Store
from agents.monitor.attendance import Attendance
from agents.monitor.collector import Collector
from agents.monitor.history import History, latest_step
from agents.monitor.instruments import Instruments
from agents.monitor.referee import Referee
from agents.monitor.series_clock import SeriesClock, SeriesStart
from agents.monitor.termination import TerminationDetector
from agents.monitor.watchdog import Watchdog
from agents.session import HEARTBEATS_OF_SILENCE, Session
from protocol.codec import Rejected
from protocol.messages import Account, Beacon, Excerpt, Message, Overview, Status
from protocol.messages.clocks import Probe
from protocol.messages.signals import Reception
from protocol.topics import EVERYONE, HEAD, MONITOR, link_name
from underlay.problem.members import station_members
from underlay.problem.snapshot import Snapshot
from underlay.results.result import CUT_SHORT, Ending

MIN_HALT_S = 2.0
NAP_S = 0.005


class Monitor(Agent):
    """`ending` is set when the run is over, and `final` then holds the statuses that make the result.

    patience_s: how long to wait for a silent agent before ending without it.
    earliest_end: no verdict is passed before this time.
    series_start: the start that an earlier monitor fixed and stored.
    connected: when all agents had spoken. The run's duration counts from then.
    """

    def __init__(
        self,
        session: Session,
        snapshot: Snapshot,
        incarnation: int,
        now: float,
        patience_s: float,
        collector: Collector | None = None,
        earliest_end: float = -math.inf,
        series_start: float = math.inf,
    ) -> None:
        self._indices = {link_name(k): k for k in range(session.links)}
        names = [*self._indices, HEAD]
        super().__init__(MONITOR, session, names, incarnation, now)
        drop_db = session.options.drop_below_db
        heard = snapshot if drop_db is None else snapshot.without_weak_paths(drop_db)
        self.snapshot = snapshot
        self.termination = TerminationDetector(session, snapshot.station[heard.pairs])
        self.history = History(snapshot, session.options.objective)
        self.attendance = Attendance(names, patience_s, now)
        self.instruments = Instruments(session, snapshot)
        self.phase: Literal["run", "halt", "exit"] = "run"
        self.ending: Ending | None = None
        self.error: str | None = None  # the first fault of any link's algorithm
        self.final: dict[int, Status] = {}
        self.connected = self._first_word = self._began = self._ended = math.inf
        self.series = SeriesClock(session, now, series_start)
        self._stores: list[Store] = []
        self._users = [len(members) for members in station_members(snapshot)]
        self._watchdog = Watchdog(session, self.termination, patience_s, now)
        watched = self.attendance, self.termination, self._watchdog, self.series
        self._referee = Referee(session, *watched, self._begin_series, now + session.silence_s, earliest_end)
        self._collector = collector
        self._last_answer = now
        self._unhalted: set[str] = set()
        self._due = {EVERYONE}

    @property
    def began(self) -> float:
        """When all agents were connected or, if an event came before that, when the first one spoke."""
        return min(self._began, self.connected)

    def seconds(self, now: float) -> float:
        """Return the time on the air, until now or the end."""
        return max(min(now, self._ended) - self.began, 0.0)

    def on_air(self) -> dict[int, Status]:
        """Return the links' latest statuses, without those whose budgets the head may soon hand on."""
        longest = HEARTBEATS_OF_SILENCE - 1 if self.session.shared and self.session.lease_s else math.inf
        return {k: each for k, each in self.termination.links.items() if self._missed[each.sender] < longest}

    def _advance(self, now: float) -> Effects:
        if self._heartbeat(now):
            self._due.add(EVERYONE)
            for name in self.attendance.overdue(now):
                self.give_up(name, now)
            if self._collector:
                self._collector.ask(self.termination.links)
        if self.connected == math.inf and self.attendance.assembled:
            self.connected = now
            self._due.add(EVERYONE)
        if self.phase == "run":
            ending = self._referee.judge(now, self._end, self.history.sweeps)
            finished = ending is not None and now < self._end
            if not self.instruments.hold_up(finished, self.termination.links, now) and ending:
                self.end(ending, now)
        if self.phase == "halt" and self._all_said(now):
            self.phase, self.done, self._due = "exit", True, {EVERYONE}
        running = self.phase == "run"
        wake_at = min(self._next_heartbeat, self._end if running and now < self._end else math.inf)
        # In a series the links wait for the answers to their probes.
        unhurried = running and now > self.connected and self.session.steps == 1
        self.nap_s = NAP_S if unhurried and self.termination.all_busy else 0
        stores, self._stores = self._stores + (self._collector.stores() if self._collector else []), []
        return Effects(stores, send=self._send(now), wake_at=wake_at)

    def end(self, ending: Ending, now: float) -> None:
        """Halt the run with what the links now hold. A network that has stalled is no success."""
        if self.phase != "run":
            return
        self.history.flush()
        self.final = dict(self.termination.links)
        if ending != "interrupted":
            if complaint := self._watchdog.complaint(now):
                self.event(now, MONITOR, f"found the network stalled: {complaint}")
                ending = "not_converged"
            if len(self.final) < self.session.links:
                ending = "link_lost"
        self.phase, self.ending = "halt", ending
        self._ended = self._last_answer = now
        reached, last = latest_step(self.final), self.session.steps - 1
        if reached < last:
            self.event(now, MONITOR, f"{CUT_SHORT} {reached} of 0 to {last}")
        staying = [status.sender for status in self.final.values() if not status.leaving]
        self._unhalted = {*staying, *[HEAD] * (self.termination.head is not None)}
        self._due.add(EVERYONE)

    def miss(self, name: str, now: float, why: str) -> None:
        """Count an agent as absent, and wait for it to come back."""
        self._unhalted.discard(name)
        if name == HEAD:
            self.termination.head = None
        else:
            self.termination.forget(self._indices[name])
            self.history.forget(self._indices[name])
        if name not in self.attendance.gone and self.phase == "run":
            self.attendance.wait_for(name, now)
            self.event(now, name, why)

    def give_up(self, name: str, now: float) -> None:
        """Stop waiting for an agent. If it does come back, it counts again."""
        self.miss(name, now, "is lost")
        self.attendance.give_up(name)

    def repeat(self, topic: str) -> None:
        if topic in self._missed:
            self._due.add(topic)

    @property
    def _end(self) -> float:
        return self.connected + (self.session.timing.duration_s or math.inf)

    def event(self, now: float, agent: str, what: str) -> None:
        self._count_from_first_word(now)
        self.history.event(self.seconds(now), agent, what)

    def _count_from_first_word(self, now: float) -> None:
        """Something has happened. If an agent is still to come, the run's seconds cannot wait for it."""
        if self.connected == math.inf:
            self._began = min(self._began, self._first_word, now)

    def _take(self, message: Message, now: float) -> bool:
        link = self._indices.get(message.sender)
        if type(message) is Status and link is not None:
            self._take_status(link, message, now)
        elif type(message) is Overview and link is None:
            if any((each["primary"] or 0) >= self.session.primaries for each in message.changes):
                raise Rejected("bad array")
            self._take_account(message, now)
            self.termination.head = message
            if message.searching:  # the links take no turns meanwhile
                self._watchdog.excuse(now)
            self.history.candidates = message.candidates or self.history.candidates
            if message.changes:
                self._count_from_first_word(now)
            self.history.note_limits(message.changes, self.seconds(now))
        elif type(message) is Probe and link is not None:
            self.series.hear(message, now)
        elif type(message) is Reception and link is not None:
            if self.phase == "run":
                self.instruments.note(link, message)
        elif type(message) is Excerpt and link is not None and self._collector:
            self._collector.take(link, message)
            self._last_answer = now
        else:
            raise Rejected("wrong sender")
        return True

    def _take_status(self, link: int, status: Status, now: float) -> None:
        self._screen(link, status)
        earlier = self._take_account(status, now)
        if not (isinstance(earlier, Status) and earlier.incarnation == status.incarnation):
            earlier = None
        if status.error and not self.error:
            self.error, (fault, *_) = status.error, status.error.split("\n")
            self.event(now, status.sender, f"keeps its covariance: {fault.removesuffix('.')}")
        self._watchdog.note(link, status, now)
        self.termination.note(link, status)
        if self._collector and (status.halted or status.leaving):
            self._collector.ask([link])
        if status.leaving:
            self._unhalted.discard(status.sender)
        if self.phase != "run":
            if earlier and link in self.final and not status.muted:
                self.final[link] = status
            return
        if self.connected == math.inf and status.left_s is not None:  # an earlier monitor began this run
            self.connected = now + status.left_s - (self.session.timing.duration_s or 0)
        if status.problem and not (earlier and earlier.problem):
            self.event(now, status.sender, f"is off the air: {status.problem}")
        elif earlier and status.muted != earlier.muted and status.turn and earlier.turn:
            self.event(now, status.sender, "is muted" if status.muted else "is unmuted")
        present = len(self.termination.links) if self.attendance.assembled else self.session.links
        self.history.turn(link, status, present, self.seconds(now))

    def _screen(self, link: int, status: Status) -> None:
        antennas, size, users = self.snapshot.blocks.shape[-1], len(status.covariance), self._users[link]
        unpack_matrix(status.covariance, antennas)
        if (
            not len(status.budgets) == len(status.multipliers) == self.session.primaries
            or status.step >= self.session.steps
            or len(status.covariances) != (users * size if users > 1 else 0)
        ):
            raise Rejected("bad array")
        for start in range(0, len(status.covariances), size):
            unpack_matrix(status.covariances[start : start + size], antennas)

    def _take_account(self, message: Account, now: float) -> Account | None:
        name, earlier = message.sender, self.history.account(message)
        if message.halted and name in self._unhalted:
            self._unhalted.remove(name)
            self._last_answer = now
        self._first_word = min(self._first_word, now)
        restarted = earlier is not None and earlier.incarnation != message.incarnation
        if restarted or self.attendance.is_absent(name):
            if (earlier or name in self.attendance.gone) and self.phase == "run":
                self.event(now, name, "has restarted" if restarted else "is back")
            self.attendance.arrive(name)
            self._due.add(name)
        return earlier

    def _on_silence(self, peer: str, now: float) -> None:
        if peer not in self.attendance.awaited:
            self.miss(peer, now, "fell silent")

    def _on_restart(self, peer: str, now: float) -> None:
        self._watchdog.excuse(now)
        if self._collector and peer != HEAD:
            self._collector.reopen(self._indices[peer])

    def _begin_series(self, now: float) -> None:
        self.series.begin(now)
        if self.series.exact:
            self._stores.append(Store(SeriesStart(self.series.start), lambda error: None))
            self.event(self.series.start, MONITOR, "started the time series")

    def _all_said(self, now: float) -> bool:
        """Whether all present agents have halted and handed in their logs, or never will."""
        logs_in = not self._collector or self._collector.has_all_of(self.termination.links)
        wait_s = max(self.session.silence_s, MIN_HALT_S)
        return (logs_in and not self._unhalted) or now > self._last_answer + wait_s

    def _send(self, now: float) -> Outbox:
        outbox = self.series.answers(self.header, now)
        if self._due:
            played_s = now - self.series.start if now >= self.series.start else None
            left_s = max(self._end - now, 0.0) if self._end < math.inf else None
            outbox += [
                (topic, Beacon(*self.header(), self.phase, played_s, left_s)) for topic in sorted(self._due)
            ]
            self._due.clear()
        return outbox + self._collector.fetches(self.header) if self._collector else outbox
