"""A network at one moment, or at a series of them: its channels, powers and limits."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from underlay.arrays import Indices, Matrix, Reals
from underlay.errors import InputError, require_kind
from underlay.problem import channels, checks, stations


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Snapshot:
    """K links and P primaries over T steps, with M transmit, N receive and L primary antennas.

    Units are linear and powers are in watts. A scalar applies to all links or primaries.

    H: (K, K, N, M), where H[k, j] leads from transmitter j to receiver k. Or (E, N, M), with
        each block's (receiver, transmitter) in H_pairs, (E, 2).
    G: (P, K, L, M) or (K, L, M), the estimated channels to the primaries. G_true is for reports only.
    epsilon: (P, K), the radius of each estimate's error. Or rho, for ε² = rho ‖G‖².
    error_shape: C, (P, K, M, M), which makes the error set {Δ: Tr(Δ C⁻¹ Δᴴ) ≤ ε²}.
    noise_power, max_power: (K,). interference_limit: (P,). budgets: (P, K), by default limit / K.
    tx_antennas, rx_antennas: (K,), and primary_antennas: (P,), where the arrays are zero-padded.
    weights: (K,), each link's weight in the objective. antenna_power: (K, M), each antenna's own limit.
    min_rate: (K,), the rate that each link must get, in bit/s/Hz. Or min_sinr_db, for links with one stream.
    station: (K,). Links with the same number share one transmitter: their columns of H, their G, epsilon,
        max_power and antenna_power are equal, and the powers are the station's total.

    A series has a leading axis T on H, G, G_true and epsilon. The attributes always have it, and are
    read-only copies of what was given.
    """

    pairs: Indices  # (E, 2), sorted (receiver, transmitter): every direct pair, and the non-zero others
    blocks: Matrix  # (T, E, N, M)
    G: Matrix  # (T, P, K, L, M)
    G_true: Matrix | None
    epsilon: Reals  # (T, P, K)
    error_shape: Matrix | None
    noise_power: Reals
    max_power: Reals
    interference_limit: Reals
    budgets: Reals
    tx_antennas: Indices
    rx_antennas: Indices
    primary_antennas: Indices
    weights: Reals
    station: Indices  # (K,), from 0 with no gaps; link k is station k unless some links share one
    station_id: Indices  # (K,), the numbers that were given as `station`, which tables and exports show
    antenna_power: Reals | None  # (K, M), positive also where an antenna is only padding
    min_rate: Reals | None  # (K,), or None if no link has a target

    def __init__(
        self,
        H: ArrayLike,
        G: ArrayLike | None = None,
        *,
        noise_power: ArrayLike,
        max_power: ArrayLike,
        interference_limit: ArrayLike | None = None,
        epsilon: ArrayLike | None = None,
        rho: ArrayLike | None = None,
        budgets: ArrayLike | None = None,
        G_true: ArrayLike | None = None,
        error_shape: ArrayLike | None = None,
        tx_antennas: ArrayLike | None = None,
        rx_antennas: ArrayLike | None = None,
        primary_antennas: ArrayLike | None = None,
        H_pairs: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        station: ArrayLike | None = None,
        antenna_power: ArrayLike | None = None,
        min_rate: ArrayLike | None = None,
        min_sinr_db: ArrayLike | None = None,
    ) -> None:
        pairs, blocks = channels.link_channels(H, H_pairs)
        links, (steps, _, rx, tx) = int(pairs[-1, 0]) + 1, blocks.shape
        sizes = (steps, links, tx)
        estimates = np.zeros((1, 0, links, 1, tx), np.complex128)
        if G is not None:
            limits = checks.reals(
                "interference_limit", 1 if interference_limit is None else interference_limit
            )
            estimates = channels.primary_channels("G", G, *sizes, limits.size)
        steps, primaries = max(steps, len(estimates)), estimates.shape[1]
        estimates = channels.over_time("G", estimates, steps)
        if not primaries:
            estimates = estimates[..., :1, :]
            interference_limit, epsilon, rho = 1, 0, None
            budgets = G_true = error_shape = primary_antennas = None
        if G_true is not None:
            G_true = channels.primary_channels("G_true", G_true, steps, links, tx, primaries)
            G_true = channels.over_time("G_true", G_true, steps)
            if G_true.shape != estimates.shape:
                raise InputError(f"G_true has shape {G_true.shape} but G has {estimates.shape}.")
        limits = checks.powers("interference_limit", interference_limit, primaries, "primary")
        tx_counts = checks.antenna_counts("tx_antennas", tx_antennas, links, tx)
        rx_counts = checks.antenna_counts("rx_antennas", rx_antennas, links, rx)
        if error_shape is not None:
            error_shape = checks.error_shapes(error_shape, primaries, tx_counts, tx)
        station, station_id = stations.numbered(station, links)
        self._store(
            pairs=pairs,
            blocks=channels.over_time("H", blocks, steps),
            G=estimates,
            G_true=G_true,
            epsilon=channels.radii(estimates, epsilon, rho),
            error_shape=error_shape,
            noise_power=checks.powers("noise_power", noise_power, links, "link"),
            max_power=checks.powers("max_power", max_power, links, "link"),
            interference_limit=limits,
            budgets=checks.budgets_within(budgets, limits, links),
            tx_antennas=tx_counts,
            rx_antennas=rx_counts,
            primary_antennas=checks.antenna_counts(
                "primary_antennas", primary_antennas, primaries, estimates.shape[3]
            ),
            weights=checks.weights(weights, links),
            min_rate=checks.min_rates(min_rate, min_sinr_db, np.minimum(tx_counts, rx_counts)),
            station=station,
            station_id=station_id,
            antenna_power=None
            if antenna_power is None
            else checks.antenna_powers(antenna_power, tx_counts, tx),
        )
        self._check_padding()
        self._check_stations()

    @property
    def links(self) -> int:
        return len(self.noise_power)

    @property
    def stations(self) -> int:
        """The number of transmitters, which is K unless some links share one."""
        return int(self.station.max()) + 1

    @property
    def primaries(self) -> int:
        return len(self.interference_limit)

    @property
    def steps(self) -> int:
        return len(self.blocks)

    def at(self, step: int | slice) -> "Snapshot":
        """Return one step as a static snapshot, or a slice as a series. Negative steps count from the end."""
        if not isinstance(step, slice) and not -self.steps <= step < self.steps:
            raise InputError(f"step {step} does not exist: the snapshot has steps 0 to {self.steps - 1}.")
        if np.array_equal(np.arange(self.steps)[step].ravel(), range(self.steps)):
            return self
        truth = None if self.G_true is None else self.G_true[step]
        return self.replace(
            H=self.blocks[step], H_pairs=self.pairs, G=self.G[step], G_true=truth, epsilon=self.epsilon[step]
        )

    def dense_channels(self) -> Matrix:
        """Return H as the dense form has it: (K, K, N, M), or (T, K, K, N, M) for a series."""
        dense = np.zeros((self.steps, self.links, self.links, *self.blocks.shape[2:]), np.complex128)
        dense[:, self.pairs[:, 0], self.pairs[:, 1]] = self.blocks
        return dense if self.steps > 1 else dense[0]

    def replace(self, **changes: Any) -> "Snapshot":
        """Return a snapshot with other values for some of the constructor's arguments.

        `rho` takes the place of epsilon, and `min_sinr_db` of min_rate. Under a new limit, each budget keeps
        its share.
        """
        kept: dict[str, Any] = dict(vars(self))
        pairs, blocks = kept.pop("pairs"), kept.pop("blocks")
        kept["station"] = kept.pop("station_id")
        if "H" not in changes:
            kept |= {"H": blocks, "H_pairs": pairs}
        # Defaults are left to the constructor, since a new H may have other links.
        if self.stations == self.links and not np.array_equal((kept | changes).get("H_pairs", ()), pairs):
            kept["station"] = None
        if (self.weights == 1).all():
            kept["weights"] = None
        if changes.get("rho") is not None:
            kept["epsilon"] = None
        if changes.get("min_sinr_db") is not None:
            kept["min_rate"] = None
        if not self.primaries:
            kept |= dict.fromkeys(("G", "epsilon", "interference_limit", "budgets", "primary_antennas"))
        elif "interference_limit" in changes and "budgets" not in changes:
            kept["budgets"] = None
            changed = Snapshot(**kept | changes)
            if changed.budgets.shape != self.budgets.shape:
                return changed
            ratios = changed.interference_limit / self.interference_limit
            kept["budgets"] = self.budgets * ratios[:, None]
        return Snapshot(**kept | changes)

    def without_weak_paths(self, db: float) -> "Snapshot":
        """Drop each cross-channel with p_j ‖H_kj‖₂² ≤ σ_k² 10^(−db/10) at every step.

        That is the most that transmitter j can deliver to receiver k. Paths to primaries all stay, and so
        do those from a link's own station.
        """
        if math.isnan(db):
            raise InputError("The level below which paths are dropped is NaN. Give a number of dB.")
        receivers, transmitters = self.pairs.T
        gains = np.linalg.norm(self.blocks, 2, axis=(-2, -1)).max(axis=0) ** 2
        with np.errstate(divide="ignore"):
            levels_db = 10 * np.log10(gains * self.max_power[transmitters] / self.noise_power[receivers])
        kept = (levels_db > -db) | (self.station[receivers] == self.station[transmitters])
        return self if kept.all() else self.replace(H=self.blocks[:, kept], H_pairs=self.pairs[kept])

    def __repr__(self) -> str:
        return f"Snapshot(links={self.links}, primaries={self.primaries}, steps={self.steps})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays come back writable from a copy or a trip to another process.
        self._store(**state)

    def _store(self, **arrays: Any) -> None:
        for array in arrays.values():
            if array is not None:
                array.flags.writeable = False
        vars(self).update(arrays)

    def _check_padding(self) -> None:
        receivers, transmitters = self.pairs.T
        checks.require_zero_padding("H", self.blocks, "rx_antennas", self.rx_antennas[receivers], -2)
        checks.require_zero_padding("H", self.blocks, "tx_antennas", self.tx_antennas[transmitters], -1)
        for key, array in (("G", self.G), ("G_true", self.G_true)):
            if array is not None:
                checks.require_zero_padding(
                    key, array, "primary_antennas", self.primary_antennas[:, None], -2
                )
                checks.require_zero_padding(key, array, "tx_antennas", self.tx_antennas, -1)

    def _check_stations(self) -> None:
        link_axes = {
            "tx_antennas": 0,
            "max_power": 0,
            "antenna_power": 0,
            "G": 2,
            "epsilon": 2,
            "error_shape": 1,
        }
        if self.stations < self.links:
            shared = {key: (getattr(self, key), axis) for key, axis in link_axes.items()}
            stations.require_shared(self.station, self.pairs, self.blocks, shared)


def require_snapshot(snapshot: object) -> None:
    require_kind("snapshot", snapshot, Snapshot, "`underlay.load` reads one from a file.")
