"""All links of a network and its head in one process, computing just what their agents would."""

from collections.abc import Iterable, Sequence

import numpy as np

from underlay import kernel
from underlay.algorithms import load_algorithm
from underlay.arrays import Matrix, Reals
from underlay.central.medium import Medium
from underlay.head.budgets import Allocator
from underlay.head.level import Leveller
from underlay.head.master import BestSweep, Progress, close_sweep, is_better
from underlay.link.transmitter import Transmitter
from underlay.problem.options import Options
from underlay.problem.schedules import SCHEDULES, Origin
from underlay.problem.slices import LinkSlice

Inputs = tuple[Matrix, Matrix]  # R and D


class Sweeper:
    """limits: (P,), in watts. random: gives the order of the turns where the schedule has none.

    budgets: (P, S), those that the links hold, in watts.
    """

    def __init__(
        self, slices: Sequence[LinkSlice], limits: Reals, options: Options, random: np.random.Generator
    ) -> None:
        algorithm = load_algorithm(options.algorithm)
        self.links = [Transmitter(each, options, algorithm) for each in slices]
        objectives = [link.objective for link in self.links]
        pricers = [link.price if link.has_own_price else None for link in self.links]
        self.medium: Medium = (kernel.native.Medium if kernel.native else Medium)(slices, objectives, pricers)
        self._limits, self._options, self._random = limits, options, random
        self._schedule = SCHEDULES[options.schedule]()
        self._places = np.argsort([member for each in slices for member in each.members])
        self._reaches = np.stack([link.certifier.exposure.reaches for link in self.links], axis=1)

    def begin(self, budgets: Reals, starts: Sequence[Matrix | None], origin: Origin) -> None:
        """Begin an epoch. starts: (U, M, M) for each link, or None for that of its slice."""
        self.budgets, self._turn = budgets, 0
        self._allocator = Allocator(self._limits, budgets, self._options, origin)
        self._schedule.begin(origin)
        self.leveller = Leveller(self._options) if self.links[0].targets else None
        shared = self._options.budgets == "shared" and len(self._limits)
        keeps_best = origin == "winner" and self._schedule.lockstep and shared and not self.leveller
        self._best = BestSweep() if keeps_best else None
        self._earlier: tuple[float, Reals, list[Matrix]] | None = None
        for k, (link, own) in enumerate(zip(self.links, budgets.T.copy(), strict=True)):
            link.start(own, starts[k])
            self.medium.hear(k, link.beams.covariances)

    def covariances(self) -> Matrix:
        """Return Q, (K, M, M), in the snapshot's order of links."""
        return np.concatenate([link.beams.covariances for link in self.links])[self._places]

    def rate_multipliers(self) -> Reals | None:
        """Return each link's y, (K,), in the snapshot's order, or None without targets."""
        each = [y for link in self.links if link.targets for y in link.targets.multipliers]
        return np.array(each)[self._places] if each else None

    def sweep(self) -> bool:
        """Give each link its turn, and return whether any moved. Out of lockstep the order is random."""
        self._turn += 1
        count, schedule = len(self.links), self._schedule
        order = range(count) if schedule.lockstep else self._random.permutation(count).tolist()
        turns: Iterable[tuple[int, Inputs | None]] = ((k, self.medium.inputs(k)) for k in order)
        if (simultaneous := schedule.simultaneous(self._turn)) and schedule.lockstep:
            turns = list(turns)  # all answer the same covariances, and not the latest
        moves = sum(self._update(k, inputs, simultaneous) for k, inputs in turns if inputs)
        self.multipliers: Reals = np.array([link.multipliers for link in self.links]).T
        return moves > 0

    def close(self, moved: bool) -> Progress:
        """Do the head's part after a sweep."""
        options, best, last = self._options, self._best, self._turn == self._options.max_sweeps
        multipliers, scales = self.multipliers, np.array([link.scale for link in self.links])
        if leveller := self.leveller:
            users = [each for link in self.links if link.targets for each in link.targets.services()]
            full = any(link.at_full_power for link in self.links)
            moved = leveller.step(users, scales, multipliers * self.budgets, full, moved)
            multipliers, scales = leveller.in_units(multipliers)
        state = close_sweep(self._allocator, multipliers, scales, self._reaches, links_moved=moved, last=last)
        if state == "sweeping":
            if best:
                self._note_for_the_record(best)
            self._hold(self._allocator.budgets.copy())
            if leveller and leveller.guidance and moved:
                for k, link in enumerate(self.links):
                    link.follow(leveller.guidance)
                    self.medium.hear(k, link.beams.covariances)
        elif state == "settled" and best and is_better(best.value, self._utility, scales.sum(), options):
            self.begin(best.budgets, self._checkpoint, "checkpoint")
            return "sweeping"
        return state

    @property
    def _utility(self) -> float:
        return sum(link.utility for link in self.links)

    def _note_for_the_record(self, best: BestSweep) -> None:
        """As among the agents, a sweep's value counts one sweep late."""
        if self._earlier:
            value, budgets, covariances = self._earlier
            best.note(self._turn - 1, value, budgets)
            if best.sweep == self._turn - 1:
                self._checkpoint = covariances
        self._earlier = self.medium.utility(), self.budgets, [link.beams.covariances for link in self.links]

    def _hold(self, budgets: Reals) -> None:
        """Give the links new budgets. Those that get less scale down at once."""
        for k in np.flatnonzero((budgets != self.budgets).any(axis=0)).tolist():
            self.medium.wake(k)
            if self.links[k].fit(budgets[:, k].copy()):
                self.medium.hear(k, self.links[k].beams.covariances)
        self.budgets = budgets

    def _update(self, k: int, inputs: Inputs, damped: bool) -> bool:
        link = self.links[k]
        problem = link.pose(*inputs)
        moved = link.accept(problem, link.solve_quickly(problem) or link.solve(problem), damped)
        if moved:
            self.medium.hear(k, link.beams.covariances)
        return moved
