"""Gives a run folder to one run at a time, and keeps an earlier run until the new one has begun."""

import itertools
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from underlay.atomic import lock, locked
from underlay.errors import InputError

BEGUN = ("result.npz", "agents.json")  # a run has begun well once it has written either
CONTENTS = (*BEGUN, "summary.json", "report.html", "air", "record", "iq")
# All that the inner folders may hold, with the drafts that a crash leaves and the file that macOS adds.
INNER_FILE = re.compile(
    r"link-\d+\.(jsonl|partial)|(snapshot|trace|measured)\.npz|air\.grc"
    r"|(primary|history)-\d+\.sigmf-(meta|data)|\..+\.\w+\.tmp|\.DS_Store"
)
LOCK, EARLIER = ".lock", ".earlier-run"


def require_usable(folder: Path, overwrite: bool) -> None:
    """Refuse a folder in which a new run would remove a user's own file or, unasked, an earlier run."""
    for path in (inner for name in CONTENTS for inner in (folder / name).glob("*")):
        if path.is_dir() or not INNER_FILE.fullmatch(path.name):
            raise InputError(f"{path} is not a run's, and is in the way. Move it, or choose another folder.")
    if not overwrite and any((folder / name).exists() for name in (*CONTENTS, EARLIER)):
        raise InputError(f"{folder} already holds a run. Choose another folder, or replace it with --force.")


@contextmanager
def claimed(folder: Path, overwrite: bool = False) -> Iterator[Path]:
    """Hold `folder` for a new run until the block ends.

    With `overwrite`, an earlier run is set aside. It is put back if the new one does not begin.
    """
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(folder / LOCK))
            # Links hold their logs, even those of release 1 and those that outlived their launcher.
            for path in (folder / "air").glob("link-*.jsonl"):
                with path.open("rb") as log:
                    lock(log.fileno())
            require_usable(folder, overwrite)
            _settle(folder)  # after a launcher that was killed
            stack.callback(_settle, folder)
            for name in [name for name in CONTENTS if (folder / name).exists()]:
                (folder / EARLIER).mkdir(exist_ok=True)
                (folder / name).rename(folder / EARLIER / name)
            (folder / "record").mkdir()
        except BlockingIOError:
            raise InputError(
                f"{folder} is in use by a run that is still going. End that run, or choose another folder."
            ) from None
        except OSError as error:
            raise InputError(f"{folder} cannot be used as a run folder: {error.strerror}.") from None
        yield folder


def new_folder(parent: Path) -> Path:
    """Make a folder inside `parent` that is named for the time."""
    stamp = time.strftime("%Y-%m-%d-%H%M%S")
    for number in itertools.count(1):
        folder = parent / (stamp if number == 1 else f"{stamp}-{number}")
        try:
            folder.mkdir(parents=True)
        except OSError as error:
            if folder.exists():
                continue
            raise InputError(
                f"{parent} cannot hold a run folder: {error.strerror}. Choose one with --out."
            ) from None
        break
    return folder


def _settle(folder: Path) -> None:
    """Remove the run that was set aside if its successor has begun, and otherwise put it back."""
    earlier = folder / EARLIER
    if not any((folder / name).exists() for name in BEGUN):
        with suppress(OSError):
            (folder / "record").rmdir()  # if it is empty, it would only stand in the next run's way
        for name in reversed(CONTENTS) if earlier.exists() else ():
            _remove(folder / name)
            if (earlier / name).exists():
                (earlier / name).rename(folder / name)
    _remove(earlier)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
