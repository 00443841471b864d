"""The search, in which candidates are worked out off the air. C counts a stage's candidates."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from protocol.messages.header import Amount, Count, Message, Sweep, Value

Signed = Annotated[int, Field(gt=-(2**31), lt=2**31)]
Unit = Annotated[float, Field(ge=0, le=1e100)]


@dataclass(slots=True)
class SearchMessage(Message):
    """What names one step of one search, and whether the message has been sent before."""

    search: Count
    step: Sweep
    repeated: bool


@dataclass(slots=True)
class Step(SearchMessage):
    """The head to all links: put a candidate on the air if one is named, and then play this step."""

    kind = "step"
    phase: Literal["play", "last", "over"]
    epoch: Sweep
    absent: list[Sweep]
    adopt: Sweep | None
    recipes: list[list[Signed]]
    seed: Count
    cooling: Sweep
    tariffs: list[list[Amount]]
    limits: list[Amount]


@dataclass(slots=True)
class Round(SearchMessage):
    """A link to its neighbours: its beams and prices in each candidate."""

    beam_unit: Unit
    price_unit: Unit
    changed: bytes
    words: bytes


# A step has two rounds. As two kinds they are numbered apart, so the later never makes the earlier a replay.
@dataclass(slots=True)
class FirstRound(Round):
    kind = "first-round"


@dataclass(slots=True)
class SecondRound(Round):
    kind = "second-round"


@dataclass(slots=True)
class Valuation(SearchMessage):
    """A link to the head, in a step's first round. Scalars only."""

    kind = "valuation"
    scores: list[list[Value]]
    on_air: Value
