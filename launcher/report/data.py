"""All that a page tells of a run, and how it is read from a run folder."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import get_args

import numpy as np

from launcher.report.convergence import Curve, from_logs
from launcher.report.timeline import Timeline, final_shares, first_emission, from_air
from underlay.arrays import Reals
from underlay.baselines import baselines
from underlay.errors import InputError
from underlay.results.certificate import Certificate, examine
from underlay.results.result import COUNTS, Ending, Result
from underlay.results.runfolder import load_result


@dataclass(frozen=True)
class ReportData:
    """A run, finished or under way.

    links, head: each agent's state, in a word. There is no head after `solve`.
    timelines: one for each primary, or none if nothing was on the air.
    certificate: what the run folder proves. Without one, the timelines are only what the links reported.
    origin: the Unix time from which the timelines count, if that is not the result's `started_at`.
    logged: the objective in the air logs, if there are any.
    """

    title: str
    result: Result
    links: Sequence[str]
    head: str | None = None
    timelines: Sequence[Timeline] = ()
    running: bool = False
    certificate: Certificate | None = None
    baselines: Mapping[str, Result] = field(default_factory=dict)
    origin: float | None = None
    logged: Curve | None = None

    @cached_property
    def shares(self) -> Reals:
        """Each transmitter's worst case as a share of each limit, (P, S): the latest, or the result's."""
        if self.running and self.timelines:
            return np.array([each.shares[-1] for each in self.timelines])
        return final_shares(self.result)

    @cached_property
    def peaks(self) -> Reals:
        """The largest share of each limit, (P,), that is known to have been in use."""
        loads: Reals = self.shares.sum(axis=1)
        return np.maximum(loads, [each.peak for each in self.timelines]) if self.timelines else loads


def final_states(result: Result) -> list[str]:
    return ["lost" if k in result.lost else "present" for k in range(result.snapshot.links)]


def read_report_data(folder: Path, with_baselines: bool = True) -> ReportData:
    """Read a run folder, recompute its certificate, and solve the baselines."""
    result = load_result(folder)
    certificate, changes = examine(result.snapshot, folder)
    if math.isnan(certificate.sum_mse):
        raise InputError(f"{folder / 'result.npz'} is damaged: {certificate.faults[0]}. Run it again.")
    _require_intact(result, folder)
    return ReportData(
        title=folder.resolve().name,
        result=result,
        links=final_states(result),
        timelines=from_air(result.snapshot, changes, result.seconds, result.limit_changes),
        origin=first_emission(changes),
        logged=from_logs(result, folder, changes),
        certificate=certificate,
        baselines=baselines(result) if with_baselines else {},
    )


def _require_intact(result: Result, folder: Path) -> None:
    """Refuse the parts that the certificate does not cover, if no run could have written them."""
    amounts = [
        *(getattr(result, name) for name in (*COUNTS, "candidates")),
        *(event.seconds for event in result.events),
    ]
    if not (
        result.status in get_args(Ending)
        and all(isinstance(each, int | float) and 0 <= each < math.inf for each in amounts)
        and all(isinstance(text, str) for event in result.events for text in event[1:])
        and (
            result.started_at is None
            or (isinstance(result.started_at, int | float) and 0 <= result.started_at < 1e11)
        )
        and (result.drift is None or isinstance(result.drift, int | float))
        and all(k in range(result.snapshot.links) for k in result.lost)
    ):
        raise InputError(f"{folder / 'summary.json'} is damaged: it holds what no run writes. Run it again.")
    shapes = {result.budgets.shape, (result.snapshot.primaries, result.snapshot.stations)}
    for frame in result.trace.frames:
        fits = {frame.budgets.shape, frame.multipliers.shape} <= shapes
        if not (fits and all(np.isfinite(each).all() for each in frame._replace(value=0))):
            raise InputError(
                f"{folder / 'record' / 'trace.npz'} is damaged, or is another run's. Run it again."
            )
