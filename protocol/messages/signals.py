"""The messages of a network with samples on the air. docs/internals/protocol-signals.md specifies them."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from protocol.messages.header import Amount, Count, Message

Purpose = Literal["next", "replace", "last"]


@dataclass(slots=True)
class Channel(Message):
    """A receiver to one link that it hears: that link's estimated channel, and whether it needs pilots."""

    kind = "channel"
    estimate: bytes | None
    wants_pilots: bool


@dataclass(slots=True)
class Reception(Message):
    """A link to the monitor: how well each of its users received the last stretch."""

    kind = "reception"
    steady: bool
    mse: list[Amount]
    mse_error: list[Amount]
    ber: list[Amount | None]
    predicted_ber: list[Amount | None]
    constellations: list[bytes]


@dataclass(slots=True)
class Block(Message):
    """A link to the air, with its samples and precoder attached: what to transmit, and until when."""

    kind = "block"
    air: Count
    until_s: Amount | None
    purpose: Purpose
    sounding: bool


@dataclass(slots=True)
class Confirmation(Message):
    """The air to one link: no later frame holds a block older than this one."""

    kind = "confirmation"
    clock_s: Amount
    block: Count


@dataclass(slots=True)
class Frame(Message):
    """The air to one link, with all links' precoders and the samples that its antennas heard attached."""

    kind = "frame"
    clock_s: Amount
    sounding: list[bool]


@dataclass(slots=True)
class Poll(Message):
    """The monitor to the air: read the meters."""

    kind = "poll"
    phase: Literal["run", "halt", "exit", "leave"]
    played_s: Annotated[float, Field(allow_inf_nan=False)] | None


@dataclass(slots=True)
class Readings(Message):
    """The air to the monitor: each primary's mean power. The last has the recording attached."""

    kind = "readings"
    last: bool
    power_w: list[Amount] | None
    error_w: list[Amount] | None
