"""A link's memory as a small file in its bundle."""

import threading
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel, ValidationError

from agents.link.memory import Memory
from protocol.messages import Amount
from underlay.atomic import atomic_write
from underlay.errors import InputError


class _Stored(BaseModel):
    format_version: int = 1
    run: str
    fed: bool
    budgets: list[Amount] | None


class MemoryFile:
    """The file exists only once there is something to remember. Another run's is ignored.

    memory: what it holds. A link that has once been fed stays so.
    """

    def __init__(self, path: Path, run: str, primaries: int) -> None:
        self.memory = Memory()
        self._path, self._run = path, run
        self._saving = threading.RLock()
        try:
            stored = _Stored.model_validate_json(path.read_bytes())
        except FileNotFoundError:
            return
        except (OSError, ValidationError):
            stored = None
        if stored and stored.run != run:
            return
        if not stored or (stored.budgets is not None and len(stored.budgets) != primaries):
            raise InputError(
                f"{path} is damaged. It says whether this link was fed channels or had its budgets lowered. "
                "Delete it if those of the bundle still hold."
            )
        self.memory = Memory(stored.fed, stored.budgets)

    def store(self, memory: Memory) -> None:
        with self._saving:
            memory = memory._replace(fed=memory.fed or self.memory.fed)
            if memory != self.memory:
                with atomic_write(self._path) as file:
                    file.write(_Stored(run=self._run, **memory._asdict()).model_dump_json().encode() + b"\n")
                self.memory = memory

    def note_feed(self) -> None:
        """Remember a feed at once. If that fails, the link's own attempt will too, and mute it."""
        with self._saving, suppress(OSError):
            self.store(self.memory._replace(fed=True))
