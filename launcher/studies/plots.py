"""The plots of `underlay sweep`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from launcher.studies.drawing import LABELS, draw_cdf, draw_limit, look, merits, panels
from launcher.studies.findings import Findings, confidence, standard_error
from launcher.studies.study import AXES, Study
from launcher.studies.traces import figures_at, grid
from underlay.arrays import Reals
from underlay.problem.objectives import OBJECTIVES

SETTINGS = {"links": "{} links", "snr_db": "SNR {:g} dB", "limit_w": "limit {:.3g} W", "rho": "ρ = {:g}"}
MAX_ROWS = 12
PERCENTAGES = ("over_limit", "targets_met")
Setting = dict[str, float | None]


def draw_all(findings: Findings, folder: Path) -> None:
    """Write the distributions at the first setting, and the means along each axis that has several values."""
    first = {axis: getattr(findings.study, axis)[0] for axis in AXES}
    _distributions(findings, first, folder / "cdf.png")
    if findings.study.conditions:
        _convergence(findings, first, folder / "convergence.png")
    for axis in AXES:
        if len(getattr(findings.study, axis)) > 1:
            others = {name: value for name, value in first.items() if name != axis}
            _means(findings, axis, others, folder / f"by-{axis}.png")


def _distributions(findings: Findings, setting: Setting, path: Path) -> None:
    study = findings.study
    limit_w, measures = setting["limit_w"], merits(study.objective, *["target_share"] * study.has_targets)
    shown = (*measures, "interference_load" if limit_w is None else "interference_w")
    with panels(path, f"{_networks(study)}: {_describe(setting)}", columns=len(shown), stretch=0.85) as [row]:
        for axes, measure in zip(row, shown, strict=True):
            for method in study.methods:
                draw_cdf(axes, findings.of(measure, method), method, study.methods)
            axes.set_xlabel(LABELS[measure])
        draw_limit(row[-1], limit_w)


def _convergence(findings: Findings, first: Setting, path: Path) -> None:
    """Draw the objective on the air against time and against messages."""
    study, settings = findings.study, _rows(findings.study, first)
    assert study.conditions
    delay = "–".join(f"{1000 * each:g}" for each in dict.fromkeys(study.conditions.delay_s))
    title = f"Means of {_networks(study)}, with 95% confidence bands" if study.runs > 1 else "One run"
    title += f": delay {delay} ms, {100 * study.conditions.loss:g}% loss"
    title += f"\n{_describe(first)}" * (len(settings) == 1)
    with panels(path, title, len(settings), 2, stretch=0.85, pdf=True) as rows:
        for row, setting in zip(rows, settings, strict=True):
            traces = {method: findings.traces(method, **setting) for method in study.methods}
            for axes, cost in zip(row, ("time_s", "messages"), strict=True):
                _draw_traces(axes, traces, cost)
            row[0].set_ylabel(LABELS[OBJECTIVES[study.objective].column])
            row[1].sharey(row[0])
            if len(settings) > 1:
                row[0].set_title(_describe(setting), loc="left", fontsize="medium")


def _draw_traces(axes: Any, traces: dict[str, Sequence[Reals]], cost: str) -> None:
    from matplotlib.ticker import LogLocator

    points = grid([trace for each in traces.values() for trace in each], cost)
    curves, ends = [], []
    for method, each in traces.items():
        samples = figures_at(each, cost, points)
        mean, half = samples.mean(axis=0), np.nan_to_num(confidence(samples))
        [line] = axes.plot(points, mean, **look(method, False, list(traces)))
        axes.fill_between(points, mean - half, mean + half, color=line.get_color(), alpha=0.14, lw=0)
        curves.append(mean)
        ends += [mean[-1] - half[-1], mean[-1] + half[-1]]
    # The whole way from silence would squeeze the differences between the methods into a corner.
    silence, low, high = curves[0][0], min(ends), max(ends)
    reach = max(0.7 * (high - low), 0.2 * abs((low + high) / 2 - silence))
    low = max(min(low, np.min(curves)), low - reach)
    high = min(max(high, np.max(curves)), high + reach)
    in_view = ((low <= np.array(curves)) & (np.array(curves) <= high)).any(axis=0)
    first = max(points[in_view.argmax()] / 1.3, points[0])
    axes.set(xlabel=LABELS[cost], xscale="log", xlim=(first, points[-1]))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if points[-1] < 50 * first else (1,)))
    axes.xaxis.set_major_formatter("{x:,.10g}")
    axes.tick_params("x", which="minor", labelbottom=False)
    if high > low:
        axes.set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))


def _rows(study: Study, first: Setting) -> list[Setting]:
    """Return the first values of some axes, and then each change of one of them."""
    changes = [first | {name: value} for name in first for value in getattr(study, name)[1:]]
    return [first, *changes][:MAX_ROWS]


def _means(findings: Findings, axis: str, first: Setting, path: Path) -> None:
    study = findings.study
    settings = _rows(study, first)
    measures = merits(study.objective, *["targets_met"] * study.has_targets, "over_limit")
    title = f"Means of {_networks(study)}, shaded to ± 1 standard error"
    with panels(path, title, len(settings), len(measures), stretch=0.85) as rows:
        for row, setting in zip(rows, settings, strict=True):
            row[1].set_title(_describe(setting))
            for axes, measure in zip(row, measures, strict=True):
                _draw_means(axes, findings, axis, measure, setting)


def _draw_means(axes: Any, findings: Findings, axis: str, measure: str, setting: Setting) -> None:
    values = np.array(getattr(findings.study, axis))
    order = values.argsort()
    for method in findings.study.methods:
        samples = findings.along(axis, measure, method, **setting)[:, order]
        samples *= 100 if measure in PERCENTAGES else 1
        mean, error = samples.mean(axis=0), standard_error(samples)
        [line] = axes.plot(values[order], mean, **look(method, among=findings.study.methods))
        axes.fill_between(values[order], mean - error, mean + error, color=line.get_color(), alpha=0.12, lw=0)
    axes.set(xlabel=LABELS[axis], ylabel=LABELS[measure], xscale="log" if axis == "limit_w" else "linear")
    if axis == "links":
        axes.locator_params("x", integer=True)
    if measure in PERCENTAGES:
        axes.set_ylim(-4, 104)


def _describe(setting: Setting) -> str:
    return ", ".join(SETTINGS[axis].format(value) for axis, value in setting.items() if value is not None)


def _networks(study: Study) -> str:
    return f"{study.runs:,} entries" if study.dataset else f"{study.runs:,} runs of {study.preset}"
