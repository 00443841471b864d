"""What all plots of studies share: the canvas, each method's look, and the axes' labels."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from underlay.arrays import Reals
from underlay.atomic import atomic_write
from underlay.errors import InputError
from underlay.problem.objectives import OBJECTIVES, ObjectiveName

PANEL_INCHES = (5.2, 3.9)
# Okabe and Ito's colours. Dashes and markers differ too, since `fixed` and `proximal` often coincide.
LOOKS = {
    "search": ("#D55E00", "-", "D"),
    "best-response": ("#D55E00", "-", "p"),
    "fixed": ("#0072B2", "-", "o"),
    "proximal": ("#E69F00", "--", "x"),
    "shared": ("#009E73", "-.", "s"),
    "subgradient": ("#CC79A7", (0, (5, 1, 1, 1, 1, 1)), "+"),
    "non-robust": ("#333333", ":", "^"),
}
OTHER_COLOURS = ("#0072B2", "#009E73", "#CC79A7", "#333333", "#E69F00", "#56B4E9", "#D55E00")
OTHER_DASHES: tuple[Any, ...] = ("--", "-.", (0, (5, 1, 1, 1, 1, 1)), ":", (0, (8, 2)))
OTHER_MARKERS = "vP<*>hd"
LABELS = {
    **{each.column: f"{each.title[0].upper()}{each.title[1:]} ({each.unit})" for each in OBJECTIVES.values()},
    "time_s": "Time (s)",
    "messages": "Messages delivered",
    "links": "Number of links",
    "snr_db": "SNR (dB)",
    "limit_w": "Interference limit (W)",
    "rho": "Error radius, as ρ = ε² / ‖G‖²",
    "sum_mse": "Sum-MSE (unit-power symbols)",
    "target_share": "Lowest rate, as a share of its target",
    "targets_met": "Runs that meet all targets (%)",
    "interference_load": "Interference, as a share of the limit",
    "worst_case_load": "Worst case, as a share of the limit",
    "interference_w": "Interference at the primary (W)",
    "over_limit": "Runs over the limit (%)",
}


def merits(objective: ObjectiveName, *more: str) -> tuple[str, ...]:
    """Return the measures to draw: the sum-MSE, the sum rate, and what the objective is judged by."""
    return tuple(dict.fromkeys(("sum_mse", "sum_rate_bits", OBJECTIVES[objective].column, *more)))


def require_matplotlib(otherwise: str = "") -> None:
    """Refuse before the work, not after it."""
    if find_spec("matplotlib") is None:
        raise InputError(f"Plots need Matplotlib. Install it with: pip install 'underlay[plots]'{otherwise}")


@contextmanager
def panels(
    path: Path, title: str, rows: int = 1, columns: int = 1, stretch: float = 1, pdf: bool = False
) -> Iterator[Any]:
    """Yield an array of axes, (rows, columns). Then add one legend for them all, and write the PNG.

    pdf: also write a PDF for a paper, whose caption takes the title's place.
    """
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    width, height = PANEL_INCHES
    figure = Figure((width * columns * stretch, height * rows + 0.8), dpi=130, layout="constrained")
    heading = figure.suptitle(title)
    yield figure.subplots(rows, columns, squeeze=False)
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        lines, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, lines, strict=True))
    across = min(len(entries), 2 * columns + 2)
    figure.legend(
        list(entries.values()), list(entries), loc="outside lower center", ncols=across, frameon=False
    )
    with atomic_write(path) as file:
        figure.savefig(file, format="png")
    if pdf:
        heading.set_visible(False)
        # Publishers refuse Matplotlib's usual Type 3 fonts.
        with rc_context({"pdf.fonttype": 42}), atomic_write(path.with_suffix(".pdf")) as file:
            figure.savefig(file, format="pdf", metadata={"Title": title, "CreationDate": None})


def look(method: str, markers: bool = True, among: Sequence[str] = ()) -> dict[str, Any]:
    """Return the arguments that draw a line as this method's. An algorithm takes a free look."""
    if method in LOOKS:
        colour, dashes, marker = LOOKS[method]
    else:
        n = [each for each in among if each not in LOOKS].index(method)
        taken = {LOOKS[each][0] for each in among if each in LOOKS}
        colours = sorted(OTHER_COLOURS, key=lambda each: each in taken)
        colour, marker = colours[n % len(colours)], OTHER_MARKERS[n % len(OTHER_MARKERS)]
        dashes = OTHER_DASHES[n % len(OTHER_DASHES)]
    names = [each.rpartition(":")[2] for each in among]
    name = method.rpartition(":")[2]  # a class goes without its file, unless two have one name
    line = {"label": name if names.count(name) == 1 else str(method), "color": colour, "linestyle": dashes}
    return line | {"marker": marker, "markerfacecolor": "none"} if markers else line


def draw_cdf(axes: Any, samples: Reals, method: str | None = None, among: Sequence[str] = ()) -> None:
    ordered = np.sort(samples)
    shares = np.linspace(0, 1, len(ordered) + 1)
    axes.step([ordered[0], *ordered], shares, where="post", **(look(method, False, among) if method else {}))
    axes.set_ylabel("Share at or below (CDF)")


def draw_limit(axes: Any, limit_w: float | None) -> None:
    """Mark the limit on an axis in watts or, without a value, on one in shares of the limit."""
    axes.axvline(1 if limit_w is None else limit_w, color="#D00000", linewidth=1, label="limit")
    axes.set_xlabel(LABELS["interference_load" if limit_w is None else "interference_w"])
