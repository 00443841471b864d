"""The radio: all that a link needs from hardware, and the emulated air that stands in for it."""

import math
from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from agents.effects import Radiate
from agents.radio.sounder import Sounder
from underlay.arrays import Matrix
from underlay.problem.receiver import interference
from underlay.problem.slices import LinkChannels, LinkSlice


class Radio(ABC):
    """Subclass this to drive hardware. All calls come from one thread, and should return promptly.

    If one raises, the link falls silent, says why, and tries again at its next heartbeat.

    sounder: set it if the radio estimates the channels between links itself, from pilots.
    """

    sounder: Sounder | None = None

    @abstractmethod
    def radiate(self, covariance: Matrix, until: float | None) -> None:
        """Radiate this covariance, (M, M) in watts, in place of the last, before returning.

        `until` is a time of `time.monotonic()`, or None for no end. At that time the radio must fall
        silent by itself: the link's process may be frozen or dead. That clock stops while the host is
        suspended, so count `until - time.monotonic()` down on the radio's own.
        """

    @abstractmethod
    def measure(self) -> Matrix:
        """Return R, (N, N) in watts: the covariance of the interference plus noise at the receiver."""

    @abstractmethod
    def switch_off(self) -> None:
        """Fall silent for good. This may be called more than once."""

    def radiate_users(self, covariances: Matrix, until: float | None) -> None:
        """A station calls this in place of `radiate`, with each user's covariance, (U, M, M) in watts."""
        self.radiate(covariances.sum(axis=0), until)

    def overhear(self, link: int, covariance: Matrix) -> None:  # noqa: B027
        """Learn what another link says that it radiates. Only an emulation needs this."""

    def retune(self, channels: LinkChannels, step: int) -> None:  # noqa: B027
        """Learn the link's new channels, and their index in a time series."""


class Sensor(Protocol):
    """The receiving side of a `Radio`: all of it that a link touches itself. Its driver does the rest."""

    sounder: Sounder | None

    def measure(self) -> Matrix: ...

    def overhear(self, link: int, covariance: Matrix) -> None: ...

    def retune(self, channels: LinkChannels, step: int) -> None: ...


def transmit(radio: Radio, emission: Radiate, clock_lead_s: float = 0.0) -> None:
    """Tell a radio what to do. This is the only call that puts anything on the air.

    clock_lead_s: how far the link's clock is ahead of the radio's, which stops while the host is suspended.
    """
    covariances = emission.beams.covariances.copy()
    until = None if emission.until == math.inf else emission.until - clock_lead_s
    if emission.last:
        radio.switch_off()
    elif len(covariances) > 1:
        radio.radiate_users(covariances, until)
    else:
        radio.radiate(covariances[0], until)


class EmulatedRadio(Radio):
    """Applies a receiver's own channels to the covariances that it overhears."""

    def __init__(self, link: LinkSlice) -> None:
        self.positions = {other: position for position, other in enumerate(link.hears)}
        self.covariances: Matrix = np.zeros((len(link.hears), *link.start.shape[-2:]), complex)
        self.incoming = link.steps[0].incoming
        self.noise_power = link.noise_power

    def radiate(self, covariance: Matrix, until: float | None) -> None:
        """Do nothing: the link's `air` message is the emission."""

    def switch_off(self) -> None:
        """Do nothing: a link that says no more is no longer heard."""

    def measure(self) -> Matrix:
        return interference(self.incoming, self.covariances, self.noise_power)

    def overhear(self, link: int, covariance: Matrix) -> None:
        self.covariances[self.positions[link]] = covariance

    def retune(self, channels: LinkChannels, step: int) -> None:
        self.incoming = channels.incoming
