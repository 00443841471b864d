"""A chart's axes: their range, and round ticks."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from underlay.arrays import Reals

MAX_TICKS, MAX_WHOLE_TICKS = 6, 9
MAX_DECADES = 6
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    ticks: dict[float, str]
    logarithmic: bool = False

    def place(self, values: ArrayLike) -> Reals:
        """Return where values lie, from 0 to 1. Those beyond an end lie on it."""
        scale = np.log if self.logarithmic else np.asarray
        low, high = scale([self.low, self.high])
        places: Reals = (scale(np.clip(values, self.low, self.high)) - low) / (high - low)
        return places


def linear(label: str, low: float, high: float, whole: bool = False) -> Axis:
    """Return an axis from `low` to `high`. One for `whole` numbers has no ticks between them."""
    if high <= low:
        high = low + 1
    rough = max((high - low) / (MAX_WHOLE_TICKS if whole and high < 100 else MAX_TICKS), float(whole))
    decade = 10.0 ** math.floor(math.log10(rough))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= rough)
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    ticks = [step * n for n in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]
    if high < 0.01:  # the zeros would run into the label
        exponent = math.floor(math.log10(high))
        label += ", × 10" + str(exponent).translate(SUPERSCRIPTS)
        return Axis(label, low, high, {tick: f"{tick / 10.0**exponent:.4g}" for tick in ticks})
    style = f",.{decimals}f" if high < 1e5 and decimals < 6 else ".6g"
    return Axis(label, low, high, {tick: format(tick, style) for tick in ticks})


def logarithmic(label: str, values: Reals) -> Axis:
    """Return an axis of whole decades around the largest of these values, of which some must be positive."""
    top = math.floor(math.log10(values.max())) + 1
    bottom = max(math.floor(math.log10(values[values > 0].min())), top - MAX_DECADES)
    ticks = {10.0**n: "10" + str(n).translate(SUPERSCRIPTS) for n in range(bottom, top + 1)}
    return Axis(label, 10.0**bottom, 10.0**top, ticks, logarithmic=True)
