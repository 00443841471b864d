"""`make bench`: Underlay beside its baselines, in one run and with one thread each.

`python -m benchmarks.speed [SERIES]` takes the moving channels to track. Without them that row is left out.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import get_args
from unittest import mock

import launcher
from benchmarks import exchange, tracking
from benchmarks.rows import HEADER, Row, ShareRow, side_by_side
from benchmarks.script import P5
from benchmarks.solvers import cvxpy_row, large_updates, sdp_seconds, update_row
from benchmarks.updates import updates_of
from launcher.table import columns
from underlay import Options, Result, Snapshot, generate, load, solve
from underlay.central.search import THREADS, search
from underlay.link.transmitter import Transmitter
from underlay.problem.options import Budgets
from underlay.problem.slicing import slice_links

ROOT = Path(__file__).parents[1]
USUAL_SERIES = ROOT.parent / "shared" / "data" / "munich_k4_moving.npz"


def cores_row() -> Row:
    network, options = generate("wide", 12), Options()
    slices = slice_links(network, options)

    def seconds(threads: int) -> float:
        with mock.patch.dict(os.environ, {THREADS: str(threads)}):
            began = time.perf_counter()
            search(slices, network.interference_limit, options, -math.inf)
            return time.perf_counter() - began

    return Row("a search on two cores / on one", *side_by_side(lambda: seconds(2), lambda: seconds(1), 9))


def tracking_rows(series: Snapshot) -> Iterator[ShareRow]:
    best = tracking.solving_each_step(series)
    for ms in (10, 1):
        kept = sorted(tracking.tracking(series, Options(), ms / 1e3) for _ in range(3))[1]
        yield ShareRow(f"utility kept at {ms} ms a step / each step by --paper", kept, best)


def network_row(way: Callable[[Snapshot, Options], Result], options: Options) -> Row:
    networks, sdp = [generate("c2", 8, seed) for seed in range(3)], P5(dpp=True)
    # A link whose inputs have not changed skips its update. Only those that are solved count.
    with mock.patch.object(Transmitter, "accept", autospec=True, side_effect=Transmitter.accept) as counted:
        for network in networks:
            solve(network, options)
    updates, count = updates_of(networks[0], 2), counted.call_count
    times = side_by_side(
        lambda: sum(way(each, options).seconds for each in networks) / count,
        lambda: sdp_seconds(updates, sdp),
    )
    measure = f"{way.__name__} --paper, 8 links, {options.budgets} budgets"
    return Row(f"{measure}, per update / Clarabel's own time", *times)


def turn_row(links: int) -> Row:
    # A strong proximal term keeps every link moving, so that there are enough turns to time.
    network, options = (
        generate("c2", links),
        Options(paper=True, budgets="fixed", proximal=1e-4, tol=1e-12, max_sweeps=1600 // links),
    )

    def ours() -> float:
        result = launcher.run(network, options)
        return result.seconds / (result.sweeps * links)

    times = side_by_side(ours, lambda: exchange.seconds_per_turn(links, options.max_sweeps))
    return Row(f"turn of run, {links} links / bare exchange", *times)


def command_row() -> Row:
    sum_mses = []

    def timed(*arguments: str) -> float:
        began = time.perf_counter()
        printed = json.loads(subprocess.check_output([sys.executable, "-m", *arguments], cwd=ROOT))
        sum_mses.append(printed["sum_mse"] if isinstance(printed, dict) else printed)
        return time.perf_counter() - began

    with tempfile.TemporaryDirectory() as folder:
        command = ("launcher", "run", "--paper", "--out", folder, "--force", "--json")
        times = side_by_side(lambda: timed(*command), lambda: timed("benchmarks.script", "dpp"))
    if max(sum_mses) - min(sum_mses) > 1e-5:
        raise SystemExit(f"The command and the script disagree: {sum_mses}")
    return Row("underlay run --paper / the whole DPP script", *times)


def rows(series: Path) -> Iterator[Row | ShareRow]:
    papers = [Options(paper=True, budgets=budgets) for budgets in get_args(Budgets)]
    yield from (network_row(launcher.run, options) for options in papers)
    yield from map(turn_row, (4, 16))
    yield from (network_row(solve, options) for options in papers)
    yield cores_row()
    if series.exists():
        yield from tracking_rows(load(series))
    else:
        print(f"{series} does not exist, so tracking is not measured.")
    yield from map(update_row, [(2, 2, 2), (4, 2, 2), (4, 4, 4), (8, 4, 4)])
    yield from (cvxpy_row(dpp) for dpp in (True, False))
    yield command_row()


def main(series: Path = USUAL_SERIES) -> None:
    warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the accuracy is checked here
    table = [row.cells() for row in rows(series)]
    print(columns(HEADER, table, left=[0]), end="\n\n")
    print(columns(("M, N, L", "primaries", "update"), list(large_updates())))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:2]))
