"""Links that share a ridge climb it in many small steps. So a link that keeps its direction gathers momentum.

This is Nesterov's extrapolation, with a restart whenever the link turns. It needs only the link's own past.
Its ceiling fades with each move, so an ascent that lasts ends as the plain one, whose convergence is proven.
"""

import numpy as np

from underlay.arrays import Matrix, adjoint
from underlay.problem.receiver import nearest_covariance

MAX_MOMENTUM = 0.9
FADE = 0.9997  # of the ceiling, at each move
MIN_COSINE = 0.5  # between the step asked for and the way so far; with less, the link has turned


class Extrapolator:
    """on_beams: extrapolate the covariances' roots. Unlike a line through Q, that keeps rank and nulls."""

    def __init__(self, on_beams: bool = False) -> None:
        self._on_beams, self._ceiling = on_beams, MAX_MOMENTUM
        self.restart()

    def restart(self) -> None:
        self._previous: Matrix | None = None  # the last target
        self._straight = 0  # moves since the link turned

    def step(self, covariance: Matrix, target: Matrix) -> Matrix:
        """Return target + β (target − previous target), clipped to Q ⪰ 0; or the target itself if β = 0."""
        previous, self._previous = self._previous, target
        self._ceiling *= FADE
        if previous is None:
            return target
        asked, way = target - covariance, target - previous
        lengths = (np.vdot(asked, asked).real * np.vdot(way, way).real) ** 0.5
        self._straight = self._straight + 1 if np.vdot(asked, way).real > MIN_COSINE * lengths else 0
        if self._straight < 2:
            return target
        momentum = min((self._straight - 1) / (self._straight + 2), self._ceiling)
        if not self._on_beams:
            return nearest_covariance(target + momentum * way)
        powers, beams = np.linalg.eigh(np.array([previous, target]))
        before, after = beams * np.sqrt(np.maximum(powers, 0))[..., None, :]
        left, _, right = np.linalg.svd(adjoint(before) @ after)  # turns one root to match the other
        root: Matrix = after + momentum * (after - before @ left @ right)
        return root @ adjoint(root)
