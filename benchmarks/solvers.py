"""The link update beside Clarabel's, and its time on large problems."""

import statistics
import time
from collections.abc import Iterator

from benchmarks.rows import Row, side_by_side
from benchmarks.script import P5
from benchmarks.updates import Update, updates_of
from underlay import generate


def typical_updates(antennas: tuple[int, int, int], primaries: int = 1) -> list[Update]:
    """Return the updates of the third sweep of two four-link networks."""
    networks = (generate("c2", 4, seed, antennas=antennas, primaries=primaries) for seed in range(2))
    return [update for network in networks for update in updates_of(network, 2)]


def newton_seconds(updates: list[Update], repeats: int = 20) -> float:
    solvers = [update.solver() for update in updates]
    began = time.perf_counter()
    for _ in range(repeats):
        for solver, update in zip(solvers, updates, strict=True):
            solver.respond(update.interference, update.gradient, update.last, update.budgets)
    return (time.perf_counter() - began) / (repeats * len(updates))


def sdp_seconds(updates: list[Update], sdp: P5, whole_call: bool = False) -> float:
    """Return the time that Clarabel itself reports for an update, or that of the whole CVXPY call."""
    times = []
    for update in updates:
        began = time.perf_counter()
        theirs = sdp.respond(update)
        times.append(time.perf_counter() - began if whole_call else sdp.problem.solver_stats.solve_time)
        difference = update.objective(theirs.covariance) - update.objective(update.respond().covariance)
        if abs(difference) > 1e-6:
            raise SystemExit(
                f"The two solvers' objectives are {difference:.2g} apart: the times do not compare."
            )
    return statistics.mean(times)


def update_row(antennas: tuple[int, int, int]) -> Row:
    updates, sdp = typical_updates(antennas), P5(dpp=True)
    times = side_by_side(lambda: newton_seconds(updates), lambda: sdp_seconds(updates, sdp), 3)
    return Row(f"update {antennas} / Clarabel's own time", *times)


def cvxpy_row(dpp: bool) -> Row:
    updates, sdp = typical_updates((2, 2, 2)), P5(dpp)
    times = side_by_side(
        lambda: newton_seconds(updates), lambda: sdp_seconds(updates, sdp, whole_call=True), 3
    )
    return Row(f"update (2, 2, 2) / CVXPY, {'compiled once' if dpp else 'rebuilt'}", *times)


def large_updates() -> Iterator[tuple[object, ...]]:
    for antennas, primaries in (
        ((16, 2, 2), 1),
        ((16, 4, 4), 1),
        ((64, 2, 2), 1),
        ((2, 2, 2), 20),
        ((4, 2, 2), 20),
        ((16, 4, 4), 20),
    ):
        updates = typical_updates(antennas, primaries)
        yield (
            antennas,
            primaries,
            f"{statistics.median(newton_seconds(updates, 1) for _ in range(3)) * 1e3:.3g} ms",
        )
