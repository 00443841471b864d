"""Line 4 of Algorithm 2 where nothing tells a link its channels: it sounds them, and trades what it finds.

A receiver estimates the channels that arrive at it. A transmitter's gradient needs those that leave it.
So each receiver asks the links that it hears for pilots, and sends each its estimate of that link's channel.
"""

import math
from collections.abc import Callable, Set

import numpy as np

from agents.agent import Header
from agents.effects import Outbox
from agents.radio.sounder import Findings
from agents.radio.supervisor import RadioSupervisor
from protocol.codec import Rejected
from protocol.messages.signals import Channel, Reception
from protocol.topics import MONITOR, link_name
from underlay.arrays import Matrix
from underlay.problem.slices import LinkSlice

MAX_POINTS = 8192  # of all constellations in one message


class Acquisition:
    """With a radio that has no sounder, this is `ready` from the start and does nothing.

    ready: whether the link has had estimates of all its channels, and so may take turns.
    """

    def __init__(self, known: LinkSlice, radio: RadioSupervisor) -> None:
        self.ready = radio.sounder is None
        self._radio = radio
        self._hears = {link_name(j): (position, j) for position, j in enumerate(known.hears, 1)}
        self._receivers = {link_name(j): position for position, j in enumerate(known.disturbs)}
        self._index = known.index
        self._findings = Findings(None, frozenset(), False, (), False)  # the latest of each kind
        self._outgoing: Matrix = known.steps[0].outgoing
        self._untold = set(self._receivers)  # those that have passed on no estimate yet
        self._asking: set[str] = set()
        self._due: set[str] = set()
        self._news = False

    def listen(self, silent: Set[str]) -> tuple[bool, dict[str, Matrix] | None]:
        """Return whether the link is to send pilots, and the channels between links if they are news."""
        if self._radio.sounder is None:
            return False, None
        earlier = self._findings
        asked = self._index in earlier.wanted or not self._asking <= silent
        if (found := self._radio.listen(asked)) is None:
            return False, None
        if found.channels is not None:
            self._news = True
            self._due.update(self._hears)
        self._due.update(map(link_name, (found.wanted ^ earlier.wanted) - {self._index}))
        if found.qualities or found.steady != earlier.steady:
            self._due.add(MONITOR)
        channels = earlier.channels if found.channels is None else found.channels
        self._findings = found._replace(channels=channels, qualities=found.qualities or earlier.qualities)
        if self._news and channels is not None and (self.ready or self._untold <= silent):
            self.ready, self._news = True, False
            return found.sounding, {
                "direct": channels[0],
                "incoming": channels[1:],
                "outgoing": self._outgoing,
            }
        return found.sounding, None

    def take(self, message: Channel) -> None:
        if self._radio.sounder is None or message.sender not in self._receivers:
            raise Rejected("wrong sender")
        if message.estimate is not None:
            held = self._outgoing[self._receivers[message.sender]]
            estimate = (
                np.frombuffer(message.estimate, complex) if len(message.estimate) == held.nbytes else None
            )
            if estimate is None or not (abs(estimate) < 1e100).all():
                raise Rejected("bad array")
            self._untold.discard(message.sender)
            if message.estimate != held.tobytes():
                self._outgoing, self._news = self._outgoing.copy(), True
                self._outgoing[self._receivers[message.sender]] = estimate.reshape(held.shape)
        (self._asking.add if message.wants_pilots else self._asking.discard)(message.sender)

    def repeat(self) -> None:
        if self._radio.sounder:
            self._due.update(self._hears, [MONITOR])

    def deadline(self, now: float) -> float:
        sounder = self._radio.sounder
        return now + sounder.idle_s() if sounder else math.inf

    def speak(self, header: Callable[[], Header]) -> Outbox:
        """Return the messages that are due. They go before the link's status, which they qualify."""
        if not self._due:
            return []
        channels, wanted, _, qualities, steady = self._findings
        outbox: Outbox = []
        for name in sorted(self._due & self._hears.keys()):
            position, link = self._hears[name]
            estimate = None if channels is None else channels[position].tobytes()
            outbox.append((name, Channel(*header(), estimate, link in wanted)))
        if MONITOR in self._due and qualities:
            *figures, constellations = map(list, zip(*qualities, strict=True))
            points = [each[: MAX_POINTS // len(qualities)].astype("<c8").tobytes() for each in constellations]
            mse, error, ber, predicted_ber = figures
            outbox.append((MONITOR, Reception(*header(), steady, mse, error, ber, predicted_ber, points)))
        self._due.clear()
        return outbox
