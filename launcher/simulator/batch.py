"""Plays many seeds, on several cores."""

import functools
import logging
from collections.abc import Iterator
from dataclasses import replace

from launcher.simulator.faults import NetworkConditions
from launcher.simulator.survey import draw_experiment
from launcher.simulator.trial import Experiment, Trial, play
from launcher.workers import local_workers
from underlay.algorithms.loading import portable
from underlay.errors import InputError, require_kind
from underlay.problem.checks import reals
from underlay.problem.options import Options, as_options, require_count
from underlay.problem.snapshot import Snapshot, require_snapshot
from underlay.problem.timing import Timing


def simulate(
    snapshot: Snapshot,
    options: Options | None = None,
    timing: Timing | None = None,
    *,
    loss: float = 0.0,
    duplication: float = 0.0,
    delay_s: float | tuple[float, float] = NetworkConditions.delay_s,
    faults: bool = False,
    runs: int = 1,
    seed: int = 0,
    jobs: int | None = 1,
) -> list[Trial]:
    """Run the agents on a virtual clock, once for each seed. Each trial has its `trace` and its `result`.

    loss, duplication: the share of messages that is lost, or arrives twice.
    delay_s: of each message, or the least and the most. faults: add crashes, freezes, partitions and more.
    jobs: how many processes to use. None is one for each core.
    """
    timing = Timing() if timing is None else timing
    require_snapshot(snapshot)
    require_kind("timing", timing, Timing, "Give `underlay.Timing(lease_s=2)` or the like.")
    require_count("runs", runs)
    require_count("seed", seed, 0)
    require_count("jobs", 1 if jobs is None else jobs)
    delays = reals("delay_s", delay_s).ravel().tolist()
    if len(delays) not in (1, 2):
        raise InputError(f"delay_s is {delay_s!r}. Give seconds, such as 0.005 or (0.001, 0.02).")
    conditions = NetworkConditions(loss, duplication, (delays[0], delays[-1]))
    experiment = Experiment(snapshot, as_options(options), timing, conditions, None if faults else ())
    return list(play_all(experiment, range(seed, seed + runs), jobs, traced=True))


def play_all(
    experiment: Experiment | None, seeds: range, jobs: int | None = 1, traced: bool = False
) -> Iterator[Trial]:
    """Yield each seed's trial, in order. Without an experiment, each seed draws its own."""
    if experiment and jobs != 1:
        experiment = replace(experiment, options=portable(experiment.options))
    shown = None
    with local_workers(jobs) as workers:
        for trial in workers.map(functools.partial(_play, experiment, traced), seeds, len(seeds)):
            if trial.error and not shown:
                logging.getLogger("underlay").warning("%s", shown := trial.error)
            yield trial


def _play(experiment: Experiment | None, traced: bool, seed: int) -> Trial:
    try:
        return play(experiment or draw_experiment(seed), seed, traced)
    except Exception as error:
        error.add_note(f"Seed {seed} replays this.")
        raise
