"""One simulated run: safety is checked under the faults, and convergence after they have healed."""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from launcher.plan import Plan
from launcher.simulator.faults import Fault, NetworkConditions, draw_faults, largest_rate_error
from launcher.simulator.reckless import Broken
from launcher.simulator.safety import Violation
from launcher.simulator.tracer import AirTrace
from launcher.simulator.world import World
from underlay.algorithms import load_algorithm
from underlay.central.ascent import solve
from underlay.central.standing import standing
from underlay.errors import InputError
from underlay.problem.exposure import within_limits
from underlay.problem.network import link_utilities
from underlay.problem.objectives import OBJECTIVES
from underlay.problem.options import Options
from underlay.problem.snapshot import Snapshot
from underlay.problem.stopping import UTILITY_FLOOR, least_share
from underlay.problem.timing import Timing
from underlay.results.certificate import ROUNDING
from underlay.results.result import Result

RECOVERY_SILENCES = 120  # how long a healed network may take, in the times that it takes to miss a peer
STATIONARY_TOLS = 10  # a further sweep may gain this many times the stopping threshold
TARGET_SHORTFALL = 0.1  # as a share: rest under targets is only as exact as their margins


@dataclass(frozen=True)
class Experiment:
    """A network under steady `conditions`. With `faults` None, each seed draws a schedule of its own."""

    snapshot: Snapshot
    options: Options
    timing: Timing
    conditions: NetworkConditions = NetworkConditions()  # noqa: RUF009
    faults: Sequence[Fault] | None = ()

    def __post_init__(self) -> None:
        if self.timing.air != "emulated":
            raise InputError(
                f"air is {self.timing.air}, but the simulator has no samples. Use `underlay run`."
            )


@dataclass(frozen=True)
class Trial:
    """What one seed gave. `failure` is None if the run was safe throughout, and converged.

    recovery_s: virtual time from the end of the last fault to the last change of a covariance.
    peak_load: the largest worst case on the air, as a share of its limit.
    excess_mse: the sum-MSE above that of an undisturbed `solve`.
    error: the traceback of an algorithm that failed.
    trace, result: of a traced run. The trace has a row for each change on the air.
    """

    seed: int
    faults: tuple[Fault, ...]
    failure: str | None
    recovery_s: float
    peak_load: float
    sweeps: int
    messages: int
    mutings: int
    excess_mse: float
    trace: AirTrace | None = field(default=None, compare=False, repr=False)
    result: Result | None = field(default=None, compare=False, repr=False)
    error: str | None = field(default=None, repr=False)


def play(experiment: Experiment, seed: int, traced: bool = False) -> Trial:
    """Run an experiment. The same seed gives the same run."""
    world, faults = stage(experiment, seed, traced)
    failure = run_to_end(world)
    result = world.result()
    problem = _final_problem(result)
    trial = Trial(
        seed=seed,
        faults=tuple(faults),
        failure=failure or _unfinished(world, result, problem),
        recovery_s=max(max(host.last_move for host in world.hosts.values()) - world.healed_s, 0),
        peak_load=world.safety.peak,
        sweeps=result.sweeps,
        messages=result.messages,
        mutings=sum(event.event == "is muted" for event in result.events),
        excess_mse=result.sum_mse - solve(problem, result.options).sum_mse
        if problem and world.monitor.ending and not (result.error or _is_meant_to_fail(result))
        else math.nan,
        error=None if _is_meant_to_fail(result) else result.error,
    )
    if not traced:
        return trial
    trace, result = world.conclude()
    return replace(trial, trace=trace, result=result)


def run_to_end(world: World) -> str | None:
    """Run until the monitor ends the run, or for as long as that may take. Say so if a limit was passed."""
    session = world.monitor.session
    playing_s = session.steps * session.timing.step_interval_s + (session.timing.duration_s or 0)
    try:
        world.run(world.healed_s + playing_s + RECOVERY_SILENCES * max(session.silence_s, 1))
    except Violation as violation:
        return f"unsafe: {violation}"
    return None


def stage(experiment: Experiment, seed: int, traced: bool = False) -> tuple[World, list[Fault]]:
    """Return a seed's world, before its first event, and the faults that it will meet."""
    chance = random.Random(seed)
    plan = Plan(experiment.snapshot, experiment.options, experiment.timing)
    if experiment.faults is not None:
        faults = list(experiment.faults)
        return World(plan, chance, experiment.conditions, faults, traced=traced), faults
    faults = draw_faults(chance, plan.session)
    solve_s = chance.choice((0, 0, 0.001, 0.05)) * plan.session.silence_s
    rate_error = largest_rate_error(plan.session)
    return World(plan, chance, experiment.conditions, faults, rate_error, solve_s, traced), faults


def _final_problem(result: Result) -> Snapshot | None:
    """Return the network as it was at the end: at its last step, and under the limits then in force.

    Under a limit of zero there is nothing to solve.
    """
    snapshot = result.snapshot.at(-1) if result.snapshot.steps > 1 else result.snapshot
    if not result.limit_changes:
        return snapshot
    limits = result.limit_w
    if not limits.all():
        return None
    return snapshot.replace(interference_limit=limits, budgets=within_limits(snapshot.budgets, limits))


def _is_meant_to_fail(result: Result) -> bool:
    return issubclass(load_algorithm(result.options.algorithm), Broken)


def _unfinished(world: World, result: Result, problem: Snapshot | None) -> str | None:
    """Say why a run has not recovered. The monitor's word is checked by one more sweep, done centrally."""
    if result.error and not _is_meant_to_fail(result):
        return f"the algorithm failed: {result.error.splitlines()[0]}"
    if (world.monitor.ending if result.error else result.status) not in ("converged", "ran_duration"):
        return f"not converged at {world.now:.1f} s, after {result.sweeps} sweeps"
    if result.limit_w.tolist() != world.safety.limits.tolist():
        return "the result does not record the limits in force"
    if world.order and not any(
        change["order"] == world.order.order and change["held_at"] is not None for change in world.changes
    ):
        return "the operator's last order never held"
    if (result.worst_case_w.sum(axis=1) > result.limit_w * (1 + ROUNDING)).any():
        return "unsafe: the result passes a limit"
    # Only under a test of gain is a fixed point one where nothing gains.
    if problem is None or not load_algorithm(result.options.algorithm).gain_test:
        return None
    if result.rate_multipliers is not None:
        return _short_of_targets(result, problem)
    options = replace(result.options, max_sweeps=1, schedule="round-robin", search="off")
    further = solve(problem, options, start=result)
    before, after = (link_utilities(problem, each.Q, options.objective).sum() for each in (result, further))
    scale = OBJECTIVES[options.objective](problem.weights).scale(before) + problem.links * UTILITY_FLOOR
    allowed = STATIONARY_TOLS * least_share(options.tol, result.sweeps) * scale
    if after - before > allowed and options.drop_below_db is None:
        return f"ended where one more sweep gains {after - before:.3g}"
    return None


def _short_of_targets(result: Result, problem: Snapshot) -> str | None:
    """One sweep would first have to find the multipliers again. So a whole ascent goes on from the result."""
    further = solve(problem, replace(result.options, search="off"), start=result)
    before, after = standing(replace(result, snapshot=problem)), standing(further)
    if before.share < after.share * (1 - TARGET_SHORTFALL):
        return f"ended with {before.share:.3g} of the targets, from where {after.share:.3g} is reached"
    if before.share == 1 and after.utility - before.utility > TARGET_SHORTFALL * after.scale:
        return f"ended where a further ascent gains {after.utility - before.utility:.3g}"
    return None
