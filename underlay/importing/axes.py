"""Layouts, which name the axes of a channel array, and the arrangement of an array by one."""

import re
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from underlay.arrays import Indices
from underlay.errors import InputError
from underlay.files.formats.values import Array, joined

Layout: TypeAlias = tuple[str, ...]
Direction: TypeAlias = Literal["downlink", "uplink"] | None  # None: receiver k belongs to transmitter k

# Batch, time, subcarrier, receiver, transmitter, rx antenna, tx antenna. A layout may also have "ri", for the
# real and the imaginary part; "path", which is summed; "blocks", for the two axes of a block matrix; and
# "rx_cell" or "tx_cell", for users that are counted within their cell.
ORDER = ("B", "T", "F", "rx", "tx", "N", "M")
SIONNA, DEEPMIMO = ("sionna",), ("deepmimo",)  # each stands for several layouts
FOR_PRIMARIES = {"rx": "P", "tx": "K", "N": "L", "tx_cell": "cell"}
CELLULAR_WORDS: dict[Direction, dict[str, str]] = {
    None: {},
    "downlink": {"rx": "user", "tx": "station", "rx_cell": "cell"},
    "uplink": {"tx": "user", "rx": "station", "tx_cell": "cell"},
}
SPELLINGS = {axis.lower(): axis for axis in (*ORDER, "ri", "path", "blocks", "user", "station", "cell")}
HOW_TO_SPELL = (
    "The axes are rx and tx, or user and station; N and M for the rx and tx antennas; T for time or draws; "
    "F for subcarriers; path for taps; and ri for real and imaginary parts. Any order will do, such as "
    "M,user,F,T."
)


class Misfit(InputError):
    """An array cannot have a layout, or does not agree with the rest of the file if it has."""


class WrongAxes(Misfit):
    """An array does not even have a layout's axes."""


class Grid(NamedTuple):
    """One way to read an array: a channel matrix for each receiver and transmitter."""

    layout: Layout
    array: Array  # axes as in ORDER
    rx_antennas: Indices | None = None  # where the file's matrices differ in size
    tx_antennas: Indices | None = None

    @property
    def antennas(self) -> tuple[int, int]:
        return self.size("N"), self.size("M")

    def size(self, axis: str) -> int:
        return int(self.array.shape[ORDER.index(axis)])

    def same_as(self, other: "Grid") -> bool:
        return np.array_equal(self.array, other.array, equal_nan=True)


def parse(key: str, given: Any, direction: Direction) -> Layout:
    """Return the layout that a user wrote, with users and stations as receivers and transmitters."""
    words = words_of(given)
    if words in (SIONNA, DEEPMIMO):
        return words
    spellings = SPELLINGS | {word: axis for axis, word in CELLULAR_WORDS[direction].items()}
    if key != "layout":
        spellings |= {"p": "rx", "k": "tx", "l": "N"}
    layout = tuple(spellings.get(word, "") for word in words)
    named = [axis for each in layout for axis in (ORDER[3:] if each == "blocks" else (each,))]
    sides = {"tx"} if key != "layout" and direction == "uplink" else {"rx", "tx"}
    if unknown := [word for word, axis in zip(words, layout, strict=True) if not axis]:
        fault = f"{unknown[0]!r} is not an axis"
    elif not named or len({*named}) < len(named):
        fault = "it repeats an axis" if named else "it has no axis"
    elif {"user", "station", "cell"} & {*named}:
        fault = "user, station and cell are the axes of a downlink or an uplink"
    elif "cell" in words and not sides <= {*named}:
        fault = "cell needs both an axis of users and one of stations"
    else:
        return layout
    how = HOW_TO_SPELL if key == "layout" else "The axes are P, K, L, M, T and F, such as L,M,K."
    raise InputError(
        f"{key} is {given!r}, but {fault}. Name each axis once, or give blocks, sionna or deepmimo. {how}"
    )


def words_of(given: Any) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\s,(){}]+", str(given).lower()))


def spelled(layout: Layout, key: str = "H", direction: Direction = None) -> str:
    """Return a layout as its option takes it."""
    words = CELLULAR_WORDS[direction] if key == "H" else FOR_PRIMARIES
    return ",".join(words.get(axis, axis) for axis in layout)


def swapped(layout: Layout, one: str, other: str) -> Layout:
    return tuple({one: other, other: one}.get(axis, axis) for axis in layout)


def without(layout: Layout, *axes: str) -> Layout:
    return tuple(axis for axis in layout if axis not in axes)


def arranged(array: Array, layout: Layout, drops_axes: bool) -> Array:
    """Return the array with its axes in ORDER. An axis that the layout leaves out has length 1."""
    missing = len(layout) - array.ndim
    if missing < 0 or (missing and not drops_axes):
        raise WrongAxes(f"it has {array.ndim} axes, not {len(layout)}.")
    array = array.reshape(array.shape + (1,) * missing)
    if "ri" in layout:
        parts = np.moveaxis(array, layout.index("ri"), 0)
        if len(parts) != 2 or np.iscomplexobj(array):
            raise WrongAxes("its axis ri does not hold a real and an imaginary part.")
        array, layout = joined(parts[0], parts[1]), without(layout, "ri")
    if "path" in layout:
        array, layout = array.sum(layout.index("path"), np.complex128), without(layout, "path")
    for cell, users, stations in (("rx_cell", "rx", "tx"), ("tx_cell", "tx", "rx")):
        if cell in layout:
            sizes = dict(zip(layout, array.shape, strict=True))
            if sizes.get(stations, sizes[cell]) != sizes[cell]:
                raise Misfit(f"it has {sizes[cell]} cells but {sizes[stations]} stations.")
            others = without(layout, cell, users)
            array = array.transpose([layout.index(axis) for axis in (cell, users, *others)])
            array, layout = array.reshape(-1, *array.shape[2:]), (users, *others)
    absent = without(ORDER, *layout)
    return array.reshape(array.shape + (1,) * len(absent)).transpose(
        [(layout + absent).index(axis) for axis in ORDER]
    )
