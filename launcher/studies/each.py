"""Solves every entry of a file alike, and keeps a row and the beamformers of each."""

import functools
import itertools
import json
import logging
import warnings
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from launcher.studies.dask_workers import workers_at
from launcher.studies.dataset import fingerprint
from launcher.studies.drawing import LABELS, draw_cdf, draw_limit, merits, panels
from launcher.studies.findings import standard_error
from launcher.studies.folder import RESULTS, SUMMARY, Rows, claim, usual_folder, write_table
from launcher.studies.outcome import Outcome, measures_for, outcome_of
from launcher.studies.stacks import Stacks
from launcher.studies.study import code_digest, working_on
from launcher.workers import Workers
from underlay.algorithms.loading import Packed, portable
from underlay.arrays import Reals
from underlay.central.ascent import solve
from underlay.central.choices import in_effect
from underlay.importing.loading import Entries, Source
from underlay.importing.loading import entries as entries_of
from underlay.problem.options import DEFAULT_ALGORITHM, Options, as_options, require_count
from underlay.problem.snapshot import Snapshot

ARRAYS = ("Q", "F", "W", "budgets")
PLOT = "each.png"
FILES = (RESULTS, SUMMARY, PLOT, *(f"{name}.npy" for name in ARRAYS))


@dataclass(frozen=True, eq=False)
class Batch:
    """The results for all E entries, in `folder`.

    columns: those of results.csv by name, each (E,).
    Q, F: (E, K, M, M). W: (E, K, M, N). budgets: (E, P, K). They are read from disk as they are used.
    """

    folder: Path
    columns: dict[str, Reals]
    Q: NDArray[Any]
    F: NDArray[Any]
    W: NDArray[Any]
    budgets: NDArray[Any]

    @property
    def means(self) -> dict[str, float]:
        """Each measure's mean over the entries, and the standard errors of two of them."""
        measures = itertools.dropwhile(lambda name: name != "converged", self.columns)  # keys come first
        means = {name: float(self.columns[name].mean()) for name in measures}
        return means | {
            f"{name}_se": float(standard_error(self.columns[name])) for name in ("sum_mse", "sum_rate_bits")
        }

    def __repr__(self) -> str:
        return f"Batch({len(self.Q)} entries, in {self.folder})"


def solve_each(
    source: Source,
    options: Options | None = None,
    *,
    out: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **settings: Any,
) -> Batch:
    """Solve every draw, step or subcarrier of a file, or go on where an earlier call stopped.

    source, settings: as `underlay.load` takes them. out: the folder; by default runs/each-<id>.
    jobs: how many processes, by default one for each core. scheduler: a Dask cluster's address instead.
    """
    pool = workers_at(jobs, scheduler)
    entries = entries_of(source, **settings)
    for text in (*entries.notes, *entries.warnings):
        warnings.warn(text, stacklevel=2)
    job = Each(entries, as_options(options), None if out is None else Path(out))
    with pool as workers:
        return job.carry_out(workers)


class Each:
    """The job, with its input checked. Nothing has been solved or written yet."""

    def __init__(self, entries: Entries, options: Options, out: Path | None, restarts: int = 1) -> None:
        require_count("restarts", restarts)
        in_effect(options, entries[0], has_start=False)  # to refuse options that do not suit the targets
        options = portable(options)
        self._entries, self._options, self._restarts = entries, options, restarts
        # NumPy's numbers, which options may be, are not JSON's.
        chosen = json.loads(json.dumps(options.stored() | {"restarts": restarts}, default=np.generic.item))
        if isinstance(options.algorithm, Packed):
            chosen["code"] = code_digest(options.algorithm)
        elif options.algorithm == DEFAULT_ALGORITHM:  # as in the folders of release 2
            del chosen["algorithm"]
        self._identity = {
            "format_version": 2,
            "command": "solve --each",
            "dataset": fingerprint(entries).digest,
            **chosen,
        }
        self.folder = out or usual_folder("each", self._identity)

    def carry_out(self, workers: Workers, overwrite: bool = False) -> Batch:
        """Solve the entries that the folder lacks, and write the means and, with Matplotlib, the plot.

        overwrite: first remove the files of an earlier job of this kind.
        """
        count = len(self._entries)
        key_names = ("entry", *self._entries.axes)
        measures = measures_for(self._options.objective, self._entries[0].min_rate is not None)
        rows = Rows(key_names, self._keys, count, measures)
        with claim(self.folder, self._identity, FILES if overwrite else ()):
            outcomes = rows.complete(self.folder, functools.partial(self._solve_from, workers), "solving")
            columns = dict(zip(key_names, np.array(list(self._keys())).T, strict=True))
            table = np.array([each.cells(measures) for each in outcomes], float)
            columns |= zip(measures, table.T, strict=True)
            arrays = {name: np.load(self.folder / f"{name}.npy", mmap_mode="r") for name in ARRAYS}
            batch = Batch(self.folder, columns, **arrays)
            write_table(self.folder / SUMMARY, [{"entries": count} | batch.means])
            if find_spec("matplotlib"):
                self._draw(batch)
        return batch

    def _keys(self) -> Iterator[tuple[int, ...]]:
        """Yield each entry's number, and its place along each of the file's axes."""
        return ((number, *self._entries.indices(number).values()) for number in range(len(self._entries)))

    def _solve_from(self, workers: Workers, done: int) -> Iterator[Outcome]:
        """An entry's arrays are stored before its row, so a row always has its arrays."""
        count = len(self._entries)
        tasks = ((number, self._entries[number]) for number in range(done, count))
        solve_one = functools.partial(_solve, self._options, self._restarts)
        shown = None
        with closing(Stacks(self.folder, ARRAYS, done)) as stacks:
            for outcome, arrays, error in workers.map(solve_one, tasks, count - done, bulky=True):
                if error and not shown:
                    logging.getLogger("underlay").warning("%s", shown := error)
                stacks.append(arrays, count)
                yield outcome

    def _draw(self, batch: Batch) -> None:
        more = {
            "target_share": "target_share" in batch.columns,
            "worst_case_load": self._entries[0].primaries,
        }
        shown = merits(self._options.objective, *(name for name, applies in more.items() if applies))
        with panels(self.folder / PLOT, f"{len(batch.Q):,} entries", 2, len(shown), stretch=0.85) as grid:
            for (along, spread), name in zip(grid.T, shown, strict=True):
                values = batch.columns[name]
                along.plot(values, ".", markersize=3, label="an entry")
                along.axhline(values.mean(), color="black", linewidth=1, label="mean")
                along.set(xlabel="Entry", ylabel=LABELS[name])
                along.locator_params("x", integer=True)
                draw_cdf(spread, values)
                if name == "worst_case_load":
                    draw_limit(spread, None)
                    top = 1.05 * max(values.max(), 1)
                    along.set_ylim(0, top)
                    spread.set_xlim(0, top)
                spread.set_xlabel(LABELS[name])


def _solve(
    options: Options, restarts: int, task: tuple[int, Snapshot]
) -> tuple[Outcome, list[NDArray[Any]], str | None]:
    number, entry = task
    with working_on(f"entry {number}"):
        result = solve(entry, options, restarts=restarts)
    return outcome_of(result), [getattr(result, name) for name in ARRAYS], result.error
