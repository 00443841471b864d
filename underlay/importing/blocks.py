"""One block matrix, with receivers down the rows and transmitters along the columns."""

import numpy as np

from underlay.arrays import Indices
from underlay.files.formats.values import Array
from underlay.importing.axes import Grid, Layout, arranged
from underlay.problem.sizes import MAX_ANTENNAS, require_room


def whole_matrix(array: Array, layout: Layout, drops_axes: bool) -> Array:
    """Return (B, T, F, rows, columns)."""
    at = layout.index("blocks")
    return arranged(array, (*layout[:at], "N", "M", *layout[at + 1 :]), drops_axes)[..., 0, 0, :, :]


def splits(length: int, antennas: Array | None) -> dict[int, Indices]:
    """Return the ways to share an axis out, as antenna counts by number of devices."""
    if antennas is not None and antennas.size > 1 and antennas.sum() == length:
        return {antennas.size: antennas.ravel()}
    # Counts that do not add up to the axis describe equal blocks with padding.
    exact = antennas is not None and antennas.size == 1
    widths = [antennas.item()] if antennas is not None and exact else range(MAX_ANTENNAS, 0, -1)
    return {length // width: np.full(length // width, width) for width in widths if length % width == 0}


def cut(matrix: Array, layout: Layout, rows: Indices, columns: Indices) -> Grid:
    equal = rows.min() == rows.max() and columns.min() == columns.max()
    shape = (*matrix.shape[:3], len(rows), int(rows.max()), len(columns), int(columns.max()))
    if equal:
        return Grid(layout, matrix.reshape(shape).swapaxes(-3, -2))
    require_room("The block matrix, padded,", int(np.prod(shape, dtype=float)))
    padded = np.zeros((*shape[:3], shape[3] * shape[4], shape[5] * shape[6]), matrix.dtype)
    padded[..., _places(rows)[:, None], _places(columns)] = matrix
    return Grid(layout, padded.reshape(shape).swapaxes(-3, -2), rows, columns)


def _places(counts: Indices) -> Indices:
    return np.flatnonzero(np.arange(counts.max()) < counts[:, None])
