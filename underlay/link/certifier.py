"""The one way to the air. A radio is only ever given `Certified` beams, and only a `Certifier` makes them.

So no solver, search or plug-in has to be trusted: whatever it hands in, what comes out is a covariance for
each user whose exact worst case fits the budgets, and whose power fits the transmitter and its antennas.
"""

import numpy as np

from underlay.arrays import Matrix, Reals, hermitian
from underlay.kernel.constants import SHRINK
from underlay.problem.ageing import aged_radii
from underlay.problem.exposure import Exposure
from underlay.problem.receiver import is_covariance, nearest_covariance
from underlay.problem.slices import LinkChannels, LinkSlice

_SEAL = object()


class Certified:
    """covariances: (U, M, M), one for each user, in watts. total: (M, M), their sum. Both are read-only."""

    __slots__ = ("covariances", "total")

    def __init__(self, covariances: Matrix, seal: object) -> None:
        if seal is not _SEAL:
            raise TypeError("only a Certifier makes Certified beams")
        covariances.setflags(write=False)
        self.covariances = covariances
        self.total: Matrix = _total(covariances)
        self.total.setflags(write=False)

    def silenced(self) -> "Certified":
        return Certified(np.zeros_like(self.covariances), _SEAL)


class Certifier:
    """Holds a transmitter to its limits, under one set of estimates.

    robust: if False, the estimates are trusted. drift, age: the radii grow as `aged_radii` says.
    """

    def __init__(
        self, known: LinkSlice, channels: LinkChannels, robust: bool, drift: float = 0.0, age: int = 0
    ) -> None:
        self._own, self._shape = slice(known.antennas), known.starts.shape
        self._padded, self._max_power = known.antennas < self._shape[-1], known.max_power
        estimates, radii = channels.estimates[..., self._own], channels.radii
        shapes = None if known.error_shapes is None else known.error_shapes[:, self._own, self._own]
        if age:
            radii = aged_radii(estimates, radii, shapes, drift, age)
        antenna_power = None if known.antenna_power is None else known.antenna_power[self._own]
        self.exposure = Exposure(estimates, radii * robust, shapes, antenna_power)

    def silence(self) -> Certified:
        return Certified(np.zeros(self._shape, complex), _SEAL)

    def certify(self, wanted: Matrix, budgets: Reals) -> Certified:
        """Return the largest multiple, up to 1, of these covariances that fits the budgets, (P,) in watts.

        wanted: (U, M, M), with or without the antennas that are only padding. A matrix that is no covariance
        gives way to the nearest one, and NaN to silence.
        """
        own = hermitian(wanted[:, self._own, self._own] if self._padded else wanted)
        # Among several users, one's negative power could hide another's positive power in their sum.
        if len(own) > 1 or not is_covariance(own[0]):
            if not (abs(own) < 1e150).all():
                return self.silence()
            own = nearest_covariance(own)
        if self._padded:
            own = np.pad(own, [(0, 0), *[(0, self._shape[-1] - own.shape[-1])] * 2])
        return self._scaled(own, budgets) or Certified(own, _SEAL)

    def shrink(self, beams: Certified, budgets: Reals) -> Certified | None:
        """Return these beams scaled into the budgets, or None if they fit as they are."""
        return self._scaled(beams.covariances, budgets)

    def _scaled(self, covariances: Matrix, budgets: Reals) -> Certified | None:
        total = _total(covariances)
        own = total[self._own, self._own] if self._padded else total
        share = self.exposure.share(own, budgets, self._max_power)
        return None if share == 1 else Certified(covariances * (share * SHRINK), _SEAL)


def _total(covariances: Matrix) -> Matrix:
    total: Matrix = covariances[0] if len(covariances) == 1 else covariances.sum(axis=0)
    return total
