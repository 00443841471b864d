"""Reads beamformers from a result's folder, or from a file that `export`, MATLAB or NumPy wrote."""

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np

from underlay.arrays import Matrix
from underlay.errors import InputError
from underlay.files.formats import text
from underlay.files.formats.detection import NPY, read_variables
from underlay.files.formats.values import Array, Unreadable
from underlay.problem.designs import covariances_of
from underlay.problem.receiver import ROOM
from underlay.problem.snapshot import Snapshot
from underlay.results.exporting import MATRIX_COLUMNS

NAMES = ("Q", "F")


def read_beams(path: Path, snapshot: Snapshot, pages: bool | None = None) -> Matrix:
    """Return the covariances, (..., K, M, M).

    pages: whether arrays are M × S × K × batch, as MATLAB stacks matrices. By default their shape decides.
    """
    if path.is_dir():
        stored = [each for each in (path / "result.npz", path / "Q.npy") if each.exists()]
        if not stored:
            raise InputError("holds no beamformers. Give the folder of a `run`, `solve` or `solve --each`.")
        path = stored[0]
    if path.suffix.lower() == ".csv":
        variables, from_matlab = _table(path, snapshot), False
    else:
        kind, variables = read_variables(path)
        from_matlab = kind.drops_axes
        if kind == NPY:
            variables = {_name_of_lone_array(path, variables["H"]): variables["H"]}
    found = [
        covariances_of(name, _arranged(name, variables[name], snapshot, from_matlab, pages), snapshot)
        for name in NAMES
        if name in variables
    ]
    if not found:
        held = f"{', '.join(list(variables)[:8])}, but " * bool(variables)
        raise InputError(f"holds {held}no F or Q. Save precoders as F, or covariances as Q.")
    first, last = found[0], found[-1]
    if first.shape != last.shape or abs(first - last).max() > ROOM * abs(first).max():
        raise InputError("holds both F and Q, but Q is not F Fᴴ. Save only the one that you mean.")
    return first


def _name_of_lone_array(path: Path, array: Any) -> str:
    """A .npy file stores no name, and a square F has the shape of a Q."""
    named = [name for name in NAMES if name in re.split(r"[^A-Z]+", path.stem.upper())]
    if len(named) == 1:
        return named[0]
    if isinstance(array, np.ndarray) and array.ndim > 1 and array.shape[-1] == array.shape[-2]:
        raise InputError("may hold precoders or covariances. Name it F.npy or Q.npy.")
    return "F"


def _arranged(name: str, array: Any, snapshot: Snapshot, from_matlab: bool, pages: bool | None) -> Array:
    """Return a variable with its axes in Underlay's order."""
    if not isinstance(array, np.ndarray):
        raise InputError(f"{name} {array.reason if isinstance(array, Unreadable) else 'is not an array.'}")
    if array.dtype == object:
        return array.ravel() if array.size == snapshot.links else array
    if not (from_matlab or pages):
        return array
    # MATLAB stores no trailing axis of length 1.
    links, size = snapshot.links, snapshot.blocks.shape[-1]
    whole = array.reshape(array.shape + (1,) * (3 - array.ndim))
    readings = [] if pages else [array, array[..., None], array[..., None, None]]
    if pages is not False:
        readings.append(np.moveaxis(whole, (2, 0, 1), (-3, -2, -1)))
        readings += [array.T[..., None]] * (array.ndim == 2 and links > 1)
    fitting = [
        each
        for each in readings
        if each.shape[-3:-1] == (links, size) and (name == "F" or each.shape[-1] == size)
    ]
    if pages is None and any(not np.array_equal(each.squeeze(), fitting[0].squeeze()) for each in fitting):
        raise InputError(
            f"{name} has shape {array.shape}, so its links may come first or last. "
            f"Give --pages if link k is {name}(:, :, k), or --no-pages if it is {name}(k, :, :)."
        )
    return fitting[0] if fitting else array


def _table(path: Path, snapshot: Snapshot) -> dict[str, Any]:
    """Read what `export --matrices` writes, also after a spreadsheet has saved it with another delimiter."""
    lines = text.read(path).split("\n")
    delimiter = max(",;\t", key=lines[0].count)
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    header = [cell.strip().lower() for cell in next(rows)]
    if not {*MATRIX_COLUMNS} <= {*header}:
        raise InputError(
            f"needs the columns {','.join(MATRIX_COLUMNS)} in line 1, as `export --matrices` writes."
        )
    size = snapshot.blocks.shape[-1]
    entries: dict[str, dict[tuple[int, ...], complex]] = {}
    for row in rows:
        named = dict(zip(header, row, strict=False))
        name, *cells = (named.get(column, "").strip() for column in MATRIX_COLUMNS)
        if name == "W" or not (name or any(cells)):
            continue
        try:
            *place, real, imaginary = (float(cell.replace(",", ".")) for cell in cells)
            at = tuple(int(each) for each in place if each.is_integer() and 0 <= each < 2**31)
            np.ravel_multi_index(at, (snapshot.links, size, size))
            if name not in NAMES or any(row[len(header) :]) or at in entries.setdefault(name, {}):
                raise ValueError
        except ValueError:
            raise InputError(
                f"line {rows.line_num} is not a new entry of F or Q for {snapshot.links} links with {size} "
                f"antennas, counted from 0: {lines[rows.line_num - 1][:60]!r}."
            ) from None
        entries[name][at] = complex(real, imaginary)
    matrices = {name: np.zeros((snapshot.links, size, size), complex) for name in entries}
    for name, given in entries.items():
        if missing := set(range(snapshot.links)) - {at[0] for at in given}:
            raise InputError(f"has no {name} for link {min(missing)}. For a silent link, give a zero.")
        for at, entry in given.items():
            matrices[name][at] = entry
    return matrices
