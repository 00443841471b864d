"""One round of the search. The kernel has a compiled twin of `play`.

A step has two rounds, and each link updates each candidate in one of them, so that about half of the links
move at once. In a round a link reads its neighbours' words of the round before, and says one word of its own
on each candidate: its beams, and a root of its price. In a step's first round it also scores the candidates.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from underlay import kernel
from underlay.arrays import Indices, Matrix, Reals, adjoint
from underlay.search.candidates import Candidates
from underlay.search.moves import Moves
from underlay.search.stage import Stage
from underlay.search.water_filling import confine, measure, respond, weigh


class Board(NamedTuple):
    """words: (seats, C, rows, M + N), as `word_shape` says. units: (seats, 2), of the beams and the roots."""

    words: NDArray[np.complex64]
    units: Reals

    @classmethod
    def empty(cls, units: Sequence[tuple[float, float]], shape: tuple[int, int]) -> "Board":
        return cls(np.zeros((len(units), 1, *shape), np.complex64), np.array(units))

    def select(self, parents: Indices) -> "Board":
        return self._replace(words=self.words.take(parents, 1))

    def changes(self, seat: int, earlier: NDArray[np.complex64]) -> tuple[bytes, bytes]:
        """Return a bit for each of a seat's entries that differs from its `earlier` words, and those entries.

        Most do not: streams that carry nothing stay zero, and half of the beams have not moved.
        """
        changed = (self.words[seat].view(np.uint64) != earlier.view(np.uint64)).ravel()
        return np.packbits(changed, bitorder="little").tobytes(), self.words[seat].ravel()[changed].tobytes()

    def enter(self, seat: int, changed: bytes, entries: bytes, units: tuple[float, float]) -> bool:
        """Take in what `changes` gave. Return False, and change nothing, if it is of another size."""
        words = self.words[seat].ravel()
        places = np.unpackbits(
            np.frombuffer(changed, np.uint8), count=len(words), bitorder="little"
        ).nonzero()[0]
        if fits := len(changed) == (len(words) + 7) // 8 and len(entries) == 8 * len(places):
            words[places], self.units[seat] = np.frombuffer(entries, np.complex64), units
        return fits


def play(
    links: Sequence[Candidates],
    stage: Stage,
    number: int,
    tariffs: Reals,
    heard: Board,
    said: Board,
    scores: Reals,
    first: int = 0,
    end: int | None = None,
) -> None:
    """Have these links play a stage's round `number`. Only the kernel takes a part of the candidates.

    tariffs: (C, P). scores: (links, C, 2 + P), filled in by a first round: a link's utility, its slope as in
    `Tariffs`, and its worst case at each primary that has a tariff.
    """
    if kernel.native:
        compiled, end = [link.compiled for link in links], len(tariffs) if end is None else end
        kernel.search.play(
            compiled, stage, number, tariffs, heard.words, said.words, heard.units, scores, first, end
        )
        return
    for link, own_scores in zip(links, scores, strict=True):
        _play(link, Moves(link, stage), number, tariffs, heard, said, own_scores)


def _play(
    link: Candidates, moves: Moves, number: int, tariffs: Reals, heard: Board, said: Board, scores: Reals
) -> None:
    (users, n, m), (own, *seats) = link.direct.shape, link.seats.tolist()
    hears, reaches, places = (
        seats[: len(link.incoming)],
        seats[len(link.incoming) :],
        link.incoming.shape[1] // n,
    )
    weights, noise = moves.anneal(number // 2)
    floors = noise[:, None, None, None] * link.floors
    beams: Matrix = heard.words[hears, ..., :m].astype(complex) * heard.units[hears, 0, None, None, None]
    arriving: Matrix = link.incoming.reshape(-1, 1, places, n, m)[:, :, :users] @ adjoint(beams)[:, :, None]
    outside = floors + (arriving @ adjoint(arriving)).sum(axis=0)
    if number == 0 and len(jumped := moves.jump()):
        weigh(link, jumped)
        confine(link, jumped, link.bounds)
    if number % 2 == 0:
        roots, scores[:, 0] = measure(link, link.beams, outside, weights)
        scores[:, 1] = (roots @ floors * roots.conj()).real.sum(axis=(1, 2, 3))
        scores[:, 2:], link.valued[:] = link.loads[:, : link.shared], link.beams
    if len(due := moves.due(number)):
        prices = heard.words[reaches][:, due, :, m:] * heard.units[reaches, 1, None, None, None]
        priced: Matrix = prices.reshape(-1, len(due), places, min(m, n), n) @ link.outgoing.reshape(
            -1, 1, places, n, m
        )
        link.multipliers[due, : link.shared] = tariffs[due]
        respond(link, due, outside[due], (adjoint(priced) @ priced).sum(axis=(0, 2)), weights[due])
    roots = measure(link, link.beams, outside, weights)[0].reshape(len(tariffs), -1, n)
    said.words[own, :, : roots.shape[1]] = np.concatenate(
        [link.beams / link.units[0], roots / link.units[1]], axis=2
    )
