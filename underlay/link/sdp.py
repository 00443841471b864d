"""The link update as the paper's semidefinite programme, (P5), (P6) and (P11), in CVXPY with Clarabel.

In watts Clarabel fails on most real channels. So Q = T X Tᴴ, where T makes the sum of all that bounds Q the
identity, and the received covariance is turned onto A's singular vectors with each scaled to size 1.
A station has one X for each user, and its limits hold for their sum.
"""

import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from underlay.arrays import Matrix, Reals, adjoint, hermitian
from underlay.kernel.constants import MARGIN, RATE_OFFSET
from underlay.link.convex import ConvexStep
from underlay.problem.exposure import Paths
from underlay.problem.measures import Measure

# Tried in order. The first asks for more than Clarabel's usual accuracy, and takes what it can reach.
ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9},
    {"chordal_decomposition_enable": False},
    {"equilibrate_enable": False, "max_step_fraction": 0.9},
)
FAINT = 3e-3  # an SNR under which two terms of a rate's series are more exact than Clarabel's log det


class Form(NamedTuple):
    """What a compiled programme depends on.

    transmit, receive, primary: M, N and L. robust: which limits have an error set.
    faint: for each user, whether its rate is a series. proximal: whether there is the (P6) term.
    steepness: for each user, the β of its target's term, or 0.
    """

    measure: Measure
    logarithmic: bool
    transmit: int
    receive: int
    primary: int
    robust: tuple[bool, ...]
    faint: tuple[bool, ...]
    proximal: bool
    steepness: tuple[float, ...]


class Clarabel:
    """Solves one transmitter's steps, and compiles again only when their form changes."""

    def __init__(self) -> None:
        self._programme: _Programme | None = None

    def solve(self, step: ConvexStep, proximal_weight: float = 0.0) -> tuple[Matrix, Reals] | None:
        """Return each user's Q, (U, M, M), not yet certified, and each path's multiplier; or None."""
        reached, aims = np.flatnonzero(step.paths.margins), step.objective.aims
        unit = float((step.objective.term_weights + aims[:, 0]).mean()) or 1.0
        estimates, radii, roots, margins = step.paths
        paths = Paths(
            estimates[reached], radii[reached], None if roots is None else roots[reached], margins[reached]
        )
        multipliers = np.zeros(len(radii))
        step = step._replace(paths=paths, limits=step.limits[reached], costs=step.costs / unit)
        watts = _working_limits(step)
        bases, values = zip(
            *(_scale(step, user, watts, unit, proximal_weight / unit) for user in range(len(step.costs))),
            strict=True,
        )
        _, receive, transmit = step.whitened.shape
        form = Form(
            *(step.objective.measure, step.objective.offset > 0, transmit, receive, paths.estimates.shape[1]),
            robust=tuple((paths.radii > 0).tolist()),
            faint=tuple("snr" in each for each in values),
            proximal=proximal_weight > 0,
            steepness=tuple(aims[:, 2].tolist()),
        )
        if self._programme is None or self._programme.form != form:
            self._programme = _Programme(form)
        if not (found := self._programme.solve(values)):
            return None
        powers, beams = np.linalg.eigh(found[0])
        precoders = np.array(bases) @ beams * np.sqrt(np.maximum(powers, 0))[:, None]
        multipliers[reached] = found[1] * unit / watts
        return hermitian(precoders @ adjoint(precoders)), multipliers


def _working_limits(step: ConvexStep) -> Reals:
    """A link with no budget solves for the least that Clarabel can see, to learn what that is worth."""
    most = step.paths.margins / MARGIN * step.max_power
    little = most * 1e-3 / max(step.max_power * float(np.linalg.norm(step.whitened)) ** 2, 1)
    return np.where(step.limits > 1e-40 * most, np.minimum(step.limits, 2 * most), little)


def _scale(
    step: ConvexStep, user: int, watts: Reals, unit: float, proximal_weight: float
) -> tuple[Matrix, dict[str, Any]]:
    """Return one user's T, and the values of its parameters in the coordinates X."""
    paths, whitened, cost = step.paths, step.whitened[user], step.costs[user]
    receive, transmit = whitened.shape
    identity = np.eye(transmit)
    roots = (identity if paths.roots is None else paths.roots) / np.sqrt(watts)[:, None, None]
    estimates: Matrix = paths.estimates @ roots
    errors: Matrix = (paths.radii[:, None, None] * roots).astype(complex)
    nominal = adjoint(estimates) @ estimates + (paths.margins / watts)[:, None, None] * identity
    sizes, vectors = np.linalg.eigh((nominal + adjoint(errors) @ errors).sum(axis=0) + cost)
    spans = 1 / (np.maximum(sizes, 0) + 1 / step.max_power)
    basis = vectors * np.sqrt(spans)

    left, singular, _ = np.linalg.svd(whitened @ basis)
    snrs = np.pad(singular, (0, receive - len(singular))) ** 2
    multiplier, aim, _ = step.objective.aims[user]
    values: dict[str, Any] = {
        "weight": step.objective.term_weights[user] / unit,
        "multiplier": multiplier / unit,
        "cost": (adjoint(basis) @ (cost - proximal_weight * step.last[user]) @ basis).conj().ravel(),
        "proximal": np.sqrt(proximal_weight * np.outer(spans, spans)),
        "power": spans / step.max_power,
    }
    offset = step.objective.offset if step.objective.has_terms else RATE_OFFSET
    if offset and snrs.sum() < FAINT:
        noise = np.full(receive, 1 / (snrs.sum() + offset))
        values |= {"snr": 1 / noise[0], "offset": offset * noise[0], "aim": aim * noise[0]}
    else:
        noise = 1 / (1 + snrs)
        values |= {"noise": noise, "amplitude": np.sqrt(noise), "offset": np.log1p(snrs).sum(), "aim": aim}
    direct = np.sqrt(noise)[:, None] * (adjoint(left) @ whitened @ basis)
    values["signal"] = np.kron(direct, direct.conj())
    for p, (estimate, error) in enumerate(zip(estimates @ basis, errors @ basis, strict=True)):
        floor = np.diag(spans * paths.margins[p] / watts[p])
        values[f"nominal{p}"] = (adjoint(estimate) @ estimate + floor).conj().ravel()
        if paths.radii[p]:
            values[f"error{p}"] = np.kron(error, error.conj())
            values[f"cross{p}"] = np.concatenate([np.kron(error, row.conj()) for row in estimate])
    return basis, values


class _User:
    """One user's X, and the expressions in it. Each parameter is named as in `_scale`."""

    def __init__(self, antennas: int) -> None:
        self.x = _hermitian_variable(antennas)
        self.entries = cp.vec(self.x, order="C")
        self.parameters: dict[str, Any] = {}

    def parameter(self, name: str, *shape: int, **kind: bool) -> Any:
        self.parameters[name] = cp.Parameter(shape, **kind)
        return self.parameters[name]

    def image(self, name: str, rows: int, columns: int) -> Any:
        """Return a linear map of X. As one matrix of parameters, a product like B X Bᴴ can be compiled."""
        mapping = self.parameter(name, rows * columns, self.entries.size, complex=True)
        return cp.reshape(mapping @ self.entries, (rows, columns), order="C")

    def linear(self, name: str) -> Any:
        return cp.real(self.parameter(name, self.entries.size, complex=True) @ self.entries)

    def loss(self, form: Form, faint: bool, steepness: float) -> tuple[Any, list[Any]]:
        """Return minus the user's terms, up to a constant, and what defines them."""
        n = form.receive
        signal, rate = self.image("signal", n, n), cp.Variable()
        if faint:  # the rate is in units of the SNR
            square = cp.Variable()
            series = cp.real(cp.trace(signal)) - self.parameter("snr") * square / 2
            definition = [_squared_norm(signal) <= square, rate <= series + self.parameter("offset")]
        else:
            received, definition = cp.diag(self.parameter("noise", n)) + signal, []
            if form.measure is Measure.RATE or steepness:
                real, imaginary = cp.real(received), cp.imag(received)
                log_det = cp.log_det(cp.bmat([[real, -imaginary], [imaginary, real]])) / 2
                definition.append(rate <= log_det + self.parameter("offset"))
        loss = -(cp.log(rate) if form.logarithmic else rate)
        if form.measure is Measure.MSE:
            mse, amplitude = _hermitian_variable(n), cp.diag(self.parameter("amplitude", n))
            loss = cp.real(cp.trace(mse))
            definition.append(cp.bmat([[received, amplitude], [amplitude, mse]]) >> 0)
        loss *= self.parameter("weight", nonneg=True)
        if steepness:
            share = cp.Variable()  # of its aim
            loss += self.parameter("multiplier", nonneg=True) * cp.power(share, -steepness) / steepness
            definition.append(self.parameter("aim") * share <= rate)
        return loss, definition


class _Programme:
    """The SDP of one form. CVXPY compiles it at the first solve, and then only fills in the parameters."""

    def __init__(self, form: Form) -> None:
        self.form = form
        m = form.transmit
        users = self._users = [_User(m) for _ in form.faint]
        constraints = [user.x >> 0 for user in users]
        constraints.append(
            sum(each.parameter("power", m) @ cp.real(each.entries[:: m + 1]) for each in users) <= 1
        )
        objective = 0
        for user, faint, steepness in zip(users, form.faint, form.steepness, strict=True):
            loss, definition = user.loss(form, faint, steepness)
            constraints += definition
            objective += loss + user.linear("cost")
            if form.proximal:
                objective += _squared_norm(cp.multiply(user.parameter("proximal", m, m), user.x)) / 2
        self._limits: list[Any] = []
        for p, robust in enumerate(form.robust):
            load = sum(user.linear(f"nominal{p}") for user in users)
            if robust:
                theta, spare = cp.Variable(), cp.Variable((1, 1))
                block = theta * np.eye(m) - sum(user.image(f"error{p}", m, m) for user in users)
                rows = range(form.primary)
                blocks = cp.bmat([[block if i == j else np.zeros((m, m)) for j in rows] for i in rows])
                cross: Any = sum(user.image(f"cross{p}", form.primary * m, 1) for user in users)
                constraints.append(cp.bmat([[blocks, cross], [cross.H, spare]]) >> 0)
                load += theta + spare[0, 0]
            self._limits.append(load <= 1)
        self._problem = cp.Problem(cp.Minimize(objective), constraints + self._limits)

    def solve(self, values: tuple[dict[str, Any], ...]) -> tuple[Matrix, Reals] | None:
        """Return each user's X and each limit's multiplier, or None."""
        for user, own in zip(self._users, values, strict=True):
            for name, parameter in user.parameters.items():
                if not np.isfinite(own[name]).all():
                    return None
                parameter.value = own[name]
        if not solved(self._problem):
            return None
        solution = np.array([np.atleast_2d(user.x.value) for user in self._users], complex)
        return solution, np.array([max(float(np.real(limit.dual_value)), 0) for limit in self._limits])


def solved(problem: Any) -> bool:
    """Try Clarabel with each of its settings, and say whether one gave an answer."""
    for settings in ATTEMPTS:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # an inaccurate solution is certified like any other
                problem.solve(solver=cp.CLARABEL, max_threads=1, warm_start=False, **settings)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException:  # a panic in Clarabel is no Exception
            continue
        if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return True
    return False


def _hermitian_variable(size: int) -> Any:
    return cp.Variable((size, size), hermitian=True) if size > 1 else cp.Variable((1, 1))


def _squared_norm(matrix: Any) -> Any:
    return cp.sum_squares(cp.real(matrix)) + cp.sum_squares(cp.imag(matrix))
