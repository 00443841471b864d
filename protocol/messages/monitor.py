"""To and from the monitor."""

from dataclasses import dataclass, field
from typing import Literal

from protocol.messages.control import Change
from protocol.messages.header import Amount, Count, Message, PackedMatrix, Sweep


@dataclass(slots=True)
class Account(Message):
    """What every agent tells the monitor."""

    halted: bool
    messages: Count
    bytes: Count
    dropped: Count
    epoch: Sweep
    sweep: Sweep


@dataclass(slots=True)
class Status(Account):
    """A link to the monitor."""

    kind = "status"
    turn: Sweep
    step: Sweep
    resting: bool
    muted: bool
    version: Sweep
    input_version: Count
    covariance: PackedMatrix
    budgets: list[Amount]
    multipliers: list[Amount]
    fallbacks: Count
    failures: Count
    problem: str | None = None
    covariances: bytes = b""
    left_s: Amount | None = None
    leaving: bool = False
    error: str | None = None
    rate_multipliers: list[Amount] = field(default_factory=list)


@dataclass(slots=True)
class Overview(Account):
    """The head to the monitor."""

    kind = "overview"
    state: Literal["busy", "settled", "capped"]
    present: Count
    changes: list[Change] = field(default_factory=list)
    searching: bool = False
    candidates: Count = 0


@dataclass(slots=True)
class Beacon(Message):
    """The monitor to all: whether the run goes on, and how far a time series has played."""

    kind = "beacon"
    phase: Literal["run", "halt", "exit"]
    played_s: Amount | None
    left_s: Amount | None = None


@dataclass(slots=True)
class Fetch(Message):
    """The monitor to one link: send the air log from this byte on."""

    kind = "fetch"
    offset: Count
    member: Count = 0


@dataclass(slots=True)
class Excerpt(Message):
    """A link to the monitor: a part of its air log."""

    kind = "excerpt"
    offset: Count
    text: bytes
    last: bool
    member: Count = 0
