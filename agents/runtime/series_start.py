"""Keeps the start of a time series for a monitor that restarts on the same machine."""

import json
import math
from contextlib import suppress
from pathlib import Path

from agents.session import Session
from underlay.atomic import atomic_write
from underlay.results.clock import uptime

BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


class StartFile:
    """The start is a time of `uptime()`, which no step of the wall clock moves, but a reboot does.

    Without it the monitor learns from the links that the series is under way, and its result gives no start.
    patience_s: for how long after the series' end a monitor is still taken to belong to the same run.
    """

    def __init__(self, folder: Path, session: Session, patience_s: float) -> None:
        self._path = folder / f".series-{session.run}.json"
        self._lasts_s = session.steps * session.timing.step_interval_s + patience_s

    def read(self) -> float:
        """Return the start, or infinity if none is known."""
        with suppress(OSError, ValueError, LookupError, TypeError):
            stored = json.loads(self._path.read_bytes())
            if stored["boot"] == BOOT_ID.read_text() and uptime() < stored["start"] + self._lasts_s:
                return float(stored["start"])
        return math.inf

    def keep(self, start: float) -> None:
        with suppress(OSError), atomic_write(self._path) as file:
            file.write(json.dumps({"boot": BOOT_ID.read_text(), "start": start}).encode())

    def clear(self) -> None:
        with suppress(OSError):
            self._path.unlink()
