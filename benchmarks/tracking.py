"""The utility that a network keeps while its channels move: `python -m benchmarks.tracking SERIES`."""

import bisect
import sys
import tempfile
from pathlib import Path
from typing import get_args

import numpy as np

import launcher
import underlay
from launcher.table import columns
from underlay import Options, Snapshot, Timing
from underlay.arrays import Matrix
from underlay.problem.network import exposure_of, link_mse
from underlay.problem.schedules import ScheduleName
from underlay.results.airlog import log_path, read_log

INTERVALS_MS = (1, 3, 10, 30, 100)
PAPER = Options(paper=True)
DRIFT = 0.09
SAMPLES = 10  # instants in each step


def utility(series: Snapshot, covariances: Matrix, step: int) -> float:
    return float((series.tx_antennas - link_mse(series, covariances, step)).sum())


def solving_each_step(series: Snapshot) -> float:
    """Return the mean utility from step 1 on, with each step solved by the paper's ascent."""
    return float(np.mean([underlay.solve(series.at(t), PAPER).utility for t in range(1, series.steps)]))


def never_updating(series: Snapshot) -> float:
    """Return the mean utility of the first step's beams, scaled down where a later step demands it."""
    first, total = underlay.solve(series.at(0), PAPER), 0.0
    for step in range(1, series.steps):
        safe = [
            exposure_of(series, k, step).fit(q, first.budgets[:, k], series.max_power[k])
            for k, q in enumerate(first.Q)
        ]
        total += utility(series, np.array(safe), step)
    return total / (series.steps - 1)


def tracking(series: Snapshot, options: Options, interval_s: float) -> float:
    """Return the mean utility of what the air logs show, on the channels of each instant, from step 1 on."""
    with tempfile.TemporaryDirectory() as folder:
        result = launcher.run(series, options, Timing(step_interval_s=interval_s, drift=DRIFT), out=folder)
        if faults := underlay.verify(series, folder).faults:
            raise SystemExit(f"The run was not safe: {faults}")
        logs = [list(read_log(log_path(Path(folder), k))) for k in range(series.links)]
    assert result.series_start is not None
    utilities = []
    for instant in np.arange(SAMPLES, SAMPLES * series.steps) + 0.5:
        t = result.series_start + instant / SAMPLES * interval_s
        lines = [log[bisect.bisect(log, t, key=lambda line: line.t) - 1] for log in logs]
        # The run may have settled, and ended, before the last step was over.
        on_air = [
            line.covariance * (line is log[-1] or t < (line.until or np.inf))
            for line, log in zip(lines, logs, strict=True)
        ]
        utilities.append(utility(series, np.array(on_air), int(instant // SAMPLES)))
    return float(np.mean(utilities))


def main(path: str) -> None:
    series = underlay.load(path)
    best = solving_each_step(series)
    rows = [
        (
            f"{ms} ms",
            *(
                f"{tracking(series, Options(schedule=each), ms / 1e3) / best:.1%}"
                for each in get_args(ScheduleName)
            ),
        )
        for ms in INTERVALS_MS
    ]
    print(columns(("step interval", *get_args(ScheduleName)), rows))
    print(f"\nSolving each step: {best:.4f}, or 100%. Never updating: {never_updating(series) / best:.1%}.")


if __name__ == "__main__":
    main(sys.argv[1])
