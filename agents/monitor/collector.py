"""Copies the links' air logs over the network, for a monitor that shares no disk with them."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from agents.agent import Header
from agents.effects import Outbox, Store
from protocol.codec import Rejected
from protocol.messages import Excerpt, Fetch
from protocol.topics import link_name
from underlay.problem.members import station_members
from underlay.problem.snapshot import Snapshot


class LogText(NamedTuple):
    """A record to store: a part of the copy of a link's log, which begins at this byte."""

    link: int
    offset: int
    text: bytes


class Collector:
    """The logs are fetched all through the run, so that a link that is lost leaves its record behind.

    A station has one for each of its links. `complete` holds the links whose copies are known to be whole.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._members = [links.tolist() for links in station_members(snapshot)]
        self._offsets = [0] * snapshot.links
        self.complete: set[int] = set()
        self._due: set[tuple[int, int]] = set()  # station and member
        self._unstored: dict[int, Store] = {}

    def ask(self, stations: Iterable[int]) -> None:
        for station in stations:
            links = enumerate(self._members[station])
            self._due.update((station, member) for member, link in links if link not in self.complete)

    def reopen(self, station: int) -> None:
        """Go on fetching from a station that has restarted."""
        self.complete.difference_update(self._members[station])

    def has_all_of(self, stations: Iterable[int]) -> bool:
        return all(self.complete.issuperset(self._members[station]) for station in stations)

    def take(self, station: int, excerpt: Excerpt) -> None:
        if excerpt.member >= len(self._members[station]):
            raise Rejected("bad array")
        link = self._members[station][excerpt.member]
        if excerpt.offset != self._offsets[link]:
            return
        # A line may be longer than an excerpt, and a link that crashes drops its unfinished one.
        text = excerpt.text[: excerpt.text.rfind(b"\n") + 1] or excerpt.text

        def done(error: OSError | None) -> None:
            if error:
                return
            self._offsets[link] += len(text)
            if excerpt.last:
                self.complete.add(link)
            # A fetch from the log's very end tells a link that is leaving that it may go.
            if text and (excerpt.last or text != excerpt.text or not text.endswith(b"\n")):
                self._due.add((station, excerpt.member))

        if text:
            self._unstored[link] = Store(LogText(link, excerpt.offset, text), done)
        else:
            done(None)

    def stores(self) -> list[Store]:
        stores, self._unstored = list(self._unstored.values()), {}
        return stores

    def fetches(self, header: Callable[[], Header]) -> Outbox:
        due, self._due = sorted(self._due), set()
        return [
            (link_name(station), Fetch(*header(), self._offsets[self._members[station][member]], member))
            for station, member in due
        ]
