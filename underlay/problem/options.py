"""The choices that define the algorithm, shared by `solve` and by every agent of a run."""

import math
from dataclasses import asdict, dataclass, replace
from numbers import Integral, Real
from typing import Any, Literal, get_args

from underlay.errors import InputError, require_kind
from underlay.problem.objectives import ObjectiveName
from underlay.problem.schedules import ScheduleName

Budgets = Literal["shared", "fixed"]
BudgetRule = Literal["adaptive", "subgradient"]
SolverName = Literal["newton", "clarabel"]
DEFAULT_ALGORITHM = "best-response"


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to look for the beamformers.

    objective: what is optimised: the sum-MSE, the sum rate, or the sum of the rates' logarithms.
    search: how many candidates to try for a better optimum; `auto` fits that to the network's size.
    seed: of the search's random choices.
    paper: the paper's own ascent: from silence, with no search or extrapolation, and by default round robin.
    budgets: `shared` moves budget between links (Algorithm 3); `fixed` keeps the snapshot's.
    budget_rule: `subgradient` is the paper's projected step; `adaptive` settles sooner.
    proximal: τ of the (P) variants, in squared maximum powers; `auto` where a direct channel needs it.
    solver: what solves a link's update.
    schedule: who updates when.
    non_robust: trust the estimates, as (P2) does. This protects no one.
    tol: a link moves only if that gains more than this share of its utility; more after a long creep.
    max_sweeps: give up after this many sweeps.
    drop_below_db: ignore cross-channels that arrive this many dB or more under the noise.
    algorithm: the links' update rule: a subclass of `Algorithm`, or a name as `--algorithm` takes it.
    """

    objective: ObjectiveName = "mse"
    search: Literal["auto", "off"] | int = "auto"
    seed: int = 0
    paper: bool = False
    budgets: Budgets = "shared"
    budget_rule: BudgetRule = "adaptive"
    proximal: Literal["auto", "off"] | float = "auto"
    solver: SolverName = "newton"
    schedule: ScheduleName = "auto"
    non_robust: bool = False
    tol: float = 1e-6
    max_sweeps: int = 5000
    drop_below_db: float | None = None
    algorithm: str | type = DEFAULT_ALGORITHM

    def __post_init__(self) -> None:
        choices = {
            "budgets": Budgets,
            "budget_rule": BudgetRule,
            "solver": SolverName,
            "schedule": ScheduleName,
        }
        for name, kind in {**choices, "objective": ObjectiveName}.items():
            if getattr(self, name) not in get_args(kind):
                raise InputError(f"{name} is {getattr(self, name)!r}. Use {' or '.join(get_args(kind))}.")
        if self.proximal not in ("auto", "off"):
            require_positive("proximal", self.proximal, "Use auto, off or a positive number.")
        require_positive("tol", self.tol)
        require_count("max_sweeps", self.max_sweeps)
        if self.drop_below_db is not None and self.drop_below_db != 0:
            require_positive("drop_below_db", self.drop_below_db, "Give the dB under the noise, such as 20.")
        if self.search not in ("auto", "off") and not (isinstance(self.search, Integral) and self.search > 0):
            raise InputError(f"search is {self.search!r}. Use auto, off or a number of candidates from 1.")
        require_count("seed", self.seed, least=0)
        if not isinstance(self.algorithm, str | type):
            kind = type(self.algorithm).__name__
            raise InputError(f"algorithm is an instance of {kind}. Give a class, or a name as a string.")
        if self.paper:
            if self.search not in ("auto", "off"):
                raise InputError("paper and search are both given, but the paper has no search. Keep one.")
            object.__setattr__(self, "search", "off")
            if self.schedule == "auto":
                object.__setattr__(self, "schedule", "round-robin")

    @property
    def algorithm_name(self) -> str:
        """The algorithm as it was named, or MODULE:CLASS for a class."""
        given = self.algorithm
        return str(given) if isinstance(given, str) else f"{given.__module__}:{given.__qualname__}"

    def from_start(self, given: bool) -> "Options":
        """Return the options in effect. From a start that was given, only a search by number is made."""
        return replace(self, search="off") if given and self.search == "auto" else self

    def stored(self) -> dict[str, Any]:
        """Return the options as files hold them: the algorithm by its name."""
        return asdict(replace(self, algorithm=self.algorithm_name))


def as_options(options: Options | None) -> Options:
    """Return the options that a caller gave, or the defaults."""
    if options is None:
        return Options()
    require_kind("options", options, Options, 'Give `underlay.Options(budgets="fixed")` or the like.')
    return options


def require_positive(name: str, value: object, cure: str = "Use a positive number.") -> None:
    """Refuse an option that is not a finite number above zero."""
    if not (isinstance(value, Real) and math.isfinite(value) and float(value) > 0):
        raise InputError(f"{name} is {value!r}. {cure}")


def require_count(name: str, value: object, least: int = 1) -> None:
    """Refuse an option that is not a whole number, or is too small."""
    if not (isinstance(value, Integral) and int(value) >= least):
        raise InputError(f"{name} is {value!r}. Use a whole number from {least}.")
