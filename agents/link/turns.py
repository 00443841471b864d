"""A transmitter's side of a schedule: the prices that it has gathered, and when it may update.

A link that moves in sweep n raises its target sweep to n + 1, and every message spreads that target. So the
network stops after the first sweep in which no link moves, just as `solve` does, and any change wakes it.
"""

from typing import NamedTuple

import numpy as np

from agents.session import Session
from underlay.arrays import Matrix
from underlay.problem.slices import LinkSlice


class Turn(NamedTuple):
    """A turn that has begun, and what it rests on."""

    epoch: int
    number: int
    granted_sweep: int | None
    input_version: int
    wakings: int = 0


class Turns:
    """A link's progress when all move in lockstep, so that turn n is its part of sweep n.

    turn, sweep: the last that it has finished in this epoch. moved: whether it needs another.
    granted_sweep: the sweep whose final budgets it holds; None where no head paces it.
    open_sweep: the sweep of the head's latest grant. The link takes no turn until that grant is final.
    target_sweep: the last sweep that it knows to be needed.
    input_version: the sum of the receivers' input versions that its last turn used.
    awaited: the receivers that are live and hear this link, its own included.
    """

    def __init__(self, session: Session, link: LinkSlice) -> None:
        antennas = len(link.steps[0].direct)
        self.prices: Matrix = np.zeros((len(link.disturbs), antennas, antennas), complex)
        self.awaited = {link.index, *link.disturbs}
        self._session = session
        self._positions = {other: position for position, other in enumerate(link.disturbs)}
        self._input_versions: dict[int, int] = {}
        self.begin_epoch(0)

    def begin_epoch(self, epoch: int) -> None:
        self.epoch = epoch
        self.turn = self.sweep = self.open_sweep = self.input_version = 0
        self.target_sweep = 1
        self.granted_sweep: int | None = 0 if self._session.paced else None
        self.moved = True
        self._invitations: dict[int, int] = {}

    @property
    def resting(self) -> bool:
        """Whether the last turn changed nothing, and no other is known to be needed."""
        return not self.moved and self.turn >= self.target_sweep

    @property
    def offered_input_version(self) -> int:
        return sum(self._input_versions.values())

    @property
    def pace(self) -> int | None:
        """The granted sweep that receivers wait for."""
        return self.granted_sweep

    def offer(self, receiver: int, price: Matrix | None, input_version: int, turn: int | None) -> None:
        """Record a receiver's price, and the turn to which it invites this link, if any."""
        if price is not None:
            self.prices[self._positions[receiver]] = price
        self._input_versions[receiver] = input_version
        if turn is None:
            self._invitations.pop(receiver, None)
        else:
            self._invitations[receiver] = turn

    def expect(self, receiver: int, heard: bool) -> bool:
        """Wait for a receiver only if it hears this link. Return whether that is news."""
        if news := heard != (receiver in self.awaited):
            self.awaited ^= {receiver}
        return news

    def forget(self, receiver: int) -> None:
        """Go on without a receiver that has fallen silent."""
        self.prices[self._positions[receiver]] = 0
        self.awaited.discard(receiver)
        self._input_versions.pop(receiver, None)
        self._invitations.pop(receiver, None)

    def extend(self, target_sweep: int) -> bool:
        """Learn that a sweep is needed. Return whether the neighbours would not hear of it in due course."""
        stranded = self.granted_sweep is None and self.target_sweep <= min(self.turn, target_sweep - 1)
        self.target_sweep = max(self.target_sweep, target_sweep)
        return stranded

    def wake(self) -> None:
        """Ask for sweeps that see a change made out of turn. The next one may already be under way."""
        self.moved = True
        self.target_sweep = max(self.target_sweep, self.sweep + 2)

    def due(self) -> Turn | None:
        """Return the turn that the link may take now: the one to which all its receivers have invited it."""
        growing = self.granted_sweep is not None and self.granted_sweep < self.open_sweep
        if growing or not self._invitations.keys() >= self.awaited:
            return None
        return self._turn(max(self._invitations.values()))

    def took(self, turn: Turn, moved: bool) -> None:
        self.turn, self.sweep = turn.number, self._sweep_of(turn)
        self.input_version, self.moved = turn.input_version, moved
        self.target_sweep = max(self.target_sweep, self.sweep + moved)
        self._invitations.clear()

    def _turn(self, number: int) -> Turn:
        return Turn(self.epoch, number, self.granted_sweep, self.offered_input_version)

    def _sweep_of(self, turn: Turn) -> int:
        return turn.number


class FreeTurns(Turns):
    """A link's progress when each moves at its own pace. `sweep` is the granted sweep of its last turn."""

    _wakings = 0

    @property
    def resting(self) -> bool:
        return not self.moved

    @property
    def pace(self) -> None:
        return None

    def extend(self, target_sweep: int) -> bool:
        super().extend(target_sweep)
        return False

    def wake(self) -> None:
        self.moved = True
        self._wakings += 1
        self.target_sweep = max(self.target_sweep, self.sweep + 1)

    def due(self) -> Turn | None:
        # A link that did not move leaves new prices to the turn that the next grant will bring anyway.
        grant_coming = self.granted_sweep is not None and self.target_sweep > self.granted_sweep
        repriced = self.offered_input_version != self.input_version and not grant_coming
        # Multipliers that took several steps for each of the head's would overshoot.
        again = self.moved and not (grant_coming and self._session.targets)
        news = again or repriced or (self.granted_sweep or 0) > self.sweep
        # Waiting for half of the others paces the link, and never ties it to the slowest.
        answered = 2 * len(self._invitations) > len(self.awaited)
        allowed = self.granted_sweep != 0 and self.turn < self._session.last_sweep
        if not (news and answered and allowed):
            return None
        return self._turn(self.turn + 1)._replace(wakings=self._wakings)

    def took(self, turn: Turn, moved: bool) -> None:
        """A turn has not seen what woke the link while it was being solved."""
        super().took(turn, moved or turn.wakings != self._wakings)

    def _sweep_of(self, turn: Turn) -> int:
        return max(self.sweep, turn.granted_sweep or 0)
