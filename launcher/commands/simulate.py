"""`underlay simulate`"""

import json
import math
import shlex
import statistics
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from launcher.commands.choices import with_options, with_timing
from launcher.commands.destination import Force, writing
from launcher.commands.output import AsJson
from launcher.commands.reading import Reading, with_reading
from launcher.table import columns
from underlay.atomic import atomic_write
from underlay.errors import InputError
from underlay.problem.options import Options
from underlay.problem.timing import Timing
from underlay.results.notices import named

if TYPE_CHECKING:
    from launcher.simulator.faults import NetworkConditions
    from launcher.simulator.trial import Trial

MEASURES = {
    "recovery_s": "seconds to converge, after any fault",
    "sweeps": "sweeps",
    "messages": "messages",
    "mutings": "times that a link was muted",
    "excess_mse": "sum-MSE above the undisturbed one",
    "peak_load": "peak worst case, as a share of the limit",
}
MAX_SHOWN = 5
USUAL_DELAY_MS = "0.1"


@with_reading
@with_timing
@with_options
def command(
    snapshot: Annotated[
        Path | None, typer.Argument(help="Without one, a built-in four-link example.")
    ] = None,
    loss: Annotated[str, typer.Option(metavar="SHARE", help="Of messages, all the time: 0.2 or 20%.")] = "0",
    duplication: Annotated[str, typer.Option(metavar="SHARE", help="Of messages, all the time.")] = "0",
    delay: Annotated[
        str, typer.Option(metavar="MS[-MS]", help="Of each message, such as 5 or 1-20.")
    ] = USUAL_DELAY_MS,
    faults: Annotated[
        bool, typer.Option("--faults", help="Add crashes, freezes, partitions and more.")
    ] = False,
    survey: Annotated[
        bool, typer.Option("--survey", help="Let each seed draw its own network and faults.")
    ] = False,
    runs: Annotated[int, typer.Option(min=1, help="How many seeds to try.")] = 20,
    seed: Annotated[int, typer.Option(min=0, help="The first seed.")] = 0,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Processes to use.", show_default="all cores")
    ] = None,
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write a row for each change on the air.")
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
    *,
    options: Options,
    timing: Timing,
    reading: Reading,
) -> None:
    """Ask what loss, delay and faults would do to a network, on a virtual clock."""
    from launcher.simulator.batch import play_all
    from launcher.simulator.faults import NetworkConditions
    from launcher.simulator.trial import Experiment
    from launcher.workers import progress_bar

    conditions = conditions_of(loss, delay, duplication)
    defaults = None, Reading(), Options(), Timing(), NetworkConditions()
    if survey and (snapshot, reading, options, timing, conditions) != defaults:
        raise InputError("--survey draws its own networks, options and conditions. Use --faults for yours.")
    network = reading.load(snapshot)
    experiment = None if survey else Experiment(network, options, timing, conditions, None if faults else ())
    trials = []
    missed: list[int] = []
    traced = bool(trace) or network.min_rate is not None  # only a traced run keeps its result
    with _trace_file(trace, force) as write, progress_bar("simulating", runs) as advance:
        for trial in play_all(experiment, range(seed, seed + runs), 1 if runs == 1 else jobs, traced):
            write(trial)
            if experiment and trial.result and trial.result.missed:
                missed.append(trial.seed)
            trials.append(replace(trial, trace=None, result=None))
            advance()
    _print(trials, missed, as_json)
    failures = [trial.failure for trial in trials if trial.failure]
    if not all(each.startswith("the algorithm") for each in failures):
        raise typer.Exit(1)
    raise typer.Exit(3 if failures or missed else 0)


@contextmanager
def _trace_file(path: Path | None, force: bool) -> "Iterator[Callable[[Trial], None]]":
    """Yield the function that adds a run's rows."""
    from launcher.simulator.tracer import COLUMNS

    if path is None:
        yield lambda trial: None
        return
    header = ",".join(("run", *(COLUMNS.names or ()))).encode() + b"\n"
    with writing(path, force, ".csv", option="--trace"), atomic_write(path) as file:

        def write(trial: "Trial") -> None:
            rows = [] if trial.trace is None else trial.trace.tolist()
            file.writelines(",".join(map(str, (trial.seed, *row))).encode() + b"\n" for row in rows)

        file.write(header)
        yield write


def _print(trials: "list[Trial]", missed: list[int], as_json: bool) -> None:
    failed = [trial for trial in trials if trial.failure]
    values = {name: [v for trial in trials if not math.isnan(v := getattr(trial, name))] for name in MEASURES}
    spread = {
        name: {"median": statistics.median(each), "largest": max(each)}
        for name, each in values.items()
        if each
    }
    if as_json:
        failures = [{"seed": trial.seed, "failure": trial.failure} for trial in failed]
        targets = {"missed_targets": missed} if missed else {}
        print(json.dumps({"runs": len(trials), "failures": failures, **targets, **spread}))
        return
    safe = sum(not (trial.failure or "").startswith("unsafe") for trial in trials)
    converged = len(trials) - len(failed)
    print(f"{safe} of {len(trials)} runs were safe at every instant, and {converged} of those converged.\n")
    rows = [(MEASURES[name], *(f"{value:.6g}" for value in each.values())) for name, each in spread.items()]
    print(columns(("", "median", "largest"), rows))
    if missed:
        print(f"\nTARGETS MISSED in {len(missed)} of {len(trials)} runs: {named('seed', missed)}.")
    for trial in failed[:MAX_SHOWN]:
        print(f"\nSeed {trial.seed}: {trial.failure}", *trial.faults, sep="\n  ")
        print(f"Replay it: underlay {shlex.join(sys.argv[1:])} --seed {trial.seed} --runs 1")
    if failed[MAX_SHOWN:]:
        print("\nOther seeds that failed:", *(trial.seed for trial in failed[MAX_SHOWN:]))


def conditions_of(loss: str, delay: str, duplication: str = "0") -> "NetworkConditions":
    """Read the options that describe the network between the agents."""
    from launcher.simulator.faults import NetworkConditions

    return NetworkConditions(_share("--loss", loss), _share("--duplication", duplication), _delays_s(delay))


def _share(option: str, text: str) -> float:
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise InputError(f"{option} is {text!r}. Give a share, such as 0.2 or 20%.") from None


def _delays_s(text: str) -> tuple[float, float]:
    least, _, most = text.replace("ms", "").partition("-")
    try:
        return float(least) / 1000, float(most or least) / 1000
    except ValueError:
        raise InputError(f"--delay is {text!r}. Give milliseconds, such as 5 or 1-20.") from None
