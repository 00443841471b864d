"""What the primaries had to bear, and how their limits were shared out, in % of the limit then in force."""

import numpy as np

from launcher.report.axes import Axis, linear, logarithmic
from launcher.report.chart import Chart, bars, highest, spread
from launcher.report.data import ReportData
from launcher.report.details import side_by_side
from launcher.report.markup import Markup, join, legend, note, panel, percent, table, tag
from launcher.report.palette import Palette
from launcher.report.quantities import dbm, power, unit_for
from launcher.report.timeline import limits_over, shares_of
from launcher.table import Columns
from underlay.arrays import Indices, Reals
from underlay.problem.members import first_members, station_sums
from underlay.results.certificate import ROUNDING
from underlay.results.limits import limits_at, turning_points
from underlay.results.notices import transmitter_noun
from underlay.results.result import Result

MAX_DRAWN = 4
BINDING = 0.99  # of its limit
WORST_CASE = "Worst case (% of limit)"


def primaries(data: ReportData) -> Markup:
    count = data.result.snapshot.primaries
    if count <= MAX_DRAWN:
        return join(*(_primary(data, p) for p in range(count)))
    drawn = _tightest(data)
    return join(_summary(data, drawn), *(_primary(data, p) for p in drawn))


def primary_table(data: ReportData) -> Markup:
    result = data.result
    columns: Columns = {
        "primary": [str(p) for p in range(result.snapshot.primaries)],
        "limit": list(map(dbm, result.limit_w)),
        "worst case": list(map(dbm, _worst_cases_w(data))),
        "peak / limit": list(map(percent, data.peaks)),
    }
    if result.measured:
        columns["measured"] = [_reading(result, p) for p in range(result.snapshot.primaries)]
    return side_by_side("Each primary", columns, "primaries") if result.snapshot.primaries else join()


def _worst_cases_w(data: ReportData) -> Reals:
    loads, limits = data.shares.sum(axis=1), data.result.limit_w
    watts: Reals = np.multiply(loads, limits, data.result.worst_case_w.sum(axis=1), where=np.isfinite(loads))
    return watts


def _reading(result: Result, p: int) -> str:
    if result.measured is None or np.isnan(watts := result.measured.primary_w[p]):
        return "-"
    return tag("b.bad", f"{dbm(watts)} ▲") if result.measured_over_limit[p] else dbm(watts)


def _over(data: ReportData) -> list[int]:
    return np.flatnonzero((data.peaks > 1 + ROUNDING) | data.result.measured_over_limit).tolist()


def _tightest(data: ReportData) -> list[int]:
    """Return the primaries to draw: any over its limit, then the fullest, then those that cost the most."""
    result, over = data.result, set(_over(data))
    loads, costs = np.minimum(data.shares.sum(axis=1), BINDING), np.zeros(result.snapshot.primaries)
    if result.trace.frames:
        costs = (result.trace.frames[-1].multipliers * result.trace.frames[-1].budgets).sum(axis=1)
    ranked = sorted(range(len(loads)), key=lambda p: (p in over and data.peaks[p] + 1, loads[p], costs[p]))
    return sorted(ranked[-MAX_DRAWN:])


def _summary(data: ReportData, drawn: list[int]) -> Markup:
    loads, over = data.shares.sum(axis=1), _over(data)
    colours = ["bad" if p in over else "c0" if p in drawn else "grey0" for p in range(len(loads))]
    now, peak = (bars(WORST_CASE, 100 * each, colours, "primary", least=100) for each in (loads, data.peaks))
    now.limit()
    peak.limit()
    counts = {
        "Primaries": len(loads),
        "Over the limit, at any time or by the meter": len(over),
        f"At {BINDING:.0%} of the limit or more": int((loads >= BINDING).sum()),
        "Under half of the limit": int((loads < 0.5).sum()),
    }
    key = [("c0", "drawn below"), ("grey0", "other"), *[("bad", "over the limit")] * bool(over)]
    return join(
        tag(
            "div.heading",
            tag("h2", "All primaries"),
            tag("p", f"the {len(drawn)} tightest are drawn below"),
            legend(key),
        ),
        tag(
            "section",
            panel("Worst case now" if data.running else "Worst case in the result", now.svg()),
            panel("Peak over time", peak.svg()) if data.timelines else None,
            panel("Counts", table((), [(name, f"{count:,}") for name, count in counts.items()])),
            id="all-primaries",
        ),
    )


def _primary(data: ReportData, p: int) -> Markup:
    result = data.result
    snapshot, final, shown = result.snapshot, data.shares[p], spread(len(result.trace.frames))
    frames = [result.trace.frames[i] for i in shown]
    sweeps = np.array([frame.sweep for frame in frames], float)
    limits = _limits_by_sweep(result, p)[shown]
    budgets = np.array(
        [shares_of(each.budgets[p], limit) for each, limit in zip(frames, limits, strict=True)]
    )
    multipliers = np.array([frame.multipliers[p] for frame in frames])
    if frames and budgets.shape[1] > snapshot.stations:
        budgets = station_sums(snapshot, budgets, axis=1)
    if frames and multipliers.shape[1] > snapshot.stations:
        multipliers = multipliers[:, first_members(snapshot)]
    borne = data.timelines[p].shares.mean(axis=0) if data.timelines else final
    palette = Palette(borne + 1e-3 * np.max([final, *budgets], axis=0), transmitter_noun(snapshot))

    facts = [f"limit {power(result.limit_w[p])}"]
    if _limit_changes(result, p):
        facts[0] += f", at first {power(snapshot.interference_limit[p])}; dotted lines mark the changes"
    facts.append(f" · worst case {power(_worst_cases_w(data)[p])}")
    if data.timelines and data.certificate:
        facts += [" · peak on the air ", percent(data.timelines[p].peak)]
    if result.measured:
        facts += [" · measured ", _reading(result, p)]
    unswept = note("No sweep has finished.")
    return join(
        tag("div.heading", tag("h2", f"Primary {p}"), tag("p", *facts), palette.legend()),
        tag(
            "section.primary",
            _worst_case(data, p, final, palette),
            panel("Budgets by sweep", _budgets(result, p, shown, budgets, palette) if frames else unswept),
            panel("Multipliers by sweep", _multipliers(sweeps, multipliers, palette) if frames else unswept),
        ),
    )


def _worst_case(data: ReportData, p: int, final: Reals, palette: Palette) -> Markup:
    if not data.timelines:
        colours = {k: colour for links, colour, _ in palette.bands for k in links}
        noun = transmitter_noun(data.result.snapshot)
        chart = bars(WORST_CASE, 100 * final, [colours.get(k, "grey0") for k in range(len(final))], noun)
        return panel(f"Worst case by {noun}, in the result", chart.svg())
    seconds, shares = data.timelines[p]
    size, unit = unit_for(min(seconds[-1], 1), "s")
    times = seconds / size
    y = linear(WORST_CASE, 0, 114 * max(highest(shares.sum(axis=1)), 1))
    chart = _stack(linear(f"Time on the air ({unit})", times[0], times[-1]), y, times, shares, palette)
    for t, name in _limit_changes(data.result, p):
        chart.moment((t - (data.origin or data.result.started_at or 0)) / size, name)
    source = "from the air logs" if data.certificate else "as the links report it"
    return panel(f"Worst case over time, {source}", chart.svg())


def _budgets(result: Result, p: int, shown: Indices, budgets: Reals, palette: Palette) -> Markup:
    sweeps = np.array([0, *(result.trace.frames[i].sweep for i in shown)], float)
    # The axis is fixed: a budget that was reported before its limit fell would dwarf all the others.
    x, y = linear("Sweep", 0, sweeps[-1], whole=True), linear("Budget (% of limit)", 0, 114)
    chart = _stack(x, y, sweeps, budgets, palette)
    for t, name in _limit_changes(result, p):
        chart.moment(sweeps[np.searchsorted(_sweep_ends(result)[shown], t)], name)
    return chart.svg()


def _sweep_ends(result: Result) -> Reals:
    return np.array([frame.seconds + (result.started_at or 0) for frame in result.trace.frames])


def _limits_by_sweep(result: Result, p: int) -> Reals:
    """Return the limit at the end of each frame's sweep, or at its start if the budgets are still of then."""
    limits = limits_over(result.snapshot, result.limit_changes, np.r_[-np.inf, _sweep_ends(result)])[:, p]
    held = np.array([frame.budgets[p].sum() for frame in result.trace.frames])
    return np.where(held > limits[1:] * (1 + ROUNDING), np.maximum(limits[:-1], limits[1:]), limits[1:])


def _limit_changes(result: Result, p: int) -> list[tuple[float, str]]:
    """Return each Unix time at which another limit came into force, and the words for it."""
    first_w, changes = result.snapshot.interference_limit, result.limit_changes
    turns = turning_points(change for change in changes if change.primary == p)
    levels = [first_w[p], *(limits_at(first_w, changes, t)[p] for t in turns)]
    steps = zip(turns, levels, levels[1:], strict=False)
    return [(t, f"the limit becomes {power(after)}") for t, before, after in steps if after != before]


def _stack(x: Axis, y: Axis, xs: Reals, shares: Reals, palette: Palette) -> Chart:
    """Stack the links' shares of the limit, (n, K), each row of which holds between two of the n + 1 `xs`."""
    chart = Chart(x, y)
    lower = np.zeros(len(shares))
    for links, colour, name in palette.bands:
        upper = lower + 100 * shares[:, links].sum(axis=1)
        chart.band(xs, lower, upper, colour, name)
        lower = upper
    chart.limit()
    return chart


def _multipliers(sweeps: Reals, multipliers: Reals, palette: Palette) -> Markup:
    if multipliers.max() <= 0:
        return note("All multipliers are zero: this limit holds no link back.")
    x = linear("Sweep", 0, sweeps[-1], whole=True)
    y = logarithmic("Multiplier (utility per W)", multipliers)
    chart = Chart(x, y)
    for links, colour, name in reversed(palette.bands):
        if len(links) == 1:
            own = multipliers[:, links[0]]
            # A budget that does not bind leaves a gap, where a line to the floor would hide the others.
            edges = np.flatnonzero(np.diff(np.r_[False, own >= y.low, False]))
            for first, end in edges.reshape(-1, 2):
                chart.line(sweeps[first:end], own[first:end], colour, name)
    return chart.svg()
