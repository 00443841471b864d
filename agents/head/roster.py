"""Which links the head hears, and how far each has come."""

from operator import attrgetter

import numpy as np

from agents.session import Session
from protocol.messages import Report
from underlay.arrays import Reals

_progress = attrgetter("incarnation", "epoch", "sweep", "target_sweep", "fully_connected")


class Roster:
    """The latest report of each link that is present, against the epoch and the sweep that are open.

    behind: the present links that have not finished the sweep. Where the head opens no sweeps, a link
        is behind until it has finished the last one that it knows to be needed.
    disturbed: a link has come or gone, or the watts to divide have changed, since the sweep was opened.
    """

    def __init__(self, session: Session) -> None:
        self.reports: dict[int, Report] = {}
        self.behind: set[int] = set()
        self.epoch = self.sweep = 0
        self.disturbed = False
        self._session = session
        self._counts_sweeps = session.paced or session.lockstep
        self._progressed = False

    @property
    def absent(self) -> list[int]:
        return [k for k in range(self._session.links) if k not in self.reports]

    @property
    def sweep_is_over(self) -> bool:
        """Whether there is a sweep to close. A disturbance cuts one short."""
        return self.disturbed or (self._progressed and not self.behind)

    def enter(self, link: int, report: Report) -> None:
        earlier = self.reports.get(link)
        self.reports[link] = report
        self.disturbed |= earlier is None
        self._progressed = self._progressed or earlier is None or _progress(earlier) != _progress(report)
        if report.epoch > self.epoch:  # only an earlier head can have begun it
            self.epoch, self.disturbed = report.epoch, True
        needed = self.sweep if self._session.paced else report.target_sweep
        if report.epoch == self.epoch and (report.sweep >= needed or not self._counts_sweeps):
            self.behind.discard(link)
        else:
            self.behind.add(link)

    def drop(self, link: int) -> None:
        self.reports.pop(link, None)
        self.behind.discard(link)
        self.disturbed = True

    def open(self, sweep: int) -> None:
        self.sweep, self.disturbed = sweep, False
        self.behind.update(
            k for k, report in self.reports.items() if self._session.paced or report.epoch < self.epoch
        )

    def close(self) -> list[Report]:
        """Return the reports of this epoch. The links may have gone further than this head knew.

        Unpaced links count the sweeps by themselves, and from 0 again if they all restart.
        """
        reports = [report for report in self.reports.values() if report.epoch == self.epoch]
        self.sweep = max([self.sweep * self._session.paced, *(report.sweep for report in reports)])
        self.disturbed = self._progressed = False
        return reports

    def scalars(self) -> tuple[Reals, Reals]:
        """Return λ, (P, K), NaN where a link is absent or does not reach a primary, and utilities, (K,)."""
        session, present, reports = self._session, list(self.reports), self.reports.values()
        multipliers = np.full((session.links, session.primaries), np.nan)
        utilities = np.zeros(session.links)
        if present:
            multipliers[present] = [report.multipliers for report in reports]  # None becomes NaN
            utilities[present] = [report.utility for report in reports]
        return multipliers.T, utilities
