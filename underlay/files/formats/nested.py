"""Turns nested lists, from JSON, TOML or Python, into arrays."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from underlay.errors import InputError
from underlay.files.formats.values import Allowance, Array, Unreadable, Value, cell_array, joined

PARTS = (("re", "im"), ("real", "imag"), ("real", "imaginary"), ("r", "i"))
PLAIN = {int, float, complex}
RAGGED = "is ragged: its rows differ in length. Look for a missing number, or pad with zeros."


def variables_of(fields: Mapping[str, Any]) -> dict[str, Value]:
    return _fields(fields, Allowance(), 0)


def _fields(fields: Mapping[str, Any], allowance: Allowance, depth: int) -> dict[str, Value]:
    return {
        str(name): allowance.optional(_member, given, allowance, depth)
        for name, given in fields.items()
        if given is not None
    }


def _member(given: Any, allowance: Allowance, depth: int) -> Value:
    allowance.variable(depth)
    if isinstance(given, Mapping):
        return _fields(given, allowance, depth + 1)
    if _lists_structs(given):
        cells = [_member(each, allowance, depth + 1) for each in given]
        return cell_array(cells, [len(cells)], column_major=False)
    return value_of(given)


def _lists_structs(given: Any) -> bool:
    """Whether these are lists of objects other than complex numbers."""
    while isinstance(given, list) and given:
        given = given[0]
    return isinstance(given, Mapping) and {str(name).lower() for name in given} not in map(set, PARTS)


def value_of(given: Any) -> Value:
    """Return numbers as an array, matrices of unequal size as a cell array, and words as they are."""
    if isinstance(given, str | Unreadable) or (isinstance(given, np.ndarray) and given.dtype.kind in "iufcO"):
        return given
    try:
        lists = _plain(given)
        with suppress(ValueError):
            array = np.array(lists)
            return array.astype(float) if array.dtype == object else array
        return _cells(lists)
    except InputError as error:
        return Unreadable(str(error))
    except (OverflowError, RecursionError):
        return Unreadable("holds a number that is too large, or lists that nest too deep.")


def _plain(given: Any) -> Any:
    """Return lists whose leaves are numbers or words."""
    if hasattr(given, "__array__"):
        given = np.asarray(given).tolist()
    if type(given) in PLAIN:
        return given
    if isinstance(given, list | tuple) and not isinstance(given, Unreadable):
        return given if PLAIN.issuperset(map(type, given)) else [_plain(each) for each in given]
    if isinstance(given, str):
        return _spelled(given)
    if isinstance(given, Mapping):
        parts = {str(name).lower(): part for name, part in given.items()}
        for real, imaginary in PARTS:
            if parts.keys() == {real, imaginary} and len(given) == 2:
                whole = from_parts(value_of(parts[real]), value_of(parts[imaginary]))
                if isinstance(whole, Unreadable):
                    raise InputError(whole.reason)
                return _plain(whole)
    raise InputError(f"holds {'null' if given is None else repr(given)[:40]} where a number belongs.")


def _spelled(word: str) -> float | complex | str:
    """Return the number in "0.5", "1+2j" or "1 + 2i". Any other word, such as a power, stays."""
    with suppress(ValueError):
        return float(word)
    with suppress(ValueError):
        return complex(word.replace(" + ", "+").replace(" - ", "-").replace("i", "j"))
    return word


def not_numbers(text: Value) -> str:
    """Return why an array that has words in it is no channel, to follow its name in a message."""
    words = (word for word in map(str, np.asarray(text).flat) if isinstance(_spelled(word), str))
    return f"must hold numbers, but holds {next(words, 'text')[:40]!r}. Write them like 0.5 or 0.5-1.5j."


def from_parts(real: Value, imaginary: Value) -> Array | Unreadable:
    """Return the complex array, or cell array, whose parts were stored apart."""
    for part in (real, imaginary):
        if isinstance(part, Unreadable):
            return part
        if isinstance(part, np.ndarray) and part.dtype.kind == "U":
            return Unreadable(not_numbers(part))
    if isinstance(real, np.ndarray) and isinstance(imaginary, np.ndarray) and real.shape == imaginary.shape:
        if {real.dtype.kind, imaginary.dtype.kind} <= set("iuf"):
            return joined(real, imaginary)
        if real.dtype == imaginary.dtype == object:
            cells = list(map(from_parts, real.flat, imaginary.flat))
            return cell_array(cells, real.shape, column_major=False)
    return Unreadable("has real and imaginary parts that are not numbers of one shape.")


def _cells(lists: Any) -> Array:
    """Return a list, or a table, of matrices as a cell array. An empty list stands for no channel."""
    shape = [len(lists)]
    if not all(isinstance(each, list | tuple) for each in lists):
        raise InputError(RAGGED)
    if _depth(lists) == 4:
        shape.append(len(lists[0]))
        if any(len(row) != shape[1] for row in lists):
            raise InputError(RAGGED)
        lists = [each for row in lists for each in row]
    try:
        blocks = [np.array(each) for each in lists]
    except (ValueError, TypeError):
        raise InputError(RAGGED) from None
    if any(block.size and block.ndim != 2 for block in blocks):
        raise InputError(RAGGED)
    return cell_array(blocks, shape, column_major=False)


def _depth(given: Any) -> int:
    return 1 + max(map(_depth, given), default=0) if isinstance(given, list | tuple) else 0
