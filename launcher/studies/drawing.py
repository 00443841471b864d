"""What all plots of studies share: the canvas, each method's look, and the axes' labels."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from underlay.arrays import Reals
from underlay.atomic import atomic_write
from underlay.errors import InputError

PANEL_INCHES = (5.2, 3.9)
# Okabe and Ito's colours. Dashes and markers differ too, since `fixed` and `proximal` often coincide.
LOOKS = {
    "search": ("#D55E00", "-", "D"),
    "fixed": ("#0072B2", "-", "o"),
    "proximal": ("#E69F00", "--", "x"),
    "shared": ("#009E73", "-.", "s"),
    "subgradient": ("#CC79A7", (0, (5, 1, 1, 1, 1, 1)), "+"),
    "non-robust": ("#333333", ":", "^"),
}
LABELS = {
    "links": "Number of links",
    "snr_db": "SNR (dB)",
    "limit_w": "Interference limit (W)",
    "rho": "Error radius, as ρ = ε² / ‖G‖²",
    "sum_mse": "Sum-MSE (unit-power symbols)",
    "sum_rate_bits": "Sum rate (bit/s/Hz)",
    "geomean_rate_bits": "Geometric mean of the rates (bit/s/Hz)",
    "interference_load": "Interference, as a share of the limit",
    "worst_case_load": "Worst case, as a share of the limit",
    "interference_w": "Interference at the primary (W)",
    "over_limit": "Runs over the limit (%)",
}


def require_matplotlib(otherwise: str = "") -> None:
    """Refuse before the work, not after it."""
    if find_spec("matplotlib") is None:
        raise InputError(f"Plots need Matplotlib. Install it with: pip install 'underlay[plots]'{otherwise}")


@contextmanager
def panels(path: Path, title: str, rows: int = 1, columns: int = 1, stretch: float = 1) -> Iterator[Any]:
    """Yield an array of axes, (rows, columns). Then add one legend for them all, and write the PNG."""
    from matplotlib.figure import Figure

    width, height = PANEL_INCHES
    figure = Figure((width * columns * stretch, height * rows + 0.8), dpi=130, layout="constrained")
    figure.suptitle(title)
    yield figure.subplots(rows, columns, squeeze=False)
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        lines, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, lines, strict=True))
    figure.legend(
        list(entries.values()), list(entries), loc="outside lower center", ncols=len(entries), frameon=False
    )
    with atomic_write(path) as file:
        figure.savefig(file, format="png")


def look(method: str, markers: bool = True) -> dict[str, Any]:
    """Return the arguments that draw a line as this method's."""
    colour, dashes, marker = LOOKS[method]
    line = {"label": method, "color": colour, "linestyle": dashes}
    return line | {"marker": marker, "markerfacecolor": "none"} if markers else line


def draw_cdf(axes: Any, samples: Reals, method: str | None = None) -> None:
    ordered = np.sort(samples)
    shares = np.linspace(0, 1, len(ordered) + 1)
    axes.step([ordered[0], *ordered], shares, where="post", **(look(method, markers=False) if method else {}))
    axes.set_ylabel("Share at or below (CDF)")


def draw_limit(axes: Any, limit_w: float | None) -> None:
    """Mark the limit on an axis in watts or, without a value, on one in shares of the limit."""
    axes.axvline(1 if limit_w is None else limit_w, color="#D00000", linewidth=1, label="limit")
    axes.set_xlabel(LABELS["interference_load" if limit_w is None else "interference_w"])
