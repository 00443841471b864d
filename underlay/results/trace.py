"""How a run went, sweep by sweep, in bounded memory."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from underlay.arrays import Reals

MAX_NUMBERS = 1_000_000
MAX_FRAMES = 4096


class Frame(NamedTuple):
    """The network after one sweep. budgets, in watts, and multipliers, in utility per watt: (P, K).

    Where links share transmitters, the two may have a column for each station in place of each link.
    value: what the objective maximises, the sum of the links' weighted terms; NaN in release 1's folders.
    Where the terms are logarithms, a silent link counts with the mean term of the others.
    """

    sweep: int
    seconds: float
    sum_mse: float
    budgets: Reals
    multipliers: Reals
    value: float = math.nan


class Trace:
    """Keeps a frame for each sweep. When there are too many, it thins them evenly and keeps the latest.

    on_air: pairs of `seconds` and `value`, as the links of a run reported their changes. They are not stored,
    since the air logs hold them exactly.
    """

    def __init__(self) -> None:
        self.frames: list[Frame] = []
        self.on_air: tuple[tuple[float, float], ...] = ()
        self._stride = 1
        self._seen = 0

    def add(self, frame: Frame) -> None:
        if self._seen and (self._seen - 1) % self._stride:
            self.frames.pop()  # it was kept only for being the latest
        self.frames.append(frame)
        self._seen += 1
        if len(self.frames) > min(MAX_FRAMES, max(MAX_NUMBERS // max(frame.budgets.size, 1), 16)):
            self.frames = [*self.frames[:-1:2], frame]
            self._stride *= 2

    def arrays(self) -> dict[str, Any]:
        """Return each field of the frames as one array, with the frames on its first axis."""
        return {name: np.array([getattr(frame, name) for frame in self.frames]) for name in Frame._fields}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Trace":
        trace = cls()
        columns = [arrays[name] for name in Frame._fields if name != "value" or name in arrays]
        rows = zip(*(column.tolist() if column.ndim == 1 else column for column in columns), strict=True)
        trace.frames = [Frame(*row) for row in rows]
        return trace
