"""The layouts in which people save channels, and the signs that favour one reading over another."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from underlay.files.formats.values import Array, Value
from underlay.importing.axes import DEEPMIMO, SIONNA, Direction, Grid, Layout, swapped, without
from underlay.importing.names import leaf, plain

DENSE, PAGES, BLOCKS = ("rx", "tx", "N", "M"), ("N", "M", "rx", "tx"), ("blocks",)
ONLY_FOR_G = (("tx", "N", "M"), ("N", "M", "tx"), ("tx", "rx", "N", "M"), ("N", "M", "tx", "rx"))
VECTORS = (("rx", "tx", "M"), ("M", "rx", "tx"))
VECTORS_OF_G = (("tx", "M"), ("M", "tx"), ("tx",))
# NVIDIA's Sionna: Paths.cfr and Paths.cir. Its link-level channel models put a batch axis first.
CFR, CIR = ("rx", "N", "tx", "M", "T", "F"), ("rx", "N", "tx", "M", "path", "T")
TAPS = swapped(CFR, "F", "path")  # Paths.taps
# A. Alkhateeb's DeepMIMO: the array of one base station, and those of several, stacked or in cells.
# Since its version 4, an axis of times may follow.
ONE_STATION, STATIONS = ("rx", "N", "M", "F"), ("tx", "rx", "N", "M", "F")
DEEPMIMOS = (ONE_STATION, STATIONS, (*ONE_STATION, "T"), (*STATIONS, "T"))

SHORT_AXIS = 4  # an axis up to this length is likelier to count antennas or stations than draws
PEAK_OF_TAPS = 5  # over the median amplitude. Fading lifts the best of 1,000 subcarriers by about 3.3


class Clues(NamedTuple):
    """What a file shows of H's layout, apart from H's own shape."""

    drops_axes: bool = False  # MATLAB stores no trailing axis of length 1
    deepmimo: bool = False  # H is set{station}.user{user}.channel
    name: str = ""  # H's own, in lower case
    delays: tuple[tuple[int, ...], ...] = ()  # the shapes of the file's arrays of path delays


def clues_from(name: str, others: Mapping[str, Value], drops_axes: bool) -> Clues:
    delays = tuple(
        value.shape
        for each, value in others.items()
        if isinstance(value, np.ndarray) and re.search("tau|delay|toa", plain(leaf(each)))
    )
    return Clues(drops_axes, name.endswith("user.channel"), leaf(name).lower(), delays)


def usual(key: str, array: Array) -> list[Layout]:
    """Return the common layouts, for links that each have their own transmitter and receiver."""
    if array.dtype == object:
        tables: list[Layout] = [("rx", "tx"), ("tx", "rx"), *([("tx",)] if key != "H" else [])]
        trailing = [(*each, "T") for each in tables if array.ndim > len(each)]
        return [*tables, *(("T", *each) for each in tables), *trailing]
    static = [DENSE, PAGES, BLOCKS, *(ONLY_FOR_G if key != "H" else ())]
    # A trailing T that MATLAB dropped would only repeat the static reading.
    trailing = [(*each, "T") for each in static if each[0] == "N" and array.ndim > len(each)]
    trailing += [(*BLOCKS, "T")] if array.ndim > 2 else []
    layouts = [*static, *(("T", *each) for each in static), *trailing]
    if not np.iscomplexobj(array):
        layouts += [*_with_parts([*static, ("T", *DENSE)]), ("T", "ri", *DENSE)]
    return layouts


def rarer(array: Array) -> list[Layout]:
    """Return the layouts of H whose shapes are easily those of something else."""
    layouts = [*VECTORS, ("T", *VECTORS[0]), *((*each, "T") for each in (*VECTORS, DENSE)), STATIONS]
    if array.dtype.kind in "iuf":
        layouts += _with_parts(layouts)
    # No one adds an axis for a single draw.
    return [
        layout
        for layout in layouts
        if len(layout) == array.ndim
        and array.dtype != object
        and not any(axis in "TF" and size == 1 for axis, size in zip(layout, array.shape, strict=True))
    ]


def cellular(array: Array, direction: Direction) -> list[Layout]:
    """Return the layouts of a network whose stations have several users each."""
    if array.dtype == object:
        layouts: list[Layout] = [("rx", "tx"), ("tx", "rx"), ("rx_cell", "rx", "tx")]
    else:
        static = [PAGES, DENSE, ("N", "M", "rx"), ("rx", "N", "M"), ("rx", "M"), ("M", "rx"), *VECTORS]
        layouts = [*static, *(("T", *each) for each in static), *((*each, "T") for each in static)]
        layouts += [ONE_STATION, STATIONS, ("N", "M", "rx", "rx_cell", "tx")]
        if not np.iscomplexobj(array) and not is_of_one_sign(array):
            layouts = [*_with_parts(layouts), *(("T", "ri", *each) for each in static), *layouts]
        layouts = [layout for layout in layouts if len(layout) == array.ndim]
    if direction == "downlink":
        return layouts
    # The same words, but a vector's antennas are the receiver's.
    turned = [swapped(swapped(layout, "rx", "tx"), "rx_cell", "tx_cell") for layout in layouts]
    return [layout if "N" in layout else swapped(layout, "N", "M") for layout in turned]


def _with_parts(layouts: list[Layout]) -> list[Layout]:
    return [each for layout in layouts for each in ((*layout, "ri"), ("ri", *layout))]


def meant_by(layout: Layout, array: Array, clues: Clues) -> list[Layout]:
    """Return the layouts that the user's word may stand for."""
    if layout == DEEPMIMO:
        return _deepmimo(array)
    return sionna(array, clues) if layout == SIONNA else [layout]


def _deepmimo(array: Array) -> list[Layout]:
    """Return DeepMIMO's layouts. Several stations have as many axes as one station at several times."""
    if array.dtype == object:
        return [STATIONS]
    if array.ndim == len(STATIONS):
        stations, users, rx_antennas = array.shape[:3]
        # As one station's, such an array would give each user more antennas than the station has.
        if users > rx_antennas and users >= stations:
            return [STATIONS]
    return [layout for layout in DEEPMIMOS if len(layout) == array.ndim] or [ONE_STATION]


def sionna(array: Array, clues: Clues) -> list[Layout]:
    """Return Sionna's layouts. Its frequency and impulse responses have the same number of axes."""
    # Its channels are complex, so a real array with further axes has the two parts on one.
    real = array.ndim > len(CFR) and not np.iscomplexobj(array)
    first = real and array.shape[0] == 2
    last = real and not first and array.shape[-1] == 2
    responses = array[0] if first else array[..., 0] if last else array
    batch = ("B",) if responses.ndim > len(CFR) else ()
    kinds = [CFR]
    if responses.ndim == len(batch) + len(CIR):
        if has_delays(responses.shape[:-1], clues):
            # With a single path, a frequency response at one time has the same shape.
            kinds = [CIR] if responses.shape[-2] > 1 else [CFR, CIR]
        elif re.fullmatch(r"a|(.*_)?cir(_.*)?", clues.name) or _lacks_some_paths(responses):
            kinds = [CFR, CIR]
    return [("ri",) * first + batch + kind + ("ri",) * last for kind in kinds]


def is_sionnas(H: Grid) -> bool:
    return without(H.layout, "ri", "B") in (CFR, CIR, TAPS)


def has_delays(shape: tuple[int, ...], clues: Clues) -> bool:
    """Whether the file has a delay for each path of an array (..., rx, N, tx, M, path)."""
    return len(shape) >= 5 and bool({shape, (*shape[:-4], shape[-3], shape[-1])} & {*clues.delays})


def _lacks_some_paths(responses: Array) -> bool:
    """Whether some pair's response is padded with zeros, as it is where pairs differ in their paths."""
    present = responses[..., 0, :, 0, :, 0] != 0
    return bool(present.size and (present[..., 0] & ~present[..., -1]).any())


def axis_of_taps(H: Grid, clues: Clues) -> str | None:
    """Return "F" or "T" if that axis may well count delays: by H's name, or since a few entries dominate."""
    if "path" in H.layout:
        return None
    named = re.fullmatch(r"(.*_)?(h?_?taps?|cir)(_.*)?|h_?time", clues.name)
    if H.size("F") == 1:
        # h_time is Sionna's name for taps, but also a plain one for a series.
        return "T" if named and H.size("T") > 1 and "time" not in clues.name else None
    peaks = np.abs(H.array[0, 0]).max(axis=(1, 2, 3, 4))
    return "F" if named or peaks.max() / PEAK_OF_TAPS > np.median(peaks) else None


def is_of_one_sign(array: Array) -> bool:
    return array.dtype.kind in "iuf" and bool(np.all(array >= 0) or np.all(array <= 0))


def mirrors(layout: Layout) -> list[Layout]:
    """Return the layouts of a G that is stored as H is: with an axis of primaries, and without."""
    return [without(layout, "rx_cell"), without(layout, "rx_cell", "rx")]


def alike(H: Grid) -> list[list[Layout]]:
    """Return the layouts of G that follow H's, in groups of falling likelihood."""
    groups = [mirrors(H.layout)]
    if H.antennas == (1, 1) and not 1 < H.size("T") <= SHORT_AXIS:
        table = (part for axis in H.layout for part in (("rx", "tx") if axis == "blocks" else (axis,)))
        groups.append(mirrors(without(tuple(table), "N", "M")))
    return [*groups, mirrors(without(H.layout, "B", "T", "F"))]


def has_ordinary_antennas(rx: int, tx: int) -> bool:
    """Whether N and M look like counts of antennas, and not like the length of a batch."""
    return rx <= max(tx, SHORT_AXIS) and (tx > 1 or rx == 1) and (tx <= 32 or tx % 16 == 0)


def has_ordinary_cells(H: Grid, direction: Direction) -> bool:
    """Whether users are at least as many as stations, and have no more antennas than they."""
    users, stations, own, theirs = (
        ("rx", "tx", "N", "M") if direction == "downlink" else ("tx", "rx", "M", "N")
    )
    return H.size(users) >= max(2, H.size(stations)) and H.size(own) <= H.size(theirs)
