"""A link's receiver: it hears the neighbours, measures their interference, and puts a price on it."""

from collections.abc import Callable

import numpy as np

from agents.agent import Header
from agents.effects import Outbox
from agents.link.invitations import UNHEARD, Invitations
from agents.radio.change_detector import ChangeDetector
from agents.radio.supervisor import RadioSupervisor
from protocol.messages import Price
from protocol.topics import invitations_topic, link_name
from underlay.arrays import Matrix
from underlay.problem.receiver import interference, nearest_covariance
from underlay.problem.slices import LinkSlice


class Receiver:
    """`interference` is R, (N, N) in watts, as measured when the receiver last invited its own link.

    Under Jacobi a neighbour may move between then and that link's turn, and the turn must not see it.
    price: turns R into Π. just_invited: the neighbours whose invitations have yet to be sent.
    """

    def __init__(
        self,
        known: LinkSlice,
        invitations: Invitations,
        radio: RadioSupervisor,
        price: Callable[[Matrix], Matrix],
    ) -> None:
        self.interference: Matrix = radio.noise
        self.just_invited: list[int] = []
        self._own, self._hears, self._invitations, self._price = known.index, known.hears, invitations, price
        self._radio, self._detector, self._noise_power = radio, ChangeDetector(radio), known.noise_power
        self._announced = dict.fromkeys(known.hears, np.zeros(known.start.shape[-2:], complex))
        self._shape = len(known.hears), *known.start.shape[-2:]
        self._measured_version: int | None = None
        self._first_measured, self._surprised = radio.noise, False  # at that input version
        self._offers: dict[int, tuple[int, bytes]] = {}

    def overhear(self, link: int, covariance: Matrix) -> None:
        """Learn what a neighbour says that it radiates."""
        self._announced[link] = covariance
        self._radio.overhear(link, covariance)

    def peek(self) -> Matrix:
        """Return R as it is now."""
        return self._detector.measure()

    def floor(self, incoming: Matrix) -> Matrix | None:
        """Return the part of R that the neighbours do not explain, or None if that is just the noise."""
        announced = np.array(list(self._announced.values()), complex).reshape(self._shape)
        measured, explained = self.peek(), interference(incoming, announced, self._noise_power)
        if not self._detector.differ(measured, explained):
            return None
        floor: Matrix = self._radio.noise + nearest_covariance(measured - explained)
        return floor

    def invite(self, target_sweep: int) -> bool:
        """Make a price for the links whose turn has come. Return whether its own link is among them."""
        if not (invited := self._invitations.invite(target_sweep)):
            return False
        measured, others = self._measure(), [link for link in invited if link != self._own]
        if others:
            self._offers.update(dict.fromkeys(others, self._offer(measured)))
            self.just_invited += [link for link in others if link not in self.just_invited]
        if own := len(others) < len(invited):
            self.interference = measured
        return own

    def is_surprised(self) -> bool:
        """Say, once, that R has changed although no neighbour has: turns and prices rest on an old one."""
        quiet = self._measured_version == self._invitations.input_version
        if surprised := quiet and (self._surprised or self._detector.has_left(self._first_measured)):
            self._measured_version = None
        return surprised

    def invitations(self, header: Callable[[], Header], epoch: int, target_sweep: int) -> Outbox:
        """Return the prices for those just invited: one message for all, if they are most and in step."""
        invited, self.just_invited, state = self.just_invited, [], self._invitations
        alike = len({(state.turns.get(link), state.invited.get(link)) for link in invited}) == 1
        if alike and 2 * len(invited) > max(len(self._hears), 2):
            price = self.price(header(), invited[0], epoch, target_sweep, fresh=True)
            price.to = invited
            return [(invitations_topic(self._own), price)]
        return [(link_name(j), self.price(header(), j, epoch, target_sweep, fresh=True)) for j in invited]

    def price(self, header: Header, link: int, epoch: int, target_sweep: int, fresh: bool = False) -> Price:
        """Return the message for one link. An invitation that is not `fresh` may need a new price."""
        invitations = self._invitations
        seen, turn = invitations.turns.get(link), invitations.invited.get(link)
        stands = turn is not None and (fresh or link in invitations.waiting_for())
        input_version, packed = self._offers[link] if stands else self._offer(self._measure())
        heard, seen = seen is not None, None if seen == UNHEARD else seen
        return Price(*header, epoch, heard, seen, turn, target_sweep, input_version, packed)

    def _measure(self) -> Matrix:
        measured, version = self._detector.measure(), self._invitations.input_version
        if version != self._measured_version:
            self._measured_version, self._first_measured, self._surprised = version, measured, False
        elif measured.tobytes() != self._first_measured.tobytes():
            self._surprised |= self._detector.differ(measured, self._first_measured)
        return measured

    def _offer(self, interference: Matrix) -> tuple[int, bytes]:
        return self._invitations.input_version, self._price(interference).tobytes()
