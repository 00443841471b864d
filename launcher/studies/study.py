"""What a study is: a grid of settings, each solved by each method on the same networks."""

import hashlib
import inspect
import itertools
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from launcher.studies.dataset import Fingerprint, varied
from launcher.studies.outcome import FIRST_MEASURES, Outcome, measures_for, outcome_of
from underlay.algorithms import ALGORITHMS, load_algorithm
from underlay.algorithms.loading import Packed, portable
from underlay.arrays import Reals
from underlay.central.ascent import solve
from underlay.central.choices import in_effect
from underlay.errors import InputError
from underlay.models import generate
from underlay.problem.objectives import ObjectiveName
from underlay.problem.options import Options, require_positive
from underlay.problem.snapshot import Snapshot
from underlay.results.result import Result

if TYPE_CHECKING:
    from launcher.simulator.faults import NetworkConditions

METHODS = {
    "search": Options(),
    "fixed": Options(paper=True, budgets="fixed", proximal="off"),
    "proximal": Options(paper=True, budgets="fixed", proximal=0.1),
    "shared": Options(paper=True, budgets="shared", proximal="off"),
    "subgradient": Options(paper=True, budgets="shared", proximal="off", budget_rule="subgradient"),
    "non-robust": Options(paper=True, budgets="fixed", proximal="off", non_robust=True),
}
AXES = ("links", "snr_db", "limit_w", "rho")
SINCE_FORMAT = {"objective": 2, "search": 2, "dataset": 2, "conditions": 3, "min_rate": 4, "min_sinr_db": 4}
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


class Measured(NamedTuple):
    """error: the algorithm's fault, with its traceback. trace: of a run on the simulator."""

    outcome: Outcome
    error: str | None
    trace: Reals | None


def method_named(name: str) -> str:
    """Return one of `METHODS`, or an algorithm's name that takes its code along to the workers."""
    if name in METHODS:
        return name
    if name not in ALGORITHMS and ":" not in name and not name.endswith(".py"):
        known = ", ".join((*METHODS, *ALGORITHMS))
        raise InputError(f"There is no method {name!r}. Choose from {known}, FILE.py:CLASS and MODULE:CLASS.")
    algorithm = portable(Options(algorithm=name)).algorithm
    assert isinstance(algorithm, str)
    return algorithm


@dataclass(frozen=True, kw_only=True)
class Study:
    """Every combination of the tuples' values, on `runs` networks from number `seed` on.

    They are drawn from the preset or, with a `dataset`, are a file's entries, which the caller passes in.
    methods: as `method_named` returns them. conditions: with these, each run is on the simulator.
    min_rate, min_sinr_db: one target for all links, or one for each. A data set's entries hold theirs.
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
    conditions: "NetworkConditions | None" = None
    min_rate: tuple[float, ...] | None = None
    min_sinr_db: tuple[float, ...] | None = None

    def check(self, entry: Snapshot | None = None) -> None:
        """Refuse now any value that would fail in mid-study."""
        options = [self._options(method_named(method)) for method in self.methods]
        if self.search != "auto" and not any(map(_searches, options)):
            raise InputError("--search is for the method `search`. Add that to --method.")
        if self.conditions and any(each.non_robust for each in options):
            raise InputError(
                "The simulator stops a run that passes a limit, as `non-robust` does. "
                "Leave out that method, or --delay and --loss."
            )
        for limit in self.limit_w:
            if limit is not None:
                require_positive("The interference limit", limit)
        first = next(self.cases())
        for axis in AXES:
            for value in getattr(self, axis):
                network = self._network(first._replace(**{axis: value}), entry)
        for each in options:
            in_effect(each, network, has_start=False)

    @property
    def has_targets(self) -> bool:
        return any(self.min_rate or ()) or self.min_sinr_db is not None

    @property
    def format_version(self) -> int:
        """1 for the paper's methods and objective on a preset, whose numbers no release changes."""
        if self.has_targets:
            return 4
        if self.conditions or not METHODS.keys() >= set(self.methods):
            return 3
        return 2 if self.dataset or self.objective != Options.objective or "search" in self.methods else 1

    @property
    def measures(self) -> tuple[str, ...]:
        return FIRST_MEASURES if self.format_version == 1 else measures_for(self.objective, self.has_targets)

    @property
    def grid(self) -> tuple[int, ...]:
        """How many values each of AXES has, and then how many methods there are."""
        return (*(len(getattr(self, axis)) for axis in AXES), len(self.methods))

    @property
    def size(self) -> int:
        return self.runs * math.prod(self.grid)

    def identity(self) -> dict[str, Any]:
        """Return what must stay the same for a study to go on: all but the number of runs."""
        left_out = ("runs", *(name for name, since in SINCE_FORMAT.items() if since > self.format_version))
        own = {name: value for name, value in asdict(self).items() if name not in left_out}
        return (
            {"format_version": self.format_version}
            | own
            | ({"dataset": self.dataset.digest} if self.dataset else {})
            | {f"code of {each}": code_digest(each) for each in self.methods if isinstance(each, Packed)}
        )

    def cases(self) -> Iterator[Case]:
        """Yield the cases seed by seed, so that a study with more runs begins with all of this one."""
        for seed in range(self.seed, self.seed + self.runs):
            for rest in itertools.product(self.links, self.snr_db, self.limit_w, self.rho, self.methods):
                yield Case(seed, *rest)

    def solve(self, case: Case, entry: Snapshot | None = None) -> Result:
        with working_on(case):
            return solve(self._network(case, entry), self._options(case.method))

    def measure(self, task: tuple[Case, Snapshot | None]) -> Measured:
        case, entry = task
        if self.conditions:
            from launcher.studies.simulated import simulated  # the agents take long to import

            with working_on(case):
                network, options = self._network(case, entry), self._options(case.method)
                result, trace = simulated(network, options, self.conditions, case.seed)
        else:
            result, trace = self.solve(case, entry), None
        return Measured(outcome_of(result), result.error, trace)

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
            min_rate=self.min_rate,
            min_sinr_db=self.min_sinr_db,
        )

    def _options(self, method: str) -> Options:
        options = METHODS.get(method) or Options(algorithm=method)
        options = replace(options, objective=self.objective, tol=self.tol, max_sweeps=self.max_sweeps)
        return replace(options, search=self.search) if _searches(options) else options


def _searches(options: Options) -> bool:
    return not options.paper and load_algorithm(options.algorithm).search


def code_digest(algorithm: Packed) -> str:
    """Return what changes with an algorithm's code, so that a study never mixes two versions of it."""
    sources = [text for _, text in sorted(algorithm.files.items())]
    sources = sources or [Path(inspect.getfile(load_algorithm(algorithm))).read_bytes()]
    return hashlib.sha256(b"\0".join(sources)).hexdigest()[:16]


@contextmanager
def working_on(case: Case | str) -> Iterator[None]:
    """Name the case in an exception. An algorithm's fault is not shown for each case, but once for all."""

    def is_other(record: logging.LogRecord) -> bool:
        return record.funcName != Result.show_error.__name__

    log = logging.getLogger("underlay")
    log.addFilter(is_other)
    try:
        yield
    except Exception as error:
        error.add_note(f"This happened in {case}.")
        raise
    finally:
        log.removeFilter(is_other)
