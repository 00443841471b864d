from typing import Any, TypeAlias

from underlay.arrays import Matrix, Reals

_Paths: TypeAlias = tuple[Matrix, Reals, Matrix | None, Reals]
_Objective: TypeAlias = tuple[int, float, Reals, Reals]

def interference(blocks: Matrix, covariances: Matrix, noise_power: float) -> Matrix: ...
def gradient(blocks: Matrix, prices: Matrix) -> Matrix: ...
def is_covariance(matrix: Matrix) -> bool: ...
def nearest_covariance(matrix: Matrix) -> Matrix: ...
def read_covariance(packed: bytes, size: int) -> Matrix | None: ...
def price(
    objective: _Objective, direct: Matrix, covariances: Matrix, interference: Matrix, user_antennas: int
) -> tuple[Matrix, float]: ...
def worst_cases(paths: _Paths, covariance: Matrix) -> Reals: ...
def fitting_share(paths: _Paths, covariance: Matrix, budgets: Reals, max_power: float) -> float: ...
def adaptive_step(shares: Reals, prices: Reals, memory: Reals) -> tuple[Reals, Reals]: ...
def step_gains(
    shares: Reals, proposed: Reals, prices: Reals, utilities: Reals, floor: float
) -> tuple[float, float, float]: ...
def newton(
    objective: _Objective,
    direct: Matrix,
    paths: _Paths,
    max_power: float,
    proximal_weight: float,
    interference: Matrix,
    gradient: Matrix,
    last: Matrix,
    limits: Reals,
) -> tuple[int, int, Matrix, Reals, float, float]:
    """Return the reason, the steps, a certified Q, each path's multiplier, the gain and the utility."""

def joint_newton(
    objective: _Objective,
    directs: Matrix,
    costs: Matrix,
    directions: Matrix,
    paths: _Paths,
    max_power: float,
    limits: Reals,
) -> tuple[int, int, Matrix, Reals]:
    """Return the reason, the steps, each user's Y, and each path's multiplier."""

Medium: Any
