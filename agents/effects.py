"""What an agent asks of the world. It changes nothing outside itself: its driver does."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from protocol.messages import Message
from underlay.link.certifier import Certified

Outbox = list[tuple[str, Message]]  # each message with its topic


class Store(NamedTuple):
    """Make a record outlive the process. The agent relies on it only once `done` has come without error."""

    record: Any
    done: Callable[[OSError | None], None]


class Radiate(NamedTuple):
    """Put these beams on the air in place of the last, until this time of the agent's clock.

    step: of the estimates that they rest on. last: switch the radio off for good instead.
    """

    beams: Certified
    until: float
    step: int
    last: bool = False


class Solve(NamedTuple):
    """Do slow work elsewhere, and then give `done` its result."""

    work: Callable[[], Any]
    done: Callable[[Any], None]


@dataclass(slots=True)
class Effects:
    """All that one step asks for. wake_at: when the agent must take its next step, if nothing comes first."""

    store: list[Store] = field(default_factory=list)
    radiate: Radiate | None = None
    send: Outbox = field(default_factory=list)
    solve: Solve | None = None
    wake_at: float = math.inf
