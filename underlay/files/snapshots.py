"""Writes a snapshot as .npz, in the dense form or the sparse one, and reads exactly that back."""

import inspect
from pathlib import Path
from typing import Any

import numpy as np

from underlay.atomic import atomic_write
from underlay.errors import InputError, naming
from underlay.files.formats.detection import NPZ, read_variables
from underlay.files.formats.values import Unreadable
from underlay.problem import checks
from underlay.problem.sizes import MAX_NUMBERS, require_room
from underlay.problem.snapshot import Snapshot, require_snapshot

FORMAT_VERSION = 3
DENSE_UP_TO_LINKS = 300
KEYS = (*inspect.signature(Snapshot).parameters, "format_version")


def load(path: str | Path) -> Snapshot:
    """Read a snapshot whose keys and axes are as `save` writes them. Any other file is refused."""
    with naming(path):
        kind, stored = read_variables(Path(path))
        arrays: dict[str, Any] = dict(stored)
        known_version(arrays.pop("format_version", 1))
        if kind != NPZ or not {"H", "noise_power", "max_power"} <= arrays.keys() <= {*KEYS}:
            raise InputError("is not a snapshot. `underlay convert` makes one from a channel file.")
        for key, value in arrays.items():
            if isinstance(value, Unreadable):
                raise InputError(f"{key} {value.reason}")
        return Snapshot(**arrays)


def known_version(stored: Any) -> int:
    """Return a snapshot's format version, or refuse a file that is newer than this reader."""
    version = int(checks.whole_numbers("format_version", stored, 1, 2**31).max(initial=1))
    if version > FORMAT_VERSION:
        raise InputError(f"has format_version {version}. Upgrade Underlay to read it.")
    return version


def save(snapshot: Snapshot, path: str | Path, *, sparse: bool | None = None) -> None:
    """Write a snapshot atomically. By default only a large network with few paths takes the sparse form."""
    require_snapshot(snapshot)
    dense_size = snapshot.blocks[:, 0].size * snapshot.links**2
    if sparse is None:
        large = snapshot.links > DENSE_UP_TO_LINKS or dense_size > MAX_NUMBERS // 8
        sparse = large and 2 * len(snapshot.pairs) <= snapshot.links**2
    if not sparse:
        require_room("The dense form of H", dense_size)
    with atomic_write(path) as file:
        np.savez(file, **arrays_of(snapshot, sparse))


def arrays_of(snapshot: Snapshot, sparse: bool) -> dict[str, Any]:
    """Return what a snapshot's file holds, by key."""
    time = slice(None) if snapshot.steps > 1 else 0
    weighted, named = (snapshot.weights != 1).any(), (snapshot.station_id != np.arange(snapshot.links)).any()
    # A reader of version 1 would drop these, and with them a power limit.
    needs_version_2 = weighted or snapshot.stations < snapshot.links or snapshot.antenna_power is not None
    arrays = {
        "format_version": 3 if snapshot.min_rate is not None else 2 if needs_version_2 else 1,
        "min_rate": snapshot.min_rate,
        "weights": snapshot.weights if weighted else None,
        "station": snapshot.station_id if named else None,
        "antenna_power": snapshot.antenna_power,
        "H": snapshot.blocks[time] if sparse else snapshot.dense_channels(),
        "H_pairs": snapshot.pairs if sparse else None,
        "G": snapshot.G[time],
        "G_true": None if snapshot.G_true is None else snapshot.G_true[time],
        "epsilon": snapshot.epsilon[time],
        "error_shape": snapshot.error_shape,
        "noise_power": snapshot.noise_power,
        "max_power": snapshot.max_power,
        "interference_limit": snapshot.interference_limit,
    }
    if (snapshot.budgets != snapshot.interference_limit[:, None] / snapshot.links).any():
        arrays["budgets"] = snapshot.budgets
    for key, padded in (
        ("tx_antennas", snapshot.blocks.shape[3]),
        ("rx_antennas", snapshot.blocks.shape[2]),
        ("primary_antennas", snapshot.G.shape[3]),
    ):
        if (getattr(snapshot, key) != padded).any():
            arrays[key] = getattr(snapshot, key)
    return {key: value for key, value in arrays.items() if value is not None}
