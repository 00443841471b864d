"""The options that define the algorithm and its timing, declared once for every command that has them."""

from pathlib import Path
from typing import Annotated, Any

import typer

from launcher.commands.groups import option_group
from underlay.algorithms import load_algorithm
from underlay.errors import InputError
from underlay.problem.objectives import OBJECTIVES, ObjectiveName
from underlay.problem.options import DEFAULT_ALGORITHM, BudgetRule, Budgets, Options, SolverName
from underlay.problem.schedules import ScheduleName
from underlay.problem.slicing import Start
from underlay.problem.timing import AirKind, Timing
from underlay.results.runfolder import read_arrays

_TITLES = ", ".join(each.title for each in OBJECTIVES.values())


def _method(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Method", **more)


def _time(text: str, metavar: str = "SECONDS") -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Time on the air")


def _signals(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Signals", **more)


def _options(
    objective: Annotated[ObjectiveName, _method(f"What to optimise: {_TITLES}.")] = "mse",
    algorithm: Annotated[
        str,
        _method(
            "The links' update rule: a built-in, or your own.", metavar="NAME|FILE.py:CLASS|MODULE:CLASS"
        ),
    ] = DEFAULT_ALGORITHM,
    search: Annotated[str, _method("Candidates to try for a better optimum.", metavar="auto|off|N")] = "auto",
    paper: Annotated[
        bool, _method("The paper's own ascent: from silence, with no search.", "--paper")
    ] = False,
    budgets: Annotated[Budgets, _method("shared: the head moves budget between links.")] = Options.budgets,
    budget_rule: Annotated[BudgetRule, _method("subgradient is the paper's step.")] = Options.budget_rule,
    proximal: Annotated[str, _method("τ, in squared maximum powers.", metavar="auto|off|TAU")] = "auto",
    solver: Annotated[SolverName, _method("What solves a link's update.")] = Options.solver,
    schedule: Annotated[ScheduleName, _method("Who updates when.")] = Options.schedule,
    non_robust: Annotated[
        bool, _method("Trust the estimates. This protects no one.", "--non-robust")
    ] = False,
    tol: Annotated[float, _method("A link moves only to gain this share of its utility.")] = Options.tol,
    max_sweeps: Annotated[int, _method("Give up after this many sweeps.")] = Options.max_sweeps,
    drop_below: Annotated[
        float | None, _method("Ignore cross-channels this far under the noise.", metavar="DB")
    ] = None,
) -> Options:
    load_algorithm(algorithm)  # to refuse a wrong one before anything is started or written
    return Options(
        algorithm=algorithm,
        objective=objective,
        search=_word_or_number("--search", search, "auto", "off", kind=int),
        paper=paper,
        budgets=budgets,
        budget_rule=budget_rule,
        proximal=_word_or_number("--proximal", proximal, "auto", "off"),
        solver=solver,
        schedule=schedule,
        non_robust=non_robust,
        tol=tol,
        max_sweeps=max_sweeps,
        drop_below_db=drop_below,
    )


def _timing(
    lease: Annotated[
        str, _time("How long a shared budget holds without renewal.", "SECONDS|auto|off")
    ] = "auto",
    duration: Annotated[float | None, _time("Stay on the air this long, converged or not.")] = None,
    step_interval: Annotated[
        float, _time("How long each step of a time series lasts.")
    ] = Timing.step_interval_s,
    drift: Annotated[
        float | None,
        _time("How far a channel to a primary moves in a step, as a share of its norm.", "SHARE"),
    ] = None,
    air: Annotated[AirKind, _signals("What carries the signals: covariances, or IQ samples.")] = Timing.air,
    record_iq: Annotated[bool, _signals("Record the primaries' samples as SigMF.", "--record-iq")] = False,
    qam: Annotated[int, _signals("The data's constellation.", metavar="4|16|64")] = Timing.qam,
    sample_rate: Annotated[float, _signals("The most samples a second.", metavar="HZ")] = Timing.sample_rate,
    interferer: Annotated[
        tuple[float, float] | None,
        _signals("Switch an outside interferer on, this far over the noise.", metavar="SECONDS DB"),
    ] = None,
    flowgraph: Annotated[Path | None, _signals("A .grc file of your own.", metavar="FILE")] = None,
) -> Timing:
    lease_s = _word_or_number("--lease", lease, "auto", "off")
    return Timing(
        lease_s=None if lease_s == "off" else lease_s,
        duration_s=duration,
        step_interval_s=step_interval,
        drift=drift,
        air=air,
        record_iq=record_iq,
        qam=qam,
        sample_rate=sample_rate,
        interferer=interferer,
        flowgraph=str(flowgraph) if flowgraph else None,
    )


def _start(
    start: Annotated[Path | None, _method("Go on from this run folder's result.", metavar="DIR")] = None,
) -> Start | None:
    if start is None:
        return None
    arrays = read_arrays(start if start.is_file() else start / "result.npz", "Q", "budgets")
    return Start(arrays["Q"].astype(complex, order="C"), arrays["budgets"].real.astype(float))


def _word_or_number(option: str, text: str, *words: str, kind: type = float) -> Any:
    try:
        return text.lower() if text.lower() in words else kind(text)
    except ValueError:
        raise InputError(f"{option} is {text!r}. Use {', '.join(words)} or a number.") from None


with_options = option_group("options", _options)
with_timing = option_group("timing", _timing)
with_start = option_group("start", _start)
