"""What a study is: a grid of settings, each solved by each method on the same networks."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, NamedTuple

from launcher.studies.dataset import Fingerprint, varied
from launcher.studies.outcome import MEASURES_BY_FORMAT, Outcome, outcome_of
from underlay.central.ascent import solve
from underlay.errors import InputError
from underlay.models import generate
from underlay.problem.objectives import ObjectiveName
from underlay.problem.options import Options, require_positive
from underlay.problem.snapshot import Snapshot
from underlay.results.result import Result

METHODS = {
    "search": Options(),
    "fixed": Options(paper=True, budgets="fixed", proximal="off"),
    "proximal": Options(paper=True, budgets="fixed", proximal=0.1),
    "shared": Options(paper=True, budgets="shared", proximal="off"),
    "subgradient": Options(paper=True, budgets="shared", proximal="off", budget_rule="subgradient"),
    "non-robust": Options(paper=True, budgets="fixed", proximal="off", non_robust=True),
}
AXES = ("links", "snr_db", "limit_w", "rho")
SINCE_FORMAT_2 = ("objective", "search", "dataset")
# Only a data set has a value of its own, for which None stands.
Values = tuple[float | None, ...]


class Case(NamedTuple):
    """One network and one method. In a data set, `seed` is the entry's number."""

    seed: int
    links: int
    snr_db: float | None
    limit_w: float | None
    rho: float | None
    method: str


@dataclass(frozen=True, kw_only=True)
class Study:
    """Every combination of the tuples' values, on `runs` networks from number `seed` on.

    They are drawn from the preset or, with a `dataset`, are a file's entries, which the caller passes in.
    """

    runs: int
    seed: int = 0
    preset: str = "c1"
    links: tuple[int, ...] = (4,)
    snr_db: Values = (15.0,)
    limit_w: Values = (4e-7,)
    rho: Values = (0.05,)
    methods: tuple[str, ...]
    max_power_w: float = 1.0
    antennas: tuple[int, int, int] | None = None
    primaries: int | None = None
    tol: float = Options.tol
    max_sweeps: int = Options.max_sweeps
    objective: ObjectiveName = "mse"
    search: Literal["auto", "off"] | int = "auto"
    dataset: Fingerprint | None = None

    def check(self, entry: Snapshot | None = None) -> None:
        """Refuse now any value that would fail in mid-study."""
        for method in self.methods:
            if method not in METHODS:
                raise InputError(f"There is no method {method!r}. Choose from {', '.join(METHODS)}.")
            self._options(method)
        if self.search != "auto" and "search" not in self.methods:
            raise InputError("--search is for the method `search`. Add that to --method.")
        for limit in self.limit_w:
            if limit is not None:
                require_positive("The interference limit", limit)
        first = next(self.cases())
        for axis in AXES:
            for value in getattr(self, axis):
                self._network(first._replace(**{axis: value}), entry)

    @property
    def format_version(self) -> int:
        """1 for the paper's methods and objective on a preset, whose numbers no release changes."""
        return 2 if self.dataset or self.objective != Options.objective or "search" in self.methods else 1

    @property
    def measures(self) -> tuple[str, ...]:
        return MEASURES_BY_FORMAT[self.format_version]

    @property
    def grid(self) -> tuple[int, ...]:
        """How many values each of AXES has, and then how many methods there are."""
        return (*(len(getattr(self, axis)) for axis in AXES), len(self.methods))

    @property
    def size(self) -> int:
        return self.runs * math.prod(self.grid)

    def identity(self) -> dict[str, Any]:
        """Return what must stay the same for a study to go on: all but the number of runs."""
        left_out = ("runs", *(SINCE_FORMAT_2 if self.format_version == 1 else ()))
        own = {name: value for name, value in asdict(self).items() if name not in left_out}
        return (
            {"format_version": self.format_version}
            | own
            | ({"dataset": self.dataset.digest} if self.dataset else {})
        )

    def cases(self) -> Iterator[Case]:
        """Yield the cases seed by seed, so that a study with more runs begins with all of this one."""
        for seed in range(self.seed, self.seed + self.runs):
            for rest in itertools.product(self.links, self.snr_db, self.limit_w, self.rho, self.methods):
                yield Case(seed, *rest)

    def solve(self, case: Case, entry: Snapshot | None = None) -> Result:
        try:
            return solve(self._network(case, entry), self._options(case.method))
        except Exception as error:
            error.add_note(f"This happened in {case}.")
            raise

    def measure(self, task: tuple[Case, Snapshot | None]) -> Outcome:
        return outcome_of(self.solve(*task))

    def _network(self, case: Case, entry: Snapshot | None) -> Snapshot:
        if self.dataset and entry:
            noise_w = None if case.snr_db is None else self.dataset.noise_w(case.snr_db)
            return varied(entry, noise_w, case.limit_w, case.rho)
        assert case.snr_db is not None and case.limit_w is not None and case.rho is not None
        return generate(
            self.preset,
            case.links,
            case.seed,
            snr_db=case.snr_db,
            limit_w=case.limit_w,
            rho=case.rho,
            max_power_w=self.max_power_w,
            antennas=self.antennas,
            primaries=self.primaries,
        )

    def _options(self, method: str) -> Options:
        options = replace(METHODS[method], objective=self.objective, tol=self.tol, max_sweeps=self.max_sweeps)
        return options if options.paper else replace(options, search=self.search)
