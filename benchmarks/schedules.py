"""The schedules' time to converge when messages are late, on the simulator's virtual clock."""

import statistics
from typing import get_args

from launcher.simulator.faults import NetworkConditions
from launcher.simulator.trial import Experiment, play
from launcher.table import columns
from underlay import Options, Timing, generate
from underlay.problem.options import Budgets
from underlay.problem.schedules import ScheduleName

DELAYS_MS = ((1, 1), (5, 5), (20, 20), (1, 20))
SEEDS = range(5)


def seconds(options: Options, least_ms: float, most_ms: float) -> float:
    conditions = NetworkConditions(delay_s=(least_ms / 1e3, most_ms / 1e3))
    trials = [
        play(Experiment(generate("grid", 16, seed), options, Timing(), conditions), seed) for seed in SEEDS
    ]
    if failed := [trial for trial in trials if trial.failure]:
        raise SystemExit(f"{options}, seed {failed[0].seed}: {failed[0].failure}")
    return statistics.median(trial.recovery_s for trial in trials)


def main() -> None:
    rows = [
        (
            budgets,
            f"{least} ms" if least == most else f"{least} to {most} ms",
            *(
                f"{seconds(Options(budgets=budgets, schedule=each, search='off'), least, most):.2f} s"
                for each in get_args(ScheduleName)
            ),
        )
        for budgets in get_args(Budgets)
        for least, most in DELAYS_MS
    ]
    print(columns(("budgets", "delay", *get_args(ScheduleName)), rows))


if __name__ == "__main__":
    main()
