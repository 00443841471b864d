"""Tells from the agents' latest words whether the network has come to rest.

The words were sent at different times, so each link saying "I rest" proves nothing. But a link also
gives its input version: the sum of the versions of all covariances that its last update saw. Where that
equals the sum of the versions that the links now report, the update saw the network as it is.
"""

from typing import Literal

import numpy as np

from agents.session import Session
from protocol.messages import Overview, Status
from underlay.arrays import Indices

Verdict = Literal["converged", "not_converged"]


class TerminationDetector:
    """pairs: (E, 2), each receiver with each transmitter that it hears, its own included. Some may repeat."""

    def __init__(self, session: Session, pairs: Indices) -> None:
        self.links: dict[int, Status] = {}  # those that are present
        self.head: Overview | None = None
        self.any_halted = False
        self._session = session
        self._receivers, self._transmitters = np.unique(pairs, axis=0).T
        self._busy: set[int] = set()

    @property
    def all_busy(self) -> bool:
        """Whether every link needs another turn, so that the end is at least a sweep away."""
        return len(self._busy) == self._session.links

    @property
    def any_busy(self) -> bool:
        return bool(self._busy)

    def note(self, link: int, status: Status) -> None:
        self.links[link] = status
        self.any_halted |= status.halted
        if status.resting or status.turn >= self._session.last_sweep:
            self._busy.discard(link)
        else:
            self._busy.add(link)

    def forget(self, link: int) -> None:
        self.links.pop(link, None)
        self._busy.discard(link)

    def verdict(self, step: int) -> Verdict | None:
        """Judge the links that are present, at this step of a time series. None means that they go on."""
        session, statuses = self._session, self.links.values()
        if not statuses:
            return "not_converged"
        if self._busy and session.lockstep:
            return None
        if self.head and (self.head.searching or any(each.epoch < self.head.epoch for each in statuses)):
            return None
        capped = {k for k, status in self.links.items() if status.turn >= session.last_sweep}
        if self._busy and not capped:
            return None
        if len({status.epoch for status in statuses}) > 1 or any(status.step != step for status in statuses):
            return None
        # Out of lockstep, one link that has used up its turns holds up the head, and so all the others.
        stuck = capped if session.lockstep or not capped else self.links.keys()
        if unsettled := self._unsettled():
            return "not_converged" if unsettled & capped and unsettled <= stuck else None
        return self._heads_verdict(bool(capped))

    def _unsettled(self) -> set[int]:
        versions = np.zeros(self._session.links, np.int64)
        versions[list(self.links)] = [status.version for status in self.links.values()]
        present = np.zeros(len(versions), bool)
        present[list(self.links)] = True
        at_receivers, input_versions = np.zeros_like(versions), np.zeros_like(versions)
        np.add.at(at_receivers, self._receivers, versions[self._transmitters])
        np.add.at(input_versions, self._transmitters, (at_receivers * present)[self._receivers])
        return {
            k
            for k, status in self.links.items()
            if status.muted or not status.resting or status.input_version != input_versions[k]
        }

    def _heads_verdict(self, capped: bool) -> Verdict | None:
        """The links rest, but the head may yet move the budgets, change a limit or begin an epoch."""
        session, head, statuses = self._session, self.head, list(self.links.values())
        if not session.paced and (head is None or capped):
            return "converged"
        if head is None:
            return "not_converged"
        if head.state == "busy" or head.epoch != statuses[0].epoch or head.present != len(statuses):
            return "not_converged" if capped and not session.lockstep else None
        sweep = (min if session.paced else max)(status.sweep for status in statuses)
        if head.sweep != sweep and (session.paced or session.lockstep):
            return None
        return "converged" if head.state == "settled" else "not_converged"
