"""The cluster head, brought to life from its bundle."""

import logging
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ValidationError

from agents.head.machine import Head
from agents.runtime.config import Config
from agents.runtime.loop import Loop
from protocol.messages.control import Change
from underlay.atomic import atomic_write
from underlay.errors import InputError
from underlay.results.clock import Clock, uptime

LIMITS_FILE, FORMAT_VERSION = "limits.json", 1

log = logging.getLogger("underlay")


class _Stored(BaseModel):
    format_version: int = FORMAT_VERSION
    run: str
    changes: list[Change]


class LimitsFile:
    """Keeps the changes of one run's limits in the head's bundle."""

    def __init__(self, path: Path, run: str) -> None:
        self.changes: list[Change] = []
        self._path, self._run = path, run
        try:
            stored = _Stored.model_validate_json(path.read_bytes())
        except FileNotFoundError:
            return
        except (OSError, ValidationError):
            raise InputError(
                f"{path} is damaged, and may hold a lowered limit. Remove it to go back to the snapshot's."
            ) from None
        if stored.format_version > FORMAT_VERSION:
            raise InputError(f"{path} has format version {stored.format_version}. Upgrade Underlay.")
        if stored.run == run:
            self.changes = stored.changes
            log.warning("head goes on with the limits that `underlay control` set, from %s", path)

    def store(self, changes: list[Change]) -> None:
        with atomic_write(self._path) as file:
            file.write(_Stored(run=self._run, changes=changes).model_dump_json(indent=1).encode() + b"\n")

    def clear(self) -> None:
        with suppress(OSError):
            self._path.unlink()


class HeadService:
    """The cluster head, listening as soon as it is made."""

    def __init__(self, config: str | Path, *, inherited: int | None = None) -> None:
        settings, bundle = Config.read(Path(config), "head"), Path(config).parent
        session = settings.session
        if (
            len(settings.limits) != session.primaries
            or list(map(len, settings.budgets)) != [session.links] * session.primaries
        ):
            raise InputError(
                f"{config}: limits needs a value for each primary, and budgets a row with one for each link."
            )
        limits = np.array(settings.limits)
        budgets = np.array(settings.budgets).reshape(session.primaries, session.links)
        self._limits = LimitsFile(bundle / LIMITS_FILE, session.run)
        self._head = Head(
            session, limits, budgets, time.time_ns(), uptime(), self._limits.changes, Clock().unix
        )
        self._loop = Loop(self._head, settings, bundle, inherited, self._limits.store)

    def run(self) -> None:
        self._loop.run()
        if self._head.halted:  # the run is over, and the next one begins with the snapshot's limits
            self._limits.clear()

    def stop(self) -> None:
        self._loop.stop()
