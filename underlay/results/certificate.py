"""Recomputes, from a run's files alone, that the primaries were protected."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from underlay import files
from underlay.arrays import Reals, adjoint
from underlay.errors import InputError
from underlay.problem import network
from underlay.problem.members import first_members, station_sums
from underlay.problem.receiver import is_covariance
from underlay.problem.snapshot import Snapshot, require_snapshot
from underlay.results.limits import ROUNDING as ROUNDING
from underlay.results.limits import limits_at, load, percent, power_load, received_w
from underlay.results.measurements import metered_limits, over_limit
from underlay.results.notices import beyond_radii, named, overload, transmitter_noun
from underlay.results.record import Record, read_record
from underlay.results.replay import Change, Peak, Replay
from underlay.results.runfolder import read_arrays

CANNOT_TELL = "cannot tell: "
CLAIM = (
    "At every instant, the interference of all links together at each primary is at most the limit then in "
    "force, for every channel within the stated radius of an estimate that has not expired. This assumes one "
    "radio for each link, which radiates what it is told and stops by itself at the end that it was given, "
    "and clocks whose rates are within 5% of each other."
)


@dataclass(frozen=True)
class Certificate:
    """What `verify` found. A load is the largest worst case at any primary, as a share of its limit.

    final_load: that of the result. peak_load: the largest at any instant of the air logs.
    faults: empty only if all is proved. A gap in the evidence is among them, and begins with "cannot tell".
    true_peak_load: in a series with `G_true`, the largest share that the true channels carried.
    caveats: what a proof leaves out, in this run.
    """

    sum_mse: float
    final_load: float
    peak_load: float
    air_events: int
    faults: tuple[str, ...]
    true_peak_load: float | None = None
    caveats: tuple[str, ...] = ()

    @property
    def verdict(self) -> Literal["protected", "not protected", "cannot tell"]:
        if not self.faults:
            return "protected"
        return "cannot tell" if all(each.startswith(CANNOT_TELL) for each in self.faults) else "not protected"


def verify(snapshot: Snapshot, folder: str | Path) -> Certificate:
    """Check a run folder's result, and every instant of its air logs, against the snapshot's limits."""
    require_snapshot(snapshot)
    return examine(snapshot, Path(folder))[0]


def examine(snapshot: Snapshot, folder: Path) -> tuple[Certificate, list[Change]]:
    """Return the certificate, and the changes on the air that it rests on."""
    result = _read_beamformers(snapshot, folder / "result.npz")
    if not (
        all(np.isfinite(each).all() for each in result.values()) and all(map(is_covariance, result["Q"]))
    ):
        fault = "the result holds NaN, or a Q that is no covariance"
        return Certificate(np.nan, np.nan, np.nan, 0, (fault,)), []
    try:
        record, gaps = read_record(snapshot, folder), []
    except InputError as error:
        record, gaps = Record(), [str(error)]
    if not _is_summarised(result, record):
        gaps.append("result.npz is not the result that summary.json describes. Is it another run's?")
    air = Replay(snapshot, folder, record, result["Q"])
    gaps += [gap.text for gap in air.gaps]
    peak, true_peak = air.peaks()
    sum_mse = _achieved_sum_mse(snapshot, result)
    limits = limits_at(snapshot.interference_limit, record.limit_changes)
    worst = network.station_worst_cases(snapshot, result["Q"])
    faults = (
        *_faults_of_result(snapshot, result, worst, limits, sum_mse),
        *_faults_on_air(snapshot, record, air, peak, true_peak, whole=not gaps),
        *_faults_at_meters(snapshot, record),
        *(CANNOT_TELL + gap for gap in gaps),
    )
    caveats = (
        *_about_snapshot(snapshot, folder / "record" / "snapshot.npz"),
        *_caveats(snapshot, record, air),
    )
    if snapshot.G_true is not None and not faults:
        caveats += tuple(beyond_radii(received_w(snapshot.G_true[-1], result["Q"]), limits))
    final, true_load = load(worst.sum(axis=1), limits), true_peak.load if true_peak else None
    return Certificate(sum_mse, final, peak.load, len(air.changes), faults, true_load, caveats), air.changes


def _is_summarised(result: dict[str, Any], record: Record) -> bool:
    figures = np.append(result["sum_mse"], result["Q"].trace(axis1=1, axis2=2).real)
    return record.figures is None or _same(record.figures, figures)


def _same(one: Any, other: Any) -> bool:
    if one is None or other is None:
        return one is other
    return np.shape(one) == np.shape(other) and np.allclose(one, other, rtol=1e-12, atol=0)


def _faults_of_result(
    snapshot: Snapshot, result: dict[str, Any], worst: Reals, limits: Reals, sum_mse: float
) -> Iterator[str]:
    """Yield each rule that the result breaks, and where. worst: each transmitter's worst cases, (P, S)."""
    covariances, budgets = result["Q"], station_sums(snapshot, result["budgets"], axis=1)
    transmitter = transmitter_noun(snapshot)
    mismatch = abs(result["F"] @ adjoint(result["F"]) - covariances).max(axis=(1, 2))
    if links := np.flatnonzero(mismatch > ROUNDING * snapshot.max_power).tolist():
        yield f"Q is not F Fᴴ: at {named('link', links)}"
    sent = zip(first_members(snapshot), station_sums(snapshot, covariances), strict=True)
    powers = [power_load(snapshot, link, covariance) for link, covariance in sent]
    if (most := max(powers)) > 1 + ROUNDING:
        own = "its power" if snapshot.antenna_power is None else "its power, or an antenna's"
        yield f"a {transmitter} exceeds {own}: {transmitter} {powers.index(most)} at {percent(most)}"
    if (over := worst > budgets + ROUNDING * limits[:, None]).any():
        at = np.unravel_index(np.where(over, worst - budgets, 0).argmax(), over.shape)
        watts = f"{worst[at]:.10g} W at primary {at[0]}, and holds {budgets[at]:.10g} W"
        yield f"a {transmitter} exceeds its budget: {transmitter} {at[1]} can cause {watts}"
    if found := overload(budgets.sum(axis=1), limits):
        yield f"the budgets exceed a limit: {found}"
    if found := overload(worst.sum(axis=1), limits):
        yield f"the result exceeds a primary's limit: {found}"
    if sum_mse > network.link_mse(snapshot, covariances).sum() + 1e-3 * snapshot.links:
        yield "W is not the MMSE receiver"
    if abs(result["sum_mse"] - sum_mse) > 1e-6 * snapshot.links:
        yield "sum_mse is not what F and W achieve"


def _faults_on_air(
    snapshot: Snapshot, record: Record, air: Replay, peak: Peak, true_peak: Peak | None, whole: bool
) -> Iterator[str]:
    """Yield each rule that the air logs break, with its worst instant. whole: whether they have no gap."""

    def when(t: float) -> str:
        since = "" if record.started_at is None else f" ({t - record.started_at:.6f} s into the run)"
        return f"at t = {t:.6f}{since}"

    for rule, each in (
        ("a primary's limit was exceeded during the run", peak),
        ("the true channels carried more than a limit", true_peak),
    ):
        if each and (found := overload(each.watts, each.limits)):
            yield f"{rule}: {when(each.t)}, {found}"
    transmitter, (share, t, station) = transmitter_noun(snapshot), air.power_peak
    if share > 1 + ROUNDING:
        found = f"{when(t)}, {transmitter} {station} at {percent(share)}"
        yield f"a {transmitter} or an antenna exceeded its power during the run: {found}"
    if air.expired and whole:
        found = f"{named(transmitter, sorted(air.expired))}: first {when(min(air.expired.values()))}"
        yield f"a covariance outlived its estimate, at {found}"


def _faults_at_meters(snapshot: Snapshot, record: Record) -> Iterator[str]:
    if record.meters is not None:
        watts, errors_w = record.meters
        limits = metered_limits(snapshot.interference_limit, record.limit_changes, record.ended_at)
        if found := overload(np.where(over_limit(watts, errors_w, limits), watts, 0), limits):
            yield f"a meter read more than a limit: in the run's last frames, {found}"


def _about_snapshot(snapshot: Snapshot, path: Path) -> Iterator[str]:
    """Yield a caveat unless this is the snapshot that the run stored as its own."""
    try:
        own = files.load(path)
    except InputError:
        yield f"The run may have been made for another snapshot: {path} is missing or damaged."
        return
    names = {"pairs": "H", "blocks": "H"}
    # A station's number is only its name, and older run folders did not keep it.
    given = {key: array for key, array in vars(snapshot).items() if key != "station_id"}
    if keys := {names.get(k, k): 0 for k, array in given.items() if not _same(array, vars(own)[k])}:
        yield (
            f"The run was made for another snapshot, which differs in {', '.join(keys)}. This verdict is "
            f"only about the channels and limits given here. Its own are in {path}."
        )


def _caveats(snapshot: Snapshot, record: Record, air: Replay) -> tuple[str, ...]:
    unread = [] if record.meters is None else np.flatnonzero(np.isnan(record.meters[0])).tolist()
    caveats = {
        f"The log of {named('link', air.unclosed)} was not closed, as after a crash. "
        "Its last covariance counts until the end that the radio was given.": record.aired and air.unclosed,
        "The summary does not say when the series began, so each covariance was judged at the step that its "
        "link had reached.": record.aired and snapshot.steps > 1 and record.series_start is None,
        f"The meter of {named('primary', unread)} gave no reading.": unread,
    }
    for change in record.limit_changes:
        unconfirmed = f"The change of primary {change.primary}'s limit to {change.limit_w:.4g} W never held."
        caveats[unconfirmed] = change.held_at is None
    return tuple(text for text, applies in caveats.items() if applies)


def _read_beamformers(snapshot: Snapshot, path: Path) -> dict[str, Any]:
    links, (receive, transmit) = snapshot.links, snapshot.blocks.shape[-2:]
    square = (links, transmit, transmit)
    shapes = {
        "Q": square,
        "F": square,
        "W": (links, transmit, receive),
        "budgets": snapshot.budgets.shape,
        "sum_mse": (),
    }
    arrays = read_arrays(path, *shapes)
    for key, shape in shapes.items():
        if arrays[key].shape != shape:
            raise InputError(f"{path}: {key} has shape {arrays[key].shape}, but this snapshot needs {shape}.")
    return {key: arrays[key] for key in shapes} | {"Q": np.ascontiguousarray(arrays["Q"], complex)}


def _achieved_sum_mse(snapshot: Snapshot, result: dict[str, Any]) -> float:
    """Return Σ ‖W H F − I‖² + Tr{W R Wᴴ}, over the streams that exist."""
    receivers = result["W"]
    streams = np.eye(receivers.shape[1]) * (
        np.arange(receivers.shape[1]) < snapshot.tx_antennas[:, None, None]
    )
    distortion = receivers @ network.direct_channels(snapshot) @ result["F"] - streams
    noise = receivers @ network.interference_plus_noise(snapshot, result["Q"]) @ adjoint(receivers)
    return float((abs(distortion) ** 2).sum() + noise.trace(0, 1, 2).real.sum())
