"""A few agents on one clock, with no delay unless a test adds one, and radios that keep a diary."""

import heapq
import itertools
import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pytest

from agents import EmulatedRadio
from agents.driver import Driver
from agents.head.machine import Head
from agents.link.machine import Link
from agents.link.memory import Memory
from agents.monitor.machine import Monitor
from agents.radio.interface import transmit
from launcher.plan import Plan
from protocol.codec import Rejected, decode, encode
from underlay import Options, Timing


class Line(NamedTuple):
    t: float
    until: float
    step: int
    covariance: np.ndarray


class NotingRadio(EmulatedRadio):
    def __init__(self, known, bench):
        super().__init__(known)
        self.lines, self._step, self._bench = [], 0, bench

    def radiate(self, covariance, until):
        self.lines.append(Line(self._bench.now, math.inf if until is None else until, self._step, covariance))

    def switch_off(self):
        self.lines.append(self.lines[-1]._replace(t=self._bench.now, until=self._bench.now))

    def retune(self, channels, step):
        super().retune(channels, step)
        self._step = step

    def spans(self):
        """Return the lines that radiate anything, each ended by the next."""
        ends = [*(line.t for line in self.lines), math.inf][1:]
        lines = (
            line._replace(until=min(line.until, end)) for line, end in zip(self.lines, ends, strict=True)
        )
        return [line for line in lines if line.covariance.any() and line.until > line.t]

    @property
    def on(self):
        return self.lines[-1].until > self._bench.now and self.lines[-1].covariance.any()


class Bench:
    """`delay(message, receiver)` gives seconds, or None for a loss. Remove an agent to freeze or kill it."""

    def __init__(self, snapshot, timing=None, **options):
        self.plan = Plan(snapshot, Options(**{"search": "off"} | options), timing or Timing(lease_s=1.0))
        self.now, self.agents, self.sent = 0.0, {}, []
        self.delay = lambda message, receiver: 1e-4
        self.radios = {name: NotingRadio(known, self) for name, known in self.plan.slices.items()}
        self.disks, self.deadlines = dict.fromkeys(self.radios, Memory()), {}
        self._underway, self._order = [], itertools.count()
        for name in self.plan.peers:
            self.boot(name)
        self.monitor = self.agents["monitor"]

    def boot(self, name, clock_error_s=0.0):
        plan, born = self.plan, (round((1e9 + self.now + clock_error_s) * 1e9), self.now)
        if name == "head":
            agent = Head(plan.session, plan.snapshot.interference_limit, plan.budgets, *born)
        elif name == "monitor":
            agent = Monitor(plan.session, plan.snapshot, *born, math.inf)
        else:
            agent = Link(plan.session, plan.slices[name], self.radios[name], *born, self.disks[name])
        self.agents[name] = agent
        return agent

    def run(self, seconds, until=lambda: False):
        end = self.now + seconds
        for agent in self.agents.values():
            self.step(agent)
        while not until():
            first = min(self.agents.values(), key=lambda agent: self.deadlines[agent])
            arrival = self._underway[0][0] if self._underway else math.inf
            self.now = max(self.now + 1e-9, min(self.deadlines[first], arrival, end))
            if self.now >= end:
                return False
            if arrival > self.now:
                self.step(first)
                continue
            _, _, name, frame = heapq.heappop(self._underway)
            if agent := self.agents.get(name):
                with suppress(Rejected):
                    agent.receive(decode(frame), self.now)
                self.step(agent)
        return True

    def ending(self, seconds=60):
        self.run(seconds, lambda: self.monitor.ending)
        return self.monitor.ending

    def step(self, agent):
        driver = BenchDriver(agent, self)
        deadline = driver.step(self.now)
        self.deadlines[agent] = self.now if driver.has_solved else deadline

    def publish(self, agent, topic, message):
        self.sent.append((topic, message))
        for name, other in self.agents.items():
            if topic in other.topics and other is not agent and (delay := self.delay(message, name)):
                heapq.heappush(
                    self._underway, (self.now + delay, next(self._order), name, encode(topic, message))
                )


class BenchDriver(Driver):
    def __init__(self, agent, bench):
        super().__init__(agent)
        self._bench, self.has_solved = bench, False

    def store(self, record):
        self._bench.disks[self.agent.name] = record

    def radiate(self, emission):
        transmit(self._bench.radios[self.agent.name], emission)

    def send(self, topic, message):
        self._bench.publish(self.agent, topic, message)

    def solve(self, job):
        job.done(job.work())
        self.has_solved = True


@pytest.fixture
def bench():
    return Bench
