"""Stands between a link and the receiving side of a radio, which may raise, or return nonsense."""

from collections.abc import Callable
from typing import Any

import numpy as np

from agents.radio.interface import Sensor
from agents.radio.sounder import Findings
from underlay.arrays import Matrix, hermitian
from underlay.problem.receiver import is_covariance
from underlay.problem.slices import LinkChannels, LinkSlice

MEASUREMENT_TRIES = 3
SINGLE_PRECISION = 1e-5  # how far from Hermitian a measurement may be, as a share of its trace


class RadioSupervisor:
    """No call here raises. After a failure the radio is not `working`, until `retry` finds it mended.

    problem: the last failure. It stays for one more `retry`, so that a radio that keeps failing is seen to.
    """

    def __init__(self, radio: Sensor, known: LinkSlice) -> None:
        self.working = True
        self.problem: str | None = None
        self._radio, self.sounder = radio, radio.sounder
        self.noise = (known.noise_power * np.eye(len(known.steps[0].direct))).astype(complex)
        self._half_noise = self.noise / 2
        self._untold: tuple[LinkChannels, int] | None = None

    def measure(self) -> Matrix:
        """Return R. If the radio gives none that can be true, return the noise alone."""
        for _ in range(MEASUREMENT_TRIES):
            try:
                return self._checked(self._radio.measure())
            except Exception as error:
                failure = error
        self.fail("measure", failure)
        return self.noise

    def listen(self, asked: bool) -> Findings | None:
        """Return what the sounder has found, or None if there is none, or it fails."""
        try:
            return self.sounder.listen(asked) if self.sounder else None
        except Exception as error:
            self.fail("listen", error)
            return None

    def overhear(self, link: int, covariance: Matrix) -> None:
        self._call("overhear", self._radio.overhear, link, covariance)

    def update_channels(self, channels: LinkChannels, step: int) -> None:
        self._untold = None if self._call("retune", self._radio.retune, channels, step) else (channels, step)

    def fail(self, verb: str, error: Exception) -> None:
        self.working, self.problem = False, f"cannot {verb}: {str(error) or type(error).__name__}"

    def retry(self) -> None:
        if self.working:
            self.problem = None
            return
        self.working = True
        if self._untold:
            self.update_channels(*self._untold)
        self.measure()

    def _checked(self, measured: Any) -> Matrix:
        matrix = np.ascontiguousarray(measured, complex)
        if matrix.shape != self.noise.shape:
            raise ValueError(f"R has shape {np.shape(measured)}, not {self.noise.shape}")
        if is_covariance(matrix - self._half_noise):  # the usual case, and the quickest to tell
            return matrix.copy()  # the radio may fill the same buffer again
        if not is_covariance(matrix):
            if not np.isfinite(matrix).all():
                raise ValueError("R holds NaN or infinity")
            given, matrix = matrix, hermitian(matrix)
            if abs(given - matrix).max() > SINGLE_PRECISION * matrix.trace().real or not is_covariance(
                matrix
            ):
                raise ValueError("R is not Hermitian and positive definite")
        try:
            np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise ValueError("R is singular, but it must include the noise") from None
        return matrix.copy()

    def _call(self, verb: str, method: Callable[..., None], *arguments: object) -> bool:
        try:
            method(*arguments)
        except Exception as error:
            self.fail(verb, error)
            return False
        return True
