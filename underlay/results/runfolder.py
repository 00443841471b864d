"""Writes a result to a run folder, and reads it back."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from underlay import files
from underlay.atomic import atomic_write
from underlay.errors import InputError, require_kind
from underlay.problem.options import Options
from underlay.results.airlog import log_path, seal_of
from underlay.results.claiming import claimed
from underlay.results.limits import LimitChange
from underlay.results.measurements import Measurements
from underlay.results.result import COUNTS, SINCE_RELEASE_1, Event, Result
from underlay.results.trace import Trace

FORMAT_VERSION = 1


def write_result(result: Result, folder: Path, *, with_logs: bool = True) -> None:
    """Write the files of a claimed folder, each atomically.

    `result.npz` takes its room first, and appears last. It and the summary stay even if a file of `record`
    fails, which is then raised. A run's summary seals the air logs, unless it is a copy without them.
    """
    seals = _seals(result, folder) if with_logs and result.messages else None
    beams: dict[str, Any] = {"Q": result.Q, "F": result.F, "W": result.W, "budgets": result.budgets}
    if result.rate_multipliers is not None:
        beams["rate_multipliers"] = result.rate_multipliers
    failure = None
    with atomic_write(folder / "result.npz") as file:
        np.savez(file, format_version=FORMAT_VERSION, sum_mse=result.sum_mse, **beams)
        file.flush()
        write_json(folder / "summary.json", summary_of(result) | {"air_logs": seals})
        try:
            if result.measured:
                _write_arrays(folder / "record" / "measured.npz", result.measured.arrays())
            _write_arrays(folder / "record" / "trace.npz", result.trace.arrays())
            files.save(result.snapshot, folder / "record" / "snapshot.npz")
        except OSError as error:
            failure = error
    if failure:
        raise failure


def _seals(result: Result, folder: Path) -> list[dict[str, Any]]:
    """Return the seal of each link's log, but for a link that never joined."""
    heard = np.asarray(result.budgets.any(axis=0))
    for frame in result.trace.frames if result.lost else ():
        held = np.asarray(frame.budgets.any(axis=0))
        heard |= held if len(held) == len(heard) else held[result.snapshot.station]
    seals = {k: seal_of(log_path(folder, k)) for k in range(result.snapshot.links)}
    return [
        {"link": k, **seal._asdict()}
        for k, seal in seals.items()
        if seal.lines or heard[k] or k not in result.lost
    ]


def _write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    with atomic_write(path) as file:
        np.savez(file, format_version=FORMAT_VERSION, **arrays)


def summary_of(result: Result) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, **result.summary()}


def write_json(path: Path, value: object) -> None:
    with atomic_write(path) as file:
        file.write(json.dumps(value, indent=1, default=np.generic.item).encode() + b"\n")


def save_result(result: Result, folder: str | Path, *, overwrite: bool = False) -> None:
    """Write a result as a run folder."""
    require_kind("result", result, Result, "Give what `solve` or `run` returned.")
    with claimed(Path(folder), overwrite):
        write_result(result, Path(folder), with_logs=False)


def load_result(folder: str | Path) -> Result:
    """Read a run folder."""
    folder = Path(folder)
    beams = read_arrays(folder / "result.npz", "Q", "budgets")
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
        if not isinstance(summary.get("error"), str | None):
            raise TypeError("error is not text")
        if (multipliers := beams.get("rate_multipliers")) is not None and (
            multipliers.shape != beams["Q"].shape[:1] or multipliers.dtype.kind != "f"
        ):
            raise InputError(f"{folder / 'result.npz'} is damaged: rate_multipliers is not a number a link.")
        measured = folder / "record" / "measured.npz"
        return Result(
            snapshot=files.load(folder / "record" / "snapshot.npz"),
            options=Options(**{"paper": True} | summary["options"]),  # release 1 had no other way
            Q=beams["Q"],
            budgets=beams["budgets"],
            rate_multipliers=multipliers,
            status=summary["status"],
            trace=Trace.from_arrays(read_arrays(folder / "record" / "trace.npz")),
            lost=tuple(link["link"] for link in summary["links"] if not link["present"]),
            events=[Event(**event) for event in summary["events"]],
            limit_changes=tuple(LimitChange(**change) for change in summary.get("limit_changes", ())),
            measured=Measurements.from_arrays(read_arrays(measured)) if measured.exists() else None,
            **{name: summary[name] for name in COUNTS},
            **{name: summary[name] for name in SINCE_RELEASE_1 if name in summary},
        )
    except (OSError, json.JSONDecodeError, UnicodeError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{folder}: summary.json or the trace is missing or damaged: {error!r}") from None


def read_arrays(path: Path, *required: str) -> dict[str, Any]:
    """Return the arrays of one of a run folder's .npz files."""
    if not path.is_file():
        if path.with_name("study.json").exists():
            raise InputError(
                f"{path.parent} holds a study, not a run. Its figures are in results.csv. "
                "To make a run of one entry, solve it alone, with --steps, --subcarrier or --batch."
            )
        raise InputError(f"{path} does not exist. Give the folder of a finished `run` or `solve`.")
    try:
        with path.open("rb") as file:
            arrays = dict(np.load(file, allow_pickle=False))
        version = int(arrays.get("format_version", 1))
    except (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile):
        raise InputError(f"{path} is damaged, or is not a .npz file.") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}. Upgrade Underlay to read it.")
    for key in required:
        if key not in arrays or arrays[key].dtype.kind not in "iufc":
            raise InputError(f"{path} has no numbers under the key {key}.")
    return arrays
