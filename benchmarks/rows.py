"""A row of `make bench`: our figure beside a baseline's."""

import statistics
from collections.abc import Callable
from typing import NamedTuple

HEADER = ("measure / baseline", "ours", "baseline", "ratio")


class Row(NamedTuple):
    """Two times, and how many times as fast ours is."""

    measure: str
    ours_s: float
    baseline_s: float

    def cells(self) -> tuple[str, ...]:
        times = (f"{_rounded(seconds * 1e3)} ms" for seconds in (self.ours_s, self.baseline_s))
        return self.measure, *times, _speed(self.baseline_s / self.ours_s)


class ShareRow(NamedTuple):
    """Two utilities, and ours as a share of the baseline's."""

    measure: str
    ours: float
    baseline: float

    def cells(self) -> tuple[str, ...]:
        return self.measure, f"{self.ours:.3f}", f"{self.baseline:.3f}", f"{self.ours / self.baseline:.1%}"


def side_by_side(
    ours: Callable[[], float], baseline: Callable[[], float], rounds: int = 5
) -> tuple[float, float]:
    """Take turns between the two sides, and return the median of each."""
    first, second = zip(*((ours(), baseline()) for _ in range(rounds)), strict=True)
    return statistics.median(first), statistics.median(second)


def _speed(ratio: float) -> str:
    return f"{_rounded(ratio)}×" if ratio >= 1 else f"{_rounded(1 / ratio)}× slower"


def _rounded(value: float) -> str:
    return f"{value:.3g}" if value < 100 else f"{value:,.0f}"
