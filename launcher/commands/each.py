"""`underlay solve --each`"""

import json
import math
from importlib.util import find_spec
from pathlib import Path
from typing import NoReturn

import numpy as np
import typer

from launcher.commands.computing import Computing
from launcher.commands.output import Output
from launcher.commands.reading import Reading
from launcher.studies.each import PLOT, Batch, Each
from launcher.table import columns
from underlay.errors import InputError
from underlay.problem.objectives import OBJECTIVES
from underlay.problem.options import Options
from underlay.problem.slicing import Start
from underlay.results.result import NON_ROBUST_WARNING

SHOWN = {
    "sum_mse": "sum-MSE",
    "sum_rate_bits": "sum rate (bit/s/Hz)",
    "min_rate_bits": "lowest rate (bit/s/Hz)",
    "target_share": "lowest rate / target",
    "power_w": "power (W)",
    "worst_case_load": "worst case / limit",
}


def solve_each(
    path: Path | None,
    reading: Reading,
    options: Options,
    start: Start | None,
    restarts: int,
    output: Output,
    computing: Computing,
) -> NoReturn:
    """Solve every entry, print the means, and exit with 3 if any did not converge or missed a target."""
    if path is None:
        raise InputError("--each solves the entries of a channel file, but none is given.")
    if start is not None:
        raise InputError("--start belongs to one network, and --each solves many. Give one of the two.")
    job = Each(reading.entries(path), options, output.out, restarts)
    with computing.workers(job.folder) as workers:
        batch = job.carry_out(workers, overwrite=output.force)
    unconverged = int((batch.columns["converged"] == 0).sum())
    missed = int(np.count_nonzero(batch.columns.get("targets_met", 1) == 0))
    if output.as_json:
        means = {name: None if math.isnan(mean) else mean for name, mean in batch.means.items()}
        status = "not_converged" if unconverged else "converged"
        print(
            json.dumps(
                {"status": status, "entries": len(batch.Q), "folder": str(batch.folder), "means": means}
            )
        )
    else:
        print(_describe(batch, unconverged, missed, options))
    raise typer.Exit(3 if unconverged or missed else 0)


def _describe(batch: Batch, unconverged: int, missed: int, options: Options) -> str:
    count, shown = len(batch.Q), {name: title for name, title in SHOWN.items() if name in batch.columns}
    if not batch.budgets.shape[1]:
        del shown["worst_case_load"]
    objective = OBJECTIVES[options.objective]
    if not any(np.allclose(batch.columns[objective.column], batch.columns[name], atol=0) for name in shown):
        shown[objective.column] = f"{objective.title} ({objective.unit})"
    rows = [
        (title, *(f"{each:.5g}" for each in (values.mean(), values.min(), values.max())))
        for name, title in shown.items()
        for values in [batch.columns[name]]
    ]
    parts = [
        f"Solved {count:,} {'entry' if count == 1 else 'entries'}.",
        columns(("", "mean", "lowest", "highest"), rows, left=[0]),
        unconverged and f"{unconverged:,} did not converge, and count as they ended.",
        missed and f"TARGETS MISSED in {missed:,} of {count:,}. To learn why, solve such an entry alone.",
        options.non_robust and NON_ROBUST_WARNING,
        not find_spec("matplotlib") and f"For {PLOT}, pip install 'underlay[plots]' and repeat the command.",
        f"Written to {batch.folder}",
    ]
    return "\n\n".join(part for part in parts if part)
