"""Writes down all that a radio is told to radiate, before it does."""

import math
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from agents.effects import Radiate
from agents.radio.interface import Radio, transmit
from agents.radio.logfile import LogFile
from underlay.arrays import Matrix
from underlay.results.airlog import line_rest
from underlay.results.clock import Clock, boot, suspended_s


class AirLogError(OSError):
    """The air log cannot be written, so the radio has been silenced. A later `radiate` tries again."""


class Recorder:
    """Drives a radio, with an air log for each of its users."""

    def __init__(self, radio: Radio, paths: Sequence[Path]) -> None:
        self._radio = radio
        with ExitStack() as opened:
            self._logs = []
            for each in paths:
                self._logs.append(LogFile(each))
                opened.callback(self._logs[-1].close)
            self._files = opened.pop_all()
        # A restarted link keeps its log's time, whatever the wall clock has done since.
        earlier = self._logs[0].first_clock()
        self._clock = Clock(earlier[1] if earlier and boot() and earlier[0] == boot() else None)
        self._mark: tuple[str, float] | None = boot(), self._clock.offset_s
        self._step = 0
        self._silence: Radiate | None = None  # the last emission, without its power
        self._content: tuple[int, bytes] | None = None  # the step and the covariances in the last lines
        self._rests: list[bytes] = []  # the same as text, which a renewal repeats
        self._t = self._until = -math.inf
        self._off = False

    def radiate(self, emission: Radiate) -> None:
        """Log an emission, and then have the radio carry it out. If the log fails, silence the radio."""
        self._step, self._silence = emission.step, emission._replace(beams=emission.beams.silenced())
        if emission.last:
            self._switch_off()
            return
        parts, end, t = emission.beams.covariances, self._clock.unix(emission.until), self._now()
        try:
            if end > t:
                self._write(t, end, parts)
            elif self._mark or self._until > t:
                self._write(t, t, self._silence.beams.covariances)
        except OSError as error:
            try:
                transmit(self._radio, self._silence, suspended_s())
            finally:
                self._end_without_space(self._silence)
            if end > t and parts.any():
                raise AirLogError(f"{self._logs[0].path} cannot be written: {error.strerror}") from None
        else:
            transmit(self._radio, emission, suspended_s())

    def read(self, offset: int, most_bytes: int, member: int = 0) -> bytes:
        return self._logs[member].read(offset, most_bytes)

    def close(self) -> None:
        try:
            self._switch_off()
        finally:
            with suppress(OSError):
                self._files.close()

    def _switch_off(self) -> None:
        """Fall silent now. The log's last line ends at once, and keeps the covariance that was on the air."""
        self._radio.switch_off()
        if self._off or self._silence is None:
            return
        self._off, t = True, self._now()
        try:
            self._append(
                t, t, self._rests if self._until > t else self._text(self._silence.beams.covariances)
            )
        except OSError:
            self._end_without_space(self._silence)

    def _write(self, t: float, end: float, parts: Matrix) -> None:
        content = self._step, parts.tobytes()
        if content != self._content:
            if len(parts) > 1 and (self._mark or self._until > t):
                # The logs are read a line at a time, and old and new covariances together might not fit.
                # Until all have fallen silent, the rest is judged at the step of the latest line.
                step = self._content[0] if self._content else self._logs[-1].last_step()
                self._append(t, t, [line_rest(step, np.zeros_like(parts[0]), self._mark)] * len(parts))
                t = self._now()
            self._content, self._rests = content, [line_rest(self._step, part) for part in parts]
        self._append(t, end, self._text(parts) if self._mark else self._rests)
        self._off = False

    def _text(self, parts: Matrix) -> list[bytes]:
        return [line_rest(self._step, part, self._mark) for part in parts]

    def _append(self, t: float, end: float, rests: list[bytes]) -> None:
        for log, rest in zip(self._logs, rests, strict=True):
            log.append(t, None if end == math.inf else end, rest)
        self._until, self._mark = end, None

    def _end_without_space(self, silence: Radiate) -> None:
        self._until = t = self._now()
        for log, rest in zip(self._logs, self._text(silence.beams.covariances), strict=True):
            log.end_without_space(t, rest)

    def _now(self) -> float:
        """Return the time of a new line, which is later than the last one's even on a coarse clock."""
        self._t = max(self._clock.now(), math.nextafter(self._t, math.inf))
        return self._t
