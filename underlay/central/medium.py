"""All receivers of a network in one process. The kernel has a compiled twin of this class."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from underlay.arrays import Matrix
from underlay.problem.objectives import Objective
from underlay.problem.receiver import gradient, interference
from underlay.problem.slices import LinkSlice


class Medium:
    """Recomputes a receiver's price only after something that it hears has moved. All links start silent.

    pricers: for each link, what turns R into its price, or None where that is the objective's.
    """

    def __init__(
        self,
        slices: Sequence[LinkSlice],
        objectives: Sequence[Objective],
        pricers: Sequence[Callable[[Matrix], Matrix] | None],
    ) -> None:
        self._slices, self._objectives, self._pricers = slices, objectives, pricers
        receive, transmit = slices[0].steps[-1].direct.shape
        self._sent: Matrix = np.zeros((len(slices), transmit, transmit), complex)
        self._of_users = [np.zeros_like(known.starts) for known in slices]
        self._prices: Matrix = np.zeros((len(slices), receive, receive), complex)
        self._interference = list(self._prices)
        self._utilities = [0.0] * len(slices)
        self._stale = set(range(len(slices)))
        self._due = set(self._stale)

    def hear(self, link: int, covariances: Matrix) -> None:
        """Take the new covariance of each of a link's users, (U, M, M)."""
        self._of_users[link], self._sent[link] = covariances, covariances.sum(axis=0)
        self._stale.update(self._slices[link].disturbs, [link])

    def wake(self, link: int) -> None:
        """Make a link due an update, whether or not its R or D changes."""
        self._due.add(link)

    def inputs(self, link: int) -> tuple[Matrix, Matrix] | None:
        """Return a link's R and D, or None if they are as at its last update: it would pass again."""
        known = self._slices[link]
        self._measure(self._stale & {link, *known.disturbs})
        if link not in self._due:
            return None
        self._due.remove(link)
        prices = self._prices[list(known.disturbs)]
        return self._interference[link], gradient(known.steps[-1].outgoing, prices)

    def utility(self) -> float:
        """Return the sum of all terms at the present covariances."""
        self._measure(self._stale.copy())
        return sum(self._utilities)

    def _measure(self, receivers: Iterable[int]) -> None:
        for j in receivers:
            known, channels = self._slices[j], self._slices[j].steps[-1]
            heard = self._sent[list(known.hears)]
            measured = self._interference[j] = interference(channels.incoming, heard, known.noise_power)
            self._prices[j], self._utilities[j] = self._objectives[j].price(
                channels.direct, self._of_users[j], measured, known.user_antennas
            )
            if pricer := self._pricers[j]:
                self._prices[j] = pricer(measured)
            self._stale.remove(j)
            self._due.update(known.hears, [j])
