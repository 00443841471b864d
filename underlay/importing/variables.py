"""Lists a file's variables by dotted name, and joins those that are pieces of one array."""

import itertools
import re
from collections.abc import Container, Iterator, Mapping, Sequence

import numpy as np

from underlay.files.formats.nested import PARTS, from_parts
from underlay.files.formats.values import Array, LargeSparse, StructArray, Unreadable, Value, cell_array
from underlay.importing.names import leaf, listed, plain
from underlay.problem.checks import squeezed
from underlay.problem.sizes import MAX_VARIABLES


class Column(str):
    """The name of a field that each of several structs has. Its value is a cell array over the structs."""


def flattened(fields: Mapping[str, Value], stems: Sequence[str]) -> dict[str, Value]:
    """Return the variables, with H.re and H.im, H_real and H_imag, or H11, H12 and so on joined into H.

    stems: the names of the channels. Only their numbered variables are joined.
    """
    flat = dict(_leaves(fields, "", several=False))
    _join_parts(flat, {plain(leaf(stem.replace("/", "."))) for stem in stems})
    for stem in stems:
        _join_numbered(flat, stem)
    return flat


def looks_like_channels(value: Value) -> bool:
    """Whether a variable is a matrix, a complex vector or cells of such: no constant, list or handle."""
    if not isinstance(value, np.ndarray):
        return isinstance(value, LargeSparse)
    if value.dtype == object:
        table = len(squeezed(value.shape)) > 1 and all(isinstance(each, np.ndarray) for each in value.flat)
        return table or is_complex(value) or any(map(looks_like_channels, value.flat))
    return value.dtype.kind in "iufc" and len(squeezed(value.shape)) > (value.dtype.kind != "c")


def is_complex(value: Value) -> bool:
    if isinstance(value, np.ndarray) and value.dtype == object:
        return any(map(is_complex, value.flat))
    return isinstance(value, np.ndarray) and value.dtype.kind == "c"


def _leaves(fields: Mapping[str, Value], prefix: str, *, several: bool) -> Iterator[tuple[str, Value]]:
    for name, value in fields.items():
        if (struct := _as_struct(value)) is None:
            yield (Column if several else str)(prefix + name), value
        else:
            yield from _leaves(struct, f"{prefix}{name}.", several=several or isinstance(struct, StructArray))


def _as_struct(value: Value) -> dict[str, Value] | None:
    """Return a struct as it is, and cells of structs as a struct of cells. An empty cell has no fields."""
    if not isinstance(value, np.ndarray) or value.dtype != object:
        return value if isinstance(value, dict) else None
    structs = list(map(_as_struct, value.flat))
    fields = dict.fromkeys(field for struct in structs for field in struct or ())
    strays = (
        not (isinstance(cell, np.ndarray) and cell.size == 0)
        for cell, struct in zip(value.flat, structs, strict=True)
        if struct is None
    )
    if not fields or any(strays) or len(fields) * value.size > MAX_VARIABLES:
        return None
    none = np.zeros((0, 0))
    return StructArray(
        (
            field,
            cell_array([(each or {}).get(field, none) for each in structs], value.shape, column_major=False),
        )
        for field in fields
    )


def _join_parts(flat: dict[str, Value], wanted: Container[str]) -> None:
    """Replace H_re and H_im, or re_H and im_H, by H. A part that is itself `wanted` stays."""
    lowered = {name.lower(): name for name in flat}
    for name, (real, imaginary) in itertools.product(list(flat), PARTS):
        if match := re.fullmatch(rf"(.+?)([._]?){real}", name, re.IGNORECASE):
            whole, twin = match[1], f"{match[1]}{match[2]}{imaginary}"
        elif match := re.fullmatch(rf"(.*\.|){real}(_?)([^.]+)", name, re.IGNORECASE):
            whole, twin = match[1] + match[3], f"{match[1]}{imaginary}{match[2]}{match[3]}"
        else:
            continue
        other = lowered.get(twin.lower(), "")
        if name not in flat or other not in flat or whole in flat or plain(leaf(name)) in wanted:
            continue
        joined = from_parts(flat[name], flat[other])
        # Hr and Hi may as well be a reflected and an incident channel, and Gr and Gi two constants.
        if len(real) > 1 or looks_like_channels(joined) or (match[2] == "." and is_complex(joined)):
            flat[type(name)(whole)] = joined
            del flat[name], flat[other]


def _join_numbered(flat: dict[str, Value], stem: str) -> None:
    """Replace H1, H2, … by a row of cells, and H11, H12, … or H_1_1, H_1_2, … by a table."""
    families: dict[str, dict[str, str]] = {}
    for name, value in flat.items():
        match = re.fullmatch(r"(.*?[^\d_])_?(\d{1,6}(?:_\d{1,6})?)", name)
        if match and plain(leaf(match[1])) == plain(leaf(stem)) and isinstance(value, np.ndarray):
            families.setdefault(match[1], {})[match[2]] = name
    for family, members in families.items():
        values = {number: flat[name] for number, name in members.items()}
        # Real numbers h1 and h2 are likelier to be constants or figures.
        plausible = (
            leaf(family) == leaf(stem)
            or len(values) > 3
            or any(map(is_complex, values.values()))
            or any(map(looks_like_channels, values.values()))
        )
        if (
            family not in flat
            and len(members) > 1
            and plausible
            and (table := _table(family, values)) is not None
        ):
            for name in members.values():
                del flat[name]
            flat[family] = table


def _table(stem: str, values: dict[str, Value]) -> Array | Unreadable | None:
    """Return the variables as cells, or nothing if their numbers are no indices."""
    if all(len(number) == 2 for number in values) and not _counts_up(list(map(int, values))):
        places = [tuple(map(int, number)) for number in values]
    else:
        places = [tuple(map(int, number.split("_"))) for number in values]
    cells = dict(zip(places, values.values(), strict=True))
    if len(cells) < len(places) or len({*map(len, places)}) > 1:
        return None
    indices = [sorted({*axis}) for axis in zip(*places, strict=True)]
    if not all(map(_counts_up, indices)):
        return None
    every = list(itertools.islice(itertools.product(*indices), MAX_VARIABLES))
    if absent := [f"{stem}({row},{column})" for row, column in sorted({*every} - cells.keys())]:
        return Unreadable(f"is in separate variables, but none is {listed(absent)}. Save zeros for no path.")
    return cell_array([cells[place] for place in every], (1, *map(len, indices))[-2:], column_major=False)


def _counts_up(numbers: list[int]) -> bool:
    """Whether these are 0, 1, 2, … or 1, 2, 3, …"""
    return min(numbers) <= 1 and max(numbers) - min(numbers) + 1 == len(numbers)
