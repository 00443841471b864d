"""What one solved network achieved, as a row of numbers."""

import math
from typing import NamedTuple

import numpy as np

from underlay.arrays import Reals
from underlay.results.result import Result


class Outcome(NamedTuple):
    """Sums over the links, and the interference at the primary that suffers most."""

    converged: int
    sweeps: int
    sum_mse: float
    sum_rate_bits: float
    power_w: float
    interference_w: float  # through the true channels, or the estimates where there are none
    worst_case_w: float  # over all channels within the error radius
    # A study of format 1 has only the columns above.
    min_rate_bits: float = math.nan
    geomean_rate_bits: float = math.nan  # which `fair` maximises
    interference_load: float = math.nan  # as a share of the primary's limit
    worst_case_load: float = math.nan


MEASURES_BY_FORMAT = {1: Outcome._fields[:7], 2: Outcome._fields, 3: Outcome._fields}


def outcome_of(result: Result) -> Outcome:
    snapshot, rates = result.snapshot, result.rate_bits
    channels = (snapshot.G if snapshot.G_true is None else snapshot.G_true)[-1]
    interference = np.einsum("pklm,kmn,pkln->p", channels, result.Q, channels.conj()).real
    worst_case = result.worst_case_w.sum(axis=1)

    def load(watts: Reals) -> float:
        with np.errstate(divide="ignore"):
            return float((watts[watts > 0] / snapshot.interference_limit[watts > 0]).max(initial=0))

    return Outcome(
        converged=int(result.status == "converged"),
        sweeps=result.sweeps,
        sum_mse=result.sum_mse,
        sum_rate_bits=float(rates.sum()),
        power_w=float(result.power_w.sum()),
        interference_w=float(interference.max(initial=0)),
        worst_case_w=float(worst_case.max(initial=0)),
        min_rate_bits=float(rates.min()),
        geomean_rate_bits=float(np.exp(np.log(rates).mean())) if rates.min() > 0 else 0.0,
        interference_load=load(interference),
        worst_case_load=load(worst_case),
    )
