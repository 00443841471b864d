"""What every state machine shares: numbering, screening and repeating messages, and noticing silence.

An agent reads no clock, and writes to no socket, file or radio. Its driver passes it messages and the time,
calls `advance`, and carries out the effects which that returns.
"""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable

from agents.effects import Effects, Outbox, Radiate
from agents.session import HEARTBEATS_OF_SILENCE, Session
from protocol.codec import Reason, Rejected
from protocol.compatibility import Adapter
from protocol.messages import Beacon, Message
from protocol.messages.clocks import Reminder
from protocol.topics import EVERYONE, MONITOR
from underlay.arrays import Matrix
from underlay.problem.receiver import read_covariance

Header = tuple[str, str, int, int]

HEARTBEATS_BEFORE_REMINDER = 2
END_TOLERANCE_S = 0.05


class Agent(ABC):
    """`peers` are the agents that it hears and talks to.

    `incarnation` should be larger at each restart. Peers never accept a smaller one, but they remind its
    sender of the one that they know, and the agent then raises its own above that.
    `ends_at` is when the run's duration is over. The agent then halts, even if the monitor is dead.
    `nap_s` is how long its driver may let messages gather, because nobody waits for the answer.
    """

    def __init__(
        self, name: str, session: Session, peers: Iterable[str], incarnation: int, now: float
    ) -> None:
        self.name = name
        self.session = session
        self.incarnation = incarnation
        self.topics = [name, EVERYONE]
        self.nap_s = 0.0
        self.halted = False
        self.done = False
        self.silent: set[str] = set()
        self.messages = self.bytes = 0
        self.dropped: Counter[Reason] = Counter()
        self._adapter = Adapter()
        self._sequence = 0
        self._missed = dict.fromkeys(peers, 0)
        self._incarnations: dict[str, int] = {}
        self._latest: dict[tuple[str, str], tuple[int, int]] = {}  # each sender's last number of each kind
        self._next_heartbeat = now + session.heartbeat_s
        self._outdated: dict[str, int] = {}  # the peers that are due a reminder, and the incarnation refused
        self._end_is_fixed = False
        self._expect_end(None, now)

    def receive(self, message: Message, now: float) -> None:
        """Take a message in, or raise `Rejected` and stay unchanged."""
        sender, incarnation = message.sender, message.incarnation
        if message.run != self.session.run:
            raise Rejected("other run")
        if sender not in self._missed:
            raise Rejected("wrong sender")
        if type(message) is Reminder:
            if message.refused == self.incarnation < message.known:
                # The digits of its start time keep it apart from any earlier life that was reminded too.
                self.incarnation = message.known + 1 + self.incarnation % 2**31
            return
        known = self._incarnations.get(sender, incarnation)
        # While the later life still speaks, this one is a duplicate or a second process, and stays shut out.
        if incarnation < known and self._missed[sender] >= HEARTBEATS_BEFORE_REMINDER:
            self._outdated[sender] = incarnation
        stream, number = (sender, message.kind), (incarnation, message.sequence)
        if incarnation < known or number <= self._latest.get(stream, (0, -1)):
            raise Rejected("replayed")
        if self._take(self._adapter.inbound(message), now):
            self._missed[sender] = 0
            self.silent.discard(sender)
        self._latest[stream], self._incarnations[sender] = number, incarnation
        if type(message) is Beacon:
            self._expect_end(message.left_s, now)
        if incarnation > known:
            self._on_restart(sender, now)

    def advance(self, now: float) -> Effects:
        """Do all that is due, and return what the driver has to do."""
        effects = self._advance(now)
        effects.send = self._adapter.outbound(effects.send) + self._reminders()
        return effects

    @abstractmethod
    def repeat(self, topic: str) -> None:
        """Send the state on this topic again, if it is one of this agent's: it has a new subscriber."""

    def resume(self) -> None:  # noqa: B027
        """Learn that the host has woken up from a suspend."""

    def on_radio_failure(self, emission: Radiate, error: Exception) -> None:  # noqa: B027
        """Learn that the radio did not obey, and that the messages of that step were therefore not sent."""

    @property
    def fault(self) -> str | None:
        """What keeps this agent's radio off the air, apart from its budgets."""
        return None

    def health_problem(self) -> str | None:
        """Say why this agent cannot do its job just now, or return None."""
        return "hears no peer" if self.silent == self._missed.keys() else None

    def left_s(self, now: float) -> float | None:
        """Return how much of the run's duration is left, or None until the monitor has said."""
        return max(self.ends_at - now, 0.0) if self._end_is_fixed else None

    def header(self) -> Header:
        self._sequence += 1
        return self.session.run, self.name, self.incarnation, self._sequence

    def account(self) -> tuple[bool, int, int, int]:
        """Return the fields that open an `Account`, after the header."""
        return self.halted, self.messages, self.bytes, sum(self.dropped.values())

    @abstractmethod
    def _advance(self, now: float) -> Effects: ...

    @abstractmethod
    def _take(self, message: Message, now: float) -> bool:
        """Handle a screened message. Return whether it shows that its sender is taking part."""

    @abstractmethod
    def _on_silence(self, peer: str, now: float) -> None: ...

    @abstractmethod
    def _on_restart(self, peer: str, now: float) -> None: ...

    def _heartbeat(self, now: float) -> bool:
        """Return whether a heartbeat has come, and notice who has missed too many.

        Silence is counted in this agent's own heartbeats. So after a pause of its own, it blames no one.
        """
        if now >= self.ends_at and not self.halted:
            self.halted = True
            self.repeat(MONITOR)
        if now < self._next_heartbeat:
            return False
        self._next_heartbeat = now + self.session.heartbeat_s
        for peer, missed in self._missed.items():
            self._missed[peer] = missed + 1
            if missed == HEARTBEATS_OF_SILENCE:
                self.silent.add(peer)
                self._on_silence(peer, now)
        self.done |= self.halted and MONITOR in self.silent
        return True

    def _obey(self, beacon: Beacon) -> None:
        self.halted |= beacon.phase != "run"
        self.done |= beacon.phase == "exit"
        if self.halted:
            self.repeat(MONITOR)

    def _expect_end(self, left_s: float | None, now: float) -> None:
        """Until the monitor fixes the end, allow the whole duration after its last word and its absence."""
        duration_s = self.session.timing.duration_s
        if duration_s is None or self.name == MONITOR:
            self.ends_at = math.inf
        elif left_s is None:
            if not self._end_is_fixed:
                self.ends_at = now + duration_s + self.session.silence_s
        elif not self._end_is_fixed or now + left_s < self.ends_at - END_TOLERANCE_S:
            self.ends_at, self._end_is_fixed = now + left_s, True

    def _reminders(self) -> Outbox:
        outbox: Outbox = []
        while self._outdated:
            peer, refused = self._outdated.popitem()
            if (known := self._incarnations[peer]) < 2**63 - 2**32:
                outbox.append((peer, Reminder(*self.header(), refused, known)))
        return outbox


def unpack_matrix(packed: bytes, size: int) -> Matrix:
    """Return a covariance or a price, (size, size). Refuse one of another shape, or that cannot be one."""
    matrix = read_covariance(packed, size)
    if matrix is None:
        raise Rejected("bad array")
    return matrix
