"""Files that several processes use: writes that are whole or absent, and locks."""

import errno
import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

LOCKED_BYTE = 2**40  # Windows keeps readers off a locked byte, so this one lies beyond any file's end


@contextmanager
def atomic_write(path: str | Path) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of `path` if the block ends without an error.

    An OSError in writing it names `path`.
    """
    path = Path(path)
    # Not `tempfile`, whose files only their owner may read.
    draft = path.with_name(f".{path.name[:40]}.{os.urandom(6).hex()}.tmp")
    try:
        with draft.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        if error.errno and error.filename in (None, str(draft)):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        draft.unlink(missing_ok=True)


def lock(descriptor: int) -> None:
    """Lock an open file until it is closed. Raise BlockingIOError if another holds it.

    A system or a file system that has no locks, as on some clusters, holds no one back.
    """
    try:
        import fcntl
    except ImportError:
        return _lock_on_windows(descriptor)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EBADF):
            raise


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a lock file, which exists only meanwhile. Raise BlockingIOError if another holds it."""
    with path.open("ab") as file:
        lock(file.fileno())
        if not (path.exists() and os.path.samestat(path.stat(), os.fstat(file.fileno()))):
            raise BlockingIOError(errno.EAGAIN, "its holder has only just let go", str(path))
        try:
            yield
        finally:
            if os.name == "nt":
                file.close()  # Windows removes no open file
            with suppress(OSError):
                path.unlink()


def _lock_on_windows(descriptor: int) -> None:
    try:
        msvcrt = importlib.import_module("msvcrt")
    except ImportError:
        return
    position = os.lseek(descriptor, 0, os.SEEK_CUR)
    os.lseek(descriptor, LOCKED_BYTE, os.SEEK_SET)
    try:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    except PermissionError as error:
        raise BlockingIOError(errno.EAGAIN, error.strerror) from None
    finally:
        os.lseek(descriptor, position, os.SEEK_SET)
