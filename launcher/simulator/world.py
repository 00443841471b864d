"""A network of state machines, a virtual clock, and the messages that are on their way."""

import heapq
import itertools
import math
import random
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from agents.agent import Agent
from agents.driver import Driver
from agents.effects import Radiate, Solve
from agents.head.machine import Head
from agents.link.machine import Link
from agents.link.memory import Memory
from agents.monitor.machine import Monitor
from agents.monitor.outcome import final_result
from agents.radio.interface import Radio, transmit
from launcher.plan import Plan
from launcher.simulator.faults import Fault, NetworkConditions
from launcher.simulator.hosts import Clock, Host, SimulatedRadio
from launcher.simulator.safety import SafetyChecker
from launcher.simulator.tracer import AirTrace, Tracer
from protocol.codec import Rejected
from protocol.messages import Message
from protocol.messages.control import OPERATOR, Change, Order, Receipt
from protocol.topics import HEAD, MONITOR
from protocol.transport import QUEUE_LENGTH
from underlay.results.result import Result

TICK_S = 1e-7  # what waking up takes, so that time always moves on
LAG_PAUSES = 6


class World:
    """rate_error: how far a clock's rate may be from 1. solve_s: the longest that an update takes.

    `tap(message, receiver)`, if set, sees each message that is delivered.
    `receipt` is the head's latest answer to the operator's latest `order`.
    """

    monitor: Monitor  # the latest to have run

    def __init__(
        self,
        plan: Plan,
        chance: random.Random,
        conditions: NetworkConditions,
        faults: Sequence[Fault] = (),
        rate_error: float = 0.0,
        solve_s: float = 0.0,
        traced: bool = False,
    ) -> None:
        self.now = 0.0
        air = plan.snapshot, plan.session.timing.drift, lambda: self.now
        self.tracer = Tracer(*air, plan.session.options.objective) if traced else None
        self.safety = self.tracer or SafetyChecker(*air)
        self.tap: Callable[[Message, str], None] | None = None
        self.order: Order | None = None
        self.receipt: Receipt | None = None
        self.hosts = {
            name: Host(name, Clock(chance.uniform(0, 1e3), 1 + chance.uniform(-rate_error, rate_error)))
            for name in plan.peers
        }
        self._plan, self._chance, self._conditions, self._solve_s = plan, chance, conditions, solve_s
        self._agenda: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = itertools.count()
        self._subscribers: defaultdict[str, dict[str, Host]] = defaultdict(dict)
        self._storms: list[NetworkConditions] = []
        self._cuts: list[tuple[str, str]] = []
        self.healed_s = max(
            (fault.end_s + (fault.conditions.delay_s[1] if fault.conditions else 0) for fault in faults),
            default=0.0,
        )
        # An agent that a fault has shut out for good shows only once its peers have had time to miss it.
        self._earliest_end = self.healed_s + 1.25 * plan.session.silence_s * bool(faults)
        self.monitor = self._new_monitor(self.hosts[MONITOR], 0)
        for fault in faults:
            for part in self._bursts(fault) if fault.kind == "lag" else [fault]:
                self._at(part.start_s, self._turn, part, 1)
                self._at(part.end_s, self._turn, part, -1)
        for host in self.hosts.values():
            self._at(0.0, self._boot, host)

    @property
    def changes(self) -> list[Change]:
        """The changes of limits that the head has stored."""
        return self.hosts[HEAD].disk or []

    def run(self, until_s: float) -> None:
        """Go on until the monitor has ended the run and heard the last words, or this time has come."""
        agenda = self._agenda
        while agenda and agenda[0][0] <= until_s and not self.monitor.done:
            self.now, _, act, arguments = heapq.heappop(agenda)
            act(*arguments)

    def result(self) -> Result:
        """Return the monitor's result. Its Unix times are virtual ones."""
        clock = self.hosts[MONITOR].clock
        return final_result(self.monitor, clock.read(self.now), clock.true_time)

    def conclude(self) -> tuple[AirTrace, Result]:
        """Return a traced run's trace and result. A run that has not ended is cut short where it is."""
        assert self.tracer, "the run is not traced"
        trace = self.tracer.trace(ended=self.monitor.ending is not None)
        self.monitor.end("not_converged", self.hosts[MONITOR].clock.read(self.now))
        return trace, self.result()

    def set_limit(self, share: float, primary: int | None = None) -> None:
        """Be an operator, who asks for a share of the snapshot's limit until it holds or is asked anew."""
        limits = self._plan.snapshot.interference_limit
        limit_w = share * float(limits.min() if primary is None else limits[primary])
        self.order = Order(self._plan.session.run, OPERATOR, 0, 0, str(next(self._order)), primary, limit_w)
        self.receipt = None
        self._press(self.order)

    def _press(self, order: Order) -> None:
        if order is self.order and not (self.receipt and self.receipt.outcome == "holds"):
            self._at(self.now + self._plan.session.heartbeat_s / 2, self._press, order)
            self._deliver(self.hosts[HEAD], HEAD, order)

    def _at(self, time: float, act: Callable[..., None], *arguments: object) -> None:
        heapq.heappush(self._agenda, (time, next(self._order), act, arguments))

    def _bursts(self, lag: Fault) -> list[Fault]:
        """Return the short freezes that make up a lag."""
        starts = sorted(self._chance.uniform(lag.start_s, lag.end_s) for _ in range(LAG_PAUSES - 1))
        spans = itertools.pairwise((lag.start_s, *starts, lag.end_s))
        return [Fault("freeze", start, start + 0.98 * (end - start), lag.agents) for start, end in spans]

    def _turn(self, fault: Fault, sign: int) -> None:
        """Begin a fault, with sign 1, or end it, with -1."""
        if fault.conditions:
            (self._storms.append if sign > 0 else self._storms.remove)(fault.conditions)
        if fault.kind == "limit":
            self.set_limit(fault.size if sign > 0 else fault.afterwards, fault.primary)
        for one, other in itertools.product(fault.agents, fault.others):
            for cut in [(one, other), (other, one)][: 1 + (fault.kind == "partition")]:
                (self._cuts.append if sign > 0 else self._cuts.remove)(cut)
        for host in (self.hosts[name] for name in fault.agents):
            if fault.kind == "freeze":
                host.freezes += sign
                self._step(host)
            elif fault.kind == "bad-radio":
                host.radio_faults += sign
            elif fault.kind == "noise":
                host.noisy_samples += sign * fault.size
            elif fault.kind == "interferer":
                host.interferer += sign * fault.size
            elif fault.kind in ("crash", "late", "clock-step"):
                host.crashes += sign
                host.unix_offset_s += fault.size * (sign > 0)
                host.driver = None
                host.backlog.clear()
                self._boot(host)

    def _boot(self, host: Host) -> None:
        if host.crashes or host.agent:
            return
        plan, now = self._plan, host.clock.read(self.now)
        incarnation = round(host.unix_offset_s * 1e9) + round(self.now * 1e9) + next(self._order)
        agent: Agent
        radio = None
        if known := plan.slices.get(host.name):
            radio = SimulatedRadio(known, self.safety, host)
            agent = Link(plan.session, known, radio, incarnation, now, host.disk or Memory())
            agent.ascent.solves_quickly = not self._solve_s
        elif host.name == HEAD:
            limits = plan.snapshot.interference_limit
            agent = Head(
                plan.session, limits, plan.budgets, incarnation, now, self.changes, host.clock.true_time
            )
        else:
            agent = self.monitor = self._new_monitor(host, incarnation)
        host.driver = _Driver(agent, self, host, radio)
        for topic in agent.topics:
            self._subscribers[topic][host.name] = host
        self._at(self.now, self._step, host)

    def _new_monitor(self, host: Host, incarnation: int) -> Monitor:
        return Monitor(
            self._plan.session,
            self._plan.snapshot,
            incarnation,
            host.clock.read(self.now),
            patience_s=math.inf,
            earliest_end=host.clock.read(self._earliest_end),
            series_start=host.disk.start if host.disk else math.inf,
        )

    def _begin_series(self, start: float) -> None:
        """From here on the true channels move, in step with the monitor's clock."""
        session, clock = self._plan.session, self.hosts[MONITOR].clock
        for step in range(1, session.steps):
            self._at(
                clock.true_time(start + step * session.timing.step_interval_s), self.safety.begin_step, step
            )

    def _step(self, host: Host) -> None:
        """Do what the real loop does once: take messages in, advance, send, and set the alarm."""
        driver = host.driver
        if driver is None or host.freezes or driver.agent.done:
            return
        now = host.clock.read(self.now)
        while host.backlog:
            _receive(driver.agent, host.backlog.popleft(), now)
        alarm = max(host.clock.true_time(driver.step(now)), self.now) + TICK_S
        if not self.now < host.alarm <= alarm:
            host.alarm = alarm
            self._at(alarm, self._ring, host)

    def _ring(self, host: Host) -> None:
        if host.alarm == self.now:
            self._step(host)

    def _store(self, host: Host, record: Any) -> None:
        host.disk = record
        if host.name == HEAD:
            self.safety.change_limits(record)
        elif host.name == MONITOR:
            self._begin_series(record.start)

    def _solve(self, host: Host, job: Solve) -> None:
        self._at(self.now + self._solve_s * self._chance.random() ** 4, self._finish, host, host.driver, job)

    def _finish(self, host: Host, driver: Driver, job: Solve) -> None:
        if host.driver is driver and host.freezes:
            self._at(self.now + driver.agent.session.heartbeat_s / 10, self._finish, host, driver, job)
        elif host.driver is driver:
            job.done(job.work())
            self._step(host)

    def _publish(self, topic: str, message: Message) -> None:
        if type(message) is Receipt and self.order and message.order == self.order.order:
            self.receipt = message
        conditions, draw = self._storms[-1] if self._storms else self._conditions, self._chance.random
        least_s, most_s = conditions.delay_s
        lossy = conditions.loss or conditions.duplication
        for host in self._subscribers[topic].values():
            if host.name != message.sender and (message.sender, host.name) not in self._cuts:
                for _ in range(
                    (draw() >= conditions.loss) + (draw() < conditions.duplication) if lossy else 1
                ):
                    arrival = self.now + least_s + (most_s - least_s) * draw()
                    self._at(arrival, self._deliver, host, topic, message)

    def _deliver(self, host: Host, topic: str, message: Message) -> None:
        if host.agent and len(host.backlog) < QUEUE_LENGTH * len(self._plan.peers[host.name]):
            host.backlog.append(message)
            if self.tracer:
                self.tracer.count(topic, message)
            if self.tap:
                self.tap(message, host.name)
            self._step(host)


class _Driver(Driver):
    def __init__(self, agent: Agent, world: World, host: Host, radio: Radio | None) -> None:
        super().__init__(agent)
        self._world, self._host, self._radio = world, host, radio

    def store(self, record: Any) -> None:
        self._world._store(self._host, record)

    def radiate(self, emission: Radiate) -> None:
        assert self._radio, "only a link radiates"
        transmit(self._radio, emission)

    def send(self, topic: str, message: Message) -> None:
        self._world._publish(topic, message)

    def solve(self, job: Solve) -> None:
        self._world._solve(self._host, job)


def _receive(agent: Agent, message: Message, now: float) -> None:
    agent.messages += 1
    try:
        agent.receive(message, now)
    except Rejected as rejection:
        agent.dropped[rejection.reason] += 1
