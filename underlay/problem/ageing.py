"""How much less sure an estimate of a channel to a primary becomes, once its step is over."""

import math

import numpy as np

from underlay.arrays import Matrix, Reals


def aged_radii(estimates: Matrix, radii: Reals, shapes: Matrix | None, drift: float, age: int) -> Reals:
    """Return ε + ((1 + drift)^age − 1) ‖Ĝ‖, (P,): radii that hold the true channels `age` steps later.

    estimates: Ĝ, (P, L, M). radii: ε, (P,). shapes: C, (P, M, M), or None for balls. An ellipsoid grows
    until its shortest axis has gained that much.
    """
    moves: Reals = ((1 + drift) ** age - 1) * np.linalg.norm(estimates, axis=(1, 2))
    return radii + (moves if shapes is None else moves / np.sqrt(np.linalg.eigvalsh(shapes)[:, 0]))


def max_age(drift: float | None) -> int:
    """Return for how many more steps an estimate is of use: until the channel may be off by its norm."""
    return max(int(math.log(2) / math.log1p(max(drift, 1e-15))), 1) if drift else 0
