"""Whether a run's air logs are whole and share one clock. If not, their sum proves nothing either way."""

import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from underlay.arrays import Matrix
from underlay.results.airlog import Emission, Seal, seal_of
from underlay.results.record import Record

SAME_CLOCK_S = 1e-3
# Links fall silent when the monitor's halt reaches them, which takes longer in a large network.
MIN_HALT_SPREAD_S, HALT_SPREAD_PER_LINK_S = 3.0, 0.05


class Gap(NamedTuple):
    """A flaw in the evidence. One that `misleads` may make logs add up to more than was ever on the air."""

    text: str
    misleads: bool = True


@dataclass
class Outline:
    """What one pass over a link's log notes of it, beside its seal and the result's covariance."""

    link: int
    path: Path
    seal: Seal | None
    result: Matrix
    damage: str | None = None
    first: Emission | None = None
    last: Emission | None = None
    clocks: set[tuple[str, float]] = field(default_factory=set)
    runs_backwards: bool = False
    reaches_seal: bool = False
    reaches_result: bool = False

    def note(self, emission: Emission) -> None:
        self.runs_backwards |= self.last is not None and emission.t < self.last.t
        self.first, self.last = self.first or emission, emission
        self.reaches_seal |= self.seal is not None and emission.t == self.seal.last_t
        self.reaches_result = self.reaches_result or bool((emission.covariance == self.result).all())
        if emission.clock:
            self.clocks.add(emission.clock)

    @property
    def closed(self) -> bool:
        """Whether the last line is that of a link that switched off. A log's silent first line is not."""
        last = self.last
        return last is not None and last.until is not None and last.until <= last.t and last is not self.first


def partial_mark(log: Path) -> Path:
    """Return the empty file that stands beside a monitor's copy of a log until the copy is whole."""
    return log.with_suffix(".partial")


def gaps_in(outlines: Sequence[Outline], record: Record, local: bool) -> list[Gap]:
    """Return what is wrong with the logs. local: whether the links wrote them straight into the folder."""
    gaps = [gap for outline in outlines if (gap := _gap(outline, record, local))]
    if record.aired and not any(gap.misleads for gap in gaps):
        gaps += map(Gap, _about_clocks([each for each in outlines if each.last], record, trusted=not gaps))
    return gaps


def _gap(log: Outline, record: Record, local: bool) -> Gap | None:
    name, lost = f"the air log of link {log.link}", log.link in record.lost
    if log.damage:
        return Gap(log.damage)
    if log.runs_backwards:
        return Gap(f"the clock in {name} steps back")
    if not record.aired:
        return None
    if (mark := partial_mark(log.path)).exists():
        return Gap(
            f"{name} may lack its last lines. Fetch air.jsonl from that link's bundle (a station's is "
            f"air-{log.link}.jsonl), put it in place of {log.path}, and delete {mark}"
        )
    if log.first is None:
        joined = local or log.seal is not None or f"link-{log.link}" in record.fell_silent
        never_joined = lost and not joined
        return None if never_joined else Gap(f"{name} is {'empty' if log.path.exists() else 'missing'}")
    if log.first.clock is None and log.first.until is not None and log.first.covariance.any():
        return Gap(f"{name} has lost its beginning")
    if log.seal and log.seal.lines:
        if not log.reaches_seal:
            return Gap(f"{name} was cut short, or its clock was shifted, after the run")
        if (now := seal_of(log.path, log.seal.lines)) != log.seal:
            return Gap(f"{name} was changed after the run", misleads=now.lines < log.seal.lines)
    # A link may die too late for the monitor to miss it. Its sealed log then ends on what it last reported.
    if not (lost or log.closed or (log.seal and log.reaches_result) or not log.result.any()):
        return Gap(f"{name} stops before the run's end")
    return None


def _about_clocks(logs: Sequence[Outline], record: Record, trusted: bool) -> Iterator[str]:
    boots = {boot for log in logs for boot, _ in log.clocks}
    one_machine = trusted and len(boots) == 1 and "" not in boots and all(log.clocks for log in logs)
    spread_s = max(MIN_HALT_SPREAD_S, HALT_SPREAD_PER_LINK_S * len(logs))
    ends = {log.link: log.last.t for log in logs if log.last and log.closed and log.link not in record.lost}
    if one_machine:
        usual = statistics.median_low(offset for log in logs for _, offset in log.clocks)
        errors = {log.link: max(abs(offset - usual) for _, offset in log.clocks) for log in logs}
    else:
        usual = statistics.median_low(ends.values()) if ends else math.nan
        errors = {link: abs(t - usual) for link, t in ends.items()}
        errors |= {log.link: log.first.t - usual for log in logs if log.first and log.link not in ends}
    for link, error_s in errors.items():
        if error_s > (SAME_CLOCK_S if one_machine else spread_s):
            yield f"the clock in the air log of link {link} is {error_s:.3g} s from the others'"
    timed_by_summary = record.series_start is not None or record.limit_changes
    if timed_by_summary and ends and record.ended_at is not None:
        error_s = abs(min(ends.values()) - record.ended_at)
        if error_s > spread_s:
            yield f"the clock in summary.json is {error_s:.3g} s from the air logs'"
