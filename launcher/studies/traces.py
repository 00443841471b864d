"""The traces of a study on the simulator: how they are kept in its folder, and averaged over the runs."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from underlay.arrays import Reals
from underlay.errors import InputError

# A trace is (rows, 5). Its last column is the objective as tables show it, such as the sum-MSE.
COSTS = ("time_s", "messages", "bytes")
LOAD, FIGURE = 3, 4
RESOLUTION = 0.01
POINTS = 200


def thinned(trace: Reals) -> Reals:
    """Return the first row, the fullest, and the last within each 1% of growth in time or in messages."""
    with np.errstate(divide="ignore"):
        slots = np.floor(np.log(trace[:, :2]) / RESOLUTION)
    kept = np.r_[(slots[:-1] != slots[1:]).any(axis=1), True]
    kept[[0, trace[:, LOAD].argmax()]] = True
    rows: Reals = trace[kept]
    return rows


def grid(traces: Sequence[Reals], cost: str) -> Reals:
    """Return values of a cost on a logarithmic scale, from before the first change to after the last."""
    spent = np.concatenate([trace[:, COSTS.index(cost)] for trace in traces])
    spent = spent[spent > 0] if spent.any() else np.ones(1)
    return np.geomspace(spent.min() / 1.2, spent.max() * 1.2, POINTS)


def figures_at(traces: Sequence[Reals], cost: str, points: Reals) -> Reals:
    """Return what each run had on the air at these costs, (runs, points). One that has ended stays there."""
    column = COSTS.index(cost)
    return np.array([each[np.searchsorted(each[:, column], points, "right") - 1, FIGURE] for each in traces])


class TraceFile:
    """A run's trace is appended before its row of results.csv, so each row there has its whole trace here."""

    def __init__(self, path: Path, figure: str) -> None:
        self._path = path
        self._header = ",".join(("run", *COSTS, "load", figure)).encode() + b"\n"

    def keep_first(self, runs: int) -> None:
        """Drop what an interruption left after the traces of so many runs."""
        if not runs:
            self._path.write_bytes(self._header)
            return
        rows = sum(map(len, self.read(runs)))
        with self._path.open("r+b") as file:
            file.truncate(sum(len(file.readline()) for _ in range(1 + rows)))

    def append(self, run: int, trace: Reals) -> None:
        with self._path.open("ab") as file:
            np.savetxt(file, trace, f"{run},%.9g,%d,%d,%.9g,%.9g")

    def read(self, runs: int) -> list[Reals]:
        """Return the traces of the first runs."""
        try:
            text = self._path.read_bytes().rpartition(b"\n")[0]
            if not text.startswith(self._header):
                raise ValueError
            table = np.loadtxt(io.BytesIO(text), delimiter=",", skiprows=1, ndmin=2)
            numbers, firsts = np.unique(table[:, 0], return_index=True)
            in_order = (np.diff(table[:, 0]) >= 0).all() and numbers[:runs].tolist() == list(range(runs))
            if not in_order or table.shape[1] != 2 + FIGURE:
                raise ValueError
        except (OSError, ValueError):
            raise InputError(
                f"{self._path} is missing or damaged. Delete results.csv too, and all is simulated again."
            ) from None
        return np.split(table[:, 1:], firsts[1:])[:runs]
