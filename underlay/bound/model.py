"""A network with one antenna at each receiver, in units that make each noise, power and limit 1."""

from typing import NamedTuple

import numpy as np

from underlay.arrays import Indices, Matrix, Reals
from underlay.problem.members import first_members, station_sums
from underlay.problem.network import exposure_of
from underlay.problem.options import Budgets
from underlay.problem.snapshot import Snapshot


class Path(NamedTuple):
    """One station's part of a limit. Its load is the most of Tr{(G + Δ S) Q (G + Δ S)ᴴ} over ‖Δ‖ ≤ 1.

    estimate: G, (L, M). error: S, (M, M), or (0, M) where the channel is known.
    """

    station: int
    estimate: Matrix
    error: Matrix

    @property
    def rows(self) -> Matrix:
        return np.concatenate([self.error, self.estimate])


class Model(NamedTuple):
    """channels: (K, K, M), by receiver and transmitter. station: (K,). watts: (K,), the unit of each power.

    limits: for each primary, power and antenna, the paths whose loads may add up to 1.
    """

    channels: Matrix
    station: Indices
    watts: Reals
    limits: list[list[Path]]

    def heard(self, covariances: Matrix) -> tuple[Reals, Reals]:
        """Return each link's signal, and its interference plus noise, both (K,), for Q: (K, M, M)."""
        powers = np.einsum("kjm,jmn,kjn->kj", self.channels, covariances, self.channels.conj()).real
        return powers.diagonal(), 1 + powers.sum(axis=1, where=~np.eye(len(powers), dtype=bool))


def model_of(snapshot: Snapshot, links: Indices, budgets: Budgets) -> Model:
    """Return the model of a static snapshot in which only these links are on the air."""
    power, antennas = snapshot.max_power, snapshot.blocks.shape[-1]
    channels = snapshot.dense_channels()[:, :, 0] * np.sqrt(power / snapshot.noise_power[:, None])[..., None]
    shared: list[list[Path]] = [[] for _ in range(snapshot.primaries)]
    own: list[list[Path]] = []
    fixed = station_sums(snapshot, snapshot.budgets, axis=1)
    for station in np.unique(snapshot.station[links]).tolist():
        first = first_members(snapshot)[station]
        exposure, padding = exposure_of(snapshot, first), np.eye(snapshot.tx_antennas[first], antennas)
        estimates, radii, roots, _ = exposure.paths
        limits = exposure.limits(snapshot.interference_limit if budgets == "shared" else fixed[:, station])
        own.append([Path(station, np.eye(antennas, dtype=complex), np.zeros((0, antennas), complex))])
        for index in np.flatnonzero(exposure.paths.margins).tolist():
            root = (padding if roots is None else roots[index] @ padding).astype(complex)
            root *= np.sqrt(power[first] / limits[index])
            path = Path(station, estimates[index] @ root, radii[index] * root if radii[index] else root[:0])
            if budgets == "shared" and index < snapshot.primaries:
                shared[index].append(path)
            else:
                own.append([path])
    return Model(
        channels[np.ix_(links, links)], snapshot.station[links], power[links], [*filter(None, shared), *own]
    )
