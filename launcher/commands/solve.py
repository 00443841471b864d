"""`underlay solve`"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from launcher.commands.choices import with_options, with_start
from launcher.commands.computing import Computing, with_computing
from launcher.commands.output import Output, conclude, with_output
from launcher.commands.reading import Reading, with_reading
from launcher.progress import solving_progress
from underlay.central.ascent import solve
from underlay.errors import InputError
from underlay.problem.options import Options
from underlay.problem.slicing import Start
from underlay.results.runfolder import write_result


@with_reading
@with_computing
@with_start
@with_options
@with_output
def command(
    snapshot: Annotated[
        Path | None, typer.Argument(help="Without one, a built-in four-link example.")
    ] = None,
    restarts: Annotated[int, typer.Option(metavar="N", help="Keep the best of N starts.")] = 1,
    seed: Annotated[int, typer.Option(help="Of the search and the random starts.")] = 0,
    each: Annotated[bool, typer.Option("--each", help="Solve every draw, step or subcarrier.")] = False,
    *,
    computing: Computing,
    output: Output,
    options: Options,
    start: Start | None,
    reading: Reading,
) -> None:
    """Find the beamformers in one process."""
    if each:
        from launcher.commands.each import solve_each

        solve_each(snapshot, reading, replace(options, seed=seed), start, restarts, output, computing)
    if computing != Computing():
        raise InputError("--jobs and --scheduler share out a file's entries. Add --each, or drop them.")
    network = reading.load(snapshot)
    with solving_progress():
        result = solve(network, options, start=start, restarts=restarts, seed=seed)
    with output.claimed() as folder:
        write_result(result, folder)
    conclude(result, folder, output.as_json)
