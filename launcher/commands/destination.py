"""The single file that a command writes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from underlay.errors import InputError
from underlay.problem.snapshot import Snapshot

Force = Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")]
Sparse = Annotated[
    bool | None,
    typer.Option("--sparse/--dense", help="The form of H.", show_default="sparse if large with few paths"),
]


@contextmanager
def writing(path: Path, force: bool, *suffixes: str, option: str = "--out") -> Iterator[None]:
    """Refuse a destination of the wrong kind or one that is taken, and explain a failure to write it."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: {option} takes a name that ends in {' or '.join(suffixes)}.")
    try:
        if path.exists() and not force:
            raise InputError(f"{path} already exists. Choose another name, or replace it with --force.")
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None


def written(snapshot: Snapshot, path: Path) -> str:
    series = f", steps: {snapshot.steps}" if snapshot.steps > 1 else ""
    stations = f", stations: {snapshot.stations}" if snapshot.stations < snapshot.links else ""
    return f"Written to {path} (links: {snapshot.links}{stations}, primaries: {snapshot.primaries}{series})"
