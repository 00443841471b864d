"""Scores anyone's beamformers on a snapshot, one design or a batch of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from underlay.arrays import Matrix, Reals
from underlay.errors import InputError
from underlay.problem import network
from underlay.problem.designs import covariances_of
from underlay.problem.exposure import fitting_factors
from underlay.problem.members import station_sums
from underlay.problem.snapshot import Snapshot, require_snapshot
from underlay.results import targets
from underlay.results.limits import ROUNDING, loads


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What the covariances Q, (K, M, M), achieve. Names and shapes are those of a `Result`.

    A batch adds its leading axes to each, so that a number becomes an array.
    """

    snapshot: Snapshot
    Q: Matrix

    @property
    def mse(self) -> Reals:
        return network.mse_of(self.snapshot, self._sinrs)

    @property
    def sum_mse(self) -> Any:
        return _plain(self.mse.sum(axis=-1))

    @property
    def rate_bits(self) -> Reals:
        return network.rate_bits_of(self._sinrs)

    @property
    def sum_rate_bits(self) -> Any:
        return _plain(self.rate_bits.sum(axis=-1))

    @property
    def margin_bits(self) -> Reals:
        return self.rate_bits - targets.targets_of(self.snapshot)

    @property
    def targets_met(self) -> Any:
        return _plain((self.margin_bits >= 0).all(axis=-1))

    @property
    def target_share(self) -> Any:
        shares = targets.shares(self.snapshot, self.rate_bits, network.reached(self.snapshot, self._step))
        return _plain(targets.common_share(self.snapshot, shares))

    @property
    def power_w(self) -> Reals:
        powers: Reals = self.Q.trace(axis1=-2, axis2=-1).real
        return powers

    @cached_property
    def worst_case_w(self) -> Reals:
        return network.worst_cases(self.snapshot, self.Q, self._step)

    @property
    def load(self) -> Any:
        """The largest share of a primary's limit that the links' worst cases add up to."""
        shares = loads(self.worst_case_w.sum(axis=-1), self.snapshot.interference_limit)
        return _plain(shares.max(axis=-1, initial=0))

    @property
    def power_load(self) -> Any:
        """The largest share of a transmitter's power, or of an antenna's, that is in use."""
        return _plain(self._power_loads.max(axis=-1))

    @property
    def safe(self) -> Any:
        """Whether the limits of all primaries, transmitters and antennas hold. Budgets do not count."""
        return _plain(np.maximum(self.load, self.power_load) <= 1 + ROUNDING)

    @cached_property
    def scaled(self) -> "Evaluation":
        """The same beams, turned down until they are safe.

        First each transmitter comes down to its own power limits. Then each primary asks for the one factor
        that brings its worst case to its limit, and a link takes the smallest among the primaries it reaches.
        """
        factors = 1 / np.maximum(self._power_loads, 1)
        worst = self.worst_case_w * factors[..., None, :]
        asked = fitting_factors(worst.sum(axis=-1), self.snapshot.interference_limit)
        factors *= np.where(worst > 0, asked[..., None], 1).min(axis=-2, initial=1)
        return Evaluation(self.snapshot, self.Q * factors[..., None, None])

    def __repr__(self) -> str:
        if self.Q.ndim == 3:
            return f"Evaluation({'safe' if self.safe else 'not safe'}, sum_mse={self.sum_mse:.6g})"
        return f"Evaluation({self.safe.size} designs, {self.safe.sum()} safe)"

    @property
    def _step(self) -> int | slice:
        return slice(None) if self.Q.ndim > 3 and self.snapshot.steps > 1 else -1

    @cached_property
    def _sinrs(self) -> Reals:
        return network.stream_sinrs(self.snapshot, self.Q, self._step)

    @cached_property
    def _power_loads(self) -> Reals:
        """Those of each link's transmitter, (K,)."""
        snapshot, powers = self.snapshot, self.Q.diagonal(axis1=-2, axis2=-1).real
        powers = station_sums(snapshot, powers, axis=-2)[..., snapshot.station, :]
        shares: Reals = powers.sum(axis=-1) / snapshot.max_power
        if snapshot.antenna_power is not None:
            shares = np.maximum(shares, (powers / snapshot.antenna_power).max(axis=-1))
        return shares


def evaluate(snapshot: Snapshot, F: ArrayLike | None = None, Q: ArrayLike | None = None) -> Evaluation:
    """Score precoders F, (K, M, S) with any S, or covariances Q, (K, M, M), in watts.

    Either may be a list with a matrix of its own size for each link. Leading axes are a batch. If the
    snapshot has several steps, the last of those axes is matched with them. A lone design is for the last.
    """
    require_snapshot(snapshot)
    if (F is None) == (Q is None):
        raise InputError("Give the precoders as F or the covariances as Q, and not both.")
    name, given = ("Q", Q) if F is None else ("F", F)
    covariances = covariances_of(name, given, snapshot)
    if covariances.ndim > 3 and (steps := snapshot.steps) > 1:
        *batch, count = covariances.shape[:-3]
        if count not in (1, steps):
            raise InputError(
                f"{name} has {count} designs on its last batch axis, but the snapshot has {steps} "
                "entries. Give one for each entry, or choose one entry of the snapshot."
            )
        covariances = np.broadcast_to(covariances, (*batch, steps, *covariances.shape[-3:]))
    return Evaluation(snapshot, covariances)


def _plain(values: Any) -> Any:
    """Return Python's own number for a lone design."""
    return values if values.ndim else values.item()
