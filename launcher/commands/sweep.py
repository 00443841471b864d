"""`underlay sweep`"""

import io
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from launcher.commands.computing import Computing, with_computing
from launcher.commands.groups import option_group
from launcher.commands.reading import MinRate, MinSinr, Reading, targets_given
from launcher.commands.simulate import USUAL_DELAY_MS, conditions_of
from launcher.studies.dataset import fingerprint
from launcher.studies.drawing import require_matplotlib
from launcher.studies.findings import Findings
from launcher.studies.folder import SUMMARY, carry_out, claim, usual_folder, write_table
from launcher.studies.plots import draw_all
from launcher.studies.study import METHODS, Study, method_named
from launcher.table import MAX_ROWS, columns
from underlay.algorithms import ALGORITHMS, load_algorithm
from underlay.errors import InputError
from underlay.files.units import watts
from underlay.models import PRESETS
from underlay.problem.objectives import OBJECTIVES, ObjectiveName
from underlay.problem.snapshot import Snapshot

Value = TypeVar("Value")

USUAL_RUNS, USUAL_METHODS = 100, ("fixed", "shared", "non-robust")
SHOWN = {
    "links": ("links", "d"),
    "snr_db": ("SNR (dB)", "g"),
    "limit_w": ("limit (W)", ".3g"),
    "rho": ("rho", "g"),
    "method": ("method", "s"),
    "sum_mse": ("sum-MSE", ".4f"),
    "sum_mse_se": ("± s.e.", ".4f"),
    "sum_rate_bits": ("sum rate (bit/s/Hz)", ".2f"),
    "min_rate_bits": ("lowest rate", ".2f"),
    "targets_met": ("targets met", ".1%"),
    "target_share": ("lowest rate / target", ".3f"),
    "over_limit": ("over the limit", ".1%"),
    "converged": ("converged", ".1%"),
    "time_s": ("seconds", ".3g"),
    "messages": ("messages", ",.0f"),
}


def _axis(text: str, metavar: str, default: str, *names: str) -> Any:
    panel = "Values to combine, separated by commas"
    return typer.Option(
        *names, help=text, metavar=f"{metavar},…", show_default=default, rich_help_panel=panel
    )


def _held(text: str, **more: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="The same in every run", **more)


@dataclass(frozen=True)
class Asked:
    """The options as they were given. Their defaults depend on whether the networks come from a file."""

    runs: Annotated[
        int | None,
        typer.Option(min=1, help="Networks for each combination.", show_default="100, or all entries"),
    ] = None
    seed: Annotated[int, typer.Option(min=0, help="The first network's seed, or the first entry.")] = 0
    snr_db: Annotated[list[str] | None, _axis("Of a direct path at full power.", "DB", "15")] = None
    limit: Annotated[
        list[str] | None, _axis("Of each primary.", "POWER", "4e-7", "--interference-limit", "--limit")
    ] = None
    rho: Annotated[list[str] | None, _axis("The error radius: ε² = rho ‖G‖².", "RHO", "0.05")] = None
    links: Annotated[list[str] | None, _axis("How many links.", "K", "the preset's")] = None
    method: Annotated[
        list[str] | None,
        _axis(
            f"Of {', '.join((*METHODS, *ALGORITHMS))}, FILE.py:CLASS and MODULE:CLASS.",
            "NAME",
            f"{','.join(USUAL_METHODS)}; on the simulator, the built-in algorithms",
        ),
    ] = None
    objective: Annotated[ObjectiveName, _held("What every method optimises.")] = Study.objective
    min_rate: MinRate = None
    min_sinr_db: MinSinr = None
    search: Annotated[str, _held("The candidates of the method `search`.", metavar="auto|off|N")] = "auto"
    preset: Annotated[
        str | None, _held(f"The kind of network: {', '.join(PRESETS)}.", show_default=Study.preset)
    ] = None
    max_power: Annotated[
        str | None, _held("Of each link, such as 23dBm.", metavar="POWER", show_default="1 W")
    ] = None
    antennas: Annotated[
        tuple[int, int, int] | None,
        _held("Transmit, receive and primary antennas.", metavar="M N L", show_default="the preset's"),
    ] = None
    primaries: Annotated[int | None, _held("How many primaries.", min=1, show_default="the preset's")] = None
    tol: Annotated[float, _held("A link moves only to gain this share of its utility.")] = Study.tol
    max_sweeps: Annotated[int, _held("Give a run up after this many sweeps.")] = Study.max_sweeps
    delay: Annotated[
        str | None, _held("Run on the simulator, with messages this late: 5 or 1-20.", metavar="MS[-MS]")
    ] = None
    loss: Annotated[
        str | None, _held("Run on the simulator, and lose these messages: 0.2 or 20%.", metavar="SHARE")
    ] = None

    def on_preset(self) -> Study:
        preset = self.preset or Study.preset
        if preset not in PRESETS:
            raise InputError(f"--preset is {preset!r}. Choose from {', '.join(PRESETS)}.")
        study = self._study()
        return replace(
            study,
            preset=preset,
            links=study.links or (PRESETS[preset].links,),
            snr_db=study.snr_db or Study.snr_db,
            limit_w=study.limit_w or Study.limit_w,
            rho=study.rho or Study.rho,
            max_power_w=watts("--max-power", self.max_power or "1 W"),
            antennas=self.antennas,
            primaries=self.primaries,
            **targets_given(self.min_rate, self.min_sinr_db),
        )

    def on_file(self, path: Path, reading: Reading) -> tuple[Study, Sequence[Snapshot]]:
        """Return the study and the file's entries. Each axis's first value completes a file that has none."""
        study = self._study()
        if self.preset or self.antennas or study.links[1:]:
            raise InputError(
                f"--preset, --antennas and a list of --links draw networks, but {path} holds them."
            )
        if study.snr_db and reading.noise_power:
            raise InputError("--snr-db and --noise-power both set the noise. Give one of the two.")
        reading = replace(
            reading,
            links=next(iter(study.links), None),
            primaries=self.primaries,
            max_power=self.max_power,
            min_rate=self.min_rate,
            min_sinr_db=self.min_sinr_db,
            interference_limit=f"{study.limit_w[0]!r} W" if study.limit_w else None,
            rho=next(iter(study.rho), None),
        )
        if study.snr_db:
            # The noise follows from the channels, so they are first read with any noise at all.
            with redirect_stderr(io.StringIO()):
                dataset = fingerprint(replace(reading, noise_power="1 W").entries(path))
            reading = replace(reading, noise_power=f"{dataset.noise_w(study.snr_db[0] or 0)!r} W")
        entries = reading.entries(path)
        runs = self.runs or len(entries) - self.seed
        if not 0 < runs <= len(entries) - self.seed:
            raise InputError(
                f"{path} has the entries 0 to {len(entries) - 1}. Keep --seed and --runs within them."
            )
        own: dict[str, Any] = {axis: getattr(study, axis) or (None,) for axis in ("snr_db", "limit_w", "rho")}
        if (targets := entries[0].min_rate) is not None:
            own["min_rate"] = tuple(targets.tolist())
        return replace(
            study, runs=runs, links=(entries[0].links,), dataset=fingerprint(entries), **own
        ), entries

    def _study(self) -> Study:
        """Return the study in which an axis that was not given is empty."""
        search: Any = int(self.search) if self.search.isdecimal() else self.search  # `Study.check` judges it
        simulated = self.delay is not None or self.loss is not None
        delay = USUAL_DELAY_MS if self.delay is None else self.delay
        methods = _values("--method", self.method, lambda text: method_named(text.strip()), "names")
        return Study(
            runs=self.runs or USUAL_RUNS,
            seed=self.seed,
            links=_values("--links", self.links, int, "whole numbers"),
            snr_db=_values("--snr-db", self.snr_db, float, "numbers"),
            limit_w=_values("--limit", self.limit, lambda text: watts("--limit", text), "powers"),
            rho=_values("--rho", self.rho, float, "numbers"),
            methods=methods or (tuple(ALGORITHMS) if simulated else USUAL_METHODS),
            objective=self.objective,
            search=search,
            tol=self.tol,
            max_sweeps=self.max_sweeps,
            conditions=conditions_of("0" if self.loss is None else self.loss, delay) if simulated else None,
        )


@option_group("reading", Reading, without={"interference_limit", *(each.name for each in fields(Asked))})
@with_computing
@option_group("asked", Asked)
def command(
    file: Annotated[
        Path | None, typer.Argument(help="Channels whose entries take the place of a preset.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A study that is in it goes on.", show_default="runs/sweep-<id>"),
    ] = None,
    plots: Annotated[bool, typer.Option(help="Draw plots, which need Matplotlib.")] = True,
    *,
    asked: Asked,
    reading: Reading,
    computing: Computing,
) -> None:
    """Compare methods on random networks or a file's entries, over SNR, limit, error radius and size."""
    if file is None and reading != Reading():
        raise InputError("An option describes a channel file, but none is given.")
    study, entries = asked.on_file(file, reading) if file else (asked.on_preset(), ())
    if study.conditions and not asked.method and (study.has_targets or OBJECTIVES[study.objective].levelled):
        study = replace(study, methods=tuple(each for each in study.methods if load_algorithm(each).targets))
    study.check(entries[0] if entries else None)
    if plots:
        require_matplotlib(", or use --no-plots")
    folder = out or usual_folder("sweep", study.identity())
    with computing.workers(folder) as workers, claim(folder, study.identity()):
        findings = carry_out(study, folder, workers, entries=entries)
        write_table(folder / SUMMARY, findings.summary())
        if plots:
            draw_all(findings, folder)
    print(f"{_describe(findings)}\n\nWritten to {folder}")
    if findings.broken:
        raise typer.Exit(3)


def _values(
    option: str, given: list[str] | None, read: Callable[[str], Value], kind: str
) -> tuple[Value, ...]:
    """Return the distinct values of an option that may be repeated, and may list several each time."""
    text = ",".join(given or ())
    try:
        return tuple(dict.fromkeys(map(read, text.split(",")))) if given else ()
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{option} is {text!r}. Give {kind}, separated by commas.") from None


def _describe(findings: Findings) -> str:
    rows = findings.summary()
    shown = {name: look for name, look in SHOWN.items() if rows[0].get(name) is not None}
    objective = OBJECTIVES[findings.study.objective]
    figures = {name: [row[name] for row in rows] for name in (*shown, objective.column)}
    if figures[objective.column] not in (figures[name] for name in shown):
        looks = list(shown.items())
        own = objective.column, (f"{objective.title} ({objective.unit})", ".4g")
        looks.insert(list(shown).index("method") + 1, own)
        shown = dict(looks)
    cells = [[format(row[name], style) for name, (_, style) in shown.items()] for row in rows[:MAX_ROWS]]
    table = columns([title for title, _ in shown.values()], cells)
    more = f"\n... and {len(rows) - MAX_ROWS} more in summary.csv" if rows[MAX_ROWS:] else ""
    return f"Means of {findings.study.runs:,} runs:\n\n{table}{more}"
