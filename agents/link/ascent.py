"""A link's part in the ascent: the loop of Algorithm 2, which runs across the network.

No one coordinates. Each receiver invites the transmitters that it hears, by sending them its price. A
transmitter updates once all the receivers that it interferes with have invited it.
"""

from collections.abc import Callable, Iterator
from functools import partial

from agents.agent import Header, unpack_matrix
from agents.effects import Outbox, Solve
from agents.link.checkpoints import Checkpoints
from agents.link.invitations import UNHEARD, FreeInvitations, LockstepInvitations
from agents.link.receiver import Receiver
from agents.link.turns import FreeTurns, Turn, Turns
from agents.radio.supervisor import RadioSupervisor
from agents.session import Session
from protocol.messages import Air, Price
from underlay.arrays import Matrix, diagonal_blocks
from underlay.link.runner import Problem, Proposal
from underlay.link.transmitter import Transmitter
from underlay.problem.receiver import gradient
from underlay.problem.schedules import SCHEDULES
from underlay.problem.slices import LinkSlice


class Ascent:
    """turns: the transmitter's progress. invitations: what the receiver knows of everyone's.

    perturbed: whether, in this epoch, the link has left the path that an undisturbed network would take.
    solved_step: the step of a time series that its last turn solved. turns_taken: in this life.
    solves_quickly: if False, the driver gets even the quick updates.
    """

    def __init__(
        self, session: Session, known: LinkSlice, transmitter: Transmitter, radio: RadioSupervisor, life: int
    ) -> None:
        self.schedule = schedule = SCHEDULES[session.options.schedule]()
        self.turns = (Turns if schedule.lockstep else FreeTurns)(session, known)
        self.invitations = (LockstepInvitations if schedule.lockstep else FreeInvitations)(
            session, known, schedule
        )
        self.receiver = Receiver(known, self.invitations, radio, transmitter.price)
        self.perturbed, self.solves_quickly = False, True
        self.solved_step = self.turns_taken = 0
        self.checkpoints = Checkpoints(None)
        self._known, self._transmitter = known, transmitter
        self._first_version = life // 1000 % 2**40  # so that no two lives of a link share a version
        self._turn: Turn | None = None
        self._posed_step, self._posed_budgets = 0, b""
        self._solving = False
        self._solution: tuple[Problem, Proposal | None] | None = None
        self._announced: tuple[int, int, int | None, int] | None = None

    def advance(self, on_air: bool, step: int) -> Solve | None:
        """Go through the paper's lines as far as the messages so far allow. Return an update that is slow.

        on_air: if not, the link only passes its turn on. step: that of the channels that it knows.
        """
        transmitter, turns = self._transmitter, self.turns
        # 5: Transmit B and V, as the price B⁻¹ V B⁻¹, to the neighbours whose turn has come.
        self._invite()
        # 6: Receive the neighbours' prices. Once all are here, it is this link's turn.
        if self._turn is None and (turn := turns.due()) and self._begin(turn, on_air, step):
            # 7: Compute D.
            neighbours_gradient = gradient(transmitter.channels.outgoing, turns.prices)
            # 8: Measure R.
            interference = self.receiver.interference
            # 9: Update Q by solving (P5), or (P6).
            problem = transmitter.pose(interference, neighbours_gradient)
            if (proposal := transmitter.solve_quickly(problem) if self.solves_quickly else None) is None:
                self._solving = True
                return Solve(partial(transmitter.solve, problem), partial(self._solved, problem))
            self._solved(problem, proposal)
        if self._turn and not self._solving:
            # 10, 11: Transmit and receive with the new Q. W follows from Q and R, wherever it is needed.
            # 12, 13: Pass the turn on. A link that has moved asks for another sweep; if none does, all rest.
            self._end(self._turn, on_air)
            self._invite()
        return None

    @property
    def version(self) -> int:
        return self._first_version + self._transmitter.version

    @property
    def is_due(self) -> bool:
        """Whether the link could take another turn at once."""
        return self._turn is None and self.turns.due() is not None

    @property
    def fully_connected(self) -> bool:
        """Whether the link hears, and is heard by, all its neighbours."""
        known = self._known
        return len(self.invitations.turns) > len(known.hears) and len(self.turns.awaited) > len(
            known.disturbs
        )

    @property
    def has_news(self) -> bool:
        """Whether the neighbours are due an `air` message."""
        return self._announced != self._progress

    def begin_epoch(self, epoch: int, winner: Matrix | None) -> Matrix | None:
        """Start again, and return from where: a search's winner, else the best checkpoint, else None."""
        start = self.checkpoints.best if winner is None else winner
        self.checkpoints = Checkpoints(None if self._transmitter.targets else winner)
        self.perturbed = not self.fully_connected
        self.turns.begin_epoch(epoch)
        self.invitations.begin_epoch()
        self.schedule.begin("start" if start is None else "checkpoint" if winner is None else "winner")
        return start

    def wake(self) -> None:
        """Ask for sweeps that see a change made out of turn."""
        self.turns.wake()
        self._announced = None

    def perturb(self) -> None:
        self.perturbed = True
        self.wake()

    def on_new_channels(self) -> None:
        self.schedule.restart(self.turns.turn)
        self.wake()

    def hear_air(self, link: int, air: Air) -> None:
        """Take in what a neighbour radiates. Its progress counts only in this link's epoch."""
        self.receiver.overhear(link, unpack_matrix(air.covariance, len(self._transmitter.beams.total)))
        if link not in self.invitations.turns:
            self.perturb()
        progress = (air.turn, air.granted_sweep) if self._is_current(air) else (UNHEARD, None)
        self.invitations.note(link, *progress, air.version)

    def hear_price(self, receiver: int, price: Price) -> None:
        turns, matrix = self.turns, unpack_matrix(price.price, len(self.receiver.interference))
        invited = self._is_current(price) and price.seen == turns.turn
        if turns.expect(receiver, price.heard):
            self.perturb()
        turns.offer(receiver, matrix, price.input_version, price.turn if invited else None)

    def hear_grant(self, sweep: int, final: bool, steady: int) -> None:
        """Learn that the head has opened a sweep. steady: a bit for each link that need not scale down."""
        turns = self.turns
        turns.open_sweep = sweep
        if final:
            # The head tells the neighbours of such a link, which so saves a message to each.
            if steady >> self._known.index & 1 and self._announced and self._announced[2] == sweep - 1:
                self._announced = *self._announced[:2], sweep, self._announced[3]
            turns.granted_sweep = sweep
        self.invitations.excuse(sweep, steady)
        turns.extend(sweep)

    def lose(self, link: int) -> None:
        """Go on without a neighbour that has fallen silent."""
        if link in self._known.hears:
            self.invitations.forget(link)
            self.receiver.overhear(link, self._transmitter.beams.silenced().total)
        if link in self._known.disturbs:
            self.turns.forget(link)
        self.perturb()

    def catch_up(self) -> None:
        """Wake a resting link whose last turn missed some change."""
        turns, own = self.turns, self._known.index
        if own not in self.invitations.invited:
            turns.offer(own, None, self.invitations.input_version, None)
        if turns.resting and turns.offered_input_version != turns.input_version:
            self.wake()

    def floors(self) -> Matrix | None:
        """Return what each user hears beside the links, (U, N, N), if that is clearly more than the noise."""
        known, channels = self._known, self._transmitter.channels
        floor = self.receiver.floor(channels.incoming) if self.turns.resting else None
        return None if floor is None else diagonal_blocks(floor, known.user_antennas)[: len(known.members)]

    def waiting_for(self) -> Iterator[int]:
        """Yield the neighbours that would hold everyone up if their invitations were lost."""
        return (link for link in self.invitations.waiting_for() if link != self._known.index)

    def air(self, header: Header) -> Air:
        turns, self._announced = self.turns, self._progress
        return Air(
            *header,
            epoch=turns.epoch,
            turn=turns.turn,
            granted_sweep=turns.granted_sweep,
            target_sweep=turns.target_sweep,
            version=self.version,
            covariance=self._transmitter.beams.total.tobytes(),
            subscribed=True,
        )

    def new_prices(self, header: Callable[[], Header]) -> Outbox:
        return self.receiver.invitations(header, self.turns.epoch, self.turns.target_sweep)

    def price(self, header: Header, link: int) -> Price:
        return self.receiver.price(header, link, self.turns.epoch, self.turns.target_sweep)

    @property
    def _progress(self) -> tuple[int, int, int | None, int]:
        return self.turns.epoch, self.turns.turn, self.turns.pace, self.version

    def _is_current(self, message: Air | Price) -> bool:
        """Say whether a neighbour is in this link's epoch. If so, adopt its target sweep."""
        turns = self.turns
        current = message.epoch == turns.epoch
        if current and message.target_sweep > turns.target_sweep and turns.extend(message.target_sweep):
            self._announced = None
        return current

    def _invite(self) -> None:
        turns, invitations, own = self.turns, self.invitations, self._known.index
        invitations.note(own, turns.turn, turns.pace, self.version)
        if self.checkpoints.lacks(turns.turn) and min(invitations.turns.values()) == turns.turn:
            self.checkpoints.values[turns.turn] = self._transmitter.utility_under(self.receiver.peek())
        if self.receiver.invite(turns.target_sweep):
            turns.offer(own, None, invitations.input_version, invitations.invited[own])

    def _begin(self, turn: Turn, on_air: bool, step: int) -> bool:
        """Begin a turn, and return whether it has anything to solve."""
        self._turn, self._posed_step = turn, step
        # Without the head's guidance a link could chase its target for ever, so it keeps its beams.
        if not on_air or (self._transmitter.targets and turn.granted_sweep is None):
            self.perturbed = True
            return False
        earlier, self._posed_budgets = self._posed_budgets, self._transmitter.budgets.tobytes()
        return (
            self.turns.moved
            or turn.input_version != self.turns.input_version
            or earlier != self._posed_budgets
        )

    def _solved(self, problem: Problem, proposal: Proposal | None) -> None:
        self._solution, self._solving = (problem, proposal), False

    def _end(self, turn: Turn, on_air: bool) -> None:
        solution, self._solution, self._turn = self._solution, None, None
        if turn.epoch == self.turns.epoch:
            simultaneous = self.schedule.simultaneous(turn.number)
            self.turns.took(
                turn, bool(solution and on_air and self._transmitter.accept(*solution, simultaneous))
            )
            self.checkpoints.add(turn.number, self._transmitter.beams.covariances)
            self.solved_step = self._posed_step
            self.turns_taken += 1
