"""What a run has done so far: its sweeps, its events and its traffic, in bounded memory."""

import functools
import itertools
import logging
from collections import Counter, deque
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from protocol.messages import Account, Status
from protocol.messages.control import Change
from protocol.topics import HEAD
from underlay.arrays import Matrix, Reals
from underlay.problem.measures import Measure
from underlay.problem.members import divide_among_members, station_members
from underlay.problem.network import objective_of, stream_sinrs
from underlay.problem.objectives import ObjectiveName
from underlay.problem.snapshot import Snapshot
from underlay.results.limits import LimitChange
from underlay.results.result import Event
from underlay.results.trace import Frame, Trace

MAX_EVENTS = 2000
MAX_OPEN_SWEEPS = 64
SCORED_TOGETHER = 8192  # channel entries, over all sweeps: scoring each alone takes the links' processor time
NOTE_GAP_S, NOTE_GAP_SHARE = 2.5e-4, 0.01  # for each station, and of the time so far
ADOPTED = "put a better design on the air"
COUNTED = ("messages", "bytes", "dropped", "fallbacks", "failures")

log = logging.getLogger("underlay.events")


def gather(snapshot: Snapshot, statuses: Mapping[int, Status]) -> tuple[Matrix, Reals, Reals]:
    """Return Q, (K, M, M), and the budgets and multipliers, (P, K), from the statuses of some stations.

    A station's budget is divided among its links. A link without a status has zeros.
    """
    stations, antennas = sorted(statuses), snapshot.blocks.shape[-1]
    covariances = np.zeros((snapshot.links, antennas, antennas), complex)
    budgets, multipliers = np.zeros((2, snapshot.stations, snapshot.primaries))
    if stations:
        ordered, links = [statuses[k] for k in stations], stations
        if snapshot.stations < snapshot.links:
            members = station_members(snapshot)
            links = [link for k in stations for link in members[k].tolist()]
        packed = b"".join(status.covariances or status.covariance for status in ordered)
        covariances[links] = np.frombuffer(packed, complex).reshape(-1, antennas, antennas)
        budgets[stations] = [status.budgets for status in ordered]
        multipliers[stations] = [status.multipliers for status in ordered]
    return (
        covariances,
        divide_among_members(snapshot, budgets.T, covariances),
        multipliers[snapshot.station].T,
    )


def latest_step(statuses: Mapping[int, Status]) -> int:
    return max((status.step for status in statuses.values()), default=0)


class History:
    """`sweeps` and the trace begin with the first search's winner, as in `solve`, and count on from there."""

    def __init__(self, snapshot: Snapshot, objective: ObjectiveName) -> None:
        self.events: deque[Event] = deque(maxlen=MAX_EVENTS)
        self.epoch = self.sweeps = self.candidates = 0
        self._snapshot = snapshot
        self._objective = objective_of(snapshot, objective)
        self._changes: dict[str, Change] = {}
        self._trace = Trace()
        self._unscored: list[tuple[int, float, dict[int, Status]]] = []
        self._before_epoch = self._closed = 0
        self._open: dict[int, dict[int, Status]] = {}  # each link's first word after each turn
        self._seconds: dict[int, float] = {}
        self._framed: dict[int, Status] = {}
        self._latest: dict[int, Status] = {}
        self._notes: list[tuple[float, dict[int, Status]]] = []  # not yet scored
        self._on_air: tuple[tuple[float, float], ...] = ()
        self._changed_s: float | None = None  # of the latest change, if it has had no note yet
        self._heard_s = self._next_note_s = 0.0
        self._accounts: dict[str, Account] = {}
        self._of_the_dead: Counter[str] = Counter()

    @property
    def trace(self) -> Trace:
        self._score()
        self._trace.on_air = self._on_air
        if self._changed_s is not None:
            *_, value = next(self._scores([self._latest]))
            self._trace.on_air += ((self._changed_s, value),)
        return self._trace

    @property
    def limit_changes(self) -> tuple[LimitChange, ...]:
        everyone = range(self._snapshot.primaries)
        return tuple(
            LimitChange(primary, change["limit_w"], change["asked_at"], change["held_at"])
            for change in self._changes.values()
            for primary in (everyone if change["primary"] is None else [change["primary"]])
        )

    def note_limits(self, changes: list[Change], seconds: float) -> None:
        """Enter the latest changes, of which the head keeps only so many."""
        for change in changes:
            known, self._changes[change["order"]] = self._changes.get(change["order"]), change
            whose = "each limit" if change["primary"] is None else f"primary {change['primary']}'s limit"
            if known is None:
                self.event(seconds, HEAD, f"was told to set {whose} to {change['limit_w']:.6g} W")
            if known != change and change["held_at"] is not None:
                self.event(seconds, HEAD, f"confirmed that {whose} of {change['limit_w']:.6g} W holds")

    def event(self, seconds: float, agent: str, what: str) -> None:
        self.events.append(Event(round(seconds, 4), agent, what))
        log.info("%.2f s: %s %s", seconds, agent, what)

    def account(self, message: Account) -> Account | None:
        """Keep an agent's counts, and return what it said before."""
        earlier = self._accounts.get(message.sender)
        if earlier and earlier.incarnation != message.incarnation:
            self._of_the_dead.update({name: getattr(earlier, name, 0) for name in COUNTED})
        self._accounts[message.sender] = message
        return earlier

    def counts(self) -> dict[str, Any]:
        accounts = self._accounts.values()
        return {
            name: self._of_the_dead[name] + sum(getattr(each, name, 0) for each in accounts)
            for name in COUNTED
        }

    def turn(self, link: int, status: Status, present: int, seconds: float) -> None:
        """Enter a status, and add a frame for each sweep that all present links have now finished."""
        self._follow(link, status, seconds)
        if status.epoch > self.epoch:
            self.flush()
            if self.candidates and not self.epoch:  # every search ends so, and that is no event
                self._trace, self._unscored, self.sweeps = Trace(), [], 0
            else:
                self.event(seconds, HEAD, ADOPTED if self.candidates else "ordered a fresh start")
            self.epoch, self._before_epoch, self._closed = status.epoch, self.sweeps, 0
        if status.epoch < self.epoch or status.turn <= self._closed:
            return
        sweep = self._open.setdefault(status.turn, {})
        if link not in sweep:
            sweep[link], self._seconds[status.turn] = status, seconds
            self.sweeps = max(self.sweeps, self._before_epoch + status.turn)
            if len(sweep) >= present:
                self.flush(status.turn)
            elif len(self._open) > MAX_OPEN_SWEEPS:  # some part of the network has come to rest
                self.flush(min(self._open))

    def forget(self, link: int) -> None:
        if link in self._latest:
            self._changed_s = self._heard_s
        for statuses in (self._latest, self._framed, *self._open.values()):
            statuses.pop(link, None)

    def flush(self, last: int | None = None) -> None:
        """Add the frames up to this turn, or all. A link that gave no word is taken not to have moved."""
        for turn in sorted(turn for turn in self._open if last is None or turn <= last):
            self._framed |= self._open.pop(turn)
            self._unscored.append((self._before_epoch + turn, self._seconds.pop(turn), self._framed.copy()))
            self._closed = turn
        if len(self._unscored) * self._snapshot.blocks[0].size >= SCORED_TOGETHER:
            self._score()

    def _follow(self, link: int, status: Status, seconds: float) -> None:
        """Note what is on the air, in a turn or not. The longer the run, the further apart the notes are."""
        if self._changed_s is not None and seconds >= self._next_note_s:
            self._notes.append((self._changed_s, self._latest.copy()))
            self._changed_s = None
            self._next_note_s = seconds + max(NOTE_GAP_S * self._snapshot.stations, NOTE_GAP_SHARE * seconds)
            if len(self._notes) * self._snapshot.blocks[0].size >= SCORED_TOGETHER:
                self._score()
        earlier, self._latest[link], self._heard_s = self._latest.get(link), status, seconds
        if (
            _radiated(earlier) != _radiated(status)
            if earlier
            else np.frombuffer(status.covariance, complex).any()
        ):
            self._changed_s = seconds

    def _score(self) -> None:
        scores = self._scores([statuses for _, _, statuses in self._unscored])
        for (sweep, seconds, _), score in zip(self._unscored, scores, strict=True):
            self._trace.add(Frame(sweep, seconds, *score))
        scores = self._scores([statuses for _, statuses in self._notes])
        self._on_air += tuple((note[0], score[-1]) for note, score in zip(self._notes, scores, strict=True))
        self._unscored.clear()
        self._notes.clear()

    def _scores(self, moments: list[dict[int, Status]]) -> Iterator[tuple[float, Reals, Reals, float]]:
        """Yield each moment's sum-MSE, budgets, multipliers and value, as a `Frame` holds them."""
        gathered, weights = functools.partial(gather, self._snapshot), self._objective.weights
        for step, group in itertools.groupby(moments, latest_step):
            each_q, budgets, multipliers = zip(*map(gathered, group), strict=True)
            covariances = np.array(each_q)
            sinrs = stream_sinrs(self._snapshot, covariances, step)
            sum_mses = (self._snapshot.tx_antennas - Measure.MSE.of(sinrs)).sum(axis=1)
            values = self._objective.utility(sinrs, covariances.trace(axis1=2, axis2=3).real)
            if self._objective.serves_all:
                radiating = abs(covariances).sum(axis=(2, 3)) > 0
                counted = radiating | (radiating @ weights == 0)[:, None]
                terms = self._objective.terms(sinrs) * counted * weights.sum() / (counted @ weights)[:, None]
                values = terms.sum(axis=1)
            yield from zip(sum_mses.tolist(), budgets, multipliers, values.tolist(), strict=True)


def _radiated(status: Status) -> tuple[int, bytes]:
    return status.step, status.covariances or status.covariance
