"""`maxmin` and `power` beside their optima and SLSQP: `python -m benchmarks.targets FOLDER`.

With one receive antenna, `bound` proves the optima of seeded networks. With several, the folder holds
snapshots, and a `targets.json` that gives each one's best known `least_rate`, and its `least_power_w` at a
`min_rate`. Every method gets one core.
"""

import json
import math
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import miso
from benchmarks.optima import times
from benchmarks.peers import slsqp_for_targets
from launcher.table import columns
from underlay import Options, Snapshot, evaluate, load, solve
from underlay.arrays import Matrix
from underlay.bound.optimum import bound
from underlay.central.search import THREADS

SLSQP_SHORTFALL = (
    1e-6  # of a target: SLSQP meets its constraints only nearly, and Underlay must do so exactly
)


class Case(NamedTuple):
    network: Snapshot
    least_rate: float
    min_rate: float
    least_power_w: float


def seeded() -> Iterator[Case]:
    for seed in range(miso.COUNT):
        network = miso.network(seed)
        highest = bound(network).proven or math.nan
        asked = highest * miso.target_share(seed)
        yield Case(network, highest, asked, bound(network.replace(min_rate=asked)).proven or math.nan)


def by_solve(network: Snapshot) -> tuple[Matrix, float]:
    result = solve(network, Options(objective="maxmin" if network.min_rate is None else "power"))
    return result.Q, result.seconds


def figures(
    method: Callable[[Snapshot], tuple[Matrix, float]], cases: list[Case], power: bool, shortfall: float
) -> tuple[str, list[float]]:
    """Return the mean and the worst of a method's results as text, and its seconds."""
    values, seconds = [], []
    for network, least_rate, min_rate, least_power_w in cases:
        covariances, taken = method(network.replace(min_rate=min_rate if power else None))
        scored = evaluate(network, Q=covariances)
        seconds.append(taken)
        if scored.safe and not power:
            values.append(scored.rate_bits.min() / least_rate)
        elif scored.safe and scored.rate_bits.min() >= min_rate * (1 - shortfall):
            values.append(10 * math.log10(scored.power_w.sum() / least_power_w))
    missed = f", {len(cases) - len(values)} missed" * (len(values) < len(cases))
    if not values:
        return "all missed", seconds
    mean = np.mean(values)
    return (
        f"{mean:+.3f} ({max(values):+.3f}) dB" if power else f"{mean:.2%} ({min(values):.2%})"
    ) + missed, seconds


def rows(title: str, cases: list[Case]) -> Iterator[tuple[str, ...]]:
    for power in (False, True):
        ours, our_s = figures(by_solve, cases, power, 0)
        theirs, their_s = figures(slsqp_for_targets, cases, power, SLSQP_SHORTFALL)
        yield f"{title}: {'power' if power else 'least rate'}", ours, theirs, *times(our_s, their_s)


def main(folder: Path) -> None:
    os.environ[THREADS] = "1"
    known = json.loads((folder / "targets.json").read_text())
    real = [Case(load(folder / f"{name}.npz"), **best) for name, best in known.items()]
    several = [each for each in real if each.network.rx_antennas.max() > 1]
    one = [*seeded(), *(each for each in real if each.network.rx_antennas.max() == 1)]
    print("Against the proven optimum, or the best known: mean (worst). Times are geometric means.\n")
    header = ("receive antennas", "solve", "SLSQP", "solve's time", "SLSQP's", "ratio")
    print(columns(header, [*rows("one", one), *rows("several", several)]))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
