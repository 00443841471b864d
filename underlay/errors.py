"""The one error that a user's input can cause."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, an array or an option cannot be used. The message names the cause and the cure."""


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the name of a file, if there is one, before an error about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") if source else error from None


def require_kind(name: str, value: object, kind: type, cure: str) -> None:
    """Refuse an argument of the public API that is of another type."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be of type {kind.__name__}, not {type(value).__name__}. {cure}")
