"""With samples on the air: what was measured beside what was predicted, and each link's constellation."""

import numpy as np

from launcher.report.data import ReportData
from launcher.report.details import column_table
from launcher.report.markup import Markup, join, note, panel, tag
from launcher.report.palette import link_colours
from launcher.report.quantities import counted
from launcher.table import Columns, link_columns, primary_columns
from underlay.arrays import Matrix

MAX_CONSTELLATIONS = 24
SIZE, MARGIN = 160, 26
REACH = 1.8  # of the axes; the ideal points have unit power


def measurements(data: ReportData) -> Markup:
    result, measured = data.result, data.result.measured
    if measured is None:
        return join()
    links = _some(link_columns(result), "link", "MSE", "measured MSE", "BER", "measured BER")
    readings = primary_columns(result)
    readings["measured (W)"] = [
        tag("b.bad", f"{text} ▲") if over else text
        for text, over in zip(readings["measured (W)"], result.measured_over_limit, strict=True)
    ]
    meters = _some(readings, "primary", "predicted (W)", "measured (W)", "limit (W)")
    colours, rest = link_colours(result.snapshot), result.snapshot.links - MAX_CONSTELLATIONS
    figures = [
        tag("figure", _constellation(symbols, colours[k], k), tag("figcaption", f"link {k}"))
        for k, symbols in enumerate(measured.constellations[:MAX_CONSTELLATIONS])
    ]
    return join(
        tag(
            "div.heading",
            tag("h2", "Predicted and measured"),
            tag("p", "means over the last stretch of samples, ± one standard error"),
        ),
        tag(
            "section",
            panel("At the receivers", links, wide=True),
            panel("At the primaries' meters", meters if result.snapshot.primaries else note("No primary.")),
            tag(
                "div.panel.row",
                tag("h3", "Equalised symbols"),
                tag("div.constellations", *figures),
                note(f"{counted(rest, 'more link')} not shown.") if rest > 0 else None,
            ),
            id="measured",
        ),
    )


def _some(columns: Columns, *headings: str) -> Markup:
    return column_table({heading: columns[heading] for heading in headings})


def _constellation(symbols: Matrix, colour: str, link: int) -> Markup:
    """Draw the symbols as dots. Those beyond the axes lie on the frame."""
    symbols, half = symbols[np.isfinite(symbols)], SIZE // 2
    places = (np.clip([symbols.real, -symbols.imag], -REACH, REACH).T / REACH + 1) * half + [MARGIN, 0]
    return tag(
        "svg",
        tag("rect.frame", x=MARGIN, y=0, width=SIZE, height=SIZE),
        tag("line.grid", x1=MARGIN, x2=MARGIN + SIZE, y1=half, y2=half),
        tag("line.grid", x1=MARGIN + half, x2=MARGIN + half, y1=0, y2=SIZE),
        tag("text.label", "Re", x=MARGIN + half, y=SIZE + 15),
        tag("text.label", "Im", x=MARGIN - 13, y=half + 4),
        tag(f"path.dots.{colour}", d="".join(f"M{x:.1f} {y:.1f}h0" for x, y in places.tolist()))
        if len(symbols)
        else tag("text", "no stream", x=MARGIN + half, y=half - 8),
        viewBox=f"0 -1 {SIZE + MARGIN + 1} {SIZE + MARGIN + 1}",
        role="img",
        aria_label=f"Constellation of link {link}",
    )
