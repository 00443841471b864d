"""The head's side of the search: which candidates to keep, and what to try next. It sees only scalars.

The first stage tries starts. Each later one keeps the best few that differ from each other, and tries changes
to them. The last lets the best few settle.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from underlay.arrays import Indices, Reals
from underlay.kernel.constants import BUDGET_FLOOR
from underlay.problem.measures import Measure
from underlay.problem.objectives import OBJECTIVES, searched_objective
from underlay.problem.options import Options
from underlay.search.stage import PICKS, Move, Size, Stage
from underlay.search.tariffs import Tariffs

# Candidates in a stage. Rates keep rising with power, and have more optima.
WIDTHS = {Measure.MSE: 36, Measure.RATE: 54}
STAGES = 7
# The steps of each kind of stage, and those in which it cools.
STARTING, CHANGING, SETTLING = (18, 12), (12, 7), (6, 1)
FINALISTS = 4
ROUGH_WIDTH = 12
MAX_WORK = 3e9  # nanoseconds, about
MANY_LINKS = 32  # beyond, a change to three links matters little
MAX_PARTS = 2400  # links times candidates
ALIKE = 0.05  # of a mean link's value: two candidates are one optimum if no link differs by more
# The least gain for which the air changes, as a share: in mid-search, and at its end. The links' own ascent
# may still be climbing, so it takes more to beat that than to beat an earlier candidate.
LEAST_GAINS = (2e-2, -1e-4), (3e-3, 0.0)
HOPE = 2e-3  # as a share: the most that a finalist is credited for room that it has left under the limits
# Each change: its move, and the range of dB that it adds to the noise. Less noise opens weak streams.
CHANGES = np.array(
    [
        (Move.BEAM, 0, 0),
        (Move.SCATTER, 0, 0),
        (Move.SILENCE, 0, 0),
        (Move.BEAM, -30, 30),
        (Move.SCATTER, -30, 30),
        (Move.FAVOUR, -30, -5),
        (Move.SOLO, 0, 0),
        (Move.START, -5, 45),
        (Move.START, -5, 45),
    ]
)


class Effort(NamedTuple):
    """`width` starts, and then so many `stages` of changes."""

    width: int
    stages: int

    @property
    def survivors(self) -> int:
        return self.width // 3 or 1

    @property
    def candidates(self) -> int:
        return self.width + self.stages * (self.width - self.survivors)


def effort_for(options: Options, sizes: Sequence[Size]) -> Effort:
    """Return the effort that tries at least the candidates asked for. For `auto` it fits the size."""
    usual, search = WIDTHS[searched_objective(options.objective).measure], options.search
    width = int(min(usual, *(size.max_width for size in sizes)))
    if not isinstance(search, str):
        first = Effort(min(width, search), 0)
        return first._replace(stages=math.ceil((search - first.width) / max(width - first.survivors, 1)))
    users = sum(size.users for size in sizes)
    stages = int(min(STAGES, 2 * users, STAGES * (MANY_LINKS / len(sizes)) ** 2))
    if not OBJECTIVES[
        options.objective
    ].has_terms:  # the candidates are ranked by a stand-in, so only roughly
        width, stages = min(width, ROUGH_WIDTH), 1
    affordable = MAX_WORK / sum(size.work for size in sizes) / (STARTING[0] + stages * CHANGING[0])
    # In a large network all starts end about equal, because their good and bad regions average out.
    width = max(min(width, int(affordable), max(MAX_PARTS // len(sizes), 2)), 1)
    return Effort(width, stages if width > 1 else 0)


class Selection:
    """limits: (P,), the watts that the head prices; none under fixed budgets. links: all, present or not.

    stage, step: the next to be played. tried: the candidates whose stages are over.
    adopted: the candidate of the step just closed that goes on the air, or None. budgets: (P, K), its own.
    value_on_air: the utility that a candidate has to beat for that.
    """

    def __init__(self, options: Options, limits: Reals, sizes: Sequence[Size], links: int) -> None:
        self.limits = np.array(limits, float)
        self.effort = effort_for(options, sizes)
        self.tried, self.finished, self.value_on_air = 0, False, -math.inf
        self.adopted: int | None = None
        self._objective = searched_objective(options.objective)([sum(size.weight for size in sizes)])
        self._tariffs = Tariffs(self.limits, self._objective)
        self._links, self._random = links, np.random.default_rng(options.seed)
        self.has_adopted = False
        self.step = self._steps = self._stages = 0
        # The first candidate is the links' own start, and the second is that start under annealed noise.
        recipes = self._recipes(np.tile(CHANGES[-1], (self.effort.width, 1)))
        recipes[:2, 1], recipes[:1, 2], recipes[1:2, 2] = Move.KEEP, 0, 30
        # A tight limit is often best given to one link alone.
        if solos := min(len(recipes) // 4, links):
            recipes[-solos:, 1:3] = Move.SOLO, 0
            recipes[-solos:, 3:] = self._random.permutation(links)[:solos, None]
        self._open(recipes, *STARTING)

    @property
    def tariffs(self) -> Reals:
        """What each candidate pays for a watt at each primary in the next step, (C, P)."""
        return self._tariffs.current

    def close_step(self, scores: Reals) -> None:
        """Take the links' scores of a step, (K, C, 2 + P), and prepare the next step."""
        totals = scores.sum(axis=0)
        value, slope, loads = totals[:, 0], totals[:, 1], totals[:, 2:] / self.limits
        self.step, self.adopted = self.step + 1, None
        if self.step < self._steps:
            self._tariffs.follow(loads, slope, self._random_beams if self.step <= 2 else None)
            return
        # The value that is sure when scaled into the limits, and that to hope for when they are also filled.
        excess = np.maximum(loads.max(axis=1, initial=0), 1)
        safe = np.nan_to_num(self._objective.scaled_down(value, slope, excess), nan=-np.inf)
        hoped = np.nan_to_num(safe + self._tariffs.worth_of_room(loads, excess, slope), nan=-np.inf)
        self._tariffs.follow(loads, slope, None)
        self.tried = self.effort._replace(stages=min(self._stages - 1, self.effort.stages)).candidates
        self.finished = self._stages > self.effort.stages + 1
        self._adopt(
            np.minimum(hoped, safe + HOPE * self._objective.scale(safe.max())) if self.finished else safe,
            scores,
        )
        if not self.finished:
            self._breed(self._survivors(hoped, scores[:, :, 0].T))

    def _adopt(self, values: Reals, scores: Reals) -> None:
        """Put the best candidate on the air if it is clearly better. Its loads become the budgets."""
        best = int(values.argmax())
        least_gain = LEAST_GAINS[self.has_adopted][self.finished] * self._objective.scale(values[best])
        if not values[best] < self.value_on_air + least_gain:
            self.adopted, self.value_on_air, self.has_adopted = best, values[best], True
            shares = np.nan_to_num(scores[:, best, 2:].T / self.limits[:, None]).clip(0) + BUDGET_FLOOR / len(
                scores
            )
            self.budgets: Reals = shares * (self.limits / shares.sum(axis=1))[:, None]

    def _breed(self, survivors: Indices) -> None:
        random, settling = self._random, self._stages > self.effort.stages
        width = min(len(survivors), FINALISTS) if settling else self.effort.width
        recipes = self._recipes(CHANGES[random.integers(len(CHANGES), size=width)])
        recipes[:, 0] = survivors[(len(survivors) * random.random(width) ** 2).astype(int)]
        recipes[: len(survivors), :3] = survivors[:width, None] * [1, 0, 0]
        self._open(recipes, *(SETTLING if settling else CHANGING))

    def _survivors(self, values: Reals, terms: Reals) -> Indices:
        """Return the best candidates that are different optima. terms: (C, K), each link's in each."""
        order = np.argsort(-values, kind="stable").tolist()
        unit = self._objective.scale(float(terms[order[0]].sum())) / terms.shape[1]
        near = np.zeros(len(terms), bool)
        kept: list[int] = []
        for candidate in order:
            if len(kept) < self.effort.survivors and not near[candidate]:
                kept.append(candidate)
                near |= abs(terms - terms[candidate]).max(axis=1) <= ALIKE * unit
        return np.array(kept)

    def _recipes(self, changes: Indices) -> Indices:
        """Return a recipe for each row of (move, least dB, most dB), with one to three picks."""
        count, random = len(changes), self._random
        picks = random.integers(2**31, size=(count, PICKS))
        picks = np.where(np.arange(PICKS) <= random.integers(PICKS, size=(count, 1)), picks, picks[:, :1])
        noise_db = random.integers(changes[:, 1], changes[:, 2], endpoint=True)
        return np.column_stack([np.zeros(count, int), changes[:, 0], noise_db, picks])

    def _open(self, recipes: Indices, steps: int, cooling: int) -> None:
        seed = int(self._random.integers(2**62))
        self.stage = Stage(
            np.ascontiguousarray(recipes, np.int64), seed, self._links, cooling, not self._stages
        )
        self._tariffs.select(recipes[:, 0])
        self._random_beams = (recipes[:, 1] == Move.START) | (recipes[:, 1] == Move.SOLO) | self.stage.first
        self.step, self._steps = 0, steps
        self._stages += 1
