"""The agents' clock, which counts on while the host is suspended, and the time in a run's files."""

import functools
import sys
import time
from pathlib import Path

# The clock that runs with `time.monotonic()`, but also through a suspend. On Windows that one does so itself.
_CONTINUOUS = getattr(time, "CLOCK_MONOTONIC_RAW" if sys.platform == "darwin" else "CLOCK_BOOTTIME", None)
SHORTEST_SUSPEND_S = 1e-3


def _lead_s() -> float:
    """Return how far the continuous clock is ahead, at least: it is read first."""
    return 0.0 if _CONTINUOUS is None else time.clock_gettime(_CONTINUOUS) - time.monotonic()


_suspended_s = max(_lead_s() for _ in range(5))
if abs(_suspended_s) < SHORTEST_SUSPEND_S:
    _suspended_s = 0.0


def suspended_s() -> float:
    """Return `uptime()` minus `time.monotonic()`. It changes only when the host has been suspended."""
    global _suspended_s
    if _lead_s() > _suspended_s + SHORTEST_SUSPEND_S:
        _suspended_s = max(_lead_s() for _ in range(5))
    return _suspended_s


def uptime() -> float:
    """Return the time that agents count their leases in."""
    return time.monotonic() + suspended_s()


class Clock:
    """Gives Unix seconds that never step: it reads the wall clock once, and from then on follows `uptime()`.

    Clocks that are made on one machine agree to about a microsecond, unless its wall clock stepped in
    between. `offset_s` continues an earlier clock of this machine.
    """

    def __init__(self, offset_s: float | None = None) -> None:
        self.offset_s = min(_reading() for _ in range(5))[1] if offset_s is None else offset_s

    def unix(self, uptime_s: float) -> float:
        return uptime_s + self.offset_s

    def now(self) -> float:
        return uptime() + self.offset_s


@functools.cache
def boot() -> str:
    """Return a name for this boot of this machine, which its containers share, or "" where there is none.

    After a suspend the name differs, because older links give their offsets from a clock that missed it.
    """
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text("ascii").strip() + "+" * bool(suspended_s())
    except OSError:
        return ""


def _reading() -> tuple[float, float]:
    """Return how long a reading of both clocks took, which bounds its error, and their difference."""
    before, wall, after = uptime(), time.time(), uptime()
    return after - before, wall - (before + after) / 2
