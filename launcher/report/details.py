"""The foot of the page: each link's figures, the messages and faults, and the options."""

import math
from dataclasses import asdict

import numpy as np

from launcher.report.chart import bars
from launcher.report.data import ReportData
from launcher.report.markup import Markup, join, note, panel, table, tag
from launcher.report.palette import link_colours
from launcher.report.quantities import counted, power, unit_for
from launcher.table import Columns, limit_change_columns, link_columns, link_remarks, rows_of, station_columns
from underlay.results.targets import targets_of

MAX_EVENTS = 100
ROWS_IN_ONE_TABLE = 12


def link_charts(data: ReportData) -> Markup:
    result = data.result
    mse, rates, powers = result.mse, result.rate_bits, result.power_w
    colours = link_colours(result.snapshot)
    size, unit = unit_for(powers.max(), "W")
    targets = targets_of(result.snapshot)
    rate_chart = bars("Rate (bit/s/Hz)", rates, colours, least=targets.max())
    for k in np.flatnonzero(targets).tolist():
        rate_chart.line([k - 0.46, k + 0.46], [targets[k]] * 2, "own", f"link {k}'s target: {targets[k]:.4g}")
    return join(
        tag("div.heading", tag("h2", "Links")),
        tag(
            "section",
            panel("MSE", bars("MSE (sum over streams)", mse, colours).svg()),
            panel("Rate" + ", with a line at each target" * bool(targets.any()), rate_chart.svg()),
            panel("Transmit power", bars(f"Power ({unit})", powers / size, colours).svg()),
        ),
    )


def record(data: ReportData) -> Markup:
    result = data.result
    counts = {
        "Messages received": result.messages,
        "Bytes received": result.bytes,
        "Messages refused": result.dropped,
        "Updates that fell back on Clarabel": result.fallbacks,
        "Updates that no solver could certify": result.failures,
    }
    if result.candidates:
        counts["Candidates that the search tried"] = result.candidates
    if data.certificate:
        counts["Changes on the air that were checked"] = data.certificate.air_events
    events = [(f"{seconds:.2f}", agent, what) for seconds, agent, what in result.events[-MAX_EVENTS:]]
    earlier = len(result.events) - len(events)
    options = [
        (name, "none" if value is None else str(value)) for name, value in asdict(result.options).items()
    ]
    return join(
        tag("div.heading", tag("h2", "Messages and faults")),
        tag(
            "section",
            panel("Counts", table((), [(name, f"{count:,}") for name, count in counts.items()])),
            panel(
                "Events",
                note(f"{counted(earlier, 'earlier event')} not shown; see summary.json.")
                if earlier
                else None,
                table(("Time (s)", "Agent", "Event"), events, "words") if events else note("None."),
            ),
            panel("Options", table((), options)),
            panel("Changes of a limit", column_table(limit_change_columns(result)), wide=True)
            if result.limit_changes
            else None,
        ),
    )


def link_tables(data: ReportData) -> Markup:
    result, figures = data.result, link_columns(data.result)
    remarks = link_remarks(result)
    states = [remarks.get(k, state) if state == "present" else state for k, state in enumerate(data.links)]
    columns: Columns = {
        "link": figures["link"],
        "state": [tag(f"span.state.{state}", state) for state in states],
    }
    shown = ("station", "weight", "MSE", "rate (bit/s/Hz)", "target", "margin")
    columns |= {name: figures[name] for name in shown if name in figures}
    columns["power"] = list(map(power, result.power_w))
    stations = station_columns(result)
    return join(
        side_by_side("Each link", columns, "links"),
        side_by_side("Each station", stations, "stations") if stations else None,
    )


def column_table(columns: Columns, rows: slice = slice(None)) -> Markup:
    return table([each[0].upper() + each[1:] for each in columns], rows_of(columns)[rows])


def side_by_side(title: str, columns: Columns, name: str) -> Markup:
    """Return a long table as up to three short ones."""
    count = len(rows_of(columns))
    length = max(math.ceil(count / 3), ROWS_IN_ONE_TABLE)
    tables = [column_table(columns, slice(first, first + length)) for first in range(0, count, length)]
    return join(tag("div.heading", tag("h2", title)), tag("div.panel.full", *tables, id=name))
