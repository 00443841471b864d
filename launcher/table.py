"""A result as plain text, which reads the same on a terminal, in a log and in a container's output."""

import math
from collections.abc import Container, Iterable, Sequence

from underlay.arrays import Reals
from underlay.problem.members import first_members
from underlay.results.limits import ROUNDING, loads, percent
from underlay.results.merit import merit_of
from underlay.results.notices import notices
from underlay.results.result import NON_ROBUST_WARNING, Result

Columns = dict[str, list[str]]  # each column's cells under its heading

MAX_ROWS = 64
HEADLINES = {
    "converged": "Converged in",
    "ran_duration": "Stayed on the air for",
    "not_converged": "Did not converge in",
    "link_lost": "Lost a link, and ended after",
    "interrupted": "Interrupted after",
}


def columns(header: Sequence[str], rows: Sequence[Sequence[object]], left: Container[int] = ()) -> str:
    """Return columns under their header, if there is one. Those numbered in `left` are aligned left."""
    cells = [list(map(str, row)) for row in (header, *rows) if row]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    layout = "  ".join(f"{{:{'<' if n in left else '>'}{width or ''}}}" for n, width in enumerate(widths))
    return "\n".join(layout.format(*row).rstrip() for row in cells)


def describe(result: Result) -> str:
    """Return the headline, a row for each link, station and primary, and what else a user should know."""
    sweeps = f"{result.sweeps} sweep{'s' * (result.sweeps != 1)}"
    effort = f"{result.seconds:.3g} s" + f", {result.messages:,} messages" * bool(result.messages)
    effort += f", {result.candidates:,} candidates" * bool(result.candidates)
    figures = f"Sum-MSE {result.sum_mse:.5f}, sum rate {result.sum_rate_bits:.2f} bit/s/Hz"
    aim = merit_of(result)
    if aim.is_extra:
        figures += f", {aim.name[0].lower()}{aim.name[1:]} {aim.text(aim.of(result))} {aim.unit}".rstrip()
    if result.snapshot.min_rate is not None:
        figures += f". Targets {'met' if result.targets_met else 'missed'}."
    headline = HEADLINES[result.status]
    if result.error and result.status == "not_converged":
        headline = "The algorithm failed. Ended after"
    parts = [
        f"{'FAILED. ' * result.failed}{headline} {sweeps} ({effort}). {figures}",
        *(
            _abridged(each(result))
            for each in (link_columns, station_columns, primary_columns, limit_change_columns)
        ),
        *notices(result),
        result.options.non_robust and NON_ROBUST_WARNING,
    ]
    return "\n\n".join(str(part) for part in parts if part)


def link_columns(result: Result) -> Columns:
    snapshot, measured = result.snapshot, result.measured
    found = {"link": _text(range(snapshot.links), "d")}
    if snapshot.station_id.tolist() != list(range(snapshot.links)):
        found["station"] = _text(snapshot.station_id, "d")
    if (snapshot.weights != 1).any():
        found["weight"] = _text(snapshot.weights, ".3g")
    found["MSE"] = _text(result.mse, ".4f")
    if measured:
        found["measured MSE"] = _with_errors(measured.mse, measured.mse_error, ".4f", ".4f")
        found["BER"] = _text(measured.predicted_ber, ".2e")
        found["measured BER"] = _text(measured.ber, ".2e")
    found["rate (bit/s/Hz)"] = _text(result.rate_bits, ".2f")
    found |= target_columns(snapshot.min_rate, result.margin_bits)
    found["power (W)"] = _text(result.power_w, ".3g")
    remarks = link_remarks(result)
    return found | {"": [remarks.get(k, "") for k in range(snapshot.links)]}


def link_remarks(result: Result) -> dict[int, str]:
    """Return a word for each link that is not served as it should be."""
    kinds = {"starved": result.starved, "missed": result.missed, "lost": result.lost}
    return {k: word for word, links in kinds.items() for k in links}


def target_columns(min_rate: Reals | None, margin_bits: Reals) -> Columns:
    """Return nothing without targets. A margin keeps its sign and a digit, however small it is."""
    if min_rate is None:
        return {}
    margins = [format(each, "+.4f" if abs(each) >= 1e-4 or not each else "+.0e") for each in margin_bits]
    return {
        "target": [f"{target:.4g}" if target else "-" for target in min_rate],
        "margin": [margin if target else "-" for target, margin in zip(min_rate, margins, strict=True)],
    }


def station_columns(result: Result) -> Columns:
    """Return nothing unless links share a transmitter, or antennas have limits."""
    figures = result.by_station()
    styles = {
        "links": ("links", "d"),
        "power_w": ("power (W)", ".3g"),
        "max_power_w": ("limit (W)", ".3g"),
        "antenna_load": ("fullest antenna", ".1%"),
    }
    found = {styles[key][0]: _text(values, styles[key][1]) for key, values in figures.items()}
    ids = result.snapshot.station_id[first_members(result.snapshot)]
    return {"station": _text(ids, "d")} | found if found else {}


def primary_columns(result: Result) -> Columns:
    worst_cases, limits = result.worst_case_w.sum(axis=1), result.limit_w
    found = {"primary": _text(range(len(limits)), "d")}
    if result.measured and result.true_w is not None:
        found["predicted (W)"] = _text(result.true_w, ".4g")
        found["measured (W)"] = _with_errors(
            result.measured.primary_w, result.measured.primary_error_w, ".4g", ".2g"
        )
    shares = loads(worst_cases, limits)
    verdicts = [
        "MEASURED OVER THE LIMIT" if over else "protected" if each <= 1 + ROUNDING else "OVER THE LIMIT"
        for each, over in zip(shares, result.measured_over_limit, strict=True)
    ]
    return found | {
        "worst case (W)": _text(worst_cases, ".4g"),
        "limit (W)": _text(limits, ".4g"),
        "used": [percent(each, 1) for each in shares],
        "": verdicts,
    }


def limit_change_columns(result: Result) -> Columns:
    changes = result.limit_changes
    began = result.started_at or min((each.asked_at for each in changes), default=0)
    return {
        "primary": [str(each.primary) for each in changes],
        "new limit (W)": [f"{each.limit_w:.4g}" for each in changes],
        "asked at (s)": [f"{each.asked_at - began:.3f}" for each in changes],
        "held from (s)": [
            "not yet" if each.held_at is None else f"{each.held_at - began:.3f}" for each in changes
        ],
    }


def rows_of(found: Columns) -> list[tuple[str, ...]]:
    return list(zip(*found.values(), strict=True))


def _text(values: Iterable[float], style: str) -> list[str]:
    return ["-" if math.isnan(value) else format(value, style) for value in values]


def _with_errors(means: Iterable[float], errors: Iterable[float], style: str, error_style: str) -> list[str]:
    pairs = zip(_text(means, style), _text(errors, error_style), strict=True)
    return [mean if "-" in (mean, error) else f"{mean} ± {error}" for mean, error in pairs]


def _abridged(found: Columns) -> str:
    rows = rows_of(found)
    more = f"\n... and {len(rows) - MAX_ROWS} more in summary.json" if len(rows) > MAX_ROWS else ""
    return columns(list(found), rows[:MAX_ROWS]) + more if rows else ""
