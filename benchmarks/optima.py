"""`solve` beside SLSQP and WMMSE, in value and in time: `python -m benchmarks.optima FOLDER`.

The folder holds snapshots, and a `best_known.json` that gives each one's best value for each objective.
Its folder `proven` holds networks whose optimum is known. Every method gets one core.
"""

import json
import os
import statistics
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import hard
from benchmarks.peers import slsqp, wmmse
from launcher.table import columns
from underlay import Options, Snapshot, load, solve
from underlay.central.search import THREADS
from underlay.problem.network import objective_value
from underlay.problem.objectives import ObjectiveName

KEYS: dict[ObjectiveName, str] = {"mse": "utility", "rate": "sum_rate", "fair": "geometric_mean_rate"}


def shares(values: list[float], references: list[float]) -> str:
    ratios = np.divide(values, references)
    return f"{ratios.mean():.1%} ({ratios.min():.1%})"


def times(ours: list[float], theirs: list[float]) -> tuple[str, ...]:
    mine, other = map(statistics.geometric_mean, (ours, theirs))
    return f"{mine:.3f} s", f"{other:.3f} s", f"{mine / other:.2f}"


def with_primaries(networks: list[Snapshot], best: list[dict[str, float]]) -> Iterator[tuple[str, ...]]:
    for objective, key in KEYS.items():
        ours, paper, theirs, our_s, their_s = [], [], [], [], []
        for network in networks:
            result = solve(network, Options(objective=objective))
            covariances, seconds = slsqp(network, objective)
            ours.append(result.objective_value)
            theirs.append(float(objective_value(network, covariances, objective)))
            paper.append(solve(network, Options(objective=objective, paper=True)).objective_value)
            our_s.append(result.seconds)
            their_s.append(seconds)
        known = [each[key] for each in best]
        yield objective, *(shares(each, known) for each in (ours, theirs, paper)), *times(our_s, their_s)


def without_primaries(networks: list[Snapshot]) -> Iterator[tuple[str, ...]]:
    free = [each.replace(G=None) for each in networks]
    for objective in list(KEYS)[:2]:
        runs = [(solve(each, Options(objective=objective)), *wmmse(each, objective)) for each in free]
        results, values, seconds = map(list, zip(*runs, strict=True))
        ours = [each.objective_value for each in results]
        yield objective, shares(ours, values), *times([each.seconds for each in results], seconds)


def against_proofs(folder: Path) -> Iterator[tuple[object, ...]]:
    for name, networks in (("no primary", hard.published), ("one primary", hard.with_primary)):
        ratios = np.array(
            [solve(each, Options(objective="rate")).objective_value / best for each, best in networks(folder)]
        )
        yield name, len(ratios), f"{ratios.mean():.3%} ({ratios.min():.1%})", int((ratios < 0.99).sum())


def main(folder: Path) -> None:
    os.environ[THREADS] = "1"
    best = json.loads((folder / "best_known.json").read_text())
    networks = [load(folder / f"{name}.npz") for name in best]
    print("Of the best known value: mean (least). Times are geometric means.\n")
    header = ("objective", "solve", "SLSQP", "--paper", "solve's time", "SLSQP's", "ratio")
    print(columns(header, list(with_primaries(networks, list(best.values())))), end="\n\n")
    titles = ("no primary", "of WMMSE's value", "solve's time", "WMMSE's", "ratio")
    print(columns(titles, list(without_primaries(networks))), end="\n\n", flush=True)
    print(
        columns(
            ("proven", "networks", "of the optimum", "under 99%"), list(against_proofs(folder / "proven"))
        )
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
