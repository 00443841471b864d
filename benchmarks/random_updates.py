"""`newton` against Clarabel on 10,000 hostile link updates for each objective."""

import sys
from functools import partial
from typing import NamedTuple, get_args

import numpy as np

from benchmarks.updates import Update, in_numpy, random_update
from launcher.table import columns
from launcher.workers import local_workers
from underlay.arrays import Matrix
from underlay.problem.exposure import worst_cases
from underlay.problem.objectives import ObjectiveName
from underlay.problem.receiver import is_covariance


class Outcome(NamedTuple):
    """overshoot: of the most loaded limit. shortfall: how far the objective is below Clarabel's."""

    overshoot: float
    shortfall: float
    fell_back: bool
    reference_failed: bool


def overshoot(update: Update, covariance: Matrix) -> float:
    """Return the share by which a covariance passes its tightest limit, by NumPy and not by the kernel."""
    if not is_covariance(covariance):
        return np.inf
    exposure = update.exposure()
    loads = in_numpy(worst_cases, exposure.paths, covariance) / exposure.limits(update.budgets)
    return float(max([*loads, covariance.trace().real / update.max_power]) - 1)


def compare(seed: int, objective: ObjectiveName = "mse") -> Outcome:
    update = random_update(seed, objective)
    ours, theirs = update.respond("newton"), update.respond("clarabel")
    shortfall = update.objective(theirs.covariance) - update.objective(ours.covariance)
    return Outcome(overshoot(update, ours.covariance), shortfall, ours.fell_back, theirs.failed)


def main(count: int) -> None:
    objectives = get_args(ObjectiveName)
    with local_workers(None) as workers:
        outcomes = [
            list(workers.map(partial(compare, objective=each), range(count), count)) for each in objectives
        ]
    overshoots, shortfalls, fallbacks, failures = np.array(outcomes).T  # each (updates, objectives)
    rows = [
        ("updates", *[count] * len(objectives)),
        ("infeasible", *(overshoots > 1e-9).sum(axis=0)),
        ("largest share over a limit", *(f"{each:.1e}" for each in overshoots.max(axis=0))),
        ("worse than Clarabel by over 1e-6", *(shortfalls > 1e-6).sum(axis=0)),
        ("largest shortfall", *(f"{each.max():.1e} (seed {each.argmax()})" for each in shortfalls.T)),
        ("better than Clarabel by over 1e-6", *(shortfalls < -1e-6).sum(axis=0)),
        ("needed the fallback", *fallbacks.sum(axis=0).astype(int)),
        ("Clarabel found no solution", *failures.sum(axis=0).astype(int)),
    ]
    print(columns(("newton", *objectives), rows))
    sys.exit(bool(overshoots.max() > 1e-9 or shortfalls.max() > 1e-6 or fallbacks.mean() >= 1e-3))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000)
