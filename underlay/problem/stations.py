"""Links that share a transmitter, and what they must then have in common."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from underlay.arrays import Indices, Matrix
from underlay.errors import InputError
from underlay.problem import checks

ROUNDING = 1e-13  # relative room between two copies of one number


def numbered(value: ArrayLike | None, links: int) -> tuple[Indices, Indices]:
    """Return each link's station, (K,), counted from 0 in the order of the given numbers, and those numbers.

    Where no two links share one, link k is station k.
    """
    if value is None:
        return np.arange(links), np.arange(links)
    given = checks.fitted("station", checks.reals("station", value), (links,), "one number for each link")
    ids = checks.whole_numbers("station", given, 0, 2**53)
    distinct, station = np.unique(ids, return_inverse=True)
    return station.astype(np.int64) if len(distinct) < links else np.arange(links), ids


def require_shared(
    station: Indices, pairs: Indices, blocks: Matrix, by_link: Mapping[str, tuple[NDArray[Any] | None, int]]
) -> None:
    """Refuse links of one station that disagree about their transmitter.

    by_link: each array that describes a transmitter, with its axis of links.
    """
    links = len(station)
    first = np.unique(station, return_index=True)[1][station]
    for key, (array, axis) in by_link.items():
        if array is not None:
            rows = np.moveaxis(array, axis, 0)
            if len(wrong := np.flatnonzero(_differ(rows, rows[first]))):
                raise _disagreement(f"their {key} differs", int(first[wrong[0]]), int(wrong[0]))

    heard = blocks.any(axis=(0, 2, 3))
    (receivers, transmitters), rows = pairs[heard].T, blocks.swapaxes(0, 1)[heard]
    _, leader, path, copies = np.unique(
        receivers * links + station[transmitters], return_index=True, return_inverse=True, return_counts=True
    )
    unequal = _differ(rows, rows[leader[path]])
    if len(wrong := np.flatnonzero(unequal | (copies[path] < np.bincount(station)[station[transmitters]]))):
        at = wrong[0]
        absent = np.setdiff1d(
            np.flatnonzero(station == station[transmitters[at]]), transmitters[path == path[at]]
        )
        one, other = sorted((transmitters[at], transmitters[leader[path[at]]] if unequal[at] else absent[0]))
        raise _disagreement(f"H[{receivers[at]}, {one}] is not H[{receivers[at]}, {other}]", one, other)


def _differ(rows: NDArray[Any], others: NDArray[Any]) -> NDArray[np.bool_]:
    apart = np.abs(rows - others) > ROUNDING * np.abs(others)
    return np.asarray(apart.any(axis=tuple(range(1, rows.ndim))))


def _disagreement(fault: str, one: int, other: int) -> InputError:
    return InputError(
        f"links {one} and {other} have the same station, but {fault}. A station is one transmitter: "
        "repeat its channels, radii and total power for each of its links."
    )
