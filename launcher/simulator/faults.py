"""What can go wrong, and random schedules of it."""

import math
import random
from dataclasses import dataclass
from numbers import Real
from typing import Literal, NamedTuple, get_args

from agents.head.ledger import DRIFT_GUARD
from agents.session import CLOCK_RATE_ERROR, Session
from protocol.topics import HEAD, MONITOR, link_name
from underlay.errors import InputError


def largest_rate_error(session: Session) -> float:
    """Return how far a clock's rate may be from 1, so that any two stay as close as the promise assumes."""
    return 0.48 * (DRIFT_GUARD if session.steps == 1 else CLOCK_RATE_ERROR)


@dataclass(frozen=True)
class NetworkConditions:
    """Each message is lost or doubled with these chances, and delayed evenly within these bounds."""

    loss: float = 0.0
    duplication: float = 0.0
    delay_s: tuple[float, float] = (1e-4, 1e-4)

    def __post_init__(self) -> None:
        for name in ("loss", "duplication"):
            share = getattr(self, name)
            if not (isinstance(share, Real) and 0 <= float(share) < 1):
                raise InputError(f"{name} is {share!r}. Give a share under 1, such as 0.2 or 20%.")
        if not 0 <= self.delay_s[0] <= self.delay_s[1] < math.inf:
            raise InputError("delay must run from a time of 0 or more to a later one.")


Kind = Literal[
    "crash",
    "freeze",
    "lag",
    "late",
    "clock-step",
    "partition",
    "one-way",
    "storm",
    "bad-radio",
    "noise",
    "interferer",
    "limit",
]
SIZES = {"clock-step": (-60.0, -60.0, -3e7, 3600.0), "noise": (100.0, 1000.0), "interferer": (1.0, 1000.0)}


class Fault(NamedTuple):
    """From `start_s` to `end_s`, in virtual time.

    crash, freeze: of the agents. A crashed one restarts at the end. late: they first start at the end.
    lag: they run only in bursts, as on a loaded machine.
    clock-step: they crash, and restart with a wall clock that has stepped by `size` seconds.
    partition: nothing passes between the agents and the `others`. one-way: nothing reaches the others.
    storm: all messages meet these `conditions`.
    bad-radio: the links' radios raise, or measure what cannot be.
    noise: their measurements are means of `size` samples.
    interferer: their receivers hear one from outside, `size` times as strong as the noise.
    limit: an operator sets the limit of `primary`, or each one, to `size` times the snapshot's. At the end
        the operator sets it to `afterwards` times the snapshot's.
    """

    kind: Kind
    start_s: float
    end_s: float
    agents: tuple[str, ...] = ()
    others: tuple[str, ...] = ()
    conditions: NetworkConditions | None = None
    size: float = 0.0
    afterwards: float = 1.0
    primary: int | None = None

    def __str__(self) -> str:
        what = " | ".join(", ".join(side) for side in (self.agents, self.others) if side)
        if self.kind == "limit":
            whose = "each primary" if self.primary is None else f"primary {self.primary}"
            what = f"{whose} to {self.size:.0%}, then {self.afterwards:.0%}"
        elif self.kind == "clock-step":
            what += f" by {self.size:+g} s"
        return f"{self.start_s:7.3f} s to {self.end_s:7.3f} s  {self.kind}: {self.conditions or what}"


def draw_faults(chance: random.Random, session: Session) -> list[Fault]:
    """Return one to six faults, which may overlap. Many begin while the network is still converging."""
    kinds = [kind for kind in get_args(Kind) if kind != "limit" or session.primaries]
    faults = [_draw_fault(chance, chance.choice(kinds), session) for _ in range(chance.randint(1, 6))]
    return sorted(faults, key=lambda fault: fault.start_s)


def _draw_fault(chance: random.Random, kind: Kind, session: Session) -> Fault:
    silence_s, links = session.silence_s, list(map(link_name, range(session.links)))
    # A series begins a few tenths of a second into the run, so there the faults are spread more evenly.
    start_s = 0.0 if kind == "late" else 2 * silence_s * chance.random() ** (3 if session.steps == 1 else 1.5)
    end_s = start_s + silence_s * chance.choice((0.02, 0.5, 1.3, 2.5)) * chance.uniform(0.5, 1)
    fault = Fault(kind, start_s, end_s)
    if kind == "storm":
        longest_s = silence_s * chance.choice((0.005, 0.1, 1.5))
        conditions = NetworkConditions(chance.uniform(0, 0.6), chance.uniform(0, 0.3), (0.0, longest_s))
        return fault._replace(conditions=conditions)
    if kind == "limit":
        primary = chance.choice((None, chance.randrange(session.primaries)))
        size, afterwards = chance.choice((0.0, 0.1, 0.7)), chance.choice((1.0, 1.0, 0.5, 0.0))
        return fault._replace(size=size, afterwards=afterwards, primary=primary)
    names = links if kind in ("bad-radio", "noise", "interferer") else [*links, HEAD, MONITOR]
    agents = chance.sample(names, len(names))
    if kind in ("partition", "one-way"):
        cut = chance.randint(1, len(agents) - 1)
        others = agents[cut : chance.choice((cut + 1, len(agents)))]
        return fault._replace(agents=tuple(agents[:cut]), others=tuple(others))
    size = chance.choice(SIZES[kind]) if kind in SIZES else 0.0
    return fault._replace(agents=tuple(agents[: chance.choice((1, 1, 2))]), size=size)
