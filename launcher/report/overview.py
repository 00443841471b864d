"""The top of the page: how the run ended, its key figures, and what it gained over the baselines."""

from collections import Counter
from datetime import UTC, datetime
from importlib.metadata import version

import numpy as np

from launcher.report.axes import Axis, linear
from launcher.report.chart import Chart, spread
from launcher.report.convergence import from_reports
from launcher.report.data import ReportData
from launcher.report.markup import Markup, join, legend, note, panel, percent, table, tag
from launcher.report.quantities import counted, duration, prefixed, unit_for
from underlay.arrays import Reals
from underlay.baselines import Score, score
from underlay.results.certificate import CANNOT_TELL
from underlay.results.limits import load
from underlay.results.merit import merit_of
from underlay.results.notices import named, notices
from underlay.results.result import NON_ROBUST_WARNING, Result
from underlay.results.targets import share_text

MAX_LARGE_TILES, MAX_NUMBERED_TILES = 17, 100
MAX_LABEL = 26  # letters that fit along a chart's height
ENDINGS = {
    "converged": ("good", "Converged"),
    "ran_duration": ("good", "Ran its duration"),
    "not_converged": ("warn", "Did not converge"),
    "link_lost": ("warn", "Lost a link"),
    "interrupted": ("warn", "Interrupted"),
}
VERDICTS = {"protected": "good", "cannot tell": "warn", "not protected": "bad"}
BASELINES = {
    "paper": ("The paper's ascent", "from silence, with no search"),
    "equal_budgets": ("Equal budgets", "each limit split evenly, and never moved"),
    "non_robust": ("Non-robust", "trusts the channel estimates"),
    "isotropic": ("Isotropic", "no beamforming; power backed off to the limit"),
}


def heading(data: ReportData) -> Markup:
    result, snapshot = data.result, data.result.snapshot
    underway = ("busy", "Waiting for agents" if "waiting" in (*data.links, data.head) else "Running")
    tone, status = underway if data.running else ENDINGS[result.status]
    facts = [
        counted(snapshot.links, "link"),
        *[counted(snapshot.stations, "station")] * (snapshot.stations < snapshot.links),
        counted(snapshot.primaries, "primary", "primaries"),
        *[f"{snapshot.steps:,} steps, figures of the last"] * (snapshot.steps > 1),
        f"{result.options.budgets} budgets",
        f"{result.options.schedule} schedule",
        f"objective {result.options.objective}",
    ]
    faults = data.certificate.faults if data.certificate else _meter_faults(result)
    if result.missed and not data.running:
        tone, status = "warn", f"Targets missed · {status}"
    if result.failed:
        tone, status = "bad", f"Failed: over a limit · {status}"
    warnings = [NON_ROBUST_WARNING] * result.options.non_robust
    warnings += [
        f"{each[0].upper()}{each[1:]}." if each.startswith(CANNOT_TELL) else f"Fault: {each}."
        for each in faults
    ]
    # Until a run has ended, silence and starvation may be only its first sweeps.
    remarks = (
        [] if data.running else [*notices(result), *(data.certificate.caveats if data.certificate else ())]
    )
    return join(
        tag(
            "header",
            tag("h1", tag("span", "Underlay"), " ", data.title),
            tag(f"span.badge.{tone}", status, id="status"),
            tag("p", " · ".join(facts)),
        ),
        tag("p", _provenance(data), id="provenance"),
        *(tag("p.alert", warning) for warning in warnings),
        *(tag("p.notice", remark.replace("`", "")) for remark in remarks),
    )


def _meter_faults(result: Result) -> tuple[str, ...]:
    over = np.flatnonzero(result.measured_over_limit).tolist()
    return (f"the meter of {named('primary', over)} reads more than the limit",) if over else ()


def _provenance(data: ReportData) -> str:
    made = f"Page made on {datetime.now(UTC):%Y-%m-%d} by Underlay {version('underlay')}."
    if data.result.started_at is None:
        return made
    return (
        f"On the air from {datetime.fromtimestamp(data.result.started_at, UTC):%Y-%m-%d %H:%M:%S} UTC. {made}"
    )


def overview(data: ReportData) -> Markup:
    own = score(data.result)
    # While a run goes on there are no baselines, and the agents' states take their place.
    beside = _comparison(data, own) if data.baselines else _agents(data)
    return join(tag("div.cards", *_cards(data, own)), tag("section", _convergence(data), beside))


def _cards(data: ReportData, own: Score) -> list[Markup]:
    result, certificate = data.result, data.certificate
    if not result.snapshot.primaries:
        protection = _card("Worst case", "none", "there is no primary")
    elif result.measured and (over := result.measured_over_limit).any():
        share = load(result.measured.primary_w[over], result.limit_w[over])
        protection = _card("Measured power", f"{share:.1%}", "of a limit: ", tag("b.bad", "not protected"))
    elif certificate is None:
        protection = _card(
            "Worst case", f"{data.shares.sum(axis=1).max():.1%}", "of a limit, as the links report"
        )
    else:
        peak = max(certificate.peak_load, certificate.final_load)
        when = "at any instant" if certificate.air_events else "in the result"
        verdict = certificate.verdict
        when = "in what is left" if verdict == "cannot tell" else when
        protection = _card(
            "Peak worst case", f"{peak:.1%}", f"of a limit {when}: ", tag(f"b.{VERDICTS[verdict]}", verdict)
        )
    traffic = prefixed(result.bytes, "B") if data.running or result.messages else "solved in one process"
    merit = merit_of(result)
    effort = f", and {counted(result.candidates, 'candidate')}" * bool(result.candidates)
    unit = (merit.unit or "the objective") + ", of the links present" * bool(result.lost and merit.unit)
    return [
        *[_card(merit.name, merit.text(merit.of(result)), unit)] * merit.is_extra,
        *_target_card(data),
        _card("Sum-MSE", f"{own.sum_mse:.4f}", f"silence would give {result.snapshot.tx_antennas.sum()}"),
        protection,
        _card("Sum rate", f"{own.rate_bits:.2f}", "bit/s/Hz"),
        _card("Sweeps", f"{result.sweeps:,}", f"in {duration(result.seconds)}{effort}"),
        _card("Messages", f"{result.messages:,}", traffic),
    ]


def _target_card(data: ReportData) -> list[Markup]:
    result = data.result
    if result.snapshot.min_rate is None:
        return []
    count = np.count_nonzero(result.snapshot.min_rate)
    figure = f"{count - len(result.missed):,} of {count:,}"
    return [_card("Targets met", figure, "lowest rate / target: ", _target_share(result))]


def _target_share(design: Result) -> Markup:
    return tag("b.good" if design.targets_met else "b.warn", share_text(design.target_share))


def _card(name: str, figure: str, *detail: str) -> Markup:
    return tag("div.card", tag("h3", name), tag("strong", figure), tag("p", *detail))


def _convergence(data: ReportData) -> Markup:
    result, merit = data.result, merit_of(data.result)
    if curve := data.logged or from_reports(result):
        size, unit = unit_for(min(curve.seconds[-1], 1), "s")
        times = curve.seconds / size
        x = linear(f"Time on the air ({unit})", times[0], times[-1])
        chart = _merit_chart(data, x, times.repeat(2)[1:-1], curve.figures.repeat(2))
        source = "from the air logs" if data.logged else "as the links report it"
        remark = note("A link that is silent is left out.") if merit.objective.serves_all else None
        return panel(f"{merit.name} over time, {source}", chart, remark)
    if data.running:
        return panel(f"{merit.name} over time", note("Nothing is on the air yet."))
    frames = result.trace.frames
    if not frames:
        return panel(f"{merit.name} by sweep", note("No sweep has finished."))
    shown = [frames[i] for i in spread(len(frames))]
    sweeps, sum_mses, utilities = np.array([(each.sweep, each.sum_mse, each.value) for each in shown]).T
    # Release 1 knew only the sum-MSE.
    values = np.where(np.isfinite(utilities), merit.from_utility(utilities), sum_mses)
    chart = _merit_chart(data, linear("Sweep", 0, sweeps[-1], whole=True), sweeps, values)
    remark = note(f"The sweeps begin at the best of {result.candidates:,} candidates.")
    return panel(f"{merit.name} by sweep", chart, remark if result.candidates else None)


def _merit_chart(data: ReportData, x: Axis, xs: Reals, values: Reals) -> Markup:
    merit = merit_of(data.result)
    # A baseline that misses targets has solved an easier problem.
    levels = {name: merit.of(each) for name, each in data.baselines.items() if each.targets_met}
    low, high = min([*values, *levels.values()]), max([*values, *levels.values()])
    margin = max(0.08 * (high - low), 1e-3 * high)
    size, unit = unit_for(high, "W") if merit.unit == "W" else (1, merit.unit)
    title, remarks = merit.objective.title, filter(None, (unit, "lower is better" * merit.lower_is_better))
    label = f"{title[0].upper()}{title[1:]} ({', '.join(remarks)})"
    if len(label) > MAX_LABEL:
        label = f"{title.split()[-1].capitalize()} ({unit})"
    chart = Chart(x, linear(label, max(low - margin, 0) / size, (high + margin) / size))
    for name, level in levels.items():
        chart.level(level / size, name, f"{BASELINES[name][0]}: {merit.text(level)}")
    chart.line(xs, values / size, "own", "This run")
    return chart.svg()


def _comparison(data: ReportData, own: Score) -> Markup:
    primaries, truth = data.result.snapshot.primaries, own.true_load is not None
    merit = merit_of(data.result)
    best, targeted = merit.of(data.result), data.result.snapshot.min_rate is not None

    def row(colour: str, name: str, meaning: str, design: Result) -> list[str]:
        found = score(design)
        unfinished = design.status == "not_converged"
        return [
            tag(
                "div.design",
                tag(f"i.{colour}"),
                tag("b", name),
                tag("small", "; ".join(filter(None, (meaning, "not converged" * unfinished)))),
            ),
            merit.text(merit.of(design)),
            f"{merit.of(design) / best - 1:+z.1%}".replace("-", "−")
            if design is not data.result and best
            else "",
            *[_target_share(design)] * targeted,
            *[f"{found.sum_mse:.4f}"] * (merit.name != "Sum-MSE"),
            *[f"{found.rate_bits:.2f}"] * (merit.name != "Sum rate"),
            *[percent(found.load)] * bool(primaries),
            *[percent(found.true_load or 0)] * truth,
        ]

    header = ["Design", merit.label, "Against this run", *["Lowest rate / target"] * targeted]
    header += ["Sum-MSE"] * (merit.name != "Sum-MSE") + ["Sum rate (bit/s/Hz)"] * (merit.name != "Sum rate")
    header += ["Worst case / limit"] * bool(primaries) + ["True channel / limit"] * truth
    rows = [row("own", "This run", "", data.result)]
    rows += [row(name, *BASELINES[name], design) for name, design in data.baselines.items()]
    remark = note("The baselines leave the lost links silent too.") if data.result.lost else None
    return panel("Against the baselines", table(header, rows), remark, wide=True)


def _agents(data: ReportData) -> Markup:
    few = len(data.links) <= MAX_LARGE_TILES
    size = "large" if few else "numbered" if len(data.links) <= MAX_NUMBERED_TILES else "dots"
    agents = {f"link {k}": state for k, state in enumerate(data.links)} | (
        {"head": data.head} if data.head else {}
    )
    tiles = [
        tag(f"li.{state}", name if few else name.split()[-1], tag("small", state), title=f"{name}: {state}")
        for name, state in agents.items()
    ]
    counts = sorted(Counter(data.links).items())
    return panel(
        "Agents",
        tag(f"ul.tiles.{size}", *tiles),
        legend((state, f"{counted(count, 'link')} {state}") for state, count in counts),
        *(
            note(f"{seconds:.1f} s: {agent} {what}")
            for seconds, agent, what in data.result.events[-4:]
            if few
        ),
        wide=True,
    )
