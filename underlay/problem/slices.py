"""What one link is allowed to know."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from underlay.arrays import Matrix, Reals
from underlay.errors import InputError


@dataclass(frozen=True, eq=False)
class LinkChannels:
    """One link's channels at one instant. Arrays are zero-padded to the network's largest antenna counts.

    direct: (N, M), from its transmitter to its receiver.
    incoming: (J, N, M), to its receiver from each link that it hears, by rising index.
    outgoing: (I, N, M), from its transmitter to each link that it disturbs, by rising index.
    estimates: (P, L, M), from its transmitter to each primary.
    radii: (P,), the size of each estimate's error.
    """

    direct: Matrix
    incoming: Matrix
    outgoing: Matrix
    estimates: Matrix
    radii: Reals

    def checked_against(self, model: "LinkChannels") -> "LinkChannels":
        """Return a private copy with the types of `model`, or refuse arrays that cannot replace it."""
        arrays = {}
        for name in (each.name for each in fields(self)):
            wanted = getattr(model, name)
            try:
                given = np.asarray(getattr(self, name)).astype(wanted.dtype, order="C", casting="same_kind")
            except (TypeError, ValueError) as error:
                raise InputError(f"{name} is not an array of {wanted.dtype.name}: {error}") from None
            if given.shape != wanted.shape:
                raise InputError(f"{name} has shape {given.shape}, but this link's has {wanted.shape}.")
            if not np.isfinite(given).all():
                raise InputError(f"{name} holds NaN or infinity.")
            arrays[name] = given
        if (arrays["radii"] < 0).any():
            raise InputError("radii holds a negative value. A radius is a length.")
        return LinkChannels(**arrays)


@dataclass(frozen=True, eq=False)
class LinkSlice:
    """One link's part of a snapshot. A station with U users counts as one link, and `index` counts stations.

    A station's receiver is its users' receivers, stacked. Each user's rows are scaled so that one
    `noise_power` holds for all, and rows of zeros pad the stack to that of the largest station.

    hears, disturbs: the other links that reach its receiver, and those that it interferes with.
    antennas: how many of the M transmit antennas exist.
    budgets: (P,), fixed or starting, in watts.
    error_shapes: (P, M, M), the ellipsoids of its estimates' errors, or None for balls.
    start: (M, M), the covariance to start from, in watts; or (U, M, M), one for each user.
    steps: its channels at each step of a time series; just one for a static snapshot.
    members: the snapshot's index of each user; by default just `index`.
    weights: (U,), each user's weight in the objective.
    antenna_power: (M,), the most that each antenna may radiate, in watts, or None.
    user_antennas: N, how many of the receiver's rows belong to each user; by default all.
    row_gains: (U,), the factor by which each user's rows were scaled, or None if none were.
    min_rate: (U,), each user's floor in bit/s/Hz, or None in a network that pursues no targets.
    warm: whether `start` is an earlier design.
    """

    index: int
    hears: tuple[int, ...]
    disturbs: tuple[int, ...]
    antennas: int
    noise_power: float
    max_power: float
    budgets: Reals
    error_shapes: Matrix | None
    start: Matrix
    steps: Sequence[LinkChannels]
    members: tuple[int, ...] = ()
    weights: Reals = field(default_factory=lambda: np.ones(1))
    antenna_power: Reals | None = None
    user_antennas: int = 0
    row_gains: Reals | None = None
    min_rate: Reals | None = None
    warm: bool = False

    def __post_init__(self) -> None:
        if not self.members:
            object.__setattr__(self, "members", (self.index,))
        if not self.user_antennas:
            object.__setattr__(self, "user_antennas", len(self.steps[0].direct))

    @property
    def starts(self) -> Matrix:
        """The covariance that each user starts from, (U, M, M)."""
        return self.start.reshape(-1, *self.start.shape[-2:])
