"""A receiver's side of a schedule: whose turn it is among the links that it hears, its own included.

Under `auto`, each receiver counts the Jacobi turns for itself. Where two disagree, one invites more links
than the other, and both invite the link that comes first. So that link can always move.
"""

from abc import ABC, abstractmethod

from agents.session import Session
from underlay.problem.schedules import Schedule
from underlay.problem.slices import LinkSlice

UNHEARD = -1  # the turn of a link that is expected, but has not yet spoken in this epoch


class Invitations(ABC):
    """What a receiver knows of its members' progress.

    turns: the last turn of each member that is live.
    invited: the turn that each has been invited to and not yet taken.
    input_version: the sum of their versions. It changes whenever the price does.
    """

    def __init__(self, session: Session, known: LinkSlice, schedule: Schedule) -> None:
        self.turns = dict.fromkeys((known.index, *known.hears), UNHEARD)
        self.invited: dict[int, int] = {}
        self.input_version = 0
        self._session, self._own, self._schedule = session, known.index, schedule
        self._granted_sweeps: dict[int, int] = {}
        self._steady_sweep = self._steady = 0
        self._versions: dict[int, int] = {}

    @abstractmethod
    def invite(self, target_sweep: int) -> list[int]:
        """Return the links that are newly due a price. `target_sweep` is the last known to be needed."""

    def waiting_for(self) -> list[int]:
        """Return the members whose invitations stand as they were made, and hold the others up if lost."""
        return list(self.invited)

    def note(self, link: int, turn: int, granted_sweep: int | None, version: int) -> None:
        """Record a member's progress. `granted_sweep` is the sweep whose budget it holds, if any."""
        if self.turns.get(link) != turn:
            self.turns[link] = turn
            self.invited.pop(link, None)
        if granted_sweep is None:
            self._granted_sweeps.pop(link, None)
        elif self._steady >> link & 1:
            self._granted_sweeps[link] = max(granted_sweep, self._steady_sweep)
        else:
            self._granted_sweeps[link] = granted_sweep
        self.input_version += version - self._versions.get(link, 0)
        self._versions[link] = version

    def excuse(self, sweep: int, steady: int) -> None:
        """Take the links whose bits are set to fit this sweep's budgets, without their word."""
        self._steady_sweep, self._steady = sweep, steady
        for link, granted_sweep in self._granted_sweeps.items():
            if steady >> link & 1 and granted_sweep < sweep:
                self._granted_sweeps[link] = sweep

    def forget(self, link: int) -> None:
        """Go on without a link that has fallen silent."""
        self.input_version -= self._versions.pop(link, 0)
        for table in (self.turns, self._granted_sweeps, self.invited):
            table.pop(link, None)

    def begin_epoch(self) -> None:
        """Wait for every member to speak in a new epoch."""
        self._steady = 0
        for link in list(self.turns):
            self.note(link, UNHEARD, None, self._versions.get(link, 0))


class LockstepInvitations(Invitations):
    """A receiver invites to a turn only once all its members have finished the turn before.

    It invites them together, or one at a time by index, as in Algorithm 2.
    """

    def invite(self, target_sweep: int) -> list[int]:
        lowest = min(self.turns.values())
        if lowest == UNHEARD or lowest >= self._session.last_sweep:
            return []
        if self._granted_sweeps:  # all have scaled into this sweep's budgets
            turn = min(self._granted_sweeps.values())
        else:  # one who was away skips what it missed
            turn = min(target_sweep, max(lowest + 1, *self.turns.values()))
        if turn <= lowest:
            return []
        behind = [link for link, at in self.turns.items() if at == lowest]
        due = [
            link
            for link in (behind if self._schedule.simultaneous(turn) else [min(behind)])
            if link not in self.invited
        ]
        for link in due:
            self.invited[link] = turn
        return due


class FreeInvitations(Invitations):
    """Each update is answered at once. A link whose answer held no news gets a second when there is some."""

    def __init__(self, session: Session, known: LinkSlice, schedule: Schedule) -> None:
        super().__init__(session, known, schedule)
        self._told: dict[int, int] = {}  # the input version of the last answer
        self._hungry: set[int] = set()  # those whose last answer held no news

    def invite(self, target_sweep: int) -> list[int]:
        due = [
            link
            for link, turn in self.turns.items()
            if turn != UNHEARD
            and (
                link not in self.invited or (link in self._hungry and self._told[link] != self.input_version)
            )
        ]
        for link in due:
            if self._told.get(link) == self.input_version or link == self._own:
                self._hungry.add(link)
            else:
                self._hungry.discard(link)
            self.invited[link], self._told[link] = self.turns[link] + 1, self.input_version
        return due

    def waiting_for(self) -> list[int]:
        return []

    def forget(self, link: int) -> None:
        super().forget(link)
        self._hungry.discard(link)
        self._told.pop(link, None)
