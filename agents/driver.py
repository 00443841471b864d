"""Carries out an agent's effects, in the one safe order: store, log and radiate, and only then speak.

A message may say that a link has scaled down, and the head then hands the freed budget on. So nothing that an
agent wanted to say in a step is sent unless its radio has obeyed.
"""

from abc import ABC, abstractmethod
from typing import Any

from agents.agent import Agent
from agents.effects import Radiate, Solve
from protocol.messages import Message


class Driver(ABC):
    """A subclass gives one agent its surroundings: real sockets and files, or the simulator's."""

    def __init__(self, agent: Agent) -> None:
        self.agent = agent

    def step(self, now: float) -> float:
        """Let the agent do all that is due, and return when it next has to."""
        while True:
            effects = self.agent.advance(now)
            for record, done in effects.store:
                done(self._try_to_store(record))
            obeyed = effects.radiate is None or self._try_to_radiate(effects.radiate)
            for topic, message in effects.send if obeyed else ():
                self.send(topic, message)
            if effects.solve:
                self.solve(effects.solve)
            if obeyed and not effects.store:  # otherwise the agent has news to act on
                return effects.wake_at

    @abstractmethod
    def store(self, record: Any) -> None:
        """Make a record outlive the process, or raise `OSError`."""

    @abstractmethod
    def radiate(self, emission: Radiate) -> None:
        """Return once the radio obeys, or raise."""

    @abstractmethod
    def send(self, topic: str, message: Message) -> None:
        """Publish a message without waiting. It may get lost."""

    @abstractmethod
    def solve(self, job: Solve) -> None:
        """Start the work without waiting. Pass its result on between two steps, and then take a step."""

    def _try_to_store(self, record: Any) -> OSError | None:
        try:
            self.store(record)
        except OSError as error:
            return error
        return None

    def _try_to_radiate(self, emission: Radiate) -> bool:
        try:
            self.radiate(emission)
        except Exception as error:
            self.agent.on_radio_failure(emission, error)
            return False
        return True
