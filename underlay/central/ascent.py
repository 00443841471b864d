"""The whole problem in one process: Algorithms 1 and 1(P), with Algorithm 3's budgets if they are shared."""

import itertools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from underlay.arrays import Matrix, adjoint, hermitian
from underlay.central.choices import in_effect
from underlay.central.progress import Progress
from underlay.central.search import Winner, search
from underlay.central.standing import standing
from underlay.central.sweeper import Sweeper
from underlay.errors import require_kind
from underlay.link.update import warn_without_kernel
from underlay.problem import network
from underlay.problem.measures import Measure
from underlay.problem.members import divide_among_members
from underlay.problem.options import Options, as_options, require_count
from underlay.problem.slices import LinkSlice
from underlay.problem.slicing import Start, floors_of, slice_links
from underlay.problem.snapshot import Snapshot, require_snapshot
from underlay.results.result import Result
from underlay.results.trace import Frame, Trace


def solve(
    snapshot: Snapshot,
    options: Options | None = None,
    *,
    start: Result | Start | None = None,
    restarts: int = 1,
    seed: int | None = None,
) -> Result:
    """Return the best beamformers found for the objective, with every primary protected.

    A time series is solved at its last step. `start` is an earlier result to go on from.
    `restarts` is the number of starts to keep the best of: the usual one, and random ones.
    `seed` takes the place of the options' own.
    """
    require_snapshot(snapshot)
    require_count("restarts", restarts)
    options = in_effect(as_options(options), snapshot, start is not None)
    if seed is not None:
        options = replace(options, seed=seed)
    warn_without_kernel(options.solver)
    began = time.perf_counter()
    last_step, random = snapshot.at(-1), np.random.default_rng(options.seed)
    slices = slice_links(last_step, options, as_start(start))
    best, candidates = _search_and_ascend(snapshot, slices, options, random)
    for _ in range(restarts - 1):
        slices = slice_links(last_step, options, _random_start(snapshot, random))
        best = max(best, _ascend(snapshot, slices, options, random), key=_merit)
    best.show_error()
    return replace(best, seconds=time.perf_counter() - began, candidates=candidates)


def as_start(start: Result | Start | None) -> Start | None:
    if start is None or isinstance(start, Start):
        return start
    require_kind("start", start, Result, "`underlay.load_result` reads one from a run folder.")
    return Start(start.Q, start.budgets)


def _search_and_ascend(
    snapshot: Snapshot, slices: Sequence[LinkSlice], options: Options, random: np.random.Generator
) -> tuple[Result, int]:
    """Return the result and the candidates tried. As on the air, a candidate has to beat the plain ascent."""
    plain = _ascend(snapshot, slices, options, random)
    if options.search == "off":
        return plain, 0
    # The search knows nothing of targets, so under them only an ascent from its winner can be compared.
    value = plain.trace.frames[-1].value if plain.rate_multipliers is None else -math.inf
    winner, candidates = search(slices, snapshot.interference_limit, options, value)
    if winner is None:
        return plain, candidates
    found = _ascend(snapshot, slices, options, random, winner)
    if plain.rate_multipliers is not None:
        return max(plain, found, key=_merit), candidates
    return plain if value > found.trace.frames[-1].value else found, candidates


def _ascend(
    snapshot: Snapshot,
    slices: Sequence[LinkSlice],
    options: Options,
    random: np.random.Generator,
    winner: Winner | None = None,
) -> Result:
    """Run the block coordinate ascent from the slices' start, or from a search's winner."""
    began, progress, trace, scores = time.perf_counter(), Progress(), Trace(), _scorer(snapshot, options)
    budgets = np.stack([each.budgets for each in slices], 1)
    if winner and winner.budgets is not None:
        budgets = winner.budgets
    sweeper = Sweeper(slices, snapshot.interference_limit, options, random)
    sweeper.begin(
        budgets, winner.covariances if winner else [None] * len(slices), "winner" if winner else "start"
    )
    for sweep in itertools.count(1):
        moved, budgets = sweeper.sweep(), sweeper.budgets
        per_link = budgets, sweeper.multipliers
        if snapshot.stations < snapshot.links:
            per_link = divide_among_members(snapshot, budgets), per_link[1][:, snapshot.station]
        sum_mse, value = scores(sweeper)
        trace.add(Frame(sweep, time.perf_counter() - began, sum_mse, *per_link, value))
        progress.note("sweep %d, sum-MSE %.6g", sweep, sum_mse)
        if (state := sweeper.close(moved)) != "sweeping":
            break
    covariances, links = sweeper.covariances(), sweeper.links
    return Result(
        snapshot=snapshot,
        options=options,
        Q=covariances,
        budgets=divide_among_members(snapshot, sweeper.budgets, covariances),
        status="converged" if state == "settled" else "not_converged",
        sweeps=sweep,
        seconds=time.perf_counter() - began,
        trace=trace,
        fallbacks=sum(link.fallbacks for link in links),
        failures=sum(link.failures for link in links),
        error=next((link.error for link in links if link.error), None),
        rate_multipliers=sweeper.rate_multipliers(),
    )


def _scorer(snapshot: Snapshot, options: Options) -> Callable[[Sweeper], tuple[float, float]]:
    """Return how to find the sum-MSE and the value. The receivers know both if they hear all, unweighted."""
    # Under targets the receivers' terms are not the objective's alone.
    hear_all = options.drop_below_db is None and floors_of(snapshot, options) is None
    streams = float(snapshot.tx_antennas.sum())

    def from_receivers(sweeper: Sweeper) -> tuple[float, float]:
        value = sweeper.medium.utility()
        return streams - value, value

    def from_covariances(sweeper: Sweeper) -> tuple[float, float]:
        sinrs = network.stream_sinrs(snapshot, covariances := sweeper.covariances())
        if hear_all:
            value = sweeper.medium.utility()
        else:
            value = float(objective.utility(sinrs, covariances.trace(0, 1, 2).real))
        return float(network.mse_of(snapshot, sinrs).sum()), value

    objective = network.objective_of(snapshot, options.objective)
    plain = hear_all and objective.measure is Measure.MSE and (snapshot.weights == 1).all()
    return from_receivers if plain else from_covariances


def _merit(result: Result) -> tuple[float, ...]:
    converged, value = result.status == "converged", result.trace.frames[-1].value
    share, value = (1.0, value) if result.rate_multipliers is None else standing(result)[:2]
    return bool(result.error), share >= 1, converged, share, value


def _random_start(snapshot: Snapshot, random: np.random.Generator) -> Start:
    """Return random beams at full power, which the links scale into their budgets."""
    antennas = snapshot.blocks.shape[-1]
    beams: Matrix = random.standard_normal((snapshot.links, antennas, 2)).view(complex)
    beams[np.arange(antennas) >= snapshot.tx_antennas[:, None]] = 0
    beams *= (np.sqrt(snapshot.max_power) / np.linalg.norm(beams, axis=(1, 2)))[:, None, None]
    return Start(hermitian(beams @ adjoint(beams)), snapshot.budgets)
