"""What the default costs on a network: `python -m benchmarks.search FOLDER [CHECKOUT]`.

The folder is that of `benchmarks.optima`. With another built checkout of Underlay, each figure is also given
as a multiple of that one's. The two take turns, so that both meet the same load on the machine.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import launcher
from launcher.table import columns
from underlay import load

DELAY_S = 0.005
REPEATS = 3
HEADER = ("network", "delays to 1%", "5 ms delay, s", "20% loss, s", "run, s", "run, MB", "solve, s")


def command(checkout: Path, *words: object) -> Any:
    """Return what a command of a checkout prints with `--json`."""
    with tempfile.TemporaryDirectory() as folder:
        given = [sys.executable, "-m", "launcher", *map(str, words), "--json"]
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        return json.loads(subprocess.run(given, cwd=folder, env=environment, stdout=subprocess.PIPE).stdout)


def costs(path: Path, checkouts: list[Path]) -> list[list[float]]:
    """Return the last five columns for each checkout."""
    networks = ("--delay", 1e3 * DELAY_S), ("--delay", "1-20", "--loss", "20%")
    simulated = [
        [
            command(each, "simulate", path, "--runs", 1, *network)["recovery_s"]["median"]
            for network in networks
        ]
        for each in checkouts
    ]
    timed = [
        [(command(each, "run", path), command(each, "solve", path)) for each in checkouts]
        for _ in range(REPEATS)
    ]
    figures = [
        [(run["seconds"], run["bytes"] / 1e6, solved["seconds"]) for run, solved in each] for each in timed
    ]
    rows: list[list[float]] = np.hstack([simulated, np.median(figures, axis=0)]).tolist()
    return rows


def delays_until_close(path: Path) -> int:
    """Return the message delays until what is on the air stays within 1% of its final value."""
    (trial,) = launcher.simulate(load(path), delay_s=DELAY_S)
    assert trial.trace is not None and trial.result is not None
    far = abs(trial.trace["objective"] / trial.result.objective_value - 1) > 0.01
    return round(float(trial.trace["time_s"][np.flatnonzero(far)[-1] + 1]) / DELAY_S)


def main(folder: Path, *others: Path) -> None:
    names = list(json.loads((folder / "best_known.json").read_text()))
    paths, checkouts = [folder / f"{name}.npz" for name in names], [Path(__file__).parents[1], *others]
    measured = np.array([costs(path, checkouts) for path in paths])
    delays = [delays_until_close(path) for path in paths]
    measured = np.concatenate([measured, np.exp(np.log(measured).mean(axis=0, keepdims=True))])
    rows = [
        (
            name,
            delay,
            *(f"{own:.3g}" + "".join(f" ({own / other:.2f}×)" for other in theirs) for own, *theirs in row.T),
        )
        for name, delay, row in zip(
            [*names, "geometric mean"],
            [*delays, round(statistics.geometric_mean(delays))],
            measured,
            strict=True,
        )
    ]
    print(columns(HEADER, rows))


if __name__ == "__main__":
    main(*(Path(each).resolve() for each in sys.argv[1:]))
