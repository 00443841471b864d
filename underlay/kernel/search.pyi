from typing import Any

import numpy as np
from numpy.typing import NDArray

from underlay.arrays import Reals

class Compiled:
    """Points into the arrays of one link's `Candidates`."""

    def __init__(self, own: Any) -> None: ...

def play(
    links: list[Compiled],
    stage: Any,
    round: int,
    tariffs: Reals,
    heard: NDArray[np.complex64],
    said: NDArray[np.complex64],
    units: Reals,
    scores: Reals,
    first: int,
    end: int,
) -> None:
    """The twin of `play` in underlay/search/rounds.py, for the candidates from `first` to before `end`."""
