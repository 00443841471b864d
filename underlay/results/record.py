"""What a run's summary says of the run itself, as far as its certificate depends on that."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from underlay.arrays import Reals
from underlay.errors import InputError
from underlay.problem.snapshot import Snapshot
from underlay.results.airlog import Seal
from underlay.results.limits import LimitChange


@dataclass(frozen=True)
class Record:
    """Times are Unix seconds.

    aired: whether the folder is that of a network that was on the air, and so owes air logs.
    seals: of each link that took part, or None in a folder of release 1.
    figures: the result's sum-MSE, and then each link's power.
    meters: with samples on the air, the mean power at each primary and its standard error, (2, P).
    """

    aired: bool = False
    seals: Mapping[int, Seal] | None = None
    lost: frozenset[int] = frozenset()
    fell_silent: frozenset[str] = frozenset()  # agents that the monitor had heard, and then missed
    started_at: float | None = None
    ended_at: float | None = None
    series_start: float | None = None
    step_interval: float = math.inf
    drift: float = 0.0
    limit_changes: tuple[LimitChange, ...] = ()
    figures: Reals | None = None
    meters: Reals | None = None


def read_record(snapshot: Snapshot, folder: Path) -> Record:
    path = folder / "summary.json"
    try:
        summary = json.loads(path.read_bytes())
        seals = summary.get("air_logs")
        started_at = _time(summary.get("started_at"))
        record = Record(
            aired=(folder / "agents.json").exists()
            or (seals is not None if "air_logs" in summary else summary["messages"] > 0),
            seals=None
            if seals is None
            else {s["link"]: Seal(abs(int(s["lines"])), _time(s["last_t"]), s["sha256"]) for s in seals},
            lost=frozenset(link["link"] for link in summary["links"] if not link["present"]),
            fell_silent=frozenset(
                each["agent"] for each in summary["events"] if each["event"] == "fell silent"
            ),
            figures=np.array([summary["sum_mse"], *(link["power_w"] for link in summary["links"])], float),
            meters=_meters(summary["primaries"], snapshot.primaries),
            started_at=started_at,
            ended_at=None if started_at is None else started_at + summary["seconds"],
            series_start=_time(summary.get("series_start")) if snapshot.steps > 1 else None,
            step_interval=_time(summary.get("step_interval")) or math.inf,
            drift=_time(summary.get("drift")) or 0.0,
            limit_changes=tuple(
                LimitChange(
                    each["primary"], float(each["limit_w"]), float(each["asked_at"]), _time(each["held_at"])
                )
                for each in summary.get("limit_changes", ())
            ),
        )
        for primary, limit_w, asked_at, _ in record.limit_changes:
            if not (type(primary) is int and 0 <= primary < snapshot.primaries and limit_w >= 0 <= asked_at):
                raise ValueError("a change of a limit does not fit this snapshot")
    except (OSError, ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(f"{path} is missing or damaged: {error!r:.200}") from None
    return record


def _meters(rows: list[dict[str, Any]], primaries: int) -> Reals | None:
    if not any("measured_w" in row for row in rows):
        return None
    columns = [[row[key] for row in rows] for key in ("measured_w", "measured_error_w")]
    return np.array(columns, float).reshape(2, primaries)


def _time(value: float | None) -> float | None:
    if value is not None and not 0 <= value < math.inf:
        raise ValueError(f"{value} is not a time or a share")
    return value
