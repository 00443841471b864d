"""What a link held after the best sweep so far, in case the head has the network go back there."""

from underlay.arrays import Matrix


class Checkpoints:
    """Only an ascent from a search's `winner` keeps any. Each is the users' covariances, (U, M, M).

    best: that of the sweep which the head has last named. values: the utility at the end of recent sweeps.
    """

    def __init__(self, winner: Matrix | None) -> None:
        self.best = winner
        self.values: dict[int, float] = {}
        self._recent: dict[int, Matrix] = {}

    def add(self, sweep: int, covariances: Matrix) -> None:
        if self.best is not None:
            self._recent[sweep] = covariances
            self._recent = {each: kept for each, kept in self._recent.items() if each >= sweep - 1}
            self.values = {each: value for each, value in self.values.items() if each in self._recent}

    def lacks(self, sweep: int) -> bool:
        """Say whether a sweep's checkpoint has yet to be valued."""
        return sweep in self._recent and sweep not in self.values

    def keep(self, sweep: int) -> None:
        self.best = self._recent.get(sweep, self.best)
