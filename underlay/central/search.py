"""The search in one process. It computes just what the agents would, with the candidates on all cores."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from underlay import kernel
from underlay.arrays import Matrix, Reals
from underlay.central.progress import Progress
from underlay.errors import InputError
from underlay.problem.options import Options
from underlay.problem.slices import LinkSlice
from underlay.search.candidates import Candidates, search_size, word_shape
from underlay.search.rounds import Board, play
from underlay.search.selection import Selection

MIN_SHARED_WORK = 4e5  # nanoseconds of a step: less is not worth waking a thread
THREADS = "UNDERLAY_THREADS"


class Winner(NamedTuple):
    """covariances: (U, M, M) for each station. budgets: (P, S), or None if they are fixed."""

    covariances: list[Matrix]
    budgets: Reals | None


def search(
    slices: Sequence[LinkSlice], limits: Reals, options: Options, to_beat: float
) -> tuple[Winner | None, int]:
    """Return the best design found, unless its utility is below `to_beat`, and the candidates tried."""
    sizes = [size for known in slices if (size := search_size(known, options))]
    shared = options.budgets == "shared"
    head, progress = Selection(options, limits if shared else limits[:0], sizes, len(slices)), Progress()
    head.value_on_air, winner = to_beat, None
    links = [
        Candidates(
            known,
            known.steps[-1],
            known.budgets,
            head.limits,
            options,
            [known.index, *known.hears, *known.disturbs],
        )
        for known in slices
    ]
    board = Board.empty([link.units for link in links], word_shape(slices[0]))
    work, threads = sum(size.work for size in sizes), _threads() if kernel.native else 1

    def play_step(first: int, end: int) -> None:
        """Each link reads the words of one round from one board, and writes its next on the other."""
        play(links, stage, 2 * head.step, head.tariffs, board, other, scores, first, end)
        play(links, stage, 2 * head.step + 1, head.tariffs, other, board, scores, first, end)

    with ThreadPoolExecutor(max(threads - 1, 1)) as pool:
        while not head.finished:
            if not head.step:
                stage, parents = head.stage, head.stage.recipes[:, 0]
                for link in links:
                    link.select(parents)
                board, other = board.select(parents), board.select(parents)
                scores = np.empty((len(links), len(parents), 2 + len(head.limits)))
                parts = int(max(min(threads, len(parents), work * len(parents) // MIN_SHARED_WORK), 1))
                own, *others = pairwise(len(parents) * part // parts for part in range(parts + 1))
            helpers = [pool.submit(play_step, *part) for part in others]
            play_step(*own)
            for helper in helpers:
                helper.result()
            head.close_step(scores)
            if head.adopted is not None:
                winner = Winner(
                    [link.covariances(head.adopted) for link in links], head.budgets if shared else None
                )
            progress.note("%d of %d candidates tried", head.tried, head.effort.candidates)
    return winner, head.tried


def _threads() -> int:
    if (given := os.getenv(THREADS)) is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not (given.isdecimal() and int(given)):
        raise InputError(f"{THREADS} is {given!r}. Use a whole number from 1.")
    return int(given)
