"""The objective on the air against time: from the air logs of a run, or from what its links report."""

import functools
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from launcher.report.chart import MAX_POINTS, spread
from launcher.report.timeline import first_emission
from underlay.arrays import Matrix, Reals
from underlay.errors import InputError
from underlay.problem.receiver import is_covariance
from underlay.results.airlog import Emission, log_path, read_log
from underlay.results.merit import merit_of
from underlay.results.replay import Change
from underlay.results.result import Result


class Curve(NamedTuple):
    """`figures[i]`, the objective as tables show it, holds from `seconds[i]` until `seconds[i + 1]`.

    A geometric mean is that of the links that radiate: a silent link would take it to zero.
    """

    seconds: Reals
    figures: Reals


def from_reports(result: Result) -> Curve | None:
    """Return the curve that the monitor has followed, if it has heard of anything on the air."""
    if not result.trace.on_air:
        return None
    seconds, utilities = np.array(result.trace.on_air).T
    return Curve(np.r_[seconds, max(seconds[-1], result.seconds)], merit_of(result).from_utility(utilities))


def from_logs(result: Result, folder: Path, changes: Sequence[Change]) -> Curve | None:
    """Return the curve in the air logs, whose `changes` tell when to look. It counts as `from_air` does."""
    if not changes:
        return None
    if result.snapshot.primaries:
        origin = first_emission(changes)
        last = max((each.t for each in changes if each.worst_case_w.any()), default=origin)
    else:  # no worst case tells who radiates
        logs = (_emissions(result, folder, link) for link in range(result.snapshot.links))
        times = [each.t for log in logs for each in log if each.covariance.any()] or [changes[0].t]
        origin, last = min(times), max(times)
    end = max(last - origin, result.seconds)
    known = np.unique([origin, *(each.t for each in changes if each.t > origin)])
    # Evenly in time, and evenly among the changes, so that neither a burst nor a lone change is lost.
    slots = np.searchsorted(known, np.linspace(origin, origin + end, MAX_POINTS), "right") - 1
    instants = np.unique(known[np.r_[spread(len(known)), slots]])
    covariances, steps = np.zeros((len(instants), *result.Q.shape), complex), np.zeros(len(instants), int)
    for link in range(result.snapshot.links):
        for span, step, covariance in _radiated(result, folder, link, instants):
            covariances[span, link], steps[span] = covariance, np.maximum(steps[span], step)
    merit, at = merit_of(result), functools.cache(result.snapshot.at)
    optional = range(result.snapshot.links) if merit.objective.serves_all else result.lost
    figures = [
        merit.of(replace(result, snapshot=at(step), Q=each, lost=_silent(each, optional)))
        for step, each in zip(steps.tolist(), covariances, strict=True)
    ]
    return Curve(np.r_[np.minimum(instants - origin, end), end], np.array(figures))


def _silent(covariances: Matrix, among: Container[int]) -> tuple[int, ...]:
    return tuple(k for k in np.flatnonzero(~covariances.any(axis=(1, 2))).tolist() if k in among)


def _radiated(
    result: Result, folder: Path, link: int, instants: Reals
) -> Iterator[tuple[slice, int, Matrix]]:
    """Yield which instants each line of a log holds for, with its step and covariance. Later ones overrule.

    A link that was on the air to the end keeps its last covariance: to switch off then is no loss.
    """
    silence, last = 0 * result.Q[link], None
    for t, until, step, covariance, _ in _emissions(result, folder, link):
        first, after = np.searchsorted(instants, [t, np.inf if until is None else max(t, until)])
        yield slice(first, None), step, silence
        yield slice(first, after), step, covariance
        if covariance.any():
            last = slice(first, None), step, covariance
    if last and result.Q[link].any():
        yield last


def _emissions(result: Result, folder: Path, link: int) -> Iterator[Emission]:
    """Yield a log's lines up to any damage, of which the certificate tells."""
    with suppress(InputError, OSError):
        for each in read_log(log_path(folder, link)):
            fits = each.covariance.shape == result.Q[link].shape and 0 <= each.step < result.snapshot.steps
            if not (fits and is_covariance(each.covariance)):
                return
            yield each
