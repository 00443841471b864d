"""A link's part in the search: Algorithm 2 under round robin, for many candidates at once and off the air.

The head opens each sweep, and only once every link has finished the one before. So a link needs to keep just
the latest word of each neighbour. Nothing here reaches the radio: a winner gets there like any start.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from agents.agent import Header
from agents.effects import Outbox
from agents.session import Session
from protocol.codec import Rejected
from protocol.messages.search import Beams, Plan, Quotes, Scores, SearchStep
from protocol.topics import HEAD, air_topic, link_name
from underlay import kernel
from underlay.arrays import Matrix
from underlay.link.candidates import first_candidate, search_size, winning_covariances
from underlay.link.transmitter import Transmitter
from underlay.problem.slices import LinkSlice
from underlay.problem.stage import PICKS, Stage, turn_order

MAX_VALUE = 1e200


class Searcher:
    """`deadline` is when `advance` must next be called. size: the link's share, if it can search."""

    def __init__(
        self, session: Session, known: LinkSlice, transmitter: Transmitter, header: Callable[[], Header]
    ) -> None:
        self.size = search_size(known, session.options)
        self.deadline = math.inf
        self._session, self._known, self._transmitter, self._header = session, known, transmitter, header
        self._seats = {link_name(j): seat for seat, j in enumerate(known.hears)}
        self._places = {link_name(j): place for place, j in enumerate(known.disturbs)}
        rows, antennas = known.steps[0].direct.shape
        self._price_shape = rows, known.user_antennas
        self._beams_shape = rows // known.user_antennas * min(antennas, known.user_antennas), antennas
        self._candidates: kernel.search.Candidates | None = None
        self._plan: Plan | None = None
        self._beams: dict[str, tuple[tuple[int, int], Matrix]] = {}
        self._quotes: dict[str, tuple[tuple[int, int], Matrix]] = {}
        self._order: list[str] = []  # the links that this receiver hears, and itself, in the stage's order
        self._turns = 0  # how many of them have moved in this sweep
        self._quoted = self._scored = False
        self._said: Outbox = []  # in this sweep, and perhaps still needed
        self._next_retry = math.inf

    def take(self, message: SearchStep) -> None:
        sender, step = message.sender, (message.search, message.step)
        if type(message) is Plan and sender == HEAD:
            self._follow(message)
        elif type(message) is Beams and sender in self._seats:
            self._beams[sender] = step, _unpack(message.beams, self._beams_shape)
        elif type(message) is Quotes and sender in self._places:
            self._quotes[sender] = step, _unpack(message.prices, self._price_shape)
        else:
            raise Rejected("wrong sender")
        self.deadline = -math.inf

    def stop(self) -> None:
        self._order, self._said, self._scored = [], [], True

    def winner(self, epoch: int) -> Matrix | None:
        """Return the covariances, (U, M, M), from which this epoch starts, if a search has led to it."""
        plan, candidates = self._plan, self._candidates
        self.stop()
        self._plan = self._candidates = None
        if plan and candidates and plan.epoch + 1 == epoch and len(plan.recipes) == 1:
            return winning_covariances(self._known, candidates)
        return None

    def advance(self, now: float) -> Outbox:
        outbox = self._sweep(self._plan, self._candidates) if self._plan and self._candidates else []
        if outbox:
            self._said = [each for each in self._said if type(each[1]) is Beams] + outbox
        elif now >= self._next_retry:
            outbox = [(topic, replace(message, sequence=self._header()[3])) for topic, message in self._said]
        if outbox or not self._said:
            self._next_retry = now + self._session.retry_s if self._said else math.inf
        self.deadline = self._next_retry
        return outbox

    def _sweep(self, plan: Plan, candidates: "kernel.search.Candidates") -> Outbox:
        """Go as far through the sweep as the messages so far allow."""
        known, step, outbox = self._known, (plan.search, plan.step), Outbox()
        own, width = link_name(known.index), len(plan.recipes)
        while self._turns < len(self._order):
            name = self._order[self._turns]
            if name == own:
                if (prices := self._prices(plan)) is None:
                    return outbox
                candidates.update(plan.sweep, prices, np.array(plan.tariffs))
                outbox.append(
                    (air_topic(known.index), Beams(*self._header(), *step, candidates.beams().tobytes()))
                )
            elif (beams := _current(self._beams, name, step, width)) is not None:
                candidates.hear(self._seats[name], beams)
            else:
                if not self._quoted:
                    outbox.append((name, Quotes(*self._header(), *step, candidates.prices().tobytes())))
                self._quoted = True
                return outbox
            self._turns, self._quoted = self._turns + 1, False
        if not self._scored:
            self._scored = True
            scores = np.nan_to_num(candidates.scores(), nan=-MAX_VALUE).clip(-MAX_VALUE, MAX_VALUE)
            outbox.append((HEAD, Scores(*self._header(), *step, scores.tolist(), self._transmitter.utility)))
        return outbox

    def _prices(self, plan: Plan) -> Matrix | None:
        """Return the quotes of all that this link interferes with, or None while some are missing."""
        step, width = (plan.search, plan.step), len(plan.recipes)
        quotes = [
            np.zeros((width, *self._price_shape), complex)
            if j in plan.absent
            else _current(self._quotes, name, step, width)
            for j, name in zip(self._known.disturbs, self._places, strict=True)
        ]
        if any(each is None for each in quotes):
            return None
        return np.array(quotes, complex).reshape(len(quotes), width, *self._price_shape)

    def _follow(self, plan: Plan) -> None:
        last, known, session = self._plan, self._known, self._session
        if not plan.recipes or not self.size or known.index in plan.absent:
            self.stop()
            return
        follows = last is not None and (plan.search, plan.step) == (last.search, last.step + 1)
        if not follows and (plan.step or (last and last.search == plan.search)):
            return
        if not _fits(
            plan, last if follows else None, self.size.max_width, session.primaries * session.shared
        ):
            raise Rejected("bad array")
        if not (follows and self._candidates):
            budgets = known.budgets if session.shared else self._transmitter.budgets
            self._candidates = first_candidate(known, self._transmitter.channels, budgets, session.options)
        if not plan.sweep:
            self._candidates.begin(
                Stage(np.array(plan.recipes, np.int64), plan.seed, session.links, 0, plan.cooling)
            )
            members = [j for j in (known.index, *known.hears) if j not in plan.absent]
            self._order = list(map(link_name, turn_order(plan.seed, members)))
        self._candidates.open_sweep(plan.sweep)
        self._plan, self._said, self._turns, self._quoted, self._scored = plan, [], 0, False, False


def _fits(plan: Plan, last: Plan | None, max_width: int, primaries: int) -> bool:
    """Say whether a plan can follow the last one of its search."""
    if not (len(plan.tariffs) == len(plan.recipes) <= max_width and plan.cooling):
        return False
    if any(len(each) != primaries for each in plan.tariffs):
        return False
    if plan.sweep:
        return last is not None and plan.recipes == last.recipes
    parents = len(last.recipes) if last else 1
    return all(len(recipe) == 3 + PICKS and 0 <= recipe[0] < parents for recipe in plan.recipes)


def _current(
    latest: dict[str, tuple[tuple[int, int], Matrix]], name: str, step: tuple[int, int], width: int
) -> Matrix | None:
    said_at, matrices = latest.get(name, (None, None))
    return matrices if said_at == step and matrices is not None and len(matrices) == width else None


def _unpack(packed: bytes, shape: tuple[int, int]) -> Matrix:
    if len(packed) % (16 * shape[0] * shape[1]) or not np.isfinite(np.frombuffer(packed)).all():
        raise Rejected("bad array")
    return np.frombuffer(packed, complex).reshape(-1, *shape)
