"""What receivers and meters found when real samples were on the air."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from underlay.arrays import Matrix, Reals
from underlay.results.limits import LimitChange, highest_limits

STANDARD_ERRORS = 5  # chance alone takes one reading in three million this far over its mean
METER_ROUNDING = 1e-5  # of 32-bit samples, which is all the error of a signal with a constant envelope
# A reading does not say when its frames began. They lie within this time before the end, even on a slow air.
METER_MEMORY_S = 30.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurements:
    """Means over the last stretch of a run. NaN stands where nothing was measured, as for a lost link.

    mse, mse_error: (K,), each link's MSE, summed over its streams, and the standard error of that mean.
    ber, predicted_ber: (K,), the share of bits that were wrong, and what the streams' SINRs predict.
    constellations: (K, S), a few hundred equalised symbols of each link, whose ideal points have unit power.
    primary_w, primary_error_w: (P,), the mean power at each primary's meter, and its standard error.
    """

    mse: Reals
    mse_error: Reals
    ber: Reals
    predicted_ber: Reals
    constellations: Matrix
    primary_w: Reals
    primary_error_w: Reals

    def by_link(self) -> dict[str, Reals]:
        """Return the links' figures under the names that the summary and the exports give them."""
        errors = {"measured_mse": self.mse, "measured_mse_error": self.mse_error}
        return errors | {"ber": self.ber, "predicted_ber": self.predicted_ber}

    def arrays(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Measurements":
        return cls(**{field.name: arrays[field.name] for field in fields(cls)})


def over_limit(watts: Reals, errors_w: Reals, limits: Reals) -> NDArray[np.bool_]:
    """Return which meters read more than their limit, by more than their error, (P,)."""
    return watts - STANDARD_ERRORS * errors_w > limits * (1 + METER_ROUNDING)


def metered_limits(first_w: Reals, changes: Sequence[LimitChange], ended_at: float | None) -> Reals:
    """Return each primary's highest limit of the time that a run's last reading can cover, (P,)."""
    return highest_limits(first_w, changes, (ended_at or -math.inf) - METER_MEMORY_S)
