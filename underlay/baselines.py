"""Simpler designs for the same network, which show what a result has gained."""

import math
from dataclasses import dataclass, replace

import numpy as np

from underlay.arrays import Matrix
from underlay.central.ascent import solve
from underlay.problem import network
from underlay.problem.options import Options
from underlay.problem.receiver import is_covariance
from underlay.problem.slicing import Start
from underlay.problem.snapshot import Snapshot
from underlay.results.evaluation import Evaluation
from underlay.results.limits import load
from underlay.results.result import Result
from underlay.results.trace import Trace

__all__ = ["Score", "baselines", "score"]

MAX_WORK, MIN_SWEEPS = 400_000, 20


@dataclass(frozen=True)
class Score:
    """What a design achieves. A load is the most interference at any primary, as a share of its limit.

    load: in the worst case over the error sets. true_load: through `G_true`, where the snapshot has it.
    objective_value: as `Result.objective_value`.
    """

    sum_mse: float
    rate_bits: float
    load: float
    true_load: float | None
    objective_value: float = math.nan


def score(result: Result) -> Score:
    """Judge a result at its snapshot's last step. A Q that is no covariance gets NaN, and infinite loads."""
    if not all(map(is_covariance, np.ascontiguousarray(result.Q, complex))):
        return Score(math.nan, math.nan, math.inf, None if result.snapshot.G_true is None else math.inf)
    limits, true_w = result.limit_w, None if result.snapshot.G_true is None else result.true_w
    return Score(
        result.sum_mse,
        result.sum_rate_bits,
        load(result.worst_case_w.sum(axis=1), limits),
        None if true_w is None else load(true_w, limits),
        result.objective_value,
    )


def baselines(result: Result) -> dict[str, Result]:
    """Return each baseline by name, under the result's objective, at its last step and its last limits.

    The links that it lost are silent. Without a primary there is no budget to share and no estimate to trust,
    and under a limit of zero there is nothing to compare.
    """
    if not result.limit_w.all():
        return {}
    snapshot, given = _silenced(result.snapshot.at(-1), result.lost), result.options
    if result.limit_changes:
        snapshot = snapshot.replace(interference_limit=result.limit_w)
    options = Options(
        objective=given.objective,
        search="off",
        paper=given.paper,
        budgets=given.budgets,
        tol=given.tol,
        max_sweeps=_affordable_sweeps(snapshot),
        drop_below_db=given.drop_below_db,
    )
    designs = {} if given.paper else {"paper": solve(snapshot, replace(options, paper=True))}
    if snapshot.primaries:
        # Going on from the result gives these two the benefit of its search, without the cost of their own.
        start = None if given.paper or not result.Q.any() else Start(result.Q, result.budgets)
        designs["equal_budgets"] = equal_budgets(snapshot, options, start)
        designs["non_robust"] = non_robust(snapshot, options, start)
    designs["isotropic"] = isotropic(snapshot, options)
    return {name: replace(design, lost=result.lost) for name, design in designs.items()}


def equal_budgets(snapshot: Snapshot, options: Options, start: Start | None = None) -> Result:
    """Solve with each limit split evenly among the links that reach its primary or hold a budget there."""
    sharing = (snapshot.budgets > 0) | (network.worst_cases(snapshot, _full_power(snapshot)) > 0)
    shares = sharing / np.maximum(sharing.sum(axis=1, keepdims=True), 1)
    split = snapshot.replace(budgets=shares * snapshot.interference_limit[:, None])
    return solve(split, replace(options, budgets="fixed", non_robust=False), start=start)


def non_robust(snapshot: Snapshot, options: Options, start: Start | None = None) -> Result:
    """Solve as if the estimates were exact, as (P2) does. This protects no one."""
    return solve(snapshot, replace(options, non_robust=True), start=start)


def isotropic(snapshot: Snapshot, options: Options | None = None) -> Result:
    """Return Q_k = α_k (p_k / M_k) I: no beamforming, and backed off as `Evaluation.scaled` says."""
    fitted = Evaluation(snapshot, _full_power(snapshot)).scaled
    return Result(
        snapshot=snapshot,
        options=options or Options(),
        Q=fitted.Q,
        budgets=fitted.worst_case_w,
        status="converged",
        sweeps=0,
        seconds=0.0,
        trace=Trace(),
    )


def _affordable_sweeps(snapshot: Snapshot) -> int:
    """Return how many sweeps take a few seconds. An update's cost grows with its users and its antennas."""
    work = int((np.bincount(snapshot.station) ** 2).sum()) * snapshot.blocks.shape[-1] ** 2
    return min(max(MAX_WORK // work, MIN_SWEEPS), Options.max_sweeps)


def _full_power(snapshot: Snapshot) -> Matrix:
    """Return (p_k / M_k) I, (K, M, M), in watts, within each antenna's limit. A station's links share it."""
    antennas, counts = snapshot.blocks.shape[-1], snapshot.tx_antennas[:, None]
    powers = (np.arange(antennas) < counts) * snapshot.max_power[:, None] / counts
    if snapshot.antenna_power is not None:
        powers = np.minimum(powers, snapshot.antenna_power)
    powers /= np.bincount(snapshot.station)[snapshot.station, None]
    covariances: Matrix = (powers[:, None] * np.eye(antennas)).astype(complex)
    return covariances


def _silenced(snapshot: Snapshot, links: tuple[int, ...]) -> Snapshot:
    """Return the network in which these transmitters reach no one and hold no budget."""
    if not links:
        return snapshot
    heard = ~np.isin(np.arange(snapshot.links), links)
    blocks = snapshot.blocks * heard[snapshot.pairs[:, 1], None, None]
    snapshot = snapshot.replace(H=blocks, H_pairs=snapshot.pairs)
    if not snapshot.primaries:
        return snapshot
    return snapshot.replace(
        G=snapshot.G * heard[:, None, None],
        G_true=None if snapshot.G_true is None else snapshot.G_true * heard[:, None, None],
        epsilon=snapshot.epsilon * heard,
        budgets=snapshot.budgets * heard,
    )
