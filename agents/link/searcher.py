"""A link's part in the search: one message to its neighbours in each round, for all candidates at once.

A link plays a round once it has its neighbours' words of the round before, and the head's word on the step.
So no neighbour is more than one round ahead, and the head no more than one step.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from agents.agent import Header
from agents.effects import Outbox
from agents.retry import RetryTimer
from agents.session import Session
from protocol.codec import Rejected
from protocol.messages.search import FirstRound, Round, SearchMessage, SecondRound, Step, Valuation
from protocol.topics import HEAD, link_name, rounds_topic
from underlay.arrays import Matrix
from underlay.link.transmitter import Transmitter
from underlay.problem.slices import LinkSlice
from underlay.search.candidates import Candidates, search_size, word_shape
from underlay.search.rounds import Board, play
from underlay.search.stage import PICKS, Stage

MAX_VALUE = 1e200
ROUNDS = FirstRound, SecondRound


class Searcher:
    """size: the link's share, if it can search. active: whether it does.

    floors: returns what each user hears beside the links, (U, N, N), or None if that is just the noise.
    deadline: when `advance` must next be called.
    """

    def __init__(
        self,
        session: Session,
        known: LinkSlice,
        transmitter: Transmitter,
        floors: Callable[[], Matrix | None],
        retry: RetryTimer,
    ) -> None:
        self.size = search_size(known, session.options)
        self.active, self.deadline = False, math.inf
        self._session, self._known, self._transmitter = session, known, transmitter
        self._floors, self._retry = floors, retry
        neighbours = sorted({*known.hears, *known.disturbs})
        self._seats = {link_name(j): seat for seat, j in enumerate(neighbours, 1)}
        self._words: dict[tuple[str, type], Round] = {}  # each neighbour's latest of either round
        self._step: Step | None = None  # the one being played
        self._next: Step | None = None
        self._played = 0  # rounds of that step
        self._stage_began = 0
        self._awaited: list[str] = []
        self._said: dict[type, tuple[str, SearchMessage]] = {}
        self._next_retry = math.inf
        self._adopted: tuple[int, Matrix] | None = None  # with the epoch in which the search ran
        self._unaired = False

    @property
    def has_adopted(self) -> bool:
        """Whether a candidate of the search that is under way is on the air. The ascent then waits."""
        return self.active and self._adopted is not None

    def take(self, message: SearchMessage, now: float) -> None:
        if type(message) is Step and message.sender == HEAD:
            is_news = self._follow(message)
        elif isinstance(message, Round) and message.sender in self._seats:
            held = self._words.get((message.sender, type(message)))
            if is_news := not held or (held.search, held.step) != (message.search, message.step):
                if len(message.words) % 8 or not np.isfinite(np.frombuffer(message.words, np.float32)).all():
                    raise Rejected("bad array")
                self._words[message.sender, type(message)] = message
        else:
            raise Rejected("wrong sender")
        if is_news:
            self.deadline = -math.inf
            if message.repeated and message.step:  # a first step may come before the subscription does
                self._retry.note_loss(now)

    def stop(self) -> None:
        self.active, self._next, self._said = False, None, {}

    def adoption(self) -> Matrix | None:
        """Return, once, the covariances, (U, M, M), of a candidate that is to go on the air."""
        unaired, self._unaired = self._unaired, False
        return self._adopted[1] if self._adopted and unaired else None

    def winner(self, epoch: int) -> Matrix | None:
        """Return the covariances from which this epoch starts, if a search has led to it."""
        adopted, self._adopted = self._adopted, None
        self.stop()
        return adopted[1] if adopted and adopted[0] + 1 == epoch else None

    def advance(self, header: Callable[[], Header], on_air: float | None, now: float) -> Outbox:
        """Play as many rounds as the messages so far allow. on_air: the link's utility, once it is known."""
        said: list[tuple[str, SearchMessage]] = []
        while self.active and self._step and (self._played != 2 or self._next) and self._hear():
            if self._played == 2:
                self._open_step()
            said += self._play(header, -MAX_VALUE if on_air is None else on_air)
        self._said |= {type(message): (topic, message) for topic, message in said}
        if not said and now >= self._next_retry:
            said = [
                (to, replace(each, sequence=header()[3], repeated=True)) for to, each in self._said.values()
            ]
        if said or not self._said:
            self._next_retry = now + self._retry.interval_s(now) if self._said else math.inf
        self.deadline = self._next_retry
        return list(said)

    def _follow(self, step: Step) -> bool:
        """Take the head's word, and return whether it is news."""
        last = self._next or self._step
        if step.phase == "over" or not self.size or self._known.index in step.absent:
            self.stop()
            return False
        follows = (
            self.active and last is not None and (step.search, step.step) == (last.search, last.step + 1)
        )
        if not follows and (step.step or (last and last.search == step.search)):
            return False
        priced = self._session.primaries * self._session.shared
        if not _fits(step, len(last.tariffs) if last and follows else None, self.size.max_width, priced):
            raise Rejected("bad array")
        if not follows:
            self._begin(step)
        self._next = step
        return True

    def _begin(self, step: Step) -> None:
        known, session, transmitter = self._known, self._session, self._transmitter
        budgets = known.budgets if session.shared else transmitter.budgets
        seats = [0, *(self._seats[link_name(j)] for j in (*known.hears, *known.disturbs))]
        self._candidates = Candidates(
            known,
            transmitter.channels,
            budgets,
            np.array(step.limits),
            session.options,
            seats,
            self._floors(),
        )
        self._board = Board.empty([self._candidates.units] * (1 + len(self._seats)), word_shape(known))
        self.active, self._step, self._played = True, step, 2
        self._said, self._awaited, self._adopted = {}, [], None

    def _hear(self) -> bool:
        """Put the neighbours' words of the last round on the board, if all have come."""
        assert self._step
        board, kind, step = self._board, ROUNDS[self._played - 1], self._step
        while self._awaited:
            word, seat = self._words.get((self._awaited[-1], kind)), self._seats[self._awaited[-1]]
            if not word or (word.search, word.step) != (step.search, step.step):
                return False
            if not board.enter(seat, word.changed, word.words, (word.beam_unit, word.price_unit)):
                return False
            self._awaited.pop()
        return True

    def _open_step(self) -> None:
        assert self._next
        self._step, self._next, self._played = self._next, None, 0
        step = self._step
        if step.adopt is not None:
            self._adopted, self._unaired = (step.epoch, self._candidates.covariances(step.adopt)), True
        if step.recipes:
            recipes, self._stage_began = np.array(step.recipes, np.int64), step.step
            self._stage = Stage(recipes, step.seed, self._session.links, step.cooling, first=not step.step)
            self._candidates.select(recipes[:, 0])
            self._board = self._board.select(recipes[:, 0])
        self._tariffs = np.array(step.tariffs)

    def _play(self, header: Callable[[], Header], on_air: float) -> list[tuple[str, SearchMessage]]:
        assert self._step
        step, half = self._step, self._played
        name = step.search, step.step, False
        if step.phase == "last":
            self._played = 2
            return [(HEAD, Valuation(*header(), *name, [], on_air))]
        scores = np.empty((1, len(step.tariffs), 2 + self._tariffs.shape[1]))
        number = 2 * (step.step - self._stage_began) + half
        earlier = self._board.words[0].copy()
        play([self._candidates], self._stage, number, self._tariffs, self._board, self._board, scores)
        absent = set(map(link_name, step.absent))
        self._played, self._awaited = half + 1, [each for each in self._seats if each not in absent]
        word = ROUNDS[half](*header(), *name, *self._candidates.units, *self._board.changes(0, earlier))
        said: list[tuple[str, SearchMessage]] = [(rounds_topic(self._known.index), word)]
        if not half:
            sendable = np.fmin(np.fmax(scores[0], -MAX_VALUE), MAX_VALUE).tolist()
            said.append((HEAD, Valuation(*header(), *name, sendable, on_air)))
        return said


def _fits(step: Step, earlier_width: int | None, max_width: float, primaries: int) -> bool:
    """Say whether a step can follow one with so many candidates, or with None begin a search."""
    if step.adopt is not None and step.adopt >= (earlier_width or 0):
        return False
    if step.phase == "last":
        return earlier_width is not None and not step.recipes
    if not (0 < len(step.tariffs) == (len(step.recipes) or earlier_width or 0) <= max_width and step.cooling):
        return False
    if earlier_width is None and not (len(step.limits) == primaries and all(step.limits)):
        return False
    parents = range(earlier_width or 1)
    return all(len(each) == primaries for each in step.tariffs) and all(
        len(recipe) == 3 + PICKS and recipe[0] in parents and min(recipe[3:]) >= 0 for recipe in step.recipes
    )
