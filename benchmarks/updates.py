"""Link updates to measure and test with."""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeVar
from unittest import mock

import numpy as np

from underlay import Exposure, LinkSolver, Options, Response, Snapshot, gradient, interference, price, solve
from underlay.arrays import Matrix, Reals, adjoint, hermitian
from underlay.problem.objectives import OBJECTIVES, Objective, ObjectiveName
from underlay.problem.options import SolverName
from underlay.problem.slicing import slice_links

Value = TypeVar("Value")


def in_numpy(function: Callable[..., Value], *arguments: object) -> Value:
    """Call a function as if Underlay had been installed without its kernel."""
    with mock.patch("underlay.kernel.native", None):
        return function(*arguments)


class Update(NamedTuple):
    direct: Matrix
    estimates: Matrix
    radii: Reals
    shapes: Matrix | None
    max_power: float
    proximal: Literal["auto", "off"] | float
    interference: Matrix
    gradient: Matrix
    last: Matrix
    budgets: Reals
    goal: Objective = OBJECTIVES["mse"]()
    antenna_power: Reals | None = None

    def exposure(self) -> Exposure:
        return Exposure(self.estimates, self.radii, self.shapes, self.antenna_power)

    def solver(self, solver: SolverName = "newton") -> LinkSolver:
        return LinkSolver(self.direct, self.exposure(), self.max_power, solver, self.proximal, self.goal)

    def respond(self, solver: SolverName = "newton") -> Response:
        return self.solver(solver).respond(self.interference, self.gradient, self.last, self.budgets)

    def objective(self, covariance: Matrix) -> float:
        """Return what the update maximises, computed with none of either solver's code."""
        whitened = np.linalg.solve(np.linalg.cholesky(self.interference), self.direct)
        powers, beams = np.linalg.eigh(covariance)
        sinrs = np.linalg.svd(whitened @ beams * np.sqrt(np.maximum(powers, 0)), compute_uv=False) ** 2
        rate, weight = np.log1p(sinrs).sum(), self.goal.weights[0]
        terms = {
            "mse": (sinrs / (1 + sinrs)).sum(),
            "rate": rate,
            "fair": np.log(rate + OBJECTIVES["fair"].offset),
        }
        value = weight * terms[self.goal.name] + np.vdot(self.gradient, covariance).real
        if not isinstance(self.proximal, str):
            value -= (
                weight * np.linalg.norm((covariance - self.last) / self.max_power) ** 2 / (2 * self.proximal)
            )
        return float(value)


def updates_of(snapshot: Snapshot, sweeps: int) -> list[Update]:
    """Return the update that each link faces after some sweeps under fixed budgets."""
    options = Options(paper=True, budgets="fixed", max_sweeps=sweeps)
    covariances, links = solve(snapshot, options).Q, slice_links(snapshot, options)
    heard = [interference(k.steps[0].incoming, covariances[list(k.hears)], k.noise_power) for k in links]
    prices = np.array([price(k.steps[0].direct, covariances[k.index], heard[k.index])[0] for k in links])
    return [
        Update(
            *(own.direct, own.estimates, own.radii, None, link.max_power, "off", heard[link.index]),
            *(gradient(own.outgoing, prices[list(link.disturbs)]), covariances[link.index], link.budgets),
        )
        for link in links
        for own in link.steps
    ]


def random_update(seed: int, objective: ObjectiveName = "mse") -> Update:
    """Return a hostile update: 1 to 4 antennas of each kind, and 0 to 3 primaries.

    The SNR runs from −50 to 80 dB, 40% of channels draw a random rank, radii run from 0 to 1.5 times the
    estimate's norm, and budgets over 12 decades. One in five has ellipsoids, and one in five a proximal term.
    One in five has antenna limits, and half have a weight from 0.3 to 3.
    """
    random = np.random.default_rng(seed)
    (m, n, primary), primaries = random.integers(1, 5, 3), random.integers(0, 4)

    def channel(rows: int) -> Matrix:
        rank = random.integers(1, min(rows, m) + 1) if random.random() < 0.4 else 8
        left, right = (
            random.standard_normal((*shape, 2)).view(complex)[..., 0] for shape in ((rows, rank), (rank, m))
        )
        product: Matrix = left @ right
        return product / np.linalg.norm(product)

    def square(rows: int) -> Matrix:
        factor = channel(rows)
        return hermitian(adjoint(factor) @ factor)

    power, noise, path = 10 ** random.uniform([-3, -15, -12], [1, 0, 0])
    snr, interferer = 10 ** random.uniform(-5, 8), channel(n)
    heard = noise * (np.eye(n) + hermitian(interferer @ adjoint(interferer)) * 10 ** random.uniform(-2, 4))
    cost = square(n) * 10 ** random.uniform(-6, 3) * min(snr, 1) / power * (random.random() < 0.85)
    estimates = np.array([channel(primary) for _ in range(primaries)], complex).reshape(primaries, primary, m)
    radii = [
        random.choice([0, 10 ** random.uniform(-6, 0), random.uniform(0, 1.5)]) for _ in range(primaries)
    ]
    shapes = np.array([square(m) + 0.01 * np.eye(m) for _ in range(primaries)]).reshape(primaries, m, m)
    decades = np.where(
        random.random(primaries) < 0.5, random.uniform(-11, 1, primaries), random.uniform(-3, 0, primaries)
    )
    update = Update(
        direct=channel(n) * np.sqrt(snr * noise / power),
        estimates=estimates * np.sqrt(path),
        radii=np.array(radii) * np.sqrt(path),
        shapes=shapes if random.random() < 0.2 else None,
        max_power=float(power),
        proximal=float(10 ** random.uniform(-1, 6)) if random.random() < 0.2 else "off",
        interference=heard,
        gradient=-cost,
        last=square(m) * power,
        budgets=10**decades * path * power,
    )
    if random.random() < 0.2:
        update = update._replace(antenna_power=power * 10 ** random.uniform(-2, 0, m))
    weight = 10 ** random.uniform(-0.5, 0.5) if random.random() < 0.5 else 1.0
    update = update._replace(goal=OBJECTIVES[objective]([weight]))
    return update._replace(last=update.exposure().fit(update.last, update.budgets, update.max_power))
