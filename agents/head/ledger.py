"""The head's account of the budgets that links may be holding.

Why it is safe. `bounds[k]` is never less than what link k holds, and no grant takes the sum of the bounds
past a limit:

- A bound rises before the grant that raises it is sent, and only where the sum leaves room.
- A bound falls only when the link has acknowledged the lower grant, which it does after scaling down,
  or when the link's lease is over. The link counts its lease from when it sent a report. The ledger
  counts from when that report arrived, which is later, and waits `DRIFT_GUARD` longer.
- A new ledger cannot know what an earlier head granted. All that no link has yet owned up to counts as
  taken, until every link has reported or any earlier lease is over.

A limit that is lowered therefore holds from the moment at which `committed` is under it.
"""

import math
from collections.abc import Sequence

import numpy as np

from underlay.arrays import Reals

DRIFT_GUARD = 0.05  # clocks may run at rates this far apart
ROUNDING = 1e-12


class Ledger:
    """Budgets here are (K, P), in watts.

    outstanding: (P,), the most that the links may hold together from before this ledger.
    releasing: the links that have yet to acknowledge a smaller budget. pinned: those that take no other.
    """

    def __init__(self, outstanding: Reals, links: int, lease_s: float | None, now: float) -> None:
        self.bounds = np.zeros((links, len(outstanding)))
        self.granted = np.zeros_like(self.bounds)
        self.releasing: set[int] = set()
        self.pinned: set[int] = set()
        self.term_s = math.inf if lease_s is None else lease_s * (1 + DRIFT_GUARD)
        self._granted_since = [math.inf] * links  # the first grant, by sequence, to name `granted`
        self._heard = [now] * links
        self._expiries = np.full(links, math.inf)
        self._unknown = set(range(links))
        self._unknown_until = now + self.term_s
        self._unclaimed = outstanding.copy()

    @property
    def committed(self) -> Reals:
        """The most watts of each limit, (P,), that the links may be holding together."""
        held: Reals = self.bounds.sum(axis=0)
        return held + self._unclaimed

    @property
    def next_expiry(self) -> float:
        leases = float(self._expiries.min())
        return min(leases, self._unknown_until) if self._unknown else leases

    def report(self, link: int, holding: Sequence[float], acknowledged: int, now: float) -> None:
        """Enter a report that was addressed to this head."""
        self._heard[link] = now
        if link in self._unknown:
            self._unknown.remove(link)
            self.bounds[link] = self.granted[link] = holding
            self._unclaimed = np.maximum(self._unclaimed - self.bounds[link], 0) * bool(self._unknown)
            self._expiries[link] = now + self.term_s
        elif link in self.releasing and acknowledged >= self._granted_since[link]:
            self.bounds[link] = self.granted[link]
            self.releasing.remove(link)

    def expire(self, now: float) -> None:
        """Free the budgets whose leases are over."""
        if now >= self._unknown_until:
            self._unknown.clear()
            self._unclaimed[:] = 0
        over = np.flatnonzero(now >= self._expiries)
        self.bounds[over] = self.granted[over] = 0
        self._expiries[over] = math.inf
        self.releasing.difference_update(over.tolist())

    def reserved(self, absent: list[int]) -> Reals:
        """Return the watts of each limit, (P,), that absent or unknown links may still be using."""
        held: Reals = self.bounds[absent].sum(axis=0)
        return held + self._unclaimed

    def affordable(self, targets: Reals, limits: Reals) -> Reals:
        """Return what can be granted now: every shrink, and a primary's growth once all of it has room."""
        if self.pinned:
            targets = targets.copy()
            targets[list(self.pinned)] = self.bounds[list(self.pinned)]
        needed = np.maximum(self.bounds, targets).sum(axis=0) + self._unclaimed
        return np.where(needed <= limits * (1 + ROUNDING), targets, np.minimum(targets, self.bounds))

    def grant(self, link: int, budgets: list[float], sequence: int) -> None:
        """Enter a grant, taken from `affordable`, that answers the link's latest report."""
        if budgets != self.granted[link].tolist():
            bounds = list(map(max, self.bounds[link].tolist(), budgets))
            self.granted[link], self.bounds[link], self._granted_since[link] = budgets, bounds, sequence
            (self.releasing.discard if bounds == budgets else self.releasing.add)(link)
        self._expiries[link] = self._heard[link] + self.term_s
