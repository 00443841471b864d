"""The convex problem within a transmitter's update, as both solvers take it."""

from typing import NamedTuple

from underlay.arrays import Matrix, Reals
from underlay.problem.exposure import Paths
from underlay.problem.objectives import Objective


class ConvexStep(NamedTuple):
    """Maximise Σ_u term(A_u Q_u A_uᴴ) − Tr{C_u Q_u}, while Σ_u Q_u fits the power and each path's limit.

    whitened: A = R^(−1/2) H, (U, N, M). costs: C ⪰ 0, (U, M, M), utility per watt.
    last: (U, M, M), the covariances so far. limits: one for each path. All powers are in watts.
    """

    objective: Objective
    whitened: Matrix
    costs: Matrix
    last: Matrix
    paths: Paths
    limits: Reals
    max_power: float
