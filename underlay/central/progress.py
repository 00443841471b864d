"""Tells a logger how far a long `solve` has come."""

import logging
import time

PROGRESS = "underlay.progress"
INTERVAL_S = 1.0


class Progress:
    def __init__(self) -> None:
        self._next = time.monotonic() + INTERVAL_S

    def note(self, message: str, *figures: object) -> None:
        """Log at level INFO, unless the last note or the start was only a moment ago."""
        if (now := time.monotonic()) >= self._next:
            self._next = now + INTERVAL_S
            logging.getLogger(PROGRESS).info(message, *figures)
