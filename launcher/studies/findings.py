"""A finished study's numbers as arrays, and their means."""

import itertools
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from launcher.studies.outcome import Outcome
from launcher.studies.study import AXES, Study
from launcher.studies.traces import COSTS, LOAD
from underlay.arrays import Reals
from underlay.results.certificate import ROUNDING


class Findings:
    """Each of a study's measures, as an array with the axes (run, *AXES, method).

    Two more say whether a limit was passed: `over_limit` on the true channels, `unprotected` at the worst.
    With traces there are also the `COSTS` up to the last change on the air, and `peak_load`.
    broken: the methods whose algorithm failed in a case that was solved just now.
    """

    def __init__(
        self,
        study: Study,
        outcomes: Sequence[Outcome],
        traces: Sequence[Reals] = (),
        broken: Collection[str] = (),
    ) -> None:
        self.study, self.broken, self._traces = study, broken, traces
        table = np.array([each.cells(study.measures) for each in outcomes], float)
        found = self._measures = dict(
            zip(study.measures, table.T.reshape(-1, study.runs, *study.grid), strict=True)
        )
        for name, measure in (("over_limit", "interference"), ("unprotected", "worst_case")):
            if study.format_version == 1:
                load = found[f"{measure}_w"] / np.array(study.limit_w, float).reshape(-1, 1, 1)
            else:
                load = found[f"{measure}_load"]
            found[name] = load > 1 + ROUNDING
        if traces:
            ends = np.array([(*each[-1, : len(COSTS)], each[:, LOAD].max()) for each in traces])
            found |= zip((*COSTS, "peak_load"), ends.T.reshape(-1, study.runs, *study.grid), strict=True)

    def of(self, measure: str, method: str, **setting: float | None) -> Reals:
        """Return a measure in each run, (runs,). An axis that is not named is at its first value."""
        values: Reals = self._measures[measure][:, *self._place(method, setting)].astype(float)
        return values

    def traces(self, method: str, **setting: float | None) -> Sequence[Reals]:
        """Return the trace of each run."""
        first = int(np.ravel_multi_index(self._place(method, setting), self.study.grid))
        return self._traces[first :: self.study.size // self.study.runs]

    def along(self, axis: str, measure: str, method: str, **setting: float | None) -> Reals:
        """Return a measure in each run at each value of an axis, (runs, values)."""
        points = [setting | {axis: value} for value in getattr(self.study, axis)]
        return np.stack([self.of(measure, method, **point) for point in points], axis=1)

    def unconverged(self, method: str) -> int:
        """Return how many of a method's cases, at all settings, were given up."""
        return int((self._measures["converged"][..., self.study.methods.index(method)] == 0).sum())

    def summary(self) -> list[dict[str, Any]]:
        """Return a row of means for each setting and method."""
        rows = []
        for values in itertools.product(*(getattr(self.study, axis) for axis in AXES)):
            setting = dict(zip(AXES, values, strict=True))
            for method in self.study.methods:
                means = {name: float(self.of(name, method, **setting).mean()) for name in self._measures}
                errors = {
                    f"{name}_se": float(standard_error(self.of(name, method, **setting)))
                    for name in ("sum_mse", "sum_rate_bits")
                }
                rows.append(setting | {"method": method, "runs": self.study.runs} | means | errors)
        return rows

    def _place(self, method: str, setting: dict[str, float | None]) -> tuple[int, ...]:
        place = (getattr(self.study, axis).index(setting[axis]) if axis in setting else 0 for axis in AXES)
        return (*place, self.study.methods.index(method))


def standard_error(samples: Reals) -> Reals:
    """Return that of the mean over the first axis. One run has none."""
    if len(samples) < 2:
        return np.full(samples.shape[1:], np.nan)
    errors: Reals = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    return errors


def confidence(samples: Reals) -> Reals:
    """Return half the width of the 95% confidence interval (Student's t) of the first axis's mean."""
    from scipy.special import stdtrit

    half: Reals = stdtrit(len(samples) - 1, 0.975) * standard_error(samples)
    return half
