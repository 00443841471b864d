"""The search, in which candidates are worked out and never radiated. C counts a stage's candidates."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from protocol.messages.header import Amount, Count, Message, Sweep, Value

Signed = Annotated[int, Field(gt=-(2**31), lt=2**31)]


@dataclass(slots=True)
class SearchStep(Message):
    """What names one sweep of one search."""

    search: Count
    step: Sweep


@dataclass(slots=True)
class Plan(SearchStep):
    """The head to all links: take one more sweep of these candidates. With no recipes, the search is over."""

    kind = "plan"
    epoch: Sweep
    absent: list[Sweep]
    recipes: list[list[Signed]]
    seed: Count
    sweep: Sweep
    cooling: Sweep
    tariffs: list[list[Amount]]


@dataclass(slots=True)
class Beams(SearchStep):
    """A link to those that it interferes with: its part of each candidate, after its turn."""

    kind = "beams"
    beams: bytes


@dataclass(slots=True)
class Quotes(SearchStep):
    """A receiver to the link whose turn has come: its price in each candidate."""

    kind = "quotes"
    prices: bytes


@dataclass(slots=True)
class Scores(SearchStep):
    """A link to the head, after the sweep. Scalars only."""

    kind = "scores"
    scores: list[list[Value]]
    on_air: Value
