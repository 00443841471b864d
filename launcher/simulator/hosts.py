"""What the simulated agents run on: clocks, radios, and what lasts over a restart."""

import itertools
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agents.agent import Agent
from agents.driver import Driver
from agents.radio.interface import EmulatedRadio
from launcher.simulator.safety import SafetyChecker
from protocol.messages import Message
from underlay.arrays import Matrix, adjoint, hermitian
from underlay.problem.slices import LinkChannels, LinkSlice

FIRST_UNIX_S = 1e9


@dataclass(frozen=True)
class Clock:
    """An agent's monotonic clock, which neither starts nor runs with the true one."""

    offset: float = 0.0
    rate: float = 1.0

    def read(self, true_time: float) -> float:
        return self.offset + self.rate * true_time

    def true_time(self, reading: float) -> float:
        return (reading - self.offset) / self.rate


@dataclass(eq=False)
class Host:
    """Where one agent lives. `driver` is None while it is down. The counts are of the faults under way.

    disk: the last record that its agent stored.
    """

    name: str
    clock: Clock
    driver: Driver | None = None
    unix_offset_s: float = FIRST_UNIX_S
    disk: Any = None
    crashes: int = 0
    freezes: int = 0
    radio_faults: int = 0
    noisy_samples: float = 0  # if not 0, each measurement is the mean of this many samples
    interferer: float = 0  # how many times stronger than the noise an interferer from outside is
    alarm: float = math.inf
    last_move: float = 0.0  # when its radio was last given a new covariance
    backlog: deque[Message] = field(default_factory=deque)

    @property
    def agent(self) -> Agent | None:
        return self.driver.agent if self.driver else None


class SimulatedRadio(EmulatedRadio):
    def __init__(self, known: LinkSlice, safety: SafetyChecker, host: Host) -> None:
        super().__init__(known)
        self._known, self._safety, self._host = known, safety, host
        self._step = 0
        self._radiated = b""
        self._rng = np.random.default_rng(known.index)
        self._spoilers = itertools.cycle(SPOILERS)

    def radiate(self, covariance: Matrix, until: float | None) -> None:
        self.radiate_users(covariance[None], until)

    def radiate_users(self, covariances: Matrix, until: float | None) -> None:
        end = math.inf if until is None else self._host.clock.true_time(until)
        self._safety.emit(self._known.index, self._step, covariances, end)
        if self._radiated != (radiated := covariances.tobytes()):
            self._radiated, self._host.last_move = radiated, self._safety.now()

    def measure(self) -> Matrix:
        measured, host = super().measure(), self._host
        if host.interferer:
            measured = measured + host.interferer * self._known.noise_power
        if host.noisy_samples:
            shape = len(measured), 2 * round(host.noisy_samples)
            samples = np.linalg.cholesky(measured) @ self._rng.standard_normal(shape).view(complex)
            measured = hermitian(samples @ adjoint(samples)) / shape[1]
        return next(self._spoilers)(measured) if self._host.radio_faults else measured

    def switch_off(self) -> None:
        self._safety.switch_off(self._known.index)

    def retune(self, channels: LinkChannels, step: int) -> None:
        super().retune(channels, step)
        self._step = step


def _time_out(measured: Matrix) -> Matrix:
    raise TimeoutError("the device does not answer")


SPOILERS: tuple[Callable[[Matrix], Matrix], ...] = (
    lambda measured: measured * math.nan,
    _time_out,
    np.negative,
    np.zeros_like,
    np.ravel,
)
