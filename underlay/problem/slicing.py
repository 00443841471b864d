"""Cuts a snapshot into the slices that its links may know."""

from dataclasses import dataclass

import numpy as np

from underlay.arrays import Indices, Matrix, Reals
from underlay.errors import InputError
from underlay.problem.exposure import fitting_factors
from underlay.problem.members import first_members, station_members, station_sums
from underlay.problem.objectives import OBJECTIVES
from underlay.problem.options import Options
from underlay.problem.receiver import is_covariance
from underlay.problem.slices import LinkChannels, LinkSlice
from underlay.problem.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class Start:
    """A point to start from: covariances (K, M, M) and shared budgets (P, K), in watts."""

    covariances: Matrix
    budgets: Reals

    def check(self, snapshot: Snapshot) -> None:
        """Refuse a point that belongs to a network of another size, or that no solver could have left."""
        antennas = snapshot.blocks.shape[-1]
        found = (self.covariances.shape, self.budgets.shape)
        wanted = ((snapshot.links, antennas, antennas), snapshot.budgets.shape)
        if found != wanted:
            raise InputError(
                f"start: Q and budgets have shapes {found}, but this snapshot needs {wanted}. "
                "It is the result of a network with other numbers of links, antennas or primaries."
            )
        if not all(is_covariance(covariance) for covariance in self.covariances):
            raise InputError("start: Q holds a matrix that is not finite and positive semidefinite.")
        if not (np.isfinite(self.budgets).all() and (self.budgets >= 0).all()):
            raise InputError("start: budgets holds a negative value, NaN or infinity.")


def starting_budgets(snapshot: Snapshot, options: Options, start: Start | None) -> Reals:
    """Return each station's first budgets, (P, S), in watts, within the limits."""
    budgets = start.budgets if start and options.budgets == "shared" else snapshot.budgets
    budgets = station_sums(snapshot, budgets, axis=1)
    return budgets * fitting_factors(budgets.sum(axis=1), snapshot.interference_limit)[:, None]


def floors_of(snapshot: Snapshot, options: Options) -> Reals | None:
    """Return each link's `min_rate`, (K,), or None if the links have no targets to pursue."""
    objective, floors = OBJECTIVES[options.objective], snapshot.min_rate
    if floors is not None and floors.any():
        return floors
    return None if objective.has_terms else np.zeros(snapshot.links)


def slice_links(snapshot: Snapshot, options: Options, start: Start | None = None) -> list[LinkSlice]:
    """Return each station's slice, in time and memory that grow with the number of non-zero channels."""
    if start:
        start.check(snapshot)
    floors = floors_of(snapshot, options)
    if options.drop_below_db is not None:
        whole, snapshot = snapshot, snapshot.without_weak_paths(options.drop_below_db)
        if floors is not None:  # a target must hold whatever arrives by the paths that no link hears
            unheard = np.maximum(_most_received(whole) - _most_received(snapshot), 0)
            snapshot = snapshot.replace(noise_power=snapshot.noise_power + unheard)
    budgets = starting_budgets(snapshot, options, start)
    members = [each.tolist() for each in station_members(snapshot)]
    gains = np.sqrt(snapshot.noise_power[first_members(snapshot)[snapshot.station]] / snapshot.noise_power)
    pairs, channels = _stacked_channels(snapshot, members, gains)
    direct: list[int] = []
    # For each station, the place among the pairs of each that it hears, and of each that it interferes with.
    incoming: list[dict[int, int]] = [{} for _ in members]
    outgoing: list[dict[int, int]] = [{} for _ in members]
    for pair, (receiver, transmitter) in enumerate(pairs.tolist()):
        if receiver == transmitter:
            direct.append(pair)
        else:
            incoming[receiver][transmitter] = outgoing[transmitter][receiver] = pair
    starts = start.covariances if start else _first_covariances(snapshot, options)
    steps = list(zip(channels, snapshot.G, snapshot.epsilon, strict=True))
    return [
        LinkSlice(
            index=index,
            hears=tuple(incoming[index]),
            disturbs=tuple(outgoing[index]),
            antennas=int(snapshot.tx_antennas[k]),
            noise_power=float(snapshot.noise_power[k]),
            max_power=float(snapshot.max_power[k]),
            budgets=budgets[:, index].copy(),
            error_shapes=None if snapshot.error_shape is None else snapshot.error_shape[:, k].copy(),
            start=starts[[k, *others]] if others else starts[k].copy(),
            steps=[
                LinkChannels(
                    direct=blocks[direct[index]].copy(),
                    incoming=blocks.take(list(incoming[index].values()), axis=0),
                    outgoing=blocks.take(list(outgoing[index].values()), axis=0),
                    estimates=estimates[:, k].copy(),
                    radii=radii[:, k].copy(),
                )
                for blocks, estimates, radii in steps
            ],
            members=(k, *others),
            weights=snapshot.weights.take([k, *others]),
            antenna_power=None if snapshot.antenna_power is None else snapshot.antenna_power[k].copy(),
            user_antennas=snapshot.blocks.shape[2],
            row_gains=gains[[k, *others]] if others else None,
            min_rate=None if floors is None else floors[[k, *others]],
            warm=start is not None,
        )
        for index, (k, *others) in enumerate(members)
    ]


def _most_received(snapshot: Snapshot) -> Reals:
    """Return a bound on the watts that reach each receiver in any one direction, (K,)."""
    receivers, transmitters = snapshot.pairs.T
    gains = np.linalg.norm(snapshot.blocks, 2, axis=(-2, -1)).max(axis=0) ** 2
    return np.bincount(receivers, gains * snapshot.max_power[transmitters]).astype(float)


def _first_covariances(snapshot: Snapshot, options: Options) -> Matrix:
    """Return Q, (K, M, M): the paper's silence, or the same power for each user and in each direction."""
    users, size = np.bincount(snapshot.station)[snapshot.station], snapshot.blocks.shape[-1]
    if options.paper:
        return np.zeros((snapshot.links, size, size), complex)
    powers = snapshot.max_power / users
    shares = (np.arange(size) < snapshot.tx_antennas[:, None]) / snapshot.tx_antennas[:, None]
    return ((powers[:, None] * shares)[:, None] * np.eye(size)).astype(complex)


def _stacked_channels(snapshot: Snapshot, members: list[list[int]], gains: Reals) -> tuple[Indices, Matrix]:
    """Return the sorted pairs of stations, (E, 2), and their channels, (T, E, U N, M), for the largest U."""
    if snapshot.stations == snapshot.links:
        return snapshot.pairs, snapshot.blocks
    station, count = snapshot.station, snapshot.stations
    place = np.empty_like(station)
    for links in members:
        place[links] = range(len(links))
    receivers, transmitters = snapshot.pairs.T
    codes, pair = np.unique(station[receivers] * count + station[transmitters], return_inverse=True)
    steps, _, rows, antennas = snapshot.blocks.shape
    stacked = np.zeros((steps, len(codes), place.max() + 1, rows, antennas), complex)
    # A station's columns of H are equal, so it does not matter which of them is written last.
    stacked[:, pair, place[receivers]] = snapshot.blocks * gains[receivers, None, None]
    return np.stack(np.divmod(codes, count), axis=1), stacked.reshape(steps, len(codes), -1, antennas)
