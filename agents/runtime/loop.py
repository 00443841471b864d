"""The driver for a real agent: ZeroMQ, files, a radio and a clock."""

import logging
import math
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from agents.agent import Agent
from agents.driver import Driver
from agents.effects import Radiate, Solve
from agents.radio.recorder import Recorder
from agents.runtime.config import Config
from protocol.codec import Rejected, decode, encode
from protocol.messages import Message
from protocol.transport import Transport
from underlay.errors import InputError
from underlay.results.clock import suspended_s, uptime

COMPLAINT_INTERVAL_S = 5.0
LAST_WORDS_S = 0.2

log = logging.getLogger("underlay")


class Loop(Driver):
    """inherited: a socket that already listens at the agent's address.

    store: writes the agent's records. recorder: a link's air log and radio.
    """

    def __init__(
        self,
        agent: Agent,
        config: Config,
        folder: Path,
        inherited: int | None = None,
        store: Callable[[Any], None] = lambda record: None,
        recorder: Recorder | None = None,
    ) -> None:
        super().__init__(agent)
        self._store, self._recorder = store, recorder
        keys = config.read_keys(folder)
        precise = agent.session.steps > 1 and recorder is not None  # a link is silent until it wakes
        try:
            self.transport = Transport(
                config.listen, config.peers, agent.topics, agent.session.silence_s, keys, inherited, precise
            )
        except OSError as error:
            raise InputError(f"{agent.name} {error.strerror}. Is it already running?") from None
        self._health_file = config.health_file and folder / config.health_file
        self._next_chores = self._next_complaint = self._slowest_s = 0.0
        self._problems: set[str] = set()
        self._complained: Counter[str] = Counter()

    def run(self, between_steps: Callable[[float], float] = lambda now: math.inf) -> None:
        """Drive the agent until it is done, then close its sockets.

        `between_steps(now)` is called after each step, and returns when it must next be called.
        """
        agent, transport = self.agent, self.transport
        wake = -math.inf  # calls that were made before the run, such as a feed, come before its first step
        asleep_s = suspended_s()
        try:
            while not agent.done:
                for topic in transport.wait(wake - uptime()):
                    agent.repeat(topic)
                if suspended_s() != asleep_s:
                    asleep_s = suspended_s()
                    agent.resume()
                self._read_frames()
                now = uptime()
                wake = self.step(now)
                if now >= self._next_chores:
                    self._do_chores(now)
                if (took_s := uptime() - now) > agent.session.silence_s / 2:
                    self._slowest_s = max(self._slowest_s, took_s)
                wake = min(between_steps(now), wake)
                if agent.nap_s:
                    transport.nap(min(agent.nap_s, wake - now))
            transport.wait(0)  # a monitor that has only just subscribed still gets its backlog
        finally:
            transport.close(LAST_WORDS_S if agent.done else 0)

    def stop(self) -> None:
        """End `run`. Another thread or a signal handler may call this."""
        self.transport.call_soon(lambda: setattr(self.agent, "done", True))

    def store(self, record: Any) -> None:
        self._store(record)

    def radiate(self, emission: Radiate) -> None:
        assert self._recorder, "only a link radiates"
        self._recorder.radiate(emission)

    def send(self, topic: str, message: Message) -> None:
        self.transport.send(topic, encode(topic, message))

    def solve(self, job: Solve) -> None:
        """Solve on another thread, so that the link goes on renewing its lease."""

        def work() -> None:
            result = None
            try:
                result = job.work()
            finally:
                self.transport.call_soon(lambda: job.done(result))

        threading.Thread(target=work, daemon=True).start()

    def _read_frames(self) -> None:
        agent, frames, now = self.agent, self.transport.frames(), uptime()
        for frame, peer in frames:
            agent.messages += 1
            agent.bytes += len(frame)
            try:
                message = decode(frame)
                if peer is not None and message.sender != peer:
                    raise Rejected("wrong sender")
                agent.receive(message, now)
            except Rejected as rejection:
                agent.dropped[rejection.reason] += 1

    def _do_chores(self, now: float) -> None:
        agent = self.agent
        self._next_chores = now + agent.session.heartbeat_s / 2
        self.transport.redial(agent.silent)
        problems = [f"cannot reach {peer}: {why}" for peer, why in self.transport.unresolved.items()]
        if self._slowest_s:
            problems.append(
                "takes so long for a step that its peers may miss it. Its radio or host is too slow"
            )
            self._slowest_s = 0.0
        if fault := agent.fault:
            problems.insert(0, f"is off the air: it {fault}")
        for problem in problems:
            if problem not in self._problems:
                log.warning("%s %s", agent.name, problem)
        self._problems = set(problems)
        if self._health_file:
            with suppress(OSError):  # a stale file already tells that something is wrong
                self._health_file.write_text(agent.health_problem() or "ok")
        refusals = Counter({str(reason): count for reason, count in agent.dropped.items()})
        refusals["unlisted key"] = self.transport.refused
        if now >= self._next_complaint and (news := refusals - self._complained):
            self._next_complaint, self._complained = now + COMPLAINT_INTERVAL_S, refusals
            log.warning(
                "%s dropped: %s", agent.name, ", ".join(f"{reason} × {n}" for reason, n in news.items())
            )
