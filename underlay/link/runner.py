"""Calls an algorithm: gives it a view of its own link, and takes its answer back, whatever it does.

An algorithm that raises, hangs or returns nonsense has simply not answered. The first such fault is kept.
"""

import copy
import ctypes
import math
import threading
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from underlay.arrays import Matrix, Reals, block_diagonal, diagonal_blocks, hermitian
from underlay.link.algorithm import Algorithm, Answer, LinkView, Response
from underlay.problem.exposure import Exposure
from underlay.problem.objectives import Objective
from underlay.problem.options import Options
from underlay.problem.receiver import ROOM, is_covariance, nearest_covariance
from underlay.problem.slices import LinkSlice

MAX_TRACEBACK = 3000  # characters, which leaves room in a message to the monitor

Returned = TypeVar("Returned")


class Problem(NamedTuple):
    """One update, (P4), with all its inputs: it can be solved while the link goes on listening.

    direct: (rows, M). interference: (rows, rows). gradient: (M, M). last: (U, M, M). All are padded.
    aims: the objective's, under rate targets. ramp: the factor by which its answer is to be scaled.
    """

    direct: Matrix
    exposure: Exposure
    version: int
    interference: Matrix
    gradient: Matrix
    last: Matrix
    budgets: Reals
    aims: Reals | None = None
    ramp: float = 1.0


class Proposal(NamedTuple):
    """An answer that has the right form. covariances: (U, M, M), padded. The others are None if not given."""

    covariances: Matrix
    multipliers: Reals | None
    response: Response | None


class _BadAnswer(Exception):
    """No traceback would help: the algorithm has returned, or never will."""


class Runner:
    """error: the first fault, with its traceback, or None. One call at a time reaches the algorithm."""

    def __init__(
        self, kind: type[Algorithm], known: LinkSlice, objective: Objective, options: Options
    ) -> None:
        self.kind = kind
        self.error: str | None = None
        self._known, self._objective, self._options = known, type(objective)(known.weights), options
        self._exposures: tuple[Exposure, Exposure] | None = None  # the certifier's, and the algorithm's copy
        self._algorithm: Algorithm | None = None
        self._random = np.random.default_rng([options.seed, known.index])
        self._busy, self._hung = threading.Lock(), False
        self._users = slice(len(known.members)) if kind.stacked or len(known.members) > 1 else 0
        self._padding = known.start.shape[-1] - known.antennas
        self._is_plain = (  # so that a view has nothing to cut away
            self._users != 0
            and not self._padding
            and len(known.steps[0].direct) == len(known.members) * known.user_antennas
        )
        # A station's slice scales each user's rows to one noise power. The algorithm sees them unscaled.
        self._gains = None if known.row_gains is None else known.row_gains[:, None, None]
        gains = np.ones(len(known.members)) if known.row_gains is None else known.row_gains
        noise_powers = known.noise_power / gains**2
        noise_powers.flags.writeable = False
        self._noise_power = noise_powers[self._users]
        # A quick update has no timeout. An inherited one must not stand in for a subclass's `update`.
        last = next(each for each in kind.__mro__ if vars(each).keys() & {"update", "update_quickly"})
        self._is_quick = kind.timeout_s == math.inf and "update_quickly" in vars(last)
        if kind.price is not Algorithm.price:  # the first price cannot wait for a slow `__init__`
            self._guarded("__init__", kind.timeout_s, self._create)

    @property
    def busy(self) -> bool:
        return self._busy.locked()

    def update(self, problem: Problem) -> Proposal | None:
        return self._call("update", self.kind.timeout_s, problem, self._proposal)

    def update_quickly(self, problem: Problem) -> Proposal | None:
        if not self._is_quick:
            return None
        return self._call("update_quickly", math.inf, problem, self._quick_proposal)

    def price(self, problem: Problem, patience_s: float) -> Matrix | None:
        """Return the receiver's Π, (rows, rows). A call that takes longer than `patience_s` is hung."""
        timeout_s = self.kind.timeout_s
        timeout_s = min(timeout_s, patience_s) if timeout_s < math.inf else timeout_s
        return self._call("price", timeout_s, problem, self._price)

    def _call(
        self, method: str, timeout_s: float, problem: Problem, read: Callable[[Any, Problem], Returned]
    ) -> Returned | None:
        if self._algorithm is None and not self.error:
            self._guarded("__init__", self.kind.timeout_s, self._create)
        if (algorithm := self._algorithm) is None:
            return None

        def call() -> Returned:
            return read(getattr(algorithm, method)(self._view(problem, algorithm)), problem)

        return self._guarded(method, timeout_s, call)

    def _create(self) -> None:
        self._algorithm = self.kind()

    def _guarded(self, method: str, timeout_s: float, call: Callable[[], Returned]) -> Returned | None:
        with self._busy:
            if self._hung:
                return None
            try:
                return call() if timeout_s == math.inf else self._within(timeout_s, call)
            except _BadAnswer as fault:
                details = f"{fault}."
            except KeyboardInterrupt:
                raise
            except BaseException as error:
                details = _described(error)
        self.error = self.error or f"{self.kind.__name__}.{method} {details}"
        return None

    def _within(self, timeout_s: float, call: Callable[[], Returned]) -> Returned:
        returned: list[Returned] = []
        raised: list[BaseException] = []

        def run() -> None:
            try:
                returned.append(call())
            except BaseException as error:
                raised.append(error)

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        thread.join(timeout_s)
        if raised:
            raise raised[0]
        if returned:
            return returned[0]
        self._hung = True
        # A loop that never ends would otherwise take its share of the interpreter for the rest of the run.
        ctypes.pythonapi.PyThreadState_SetAsyncExc(
            ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit)
        )
        own = timeout_s == self.kind.timeout_s
        cure = "If it needs longer, raise its `timeout_s`" if own else "Move slow work into `update`"
        raise _BadAnswer(f"did not return within {timeout_s:g} s. {cure}")

    def _view(self, problem: Problem, algorithm: Algorithm) -> LinkView:
        known, users, own = self._known, self._users, self._known.antennas
        if problem.aims is not None:
            self._objective.aims[:] = problem.aims
        direct, last, gradient = problem.direct, problem.last, problem.gradient
        direct = direct.reshape(-1, known.user_antennas, direct.shape[1])
        interference = diagonal_blocks(problem.interference, known.user_antennas)
        if not self._is_plain:
            direct, interference = direct[users, :, :own], interference[users]
            last, gradient = last[users, :own, :own], gradient[:own, :own]
        if self._gains is not None:
            direct, interference = direct / self._gains, interference / self._gains**2
        if not (self._exposures and self._exposures[0] is problem.exposure):
            self._exposures = problem.exposure, copy.copy(problem.exposure)
        return LinkView(
            direct.copy(),
            last.copy(),
            self._noise_power,
            interference,
            gradient.copy(),
            known.max_power,
            problem.budgets.copy(),
            self._exposures[1],
            self._objective,
            known.index,
            problem.version,
            self._random,
            self._options,
            algorithm.price,
        )

    def _quick_proposal(self, answer: Answer | None, problem: Problem) -> Proposal | None:
        return None if answer is None else self._proposal(answer, problem)

    def _proposal(self, answer: Answer, problem: Problem) -> Proposal:
        wanted: Any = answer
        multipliers: Any = None
        response = None
        if isinstance(answer, Response):
            wanted, multipliers, response = answer.covariance, answer.multipliers, answer
            if not (math.isfinite(answer.gain) and math.isfinite(answer.utility)):
                raise _BadAnswer("returned a gain or a utility that is NaN or infinite")
        elif isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0]) >= 2:
            wanted, multipliers = answer
        covariances = self._semidefinite("covariance", wanted, self._known.antennas)
        if self._padding:
            covariances = np.pad(covariances, [(0, 0), (0, self._padding), (0, self._padding)])
        if multipliers is not None:
            try:
                multipliers = np.array(multipliers, float)
            except (TypeError, ValueError):
                raise _BadAnswer("returned multipliers that are not real numbers") from None
            if multipliers.shape != problem.budgets.shape:
                raise _BadAnswer(
                    f"returned multipliers of shape {multipliers.shape}, not {problem.budgets.shape}"
                )
            values = multipliers.tolist()
            if values and not (min(values) >= 0 and sum(values) < 1e200):  # a NaN spoils the sum
                raise _BadAnswer("returned a multiplier that is negative, NaN or infinite")
        return Proposal(covariances, multipliers, response)

    def _price(self, answer: Any, problem: Problem) -> Matrix:
        prices = hermitian(self._semidefinite("price", answer, self._known.user_antennas))
        return block_diagonal(prices if self._gains is None else prices / self._gains**2, len(problem.direct))

    def _semidefinite(self, what: str, answer: Any, size: int) -> Matrix:
        """Return one matrix for each user, (U, size, size)."""
        shape = (size, size) if self._users == 0 else (len(self._known.members), size, size)
        try:
            matrices = np.array(answer, complex, order="C")
        except (TypeError, ValueError):
            matrices = None
        if matrices is None or answer is None:
            raise _BadAnswer(f"returned {type(answer).__name__}, not an array of shape {shape}")
        if matrices.shape != shape:
            raise _BadAnswer(f"returned a {what} of shape {matrices.shape}, not {shape}")
        if self._users == 0:
            matrices = matrices[None]
        if is_covariance(matrices[0]) and (len(matrices) == 1 or all(map(is_covariance, matrices[1:]))):
            return matrices
        if not (abs(matrices) < 1e140).all():
            raise _BadAnswer(f"returned a {what} that holds NaN or infinity")
        nearest = nearest_covariance(hermitian(matrices))
        if abs(nearest - matrices).max() > ROOM * abs(matrices).max():
            raise _BadAnswer(f"returned a {what} that is not Hermitian and positive semidefinite")
        return nearest


def _described(error: BaseException) -> str:
    """Return a line that names the error, and then the traceback of the algorithm's own code."""
    frames = [each for each in traceback.extract_tb(error.__traceback__) if each.filename != __file__]
    said = "".join(traceback.format_exception_only(error)).rstrip()[: MAX_TRACEBACK // 3]
    lines = ("".join(traceback.format_list(frames)) + said)[-MAX_TRACEBACK:]
    return f"raised {type(error).__name__}.\nTraceback (most recent call last):\n{lines}"
