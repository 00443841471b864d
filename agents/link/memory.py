"""What a link must not forget when it restarts."""

from typing import NamedTuple

from agents.effects import Store


class Memory(NamedTuple):
    """fed: whether the link has been fed channels, so that those of its bundle are out of date.

    budgets: its fixed budgets in watts, if the head has changed them.
    """

    fed: bool = False
    budgets: list[float] | None = None


class MemoryWriter:
    """wanted: the memory as it should be stored. problem: why the last attempt failed, or None."""

    def __init__(self, stored: Memory) -> None:
        self.wanted = self._stored = stored
        self.problem: str | None = None
        self._tried: Memory | None = None

    @property
    def is_stored(self) -> bool:
        return self.wanted == self._stored

    def retry(self) -> None:
        self._tried = None
        if self.is_stored:
            self.problem = None

    def stores(self) -> list[Store]:
        if self.is_stored or self.wanted == self._tried:
            return []
        self._tried = self.wanted
        return [Store(self.wanted, self._done)]

    def _done(self, error: OSError | None) -> None:
        self.problem = f"cannot write {error.filename}: {error.strerror}" if error else None
        if not error:
            self._stored, self._tried = self.wanted, None
