"""The head's part in the search: it collects each step's scores, and tells the links the next step."""

import math
from collections.abc import Callable

import numpy as np

from agents.agent import Header
from agents.effects import Outbox
from agents.head.roster import Roster
from agents.retry import RetryTimer
from agents.session import USUAL_LEASE_S, Session
from protocol.codec import Rejected
from protocol.messages.search import Step, Valuation
from protocol.topics import SEARCH
from underlay.arrays import Reals
from underlay.search.selection import Selection
from underlay.search.stage import Size

WORTHWHILE = 2e-4  # as a share: what a winner must gain, beyond a tie, for the links to leave an optimum


class SearchLeader:
    """candidates: how many the latest search has tried. deadline: when `steps` must next be called.

    has_adopted: whether it has put one of them on the air.
    """

    def __init__(self, session: Session, roster: Roster, incarnation: int) -> None:
        self.candidates, self.has_adopted = 0, False
        self.deadline = math.inf
        self._session, self._roster, self._retry = session, roster, RetryTimer(session)
        self._selection: Selection | None = None
        self._name, self._step = incarnation, 0
        self._again = self._due = False
        self._valuations: dict[int, Valuation] = {}
        self._stalls_at = math.inf

    @property
    def searching(self) -> bool:
        return self._selection is not None

    @property
    def is_on_the_air(self) -> bool:
        """Whether a candidate has taken the place of the ascent, which then waits."""
        return self.searching and self.has_adopted

    @property
    def possible(self) -> bool:
        """Whether every link can search."""
        reports = self._roster.reports.values()
        able = (len(each.size) == len(Size._fields) and all(each.size) for each in reports)
        return self._session.options.search != "off" and bool(reports) and all(able)

    def begin(self, limits: Reals, again: bool, now: float) -> None:
        """limits: (P,), the watts to divide. again: whether the links already rest in an optimum."""
        session, sizes = self._session, [Size(*each.size) for each in self._roster.reports.values()]
        self._selection = Selection(
            session.options, limits if session.shared else limits[:0], sizes, session.links
        )
        self._name, self._again, self.has_adopted = (self._name + 1) % 2**63, again, False
        self._open(0, now)

    def end(self) -> None:
        """Drop the search, and tell the links to go on with the ascent."""
        self._due = self.searching
        self._selection, self._valuations, self._stalls_at = None, {}, math.inf

    def take(self, link: int, valuation: Valuation, now: float) -> None:
        selection = self._selection
        if selection is None or valuation.search != self._name:
            self._due = True  # the link has missed the end
        elif valuation.step == self._step and link in self._roster.reports and link not in self._valuations:
            width = 0 if selection.finished else len(selection.tariffs)
            if list(map(len, valuation.scores)) != [2 + len(selection.limits)] * width:
                raise Rejected("bad array")
            self._valuations[link] = valuation
            if valuation.repeated and valuation.step:
                self._retry.note_loss(now)

    def is_due(self, now: float) -> bool:
        return len(self._valuations) >= len(self._roster.reports) or now >= self.deadline

    def is_stalled(self, now: float) -> bool:
        return now > self._stalls_at

    def lead(self, now: float) -> Reals | None:
        """Close a step if all its scores are in. Return the budgets, (P, K), of a candidate to adopt."""
        selection, present = self._selection, sorted(self._valuations)
        if not (selection and present and len(present) >= len(self._roster.reports)):
            return None
        if selection.finished:
            self.end()
            self._due = not self.has_adopted  # otherwise the new epoch tells the links
            return None
        if not (selection.has_adopted or self._session.targets):
            selection.value_on_air = sum(each.on_air for each in self._valuations.values())
            selection.value_on_air += (
                WORTHWHILE * sum(each.utility for each in self._roster.reports.values()) * self._again
            )
        selection.close_step(np.array([self._valuations[k].scores for k in present]))
        self._open(self._step + 1, now)
        if selection.adopted is None:
            return None
        self.has_adopted = True
        budgets = np.zeros((len(selection.limits), self._session.links))
        budgets[:, present] = selection.budgets
        return budgets

    def steps(self, header: Callable[[], Header], now: float) -> Outbox:
        if not (self._due or now >= self.deadline):
            return []
        selection, name = self._selection, (self._name, self._step, not self._due)
        self._due, self.deadline = False, now + self._retry.interval_s(now) if selection else math.inf
        step = Step(*header(), *name, "over", self._roster.epoch, self._roster.absent, None, [], 0, 0, [], [])
        if selection:
            step.phase, step.adopt = "last" if selection.finished else "play", selection.adopted
        if selection and not selection.finished:
            step.tariffs, step.limits = (
                selection.tariffs.tolist(),
                [] if self._step else selection.limits.tolist(),
            )
            step.recipes = [] if selection.step else selection.stage.recipes.tolist()
            step.seed, step.cooling = selection.stage.seed, selection.stage.cooling
        return [(SEARCH, step)]

    def _open(self, step: int, now: float) -> None:
        assert self._selection
        self._step, self._valuations, self._due = step, {}, True
        self.candidates = self._selection.tried
        self._stalls_at = now + max(self._session.silence_s, USUAL_LEASE_S)
