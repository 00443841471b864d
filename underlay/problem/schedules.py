"""Who updates when. `solve` and the agents both follow these rules."""

from typing import TYPE_CHECKING, ClassVar, Literal

JACOBI_SWEEPS = 24  # under `auto`: the turns in which links move together, before they go on one at a time
POLISHING_SWEEPS = 500  # the same from a search's winner. Steps are small there, and seldom collide
Origin = Literal["start", "winner", "checkpoint"]


class Schedule:
    """lockstep: whether every link takes turn n as its part of sweep n. If not, there is no fixed order.

    by_turns: whether no two neighbours ever move together.
    """

    name: ClassVar[str]
    lockstep: ClassVar[bool] = True
    by_turns: ClassVar[bool] = False

    def simultaneous(self, turn: int) -> bool:
        """Say whether neighbours may take this turn at once, so that each must damp its move."""
        return not self.by_turns

    def restart(self, turn: int) -> None:
        """Learn that after this turn there is much to gain again."""

    def begin(self, origin: Origin) -> None:
        """Learn that the turns count from 0 again, and what the links go on from."""


class RoundRobin(Schedule):
    """One at a time, by index, as in Algorithm 2. Links that share no receiver still move at once."""

    name, by_turns = "round-robin", True


class Jacobi(Schedule):
    """All at once."""

    name = "jacobi"


class Async(Schedule):
    """Each at its own pace."""

    name, lockstep = "async", False


class Auto(Schedule):
    """Jacobi while there is much to gain, and then round robin, which is sure to converge."""

    name = "auto"
    _last_jacobi_turn = JACOBI_SWEEPS

    def simultaneous(self, turn: int) -> bool:
        return turn <= self._last_jacobi_turn

    def restart(self, turn: int) -> None:
        self._last_jacobi_turn = turn + JACOBI_SWEEPS

    def begin(self, origin: Origin) -> None:
        self._last_jacobi_turn = {"start": JACOBI_SWEEPS, "winner": POLISHING_SWEEPS, "checkpoint": 0}[origin]


SCHEDULES: dict[str, type[Schedule]] = {each.name: each for each in (Auto, RoundRobin, Jacobi, Async)}

if TYPE_CHECKING:
    ScheduleName = str
else:
    ScheduleName = Literal[tuple(SCHEDULES)]  # the command line offers these
