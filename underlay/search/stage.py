"""One stage of the search, as the head describes it to all links: a few whole numbers for each candidate."""

from enum import IntEnum
from typing import NamedTuple

from underlay.arrays import Indices

PICKS = 3


class Move(IntEnum):
    """How a candidate differs from its parent."""

    KEEP = 0
    START = 1  # every user gets random beams, and for a while a random weight
    BEAM = 2  # the picked users get one random beam
    SCATTER = 3  # they get a random beam for each stream
    SILENCE = 4  # they fall silent
    FAVOUR = 5  # they have a far larger weight for a while
    SOLO = 6  # they get random beams and a larger weight for a while, and all others fall silent


class Stage(NamedTuple):
    """recipes: (C, 3 + PICKS), each candidate's parent, move, dB added to the noise, and picks.

    Pick n is user (n // links) % U of link n % links. The noise and the weights return to the true ones in
    the first `cooling` steps. `seed` gives the random beams, and who moves in which round.
    first: whether it begins a search, so that no link has heard another yet.
    """

    recipes: Indices
    seed: int
    links: int
    cooling: int
    first: bool


class Size(NamedTuple):
    """What a link tells the head of its share of a search.

    work: about the nanoseconds of one candidate's step. max_width: how many candidates fit a message.
    weight: the sum of its users' weights.
    """

    users: float
    work: float
    max_width: float
    weight: float
