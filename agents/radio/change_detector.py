"""Tells a change in a measured R from the measurement's own noise.

A link that answered every wobble of R would never rest, and one that rests would never notice an interferer
that sends no messages. So the link learns its radio's error, by measuring twice when nothing has changed. It
keeps the last R until a new one differs by more than that: so nothing moves for a change that noise could
feign. An exact radio has no error, and each of its measurements counts.
"""

from collections import deque

import numpy as np

from agents.radio.supervisor import RadioSupervisor
from underlay.arrays import Matrix
from underlay.signals.estimation import chi_square_bound, mismatch

FIRST_PAIRS, PAIRS = 8, 32  # of measurements that the error rests on
RECALIBRATION = 32  # measurements: noise that sets in keeps a link too busy to learn of it at rest
MIN_CHANGE = 1e-6  # of `mismatch`: a thousandth of R


class ChangeDetector:
    """error: the mean `mismatch` of one measurement from the true R. For a mean of n samples it is N² / n."""

    def __init__(self, radio: RadioSupervisor) -> None:
        self.error = 0.0
        self._radio = radio
        self._scatter: deque[float] = deque(maxlen=PAIRS)
        self._held: Matrix | None = None
        self._count = 0

    def measure(self) -> Matrix:
        """Return R, which stays the same to the bit while the measurements show no change."""
        measured = self._radio.measure()
        self._count += 1
        if self._held is None or self._count % RECALIBRATION == 0:
            self._calibrate(measured)
        if self._held is None or not self.error or self.differ(measured, self._held):
            self._held = measured
        return self._held

    def has_left(self, interference: Matrix) -> bool:
        """Say whether R is no longer this. Each call also brings the error up to date."""
        measured = self._radio.measure()
        self._calibrate(measured)
        if changed := self._radio.working and self.differ(measured, interference):
            self._held = measured
        return changed

    def differ(self, one: Matrix, other: Matrix) -> bool:
        """Say whether two measurements are further apart than noise could make them."""
        room = 2 * self.error * chi_square_bound(one.size) / one.size
        # One way round, an interferer that has gone would never count for more than 1.
        return max(mismatch(one, other), mismatch(other, one)) > room + MIN_CHANGE

    def _calibrate(self, measured: Matrix) -> None:
        for _ in range(max(FIRST_PAIRS - len(self._scatter), 1)):
            earlier, measured = measured, self._radio.measure()
            if not self._radio.working or np.array_equal(measured, earlier):
                self._scatter.clear()
                break
            self._scatter.append(mismatch(measured, earlier) / 2)
        # The median, since R may truly change between two measurements.
        self.error = float(np.median(self._scatter)) if self._scatter else 0.0
