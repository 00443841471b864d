"""The thin loop that joins a state machine to a transport and a clock."""

import logging
import math
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from agents.agent import Agent
from agents.link.machine import Link
from agents.runtime.config import Config
from agents.runtime.relay import Arrival, Relay
from protocol.codec import Rejected, decode, encode
from protocol.transport import Transport
from underlay.errors import InputError
from underlay.results.clock import suspended_s, uptime

COMPLAINT_INTERVAL_S = 5.0
LAST_WORDS_S = 0.2

log = logging.getLogger("underlay")


class Loop:
    """Drives one agent. `inherited` is a socket that already listens at the agent's address."""

    def __init__(self, agent: Agent, config: Config, folder: Path, inherited: int | None = None) -> None:
        self.agent = agent
        keys = config.read_keys(folder)
        precise = agent.session.steps > 1 and isinstance(agent, Link)  # it is silent until it wakes
        try:
            self.transport = Transport(
                config.listen, config.peers, agent.topics, agent.session.silence_s, keys, inherited, precise
            )
        except OSError as error:
            raise InputError(f"{agent.name} {error.strerror}. Is it already running?") from None
        self._health_file = config.health_file and folder / config.health_file
        self._next_chores = self._next_complaint = self._slowest_s = 0.0
        self.relay: Relay | None = None
        self._relay_margin_s = 2e-3 * precise  # the relay counts in whole milliseconds
        self._problems: set[str] = set()
        self._complained: Counter[str] = Counter()

    def run(self, between_steps: Callable[[float], float]) -> None:
        """Drive the agent until it is done, then close its sockets.

        `between_steps(now)` is called after each step, and returns when it must next be called.
        """
        agent, transport = self.agent, self.transport
        wake = -math.inf  # calls that were made before the run, such as a feed, come before its first step
        asleep_s = 0.0
        try:
            while not agent.done:
                arrivals = self._gather(wake - uptime())
                if suspended_s() != asleep_s:
                    asleep_s = suspended_s()
                    agent.resume(uptime(), asleep_s)
                self._deliver(arrivals)
                now = uptime()
                for topic, message in agent.advance(now):
                    transport.send(topic, encode(topic, message))
                if now >= self._next_chores:
                    self._do_chores(now)
                if (took_s := uptime() - now) > agent.session.silence_s / 2:
                    self._slowest_s = max(self._slowest_s, took_s)
                wake = min(between_steps(now), agent.deadline)
                if agent.nap_s:
                    transport.nap(min(agent.nap_s, wake - now))
            transport.wait(0)  # a monitor that has only just subscribed still gets its backlog
        finally:
            transport.close(LAST_WORDS_S if agent.done else 0)

    def stop(self) -> None:
        """End `run`. Another thread or a signal handler may call this."""
        self.transport.call_soon(lambda: setattr(self.agent, "done", True))

    def _gather(self, timeout_s: float) -> list[Arrival]:
        """Sleep until the agent has something to do, and return the frames that have come."""
        if self.relay and (arrivals := self.relay.gather(timeout_s - self._relay_margin_s)) is not None:
            return arrivals
        for topic in self.transport.wait(timeout_s):
            self.agent.repeat(topic)
        return [(frame, peer, None) for frame, peer in self.transport.frames()]

    def _deliver(self, arrivals: list[Arrival]) -> None:
        agent, now = self.agent, uptime()
        agent.messages += len(arrivals)
        for frame, peer, decoded in arrivals:
            agent.bytes += len(frame)
            try:
                message = decoded or decode(frame)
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
