"""What a stage's recipes mean for one link: its jumps, its weights and noise, and when it moves.

Each random number is a hash of the stage's seed, the candidate, the link and the user. So a link draws just
its own, and they are the same in `solve`, in an agent and in the kernel.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from underlay.arrays import Indices, Reals
from underlay.search.candidates import Candidates
from underlay.search.stage import Move, Stage


def scrambled(seed: ArrayLike, number: ArrayLike) -> NDArray[np.uint64]:
    """Return that number of the SplitMix64 stream with this seed."""
    z = np.array(seed, np.uint64) + np.array(np.add(number, 1), np.uint64, ndmin=1) * np.uint64(
        0x9E3779B97F4A7C15
    )
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    hashed: NDArray[np.uint64] = z ^ (z >> 31)
    return hashed


def uniform(seed: ArrayLike, number: ArrayLike) -> Reals:
    """Return that number of a stream, between −1 and 1."""
    numbers: Reals = (scrambled(seed, number) >> 11).astype(float) * 2.0**-52 - 1
    return numbers


class Moves:
    def __init__(self, link: Candidates, stage: Stage) -> None:
        self._link, self._stage, users = link, stage, np.arange(len(link.direct))
        self._move, picks = stage.recipes[:, 1:2], stage.recipes[:, None, 3:]
        own = (picks % stage.links == link.index) & (picks // stage.links % len(users) == users[:, None])
        self._picked = own.any(axis=2)  # (C, U), like the next two
        self._jumps = self._is(Move.START, Move.SOLO) | (self._picked & ~self._is(Move.KEEP, Move.FAVOUR))
        streams = scrambled(scrambled(stage.seed, np.arange(len(picks))), link.index)
        self._streams, self._parity = scrambled(streams[:, None], users + 1), scrambled(streams, 0) % 2

    def anneal(self, step: int) -> tuple[Reals, Reals]:
        """Return a step's weights, (C, U), and the factors on its noise, (C,)."""
        heat = max(1 - step / self._stage.cooling, 0)
        favoured = self._picked * (3 * self._is(Move.FAVOUR) + self._is(Move.SOLO))
        decades = np.where(self._is(Move.START), uniform(self._streams, 0), favoured)
        noise_db = self._stage.recipes[:, 2]
        return self._link.objective.weights * 10 ** (heat * decades), 10 ** (heat * noise_db / 10)

    def due(self, number: int) -> Indices:
        """Return the candidates that the link updates in a round. First the others have to hear of a jump."""
        waits = (self._jumps.any(axis=1) | self._stage.first) & (number < 2)
        return np.flatnonzero((self._parity != number % 2) & ~waits)

    def jump(self) -> Indices:
        """Give the users whom a move changes their new beams. Return the candidates that need weighing."""
        link, (width, users) = self._link, self._jumps.shape
        beams = link.beams.reshape(width, users, -1, link.beams.shape[-1])
        entries = 4 * np.arange(beams[0, 0].size).reshape(beams.shape[2:])
        a, b, c, d = (uniform(self._streams[..., None, None], entries + part) for part in (1, 2, 3, 4))
        drawn = (a + b + 1j * (c + d)) * (np.arange(beams.shape[-1]) < link.antennas)
        one_beam = self._is(Move.BEAM) | (self._is(Move.START) & (np.arange(width)[:, None] % 2 == 1))
        drawn[one_beam[:, 0], :, 1:] = 0
        drawn *= np.sqrt(link.bounds[-1] / users) / np.linalg.norm(drawn, axis=(2, 3), keepdims=True)
        drawn[self._is(Move.SILENCE) | (self._is(Move.SOLO) & ~self._picked)] = 0
        beams[self._jumps] = drawn[self._jumps]
        return np.flatnonzero(self._jumps.any(axis=1) | self._stage.first)

    def _is(self, *moves: Move) -> NDArray[np.bool_]:
        return np.asarray((self._move == np.array(moves)).any(axis=1, keepdims=True))
