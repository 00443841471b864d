"""Cell arrays of channel matrices, whose sizes may differ from device to device."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from underlay.arrays import Indices
from underlay.errors import InputError
from underlay.files.formats.values import Array, cell_array
from underlay.importing.axes import ORDER, Grid, Layout, Misfit, WrongAxes, arranged
from underlay.problem.checks import squeezed
from underlay.problem.sizes import require_room

Picks = Mapping[str, slice | int | None]  # by axis
UNEVEN_PAGES = "cells differ along their third axis, which is time or frequency."
PICK_ALIKE = " If the sizes change over time, pick steps of one size with --steps."


class Cells(NamedTuple):
    padded: Array  # the cell array's axes, then rows, columns and any further axes: the pages
    sizes: Indices  # the cell array's axes, then (rows, columns, pages); zeros for an empty cell

    def grid(self, layout: Layout, pages: str, picks: Picks) -> Grid:
        """Read the cells by a layout. If it stops short of a third axis in each cell, that is `pages`.

        Only the cells that are picked have to agree in size, and only those are sure to be whole.
        """
        try:
            return self._as_matrices(layout, pages, picks)
        except WrongAxes:
            if "M" not in layout or len(np.unique(self.sizes.reshape(-1, 3), axis=0)) > 1:
                raise
        # Cells of one size are slices of an array, along whichever axes.
        outer = self.sizes.shape[:-1]
        shape = (squeezed(outer) or (1,)) + self.padded.shape[len(outer) :]
        return Grid(layout, arranged(self.padded.reshape(shape), layout, drops_axes=True))

    def _as_matrices(self, layout: Layout, default_pages: str, picks: Picks) -> Grid:
        outer = layout[: next((at for at, axis in enumerate(layout) if axis in ("N", "M")), None)]
        shape, cell = self.sizes.shape[:-1], self.padded.shape[self.sizes.ndim - 1 :]
        named = tuple(axis for axis in layout[len(outer) :][:2] if axis in ("N", "M"))
        inner = ("M", "N") if named[:1] == ("M",) else ("N", "M")
        if len(named) == 1 and cell[1] > 1:  # vectors, and here they are rows
            inner = inner[::-1]
        pages = layout[len(outer) + len(named) :] or ((default_pages,) if cell[2:] else ())
        if len(shape) > len(outer):
            shape = squeezed(shape)
        shape += (1,) * (len(outer) - len(shape))
        cell += (1,) * (2 + len(pages) - len(cell))
        fits = len(shape) == len(outer) and len(cell) == 2 + len(pages) and (len(named) != 1 or 1 in cell[:2])
        if not fits or {*pages, "blocks", "ri", "path"} & {*outer} or {"N", "M"} & {*pages}:
            raise WrongAxes("its cells have other axes.")
        sizes = _picked(self.sizes.reshape(*shape, 3), outer, picks)
        cure = PICK_ALIKE * ("T" in outer)
        rows, columns, depth = sizes.reshape(-1, 3).max(axis=0)
        if not np.isin(sizes[..., 2], (0, depth)).all():
            raise Misfit(f"its {UNEVEN_PAGES}{cure}")
        within = (slice(None),) * len(shape) + tuple(map(slice, (rows, columns, depth)[: len(cell)]))
        array = arranged(self.padded.reshape(shape + cell)[within], outer + inner + pages, False)
        sizes = arranged(sizes, (*outer, "M"), False)[..., 0, :]
        return Grid(
            outer + inner + pages if pages or inner[0] == "M" else outer,
            array,
            _counts(sizes[..., inner.index("N")], array, "rx", cure),
            _counts(sizes[..., inner.index("M")], array, "tx", cure),
        )


def _picked(sizes: Indices, axes: Layout, picks: Picks) -> Indices:
    """Return the sizes of the cells that are picked, or all of them if that leaves no matrix."""
    kept = sizes
    for at, axis in enumerate(axes):
        if (pick := picks.get(axis)) is not None and sizes.shape[at] > 1:
            chosen = pick if isinstance(pick, slice) else slice(pick, pick + 1 or None)
            kept = kept.take(np.arange(sizes.shape[at])[chosen], at)
    return kept if kept.any() else sizes


def _counts(sizes: Indices, array: Array, side: str, cure: str) -> Indices:
    axis = ORDER.index(side)
    by_device = np.moveaxis(sizes, axis, 0).reshape(sizes.shape[axis], -1)
    counts: Indices = by_device.max(axis=1)
    if len(wrong := np.argwhere((by_device != counts[:, None]) & (by_device > 0))):
        index = wrong[0, 0]
        raise Misfit(
            f"{'receiver' if side == 'rx' else 'transmitter'} {index} has {counts[index]} antennas in one "
            f"matrix and {by_device[tuple(wrong[0])]} in another.{cure}"
        )
    return np.broadcast_to(counts, array.shape[axis])


def gathered(key: str, cells: Array) -> Cells:
    """Return the matrices of H{i,j}, or of H{i}{j}, in one array. An empty cell is a matrix of zeros."""
    while cells.size and all(isinstance(row, np.ndarray) and row.dtype == object for row in cells.flat):
        inner = {squeezed(row.shape) or (1,) for row in cells.flat}
        if len(inner) > 1:
            raise InputError(
                f"{key} is a cell array of cell arrays, but not a table. Save it as {key}{{i,j}}."
            )
        members = [each for row in cells.flat for each in row.flat]
        cells = cell_array(members, (squeezed(cells.shape) or (1,)) + inner.pop(), column_major=False)
    sizes, pages = np.zeros((*cells.shape, 3), np.int64), set()
    for index, matrix in np.ndenumerate(cells):
        if not isinstance(matrix, np.ndarray) or matrix.dtype.kind not in "iufc":
            raise InputError(f"{key}'s cell {list(index)}, counted from 0, is not a matrix of numbers.")
        if matrix.size:
            sizes[index] = (*matrix.shape, 1, 1, 1)[:3]
            pages.add(matrix.shape[2:] if squeezed(matrix.shape[2:]) else ())
    if not pages:
        raise InputError(f"{key} is empty: none of its cells holds a number.")
    if len({each[1:] for each in pages}) > 1:
        raise InputError(f"{key}'s {UNEVEN_PAGES}")
    largest = (*sizes.reshape(-1, 3).max(axis=0).tolist()[:2], *max(pages))
    require_room(key, cells.size * int(np.prod(largest, dtype=float)))
    padded = np.zeros((*cells.shape, *largest), np.complex128)
    for index, matrix in np.ndenumerate(cells):
        part = padded[index][tuple(map(slice, sizes[index][: len(largest)]))]
        part[...] = matrix.reshape(part.shape)
    return Cells(padded, sizes)
