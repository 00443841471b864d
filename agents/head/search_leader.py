"""The head's part in the search: when to search, and whether the winner should go on the air.

The first search begins as soon as every link has its channels, and its winner is always adopted, so that a
run ends where `solve` does. After a fault, new channels or new limits, the links first settle on the air. The
head then searches again, and adopts the winner only if it is better.
"""

import math
from collections.abc import Callable

import numpy as np

from agents.agent import Header
from agents.effects import Outbox
from agents.head.roster import Roster
from agents.session import USUAL_LEASE_S, Session
from protocol.codec import Rejected
from protocol.messages.search import Plan, Scores
from protocol.topics import SEARCH
from underlay.arrays import Reals
from underlay.head.search import Search
from underlay.problem.stage import Size

WORTHWHILE = 1e-4  # the least gain, as a share, for which the links leave the optimum that they have


class SearchLeader:
    """candidates: how many the latest search tries. deadline: when `lead` must next be called."""

    def __init__(
        self, session: Session, roster: Roster, header: Callable[[], Header], incarnation: int
    ) -> None:
        self.candidates = 0
        self.deadline = math.inf
        self._session, self._roster, self._header = session, roster, header
        self._enabled = self._first = session.options.search != "off"
        self._search: Search | None = None
        self._name, self._step, self._sweep = incarnation, 0, 0
        self._owed = False
        self._scores: dict[int, Scores] = {}
        self._stalls_at = math.inf

    @property
    def searching(self) -> bool:
        return self._search is not None

    @property
    def possible(self) -> bool:
        """Whether every link can search. One from the first release, or without the kernel, cannot."""
        reports = self._roster.reports.values()
        return (
            self._enabled
            and bool(reports)
            and all(len(each.search) == len(Size._fields) and all(each.search) for each in reports)
        )

    def take(self, link: int, scores: Scores) -> None:
        search = self._search
        if search is None or (scores.search, scores.step) != (self._name, self._step):
            self._owed |= search is None  # the link has missed the end
        elif list(map(len, scores.scores)) != [2 + len(search.limits)] * len(search.values):
            raise Rejected("bad array")
        elif link in self._roster.reports:
            self._scores[link] = scores

    def is_due(self, now: float) -> bool:
        return len(self._scores) >= len(self._roster.reports) or now >= self.deadline

    def is_stalled(self, now: float) -> bool:
        return now > self._stalls_at

    def lead(self, now: float) -> Reals | None:
        """Go on with the search. Return the shared budgets, (P, K), of a winner to adopt."""
        swept = self._scores and len(self._scores) >= len(self._roster.reports)
        return self._close_sweep(self._search, now) if self._search and swept else None

    def plans(self, now: float) -> Outbox:
        search = self._search
        if not (self._owed or now >= self.deadline):
            return []
        self._owed, self.deadline = False, now + self._session.retry_s if search else math.inf
        step = self._name, self._step, self._roster.epoch, self._roster.absent
        if search is None:
            return [(SEARCH, Plan(*self._header(), *step, [], 0, 0, 0, []))]
        stage, tariffs = search.stage, np.nan_to_num(search.tariffs).clip(0, 1e200).tolist()
        plan = Plan(
            *self._header(), *step, stage.recipes.tolist(), stage.seed, self._sweep, stage.cooling, tariffs
        )
        return [(SEARCH, plan)]

    def begin(self, limits: Reals, first: bool, now: float) -> None:
        session = self._session
        sizes = [Size(*each.search) for each in self._roster.reports.values()]
        self._search = Search(session.options, limits if session.shared else limits[:0], sizes, session.links)
        self.candidates = self._search.effort.candidates
        self._name, self._first = (self._name + 1) % 2**63, first
        self._open_sweep(0, 0, now)

    def _open_sweep(self, step: int, sweep: int, now: float) -> None:
        self._step, self._sweep, self._scores, self._owed = step, sweep, {}, True
        self._stalls_at = now + max(self._session.silence_s, USUAL_LEASE_S)

    def _close_sweep(self, search: Search, now: float) -> Reals | None:
        present = sorted(self._scores)
        scores = np.array([self._scores[k].scores for k in present])
        search.close_sweep(scores, self._sweep)
        if self._sweep + 1 < search.stage.sweeps:
            self._open_sweep(self._step + 1, self._sweep + 1, now)
            return None
        if search.close_stage(scores):
            self._open_sweep(self._step + 1, 0, now)
            return None
        gain = search.values[0] - sum(each.on_air for each in self._scores.values())
        adopted = self._first or gain > WORTHWHILE * search.scale(scores)
        self.end()
        if not adopted:
            return None
        budgets = np.zeros((len(search.limits), self._session.links))
        budgets[:, present] = search.budgets(scores)
        return budgets

    def end(self) -> None:
        if self._search:
            self._search, self._scores, self._stalls_at = None, {}, math.inf
            self._first, self._owed = False, True
