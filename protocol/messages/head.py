"""Between a link and the head: Algorithm 3."""

from dataclasses import dataclass, field

from protocol.messages.header import Amount, Count, Message, Sweep, Value


@dataclass(slots=True)
class Report(Message):
    """A link to the head: its multipliers and the budgets that it holds. Scalars only."""

    kind = "report"
    epoch: Sweep
    sweep: Sweep
    target_sweep: Sweep
    head: Count | None
    acknowledged: Count
    holding: list[Amount]
    multipliers: list[Amount | None]
    utility: Amount
    channel_updates: Count
    fully_connected: bool
    perturbed: bool
    adjustable: bool = False
    search: list[Count] = field(default_factory=list)
    value: Value | None = None
    size: list[Amount] = field(default_factory=list)
    earlier_value: Value | None = None
    services: list[list[Amount]] = field(default_factory=list)
    at_full_power: bool = False


@dataclass(slots=True)
class Grant(Message):
    """The head to one link: the budgets that it may hold, or just a greeting."""

    kind = "grant"
    epoch: Sweep
    holder: Count
    answers: Count
    budgets: list[Amount] | None
    sweep: Sweep
    final: bool
    steady: bytes
    best_sweep: Sweep = 0
    guidance: list[Amount] = field(default_factory=list)
