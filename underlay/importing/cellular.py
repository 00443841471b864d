"""Turns the channels between users and stations into links, one for each user.

In a downlink, a station's column of H is repeated for each of its users, and `station` says that those links
share a transmitter. In an uplink, its row is repeated instead: links with equal rows share a receiver.
"""

import numpy as np

from underlay.arrays import Indices
from underlay.errors import InputError
from underlay.files.formats.values import Array
from underlay.importing.names import TARGET_KEYS, counted, listed
from underlay.importing.scenario import Scenario
from underlay.problem import checks
from underlay.problem.sizes import MAX_LINKS, MAX_NUMBERS

# For each key, its axis of receivers or of transmitters, counted from the end.
BY_RECEIVER = {"H": -4, "noise_power": -1, "rx_antennas": -1}
BY_TRANSMITTER = {"H": -3, "G": -3, "G_true": -3, "error_shape": -3, "antenna_power": -2}
BY_TRANSMITTER |= dict.fromkeys(("max_power", "tx_antennas", "epsilon", "rho", "budgets"), -1)


def as_links(arrays: dict[str, Array], scenario: Scenario, by_cell: bool) -> tuple[dict[str, Array], str]:
    """Return the dense form, and a sentence on who serves whom.

    arrays: with H as (T, receiver, transmitter, N, M). by_cell: the users are in the order of their cells.
    """
    downlink = scenario.direction == "downlink"
    by_user, by_station = (BY_RECEIVER, BY_TRANSMITTER) if downlink else (BY_TRANSMITTER, BY_RECEIVER)
    users, stations = (arrays["H"].shape[side["H"]] for side in (by_user, by_station))
    chosen = _chosen(scenario, users)
    if arrays["H"][:, 0, 0].size * len(chosen) ** 2 > MAX_NUMBERS:
        raise InputError(
            f"{len(chosen):,} users are too many for one network. Choose some with --users, or fewer steps."
        )
    arrays = _with_device_axes(arrays)
    if "serving" not in arrays and by_cell:
        if scenario.primary_receivers:
            raise InputError("With primaries among the users, the cells are unequal. Give --serving.")
        arrays["serving"] = np.arange(users) // (users // stations)
    arrays = _taken(arrays, by_user | dict.fromkeys(("weights", "serving", *TARGET_KEYS), -1), users, chosen)

    if "serving" in arrays:
        serving, rule = _given(arrays.pop("serving"), len(chosen), stations), ""
    else:
        serving, rule = _strongest(arrays, downlink), ", the strongest for each (--serving chooses otherwise)"
    links = _taken(arrays, by_station, stations, serving)
    if downlink:
        links["station"] = serving
        if "budgets" in links:
            links["budgets"] = links["budgets"] / np.bincount(serving)[serving]
    idle = np.setdiff1d(np.arange(stations), serving)
    account = f"The users' stations are {listed(map(str, serving))}{rule}."
    if len(idle):
        account += f" A station with no user is left out: {listed(map(str, idle))}."
    kind = f"This is {'a downlink' if downlink else 'an uplink'} with {counted(stations, 'station')}."
    return links, f"{kind} {account}" if stations > 1 else kind


def _chosen(scenario: Scenario, users: int) -> Indices:
    chosen = np.array(scenario.users or range(users), np.int64)
    if chosen.max() >= users:
        raise InputError(f"--users has {chosen.max()}, but the users are 0 to {users - 1}.")
    return chosen


def _with_device_axes(arrays: dict[str, Array]) -> dict[str, Array]:
    """Return the arrays with MATLAB's rows and columns as vectors."""
    lists = ("noise_power", "max_power", "tx_antennas", "rx_antennas", "weights", "serving", *TARGET_KEYS)
    shaped = {key: array.ravel() if key in lists else array for key, array in arrays.items()}
    transmitters, antennas = arrays["H"].shape[-3], arrays["H"].shape[-1]
    if "antenna_power" in arrays and arrays["antenna_power"].ndim == 1 < (
        count := arrays["antenna_power"].size
    ):
        if (count == antennas) == (count == transmitters):
            raise InputError(
                f"antenna_power has {count} values, for {counted(transmitters, 'transmitter')} of "
                f"{counted(antennas, 'antenna')}. Give a table, with a row for each transmitter."
            )
        shaped["antenna_power"] = arrays["antenna_power"].reshape((1, -1) if count == antennas else (-1, 1))
    return shaped


def _taken(arrays: dict[str, Array], axes: dict[str, int], count: int, indices: Indices) -> dict[str, Array]:
    """Index each array that has an entry for each of `count` devices."""
    return {
        key: array.take(indices, axes[key])
        if key in axes and array.ndim >= -axes[key] and array.shape[axes[key]] == count
        else array
        for key, array in arrays.items()
    }


def _given(value: Array, users: int, stations: int) -> Indices:
    numbers = checks.fitted("serving", checks.reals("serving", value), (users,), "a station for each user")
    serving = checks.whole_numbers("serving", numbers, 0, MAX_LINKS)
    if serving.max() >= stations:
        raise InputError(
            f"serving has {serving.max()}, but the stations are 0 to {stations - 1}. Count them from 0."
        )
    return serving


def _strongest(arrays: dict[str, Array], downlink: bool) -> Indices:
    """Return the station with the largest p ‖H‖² for each user, at the last step."""
    gains = np.linalg.norm(checks.complexes("H", arrays["H"][-1]), axis=(-2, -1)) ** 2
    if downlink:
        gains *= checks.powers("max_power", arrays["max_power"], gains.shape[1], "station")
    strongest: Indices = gains.argmax(axis=int(downlink))
    return strongest
