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
from launcher.table import MAX_ROWS, columns
from underlay.errors import InputError, naming
from underlay.results.beams import read_beams
from underlay.results.evaluation import Evaluation, evaluate
from underlay.results.limits import percent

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
    """Score anyone's beamformers. Exit with 1 if they break a limit."""
    if (beams / "Q.npy").exists() and (beams / "study.json").exists() and not (beams / SUMMARY).exists():
        raise InputError(f"{beams} is not finished. Repeat its `solve --each` command, which goes on.")
    scored = [_scored(path, reading, beams, pages) for path in (snapshot, against) if path]
    if as_json:
        figures = scored[0] | ({"against": scored[1]} if against else {})
        print(json.dumps(figures, default=lambda array: array.tolist()))
    else:
        print(_describe(*scored))
    raise typer.Exit(0 if all(np.all(each["safe"]) for each in scored) else 1)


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

    def gathered(parts: list[Evaluation]) -> Figures:
        arrays = {name: np.array([getattr(each, name) for each in parts]) for name in FIGURES}
        return {
            name: each.reshape(batch + each.shape[parts[0].Q.ndim - 2 :]) for name, each in arrays.items()
        }

    return gathered(evaluations) | {"scaled": gathered([each.scaled for each in evaluations])}


def _describe(given: Figures, other: Figures | None = None) -> str:
    rows, parts = [], []
    for title, figures in (("as given", given), ("on the other channels", other)):
        if figures:
            rows.append(_row(title, figures))
            rows += [_row("  scaled to fit", figures["scaled"])] * (not figures["safe"].all())
    if given["safe"].ndim:
        parts.append(
            f"{given['safe'].size:,} designs. The table gives means, and the largest shares of a limit."
        )
    else:
        links = zip(given["mse"], given["rate_bits"], given["power_w"], strict=True)
        cells = [
            (k, f"{mse:.4f}", f"{rate:.2f}", f"{power:.3g}") for k, (mse, rate, power) in enumerate(links)
        ]
        more = f"\n... and {len(cells) - MAX_ROWS} more with --json" * (len(cells) > MAX_ROWS)
        parts.append(columns(("link", "MSE", "rate (bit/s/Hz)", "power (W)"), cells[:MAX_ROWS]) + more)
    parts.append(columns(HEADER, rows, left=[0]))
    if other:
        mse, rate = (other[name].mean() - given[name].mean() for name in ("sum_mse", "sum_rate_bits"))
        parts.append(
            f"The other channels change the sum-MSE by {mse:+.5f}, and the sum rate by {rate:+.2f} bit/s/Hz."
        )
    return "\n\n".join(parts)


def _row(title: str, figures: Figures) -> tuple[str, ...]:
    safe = figures["safe"]
    return (
        title,
        f"{figures['sum_mse'].mean():.5f}",
        f"{figures['sum_rate_bits'].mean():.2f}",
        f"{figures['power_w'].sum(axis=-1).mean():.3g}",
        *(percent(figures[name].max(), 1) for name in ("load", "power_load")),
        "yes" if safe.all() else f"only {safe.sum():,}" if safe.any() else "NO",
    )
