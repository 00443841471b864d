"""What one solved network achieved, as a row of numbers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from underlay.arrays import Reals
from underlay.problem.objectives import OBJECTIVES, ObjectiveName
from underlay.results.merit import merit_of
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
    # Only a study that needs them has the columns below.
    merit: float = math.nan  # the objective's figure, under the objective's own `column`
    targets_met: float = math.nan  # 1 or 0
    target_share: float = math.nan

    def cells(self, measures: Sequence[str]) -> list[float]:
        return [getattr(self, _field(name)) for name in measures]

    @classmethod
    def from_cells(cls, measures: Sequence[str], cells: Sequence[bytes]) -> "Outcome":
        rest = {_field(name): float(cell) for name, cell in zip(measures[2:], cells[2:], strict=True)}
        return cls(int(cells[0]), int(cells[1]), **rest)


FIRST_MEASURES, USUAL_MEASURES = Outcome._fields[:7], Outcome._fields[:11]


def measures_for(objective: ObjectiveName, has_targets: bool) -> tuple[str, ...]:
    """Return the columns of results.csv after a row's key."""
    with_targets = ("targets_met", "target_share") * has_targets
    return tuple(dict.fromkeys((*USUAL_MEASURES, OBJECTIVES[objective].column, *with_targets)))


def _field(measure: str) -> str:
    return measure if measure in Outcome._fields else "merit"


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
        merit=merit_of(result).of(result),
        targets_met=int(result.targets_met),
        target_share=result.target_share,
    )
