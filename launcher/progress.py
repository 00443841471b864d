"""One live line on the terminal while a network runs, or is solved."""

import itertools
import logging
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from underlay.central.progress import PROGRESS

if TYPE_CHECKING:
    from agents.monitor.outcome import View, Watcher

NOTES_PER_LINE = 10


@contextmanager
def live_progress() -> "Iterator[list[Watcher]]":
    """Yield the watcher that draws the line, or none where standard error is not a terminal."""
    if not sys.stderr.isatty():
        yield []
        return
    from rich.console import Console

    with Console(stderr=True, highlight=False).status("starting the agents") as status:
        yield [lambda view: status.update(_line(view))]


@contextmanager
def solving_progress() -> Iterator[None]:
    """Show how far a long `solve` has come: on one live line, or now and then where there is no terminal."""
    log, handler, tty = logging.getLogger(PROGRESS), logging.StreamHandler(), sys.stderr.isatty()
    handler.setFormatter(logging.Formatter("\r%(message)s\033[K" if tty else "%(message)s"))
    handler.terminator = "" if tty else "\n"
    notes = itertools.count(1)
    handler.addFilter(lambda record: tty or next(notes) % NOTES_PER_LINE == 0)
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
        print("\r\033[K" * tty, end="", file=sys.stderr)


def _line(view: "View") -> str:
    result = view.result
    links = ", ".join(f"{count} {state}" for state, count in sorted(Counter(view.links).items()))
    figures = f"sum-MSE {result.sum_mse:.5f} · {result.sum_rate_bits:.2f} bit/s/Hz"
    return f"{result.seconds:.1f} s · sweep {result.sweeps} · {figures} · links: {links}"
