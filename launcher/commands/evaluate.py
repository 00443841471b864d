"""`underlay evaluate`"""

import json
import math
import sys
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from launcher.commands.reading import ChannelFile, Reading, with_reading
from launcher.studies.folder import SUMMARY
from launcher.table import MAX_ROWS, columns, rows_of, target_columns
from underlay.errors import InputError, naming
from underlay.results.beams import read_beams
from underlay.results.evaluation import Evaluation, evaluate
from underlay.results.limits import percent
from underlay.results.targets import share_text

Figures = dict[str, Any]

FIGURES = (
    "safe",
    "sum_mse",
    "sum_rate_bits",
    "load",
    "power_load",
    "mse",
    "rate_bits",
    "power_w",
    "worst_case_w",
)
WITH_TARGETS = ("targets_met", "target_share", "margin_bits")
HEADER = ("", "sum-MSE", "sum rate (bit/s/Hz)", "power (W)", "worst case / limit", "power / limit", "safe")


@with_reading
def command(
    snapshot: ChannelFile,
    beams: Annotated[
        Path, typer.Argument(help="A folder of `run`, `solve` or `solve --each`, or a file with F or Q.")
    ],
    against: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also score them on these channels, such as the true ones."),
    ] = None,
    pages: Annotated[
        bool | None,
        typer.Option("--pages/--no-pages", help="Link k is F(:, :, k).", show_default="as the shape says"),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every figure, as JSON.")] = False,
    *,
    reading: Reading,
) -> None:
    """Score anyone's beamformers. Exit with 1 if they break a limit, and with 3 if they miss a target."""
    if (beams / "Q.npy").exists() and (beams / "study.json").exists() and not (beams / SUMMARY).exists():
        raise InputError(f"{beams} is not finished. Repeat its `solve --each` command, which goes on.")
    scored = [_scored(path, reading, beams, pages) for path in (snapshot, against) if path]
    if as_json:
        figures = scored[0] | ({"against": scored[1]} if against else {})
        print(json.dumps(figures, default=lambda array: array.tolist()))
    else:
        print(_describe(*scored))
    safe, met = (all(np.all(each.get(name, True)) for each in scored) for name in ("safe", "targets_met"))
    raise typer.Exit(1 if not safe else 0 if met else 3)


def _scored(path: Path, reading: Reading, beams: Path, pages: bool | None) -> Figures:
    entries = reading.entries(path)
    with naming(beams):
        covariances = read_beams(beams, entries[-1], pages)
        if covariances.ndim == 3 and len(entries) > 1:
            print(
                f"note: {path}: A lone design is scored on the last of {len(entries)} entries.",
                file=sys.stderr,
            )
        if covariances.ndim == 3 or len(entries) == 1:
            return _figures([evaluate(entries[-1], Q=covariances)], covariances.shape[:-3])
        if not entries.notes:  # one of Underlay's own snapshots, whose entries differ only in their channels
            whole = evaluate(entries.as_series().snapshot, Q=covariances)
            return _figures([whole], whole.Q.shape[:-3])
        if (count := math.prod(batch := covariances.shape[:-3])) not in (1, len(entries)):
            raise InputError(
                f"holds {count} designs, but {path} has {len(entries)} entries. "
                "Give one for each entry, or choose entries with --batch, --steps or --subcarrier."
            )
        designs = covariances.reshape(count, *covariances.shape[-3:])
        each = [evaluate(entry, Q=designs[number % count]) for number, entry in enumerate(entries)]
        return _figures(each, batch if count > 1 else (len(each),))


def _figures(evaluations: list[Evaluation], batch: tuple[int, ...]) -> Figures:
    """Return the figures of the designs as they are, and under "scaled" those of the designs that fit."""
    min_rate = evaluations[-1].snapshot.min_rate
    names = FIGURES + WITH_TARGETS * (min_rate is not None)

    def gathered(parts: list[Evaluation]) -> Figures:
        arrays = {name: np.array([getattr(each, name) for each in parts]) for name in names}
        return {
            name: each.reshape(batch + each.shape[parts[0].Q.ndim - 2 :]) for name, each in arrays.items()
        }

    figures = gathered(evaluations) | ({} if min_rate is None else {"min_rate": min_rate})
    return figures | {"scaled": gathered([each.scaled for each in evaluations])}


def _describe(given: Figures, other: Figures | None = None) -> str:
    rows, parts = [], []
    targeted = any("min_rate" in each for each in (given, other or {}))
    for title, figures in (("as given", given), ("on the other channels", other)):
        if figures:
            rows.append(_row(title, figures, targeted))
            rows += [_row("  scaled to fit", figures["scaled"], targeted)] * (not figures["safe"].all())
    if given["safe"].ndim:
        parts.append(
            f"{given['safe'].size:,} designs. The table gives means, and the largest shares of a limit."
        )
    else:
        links = {
            "link": list(map(str, range(len(given["mse"])))),
            "MSE": [f"{each:.4f}" for each in given["mse"]],
            "rate (bit/s/Hz)": [f"{each:.2f}" for each in given["rate_bits"]],
            **(target_columns(given["min_rate"], given["margin_bits"]) if "min_rate" in given else {}),
            "power (W)": [f"{each:.3g}" for each in given["power_w"]],
        }
        cells = rows_of(links)
        more = f"\n... and {len(cells) - MAX_ROWS} more with --json" * (len(cells) > MAX_ROWS)
        parts.append(columns(list(links), cells[:MAX_ROWS]) + more)
    parts.append(columns(HEADER + ("lowest rate / target", "targets met") * targeted, rows, left=[0]))
    if other:
        mse, rate = (other[name].mean() - given[name].mean() for name in ("sum_mse", "sum_rate_bits"))
        parts.append(
            f"The other channels change the sum-MSE by {mse:+.5f}, and the sum rate by {rate:+.2f} bit/s/Hz."
        )
    return "\n\n".join(parts)


def _row(title: str, figures: Figures, targeted: bool) -> tuple[str, ...]:
    targets = ("-", "-") * targeted
    if "targets_met" in figures:
        targets = share_text(figures["target_share"].min()), _verdict(figures["targets_met"])
    return (
        title,
        f"{figures['sum_mse'].mean():.5f}",
        f"{figures['sum_rate_bits'].mean():.2f}",
        f"{figures['power_w'].sum(axis=-1).mean():.3g}",
        *(percent(figures[name].max(), 1) for name in ("load", "power_load")),
        _verdict(figures["safe"]),
        *targets,
    )


def _verdict(holds: Any) -> str:
    return "yes" if holds.all() else f"only {holds.sum():,}" if holds.any() else "NO"
