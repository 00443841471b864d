"""Checks beamformers that were made elsewhere against a snapshot, and turns them into covariances."""

from typing import Any

import numpy as np

from underlay.arrays import Matrix, adjoint, hermitian
from underlay.errors import InputError
from underlay.problem import checks
from underlay.problem.receiver import ROOM, nearest_covariance
from underlay.problem.snapshot import Snapshot


def covariances_of(name: str, given: Any, snapshot: Snapshot) -> Matrix:
    """Return Q, (..., K, M, M), for precoders if the name is "F", and for covariances if it is "Q"."""
    links, size = snapshot.links, snapshot.blocks.shape[-1]
    matrices = checks.complexes(name, _padded(name, given, snapshot))
    if (
        matrices.shape[-3:-1] != (links, size)
        or not matrices.size
        or (name == "Q" and matrices.shape[-1] != size)
    ):
        columns = size if name == "Q" else "streams"
        raise InputError(
            f"{name} has shape {matrices.shape}, but this snapshot needs ({links}, {size}, {columns}), "
            "after any batch axes. Those begin with the link and the transmit antenna."
        )
    absent = np.arange(size) >= snapshot.tx_antennas[:, None]
    if (stray := (matrices.any(axis=-1) & absent).any(axis=-1)).any():
        raise InputError(
            f"{_first(name, stray)} uses antennas beyond the link's tx_antennas. Pad with zeros."
        )
    if name == "F":
        return hermitian(matrices @ adjoint(matrices))
    covariances, room = hermitian(matrices), ROOM * abs(matrices).max(axis=(-2, -1))
    cure = "so it is no covariance. If it holds precoders, give it as F."
    if (skew := abs(matrices - covariances).max(axis=(-2, -1)) > room).any():
        raise InputError(f"{_first(name, skew)} is not Hermitian, {cure}")
    lowest = np.linalg.eigvalsh(covariances)[..., 0]
    if (negative := lowest < -room).any():
        raise InputError(f"{_first(name, negative)} is not positive semidefinite, {cure}")
    # Beyond the rounding of doubles, a negative power could hide a positive one from a limit.
    if (rounded := lowest < -1e-9 * room).any():
        covariances[rounded] = nearest_covariance(covariances[rounded])
    return covariances


def _padded(name: str, given: Any, snapshot: Snapshot) -> Any:
    """Return a list or a cell array of the links' own matrices as one array. Anything else stays as it is."""
    if isinstance(given, list | tuple) and given and all(getattr(each, "ndim", 0) == 2 for each in given):
        given = np.fromiter(given, object)
    if not (isinstance(given, np.ndarray) and given.dtype == object and given.ndim):
        return given
    if given.shape[-1] != snapshot.links or not given.size:
        raise InputError(
            f"{name} lists {given.shape[-1]} matrices, but the snapshot has {snapshot.links} links."
        )
    size, cells = snapshot.blocks.shape[-1], {}
    for at, cell in np.ndenumerate(given):
        cell, own = checks.complexes(f"{name}{list(at)}", cell), snapshot.tx_antennas[at[-1]]
        cells[at] = cell = cell if cell.size else np.zeros((own, own))
        if cell.ndim != 2 or len(cell) not in (own, size) or (name == "Q" and cell.shape[1] != len(cell)):
            columns = own if name == "Q" else "streams"
            raise InputError(
                f"{name}{list(at)} has shape {cell.shape}, but that link needs ({own}, {columns})."
            )
    padded = np.zeros((*given.shape, size, max(size, *(cell.shape[1] for cell in cells.values()))), complex)
    for at, cell in cells.items():
        padded[at][: len(cell), : cell.shape[1]] = cell
    return padded


def _first(name: str, faulty: Any) -> str:
    *entry, link = np.argwhere(faulty)[0].tolist()
    return f"{name} of link {link}" + f" in entry {', '.join(map(str, entry))}" * bool(entry)
