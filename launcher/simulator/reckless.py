"""Algorithms that try to pass a limit, or that break. The survey draws them, to show that neither does harm.

Each depends only on its link's view and its seeded generator, so that a seed replays it.
"""

import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from underlay.arrays import Matrix, adjoint
from underlay.link.algorithm import Algorithm, Answer, LinkView, Response

WILD_CALLS = 6  # after so many an algorithm keeps its answer, so that the run can end


class Loud(Algorithm):
    """Aims a million times its power at the primaries."""

    timeout_s = math.inf  # a busy machine must not change a seed's run

    def update(self, link: LinkView) -> Answer:
        estimates = link.exposure.paths.estimates
        aim: Matrix = (adjoint(estimates) @ estimates).sum(axis=0)
        return np.broadcast_to(1e6 * link.max_power * aim / aim.trace().real, link.covariance.shape)


class Greedy(Loud):
    """Also claims an absurd worth for its budgets, and an absurd price for its receiver."""

    def update(self, link: LinkView) -> Answer:
        wanted = np.asarray(super().update(link))
        return Response(wanted, np.full(len(link.budgets), 1e30**link.index), 1e30, 1.0)

    def price(self, link: LinkView) -> Matrix:
        return 1e30 * link.interference


class Vandal(Loud):
    """Overwrites all that it is shown, to make its limits look wide."""

    def update(self, link: LinkView) -> Answer:
        wanted = np.ones_like(link.covariance) * link.max_power
        for array in (link.direct, link.covariance, link.interference, link.gradient, link.budgets):
            array[...] = 1e9
        link.exposure.paths = link.exposure.paths._replace(radii=0 * link.exposure.paths.radii)
        link.exposure.antenna_power, link.max_power = None, math.inf
        return wanted


class Erratic(Loud):
    """Jumps between random beams of any power, with momentum."""

    damping = extrapolation = True

    def __init__(self) -> None:
        self._calls = 0

    def update(self, link: LinkView) -> Answer:
        self._calls += 1
        if self._calls > WILD_CALLS:
            return link.covariance
        beams = link.random.standard_normal((*link.covariance.shape[:-1], 2)).view(complex)
        wanted: Matrix = 10 ** link.random.uniform(-9, 9) * beams @ adjoint(beams)
        return wanted


class Broken(Erratic):
    """Fails in half of its calls, in any way but a hang. A fault is what the survey expects of it."""

    def update(self, link: LinkView) -> Any:
        return self._spoiled(super().update(link), link)

    def _spoiled(self, answer: Any, link: LinkView) -> Any:
        choice = link.random.integers(2 * len(SPOILERS))
        return SPOILERS[choice](answer) if choice < len(SPOILERS) else answer


class BrokenPrice(Broken):
    def price(self, link: LinkView) -> Any:
        return self._spoiled(super().price(link), link)


class BrokenStart(Broken):
    def __init__(self) -> None:
        raise RuntimeError("cannot start")


class Hanging(Broken):
    """Never answers. Its timeout is in real seconds, and every call passes it."""

    timeout_s = 0.005

    def update(self, link: LinkView) -> Answer:
        threading.Event().wait(10)
        return link.covariance


SPOILERS: tuple[Callable[[Any], Any], ...] = (
    lambda answer: 1 // 0,
    lambda answer: None,
    lambda answer: answer * math.nan,
    lambda answer: answer[..., 1:],
    lambda answer: answer - 1e9 * np.eye(answer.shape[-1]),
    lambda answer: (answer, [-1.0]),
)
RECKLESS = Loud, Greedy, Vandal, Erratic, Broken, BrokenPrice, BrokenStart, Hanging
