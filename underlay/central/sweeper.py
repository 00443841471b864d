"""All links of a network in one process, computing just what their agents would."""

from collections.abc import Iterable, Sequence

import numpy as np

from underlay import kernel
from underlay.algorithms import load_algorithm
from underlay.arrays import Matrix, Reals
from underlay.central.medium import Medium
from underlay.link.transmitter import Transmitter
from underlay.problem.options import Options
from underlay.problem.schedules import Schedule
from underlay.problem.slices import LinkSlice


class Sweeper:
    """budgets: (S, P), in watts. starts: (U, M, M) for each link, or None for that of its slice."""

    def __init__(
        self, slices: Sequence[LinkSlice], options: Options, budgets: Reals, starts: Sequence[Matrix | None]
    ) -> None:
        algorithm = load_algorithm(options.algorithm)
        self.links = [Transmitter(each, options, algorithm) for each in slices]
        objectives = [link.objective for link in self.links]
        pricers = [link.price if link.has_own_price else None for link in self.links]
        self.medium: Medium = (kernel.native.Medium if kernel.native else Medium)(slices, objectives, pricers)
        self._places = np.argsort([member for each in slices for member in each.members])
        for k, link in enumerate(self.links):
            link.start(budgets[k], starts[k])
            self.medium.hear(k, link.beams.covariances)

    def covariances(self) -> Matrix:
        """Return Q, (K, M, M), in the snapshot's order of links."""
        return np.concatenate([link.beams.covariances for link in self.links])[self._places]

    def sweep(self, schedule: Schedule, turn: int, random: np.random.Generator) -> bool:
        """Give each link its turn, and return whether any moved. Out of lockstep the order is random."""
        count, simultaneous = len(self.links), schedule.simultaneous(turn)
        order = range(count) if schedule.lockstep else random.permutation(count).tolist()
        turns: Iterable[tuple[int, tuple[Matrix, Matrix] | None]] = (
            (k, self.medium.inputs(k)) for k in order
        )
        if schedule.lockstep and simultaneous:  # all answer the same covariances, and not the latest
            turns = list(turns)
        return sum(self._update(k, inputs, simultaneous) for k, inputs in turns if inputs) > 0

    def hold(self, budgets: Reals) -> None:
        """Give the links new budgets, (S, P) in watts. Those that get less scale down at once."""
        for k, (link, own) in enumerate(zip(self.links, budgets, strict=True)):
            if own.tobytes() != link.budgets.tobytes():
                self.medium.wake(k)
                if link.fit(own):
                    self.medium.hear(k, link.beams.covariances)

    def _update(self, k: int, inputs: tuple[Matrix, Matrix], damped: bool) -> bool:
        link = self.links[k]
        problem = link.pose(*inputs)
        moved = link.accept(problem, link.solve_quickly(problem) or link.solve(problem), damped)
        if moved:
            self.medium.hear(k, link.beams.covariances)
        return moved
