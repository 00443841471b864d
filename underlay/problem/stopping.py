"""When a gain is too small to be worth another sweep.

Block coordinate ascent can creep along a ridge for thousands of sweeps, each a little above any fixed
threshold. One that is high enough to end this would also end runs that are about to gain much more. So the
threshold starts at `tol`, and rises with the length of the creep.
"""

UTILITY_FLOOR = 1e-3  # a lower utility counts as this, so that a nearly silent link does not chase rounding
PATIENCE = 100  # small gains in a row that double the threshold
LARGE = 1000  # in units of `tol`: a gain that is no creep


def least_share(tol: float, creep: int) -> float:
    """Return the share of the utility that a move must gain, after `creep` small gains in a row."""
    return tol * (1 + (creep / PATIENCE) ** 2)


class Threshold:
    def __init__(self, tol: float) -> None:
        self._tol = self.share = tol
        self._creep = 0

    def passes(self, gain: float, utility: float) -> bool:
        """Say whether a gain is worth a move. If so, count the move as made."""
        utility = max(utility, UTILITY_FLOOR)
        if gain <= self.share * utility:
            return False
        self._creep = 0 if gain > LARGE * self._tol * utility else self._creep + 1
        self.share = least_share(self._tol, self._creep)
        return True
