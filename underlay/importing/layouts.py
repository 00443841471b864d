"""Works out the layouts of H and G.

Each layout that people use is tried against the array's shape and the sizes of everything else in the file.
If one reading is left it is taken, and if several are left the user is asked. Shapes cannot tell a receiver
from a transmitter, so two conventions apply, which the loader then states: the receiver comes first, and G
is laid out as H is wherever that fits.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from underlay.errors import InputError
from underlay.files.formats.values import Array
from underlay.importing import conventions
from underlay.importing.axes import DEEPMIMO, HOW_TO_SPELL, Grid, Layout, Misfit, swapped
from underlay.importing.conventions import SHORT_AXIS
from underlay.importing.fitting import Arrangement, Fitter
from underlay.importing.names import described, lines

OTHER_LAYOUTS = f"For any other layout, give --layout, with a word for each axis. {HOW_TO_SPELL}"


class Inferred(NamedTuple):
    H: Grid
    G: Grid | None
    others: list[str]  # the options of less likely readings of H that fit too


def infer(fitter: Fitter) -> Inferred:
    """Return the one reading of H and of G that fits."""
    scenario, array = fitter.scenario, fitter.arrays["H"]
    rare: list[Arrangement] = []
    if named := fitter.named:
        likely = fitter.fitting(conventions.meant_by(named, array, fitter.clues))
    elif conventions.has_delays(array.shape, fitter.clues):
        raise InputError(
            f"{described('H', array)} holds a coefficient for each path, as Sionna's Paths.a does, without "
            "the phase of its delay. Save the output of Paths.cfr or Paths.cir instead."
        )
    else:
        likely, rare = _cellular(fitter) if scenario.direction else _paired(fitter)
        if all(conventions.is_sionnas(each.H) for each in likely):  # no size favours one of its outputs
            likely = fitter.fitting(_from_sionna(fitter))
    rare = [each for each in rare if not any(each is other for other in likely)]
    likely += _as_taps(fitter, likely)
    if len(_distinct(likely)) > 1 or (not named and _may_be_users(fitter, likely[0].H)):
        raise _question(fitter, likely + rare)
    H = likely[0].H
    primaries = [G for each in likely for G in each.G]
    others = [fitter.label("H", each.H) for each in _distinct(likely + rare)[1:]]
    if not named and (H.size("tx") == 1 < H.size("N") or not conventions.has_ordinary_antennas(*H.antennas)):
        others += downlink_offers(fitter)
    return Inferred(H, fitter.only("G", primaries) if primaries else None, others)


def every_fit(fitter: Fitter) -> list[Grid]:
    """Return each reading of H that fits, however unlikely."""
    array = fitter.arrays["H"]
    layouts = conventions.usual("H", array) + conventions.rarer(array)
    return [each.H for each in _distinct(_any_fitting(fitter, layouts))]


def downlink_offers(fitter: Fitter) -> list[str]:
    """Return the options under which an array that was taken for pairs of devices is a downlink."""
    if fitter.scenario.direction or fitter.scenario.layout:
        return []
    downlink = fitter.as_downlink()
    with suppress(InputError):
        found = _any_fitting(downlink, conventions.cellular(fitter.arrays["H"], "downlink"))
        ordinary = [each for each in found if conventions.has_ordinary_cells(each.H, "downlink")]
        shared = [each for each in _distinct(ordinary) if each.H.size("rx") > each.H.size("tx")]
        shared = _preferring(shared, lambda each: not _is_short(each.H))
        return [downlink.label("H", each.H) for each in shared if not each.far_fetched]
    return []


def directed(fitter: Fitter) -> Fitter:
    """DeepMIMO's channels are a downlink, unless its users and stations pair up in every reading."""
    if fitter.scenario.direction or fitter.named != DEEPMIMO:
        return fitter
    layouts, downlink = conventions.meant_by(DEEPMIMO, fitter.arrays["H"], fitter.clues), fitter.as_downlink()
    paired = _any_fitting(fitter, layouts)
    return fitter if paired and len(paired) >= len(_any_fitting(downlink, layouts)) else downlink


def _as_taps(fitter: Fitter, readings: list[Arrangement]) -> list[Arrangement]:
    """Return the readings in which an axis counts delays, unless the user has said what it counts."""
    layouts = [
        swapped(each.H.layout, axis, "path")
        for each in readings
        if (axis := conventions.axis_of_taps(each.H, fitter.clues))
        and axis not in (fitter.scenario.layout or ())
    ]
    return _any_fitting(fitter, layouts)


def _may_be_users(fitter: Fitter, H: Grid) -> bool:
    """Whether a list of matrices is read as one link's steps, though it fits a station's users as well."""
    is_list = "blocks" in H.layout or fitter.arrays["H"].ndim < len(H.layout)
    return is_list and H.size("rx") == 1 < H.size("T") and bool(downlink_offers(fitter))


def _paired(fitter: Fitter) -> tuple[list[Arrangement], list[Arrangement]]:
    """Return the likely readings as links with a receiver and a transmitter each, and the unlikely ones."""
    array = fitter.arrays["H"]
    layouts, rarer = conventions.usual("H", array), conventions.rarer(array)
    if fitter.scenario.subcarrier is not None:
        stacked = [(*conventions.DENSE, "T"), conventions.STATIONS] if array.ndim == 5 else []
        if array.ndim < len(conventions.CFR) and (wide := _over_subcarriers(fitter, layouts + stacked)):
            return _receiver_first(wide) if array.dtype == object else wide, []
        rarer = list(map(_wideband, rarer))
    rare = _any_fitting(fitter, rarer)
    try:
        likely = fitter.fitting(_from_sionna(fitter) + layouts)
    except Misfit as misfit:
        return _last_resort(fitter, rare, misfit), rare
    if array.dtype == object:
        likely = _receiver_first(likely)
    likely = _preferring(likely, lambda each: not _cut_by_chance(each.H, array))
    if not all(
        conventions.has_ordinary_antennas(*each.H.antennas) and "blocks" not in each.H.layout
        for each in likely
    ):
        likely += [each for each in rare if not _is_short(each.H)]
    # Gains without phases describe single antennas. --links speaks of a block matrix, not of a long vector.
    phaseless = fitter.scenario.values in ("power", "db") or conventions.is_of_one_sign(array)
    scalars = [each for each in likely if each.H.antennas == (1, 1)]
    long = any(not conventions.has_ordinary_antennas(1, _draws(each.H)) for each in scalars)
    if scalars and (phaseless or (long and fitter.scenario.links)):
        likely = scalars
    likely = _preferring(likely, lambda each: not each.far_fetched)
    rare = [each for each in rare if each.H.layout[0] == "T" or not _is_short(each.H)]
    return likely, [each for each in rare if not each.far_fetched and "ri" not in each.H.layout]


def _cellular(fitter: Fitter) -> tuple[list[Arrangement], list[Arrangement]]:
    array, direction = fitter.arrays["H"], fitter.scenario.direction
    layouts = conventions.cellular(array, direction)
    found = _over_subcarriers(fitter, layouts) if fitter.scenario.subcarrier is not None else []
    found = found or fitter.fitting(_from_sionna(fitter) + layouts or [conventions.PAGES])
    likely: list[Arrangement] = []
    ordinary: list[Arrangement] = []
    # Sizes do not show whether an axis of length 2 holds parts, so neither kind of reading ousts the other.
    for has_parts in (True, False):
        kind = [each for each in found if ("ri" in each.H.layout) == has_parts]
        ordinary += (
            kind := _preferring(kind, lambda each: conventions.has_ordinary_cells(each.H, direction))
        )
        kind = _preferring(kind, lambda each: not _is_short(each.H))
        likely += _preferring(kind, lambda each: not each.far_fetched)
    return likely, ordinary


def _last_resort(fitter: Fitter, rare: list[Arrangement], misfit: Misfit) -> list[Arrangement]:
    """Take a rare reading if G or a long batch bears it out. Otherwise say what H may be."""
    rare = _distinct(rare)
    long = [each for each in rare if not _is_short(each.H)]
    H = long[0].H if len(long) == 1 else None
    if H and _draws(H) > 2 * SHORT_AXIS and conventions.has_ordinary_antennas(*H.antennas):
        return long
    if len(rare) == 1 and rare[0].G:
        return rare
    if rare:
        raise _question(fitter, rare)
    if offers := downlink_offers(fitter):
        raise InputError(
            f"{misfit}\nIt looks like a downlink, in which a station serves several users. "
            f"To read it as one, give:{lines(offers)}\n{OTHER_LAYOUTS}"
        )
    raise Misfit(f"{misfit}\n{OTHER_LAYOUTS}")


def _question(fitter: Fitter, readings: list[Arrangement]) -> InputError:
    # One H in two layouts is still two choices if they lead to different readings of G.
    grids = [each.H for each in (readings if "G" in fitter.arrays else _distinct(readings))]
    offers = {fitter.label("H", grid): "" for grid in grids}
    for grid in grids if not (fitter.scenario.direction or fitter.scenario.layout) else ():
        if (
            "rx" in grid.layout
            and grid.size("rx") == grid.size("tx") > 1
            and not conventions.is_sionnas(grid)
        ):
            turned = grid._replace(layout=swapped(grid.layout, "rx", "tx"))
            first = "transmitter" if turned.layout.index("tx") < turned.layout.index("rx") else "receiver"
            offers.setdefault(fitter.label("H", turned), f", {first} first")
    downlinks = downlink_offers(fitter)
    several = len(grids) > 1 or downlinks
    how = "can be read in several ways. Choose one" if several else "is in no common layout. It may be"
    message = f"{described('H', fitter.arrays['H'])} {how}:{lines(map(''.join, offers.items()))}"
    if any("path" in grid.layout for grid in grids):
        message += "\nThe axis path holds paths or taps, which are added up to the response at the carrier."
        if conventions.is_sionnas(grids[0]):
            message += " Sionna's cfr ends in T,F, its cir in path,T, and its taps in T,path."
    if downlinks:
        message += f"\nIf it is a downlink, in which a station serves several users:{lines(downlinks)}"
    return InputError(f"{message}\n{OTHER_LAYOUTS}")


def _from_sionna(fitter: Fitter) -> list[Layout]:
    array = fitter.arrays["H"]
    return conventions.sionna(array, fitter.clues) if array.ndim >= len(conventions.CFR) else []


def _over_subcarriers(fitter: Fitter, layouts: list[Layout]) -> list[Arrangement]:
    """Return the readings in which the further axis is the one that --subcarrier picks from."""
    return [each for each in _any_fitting(fitter, list(map(_wideband, layouts))) if each.H.size("F") > 1]


def _wideband(layout: Layout) -> Layout:
    return layout if "F" in layout else swapped(layout, "T", "F")


def _any_fitting(fitter: Fitter, layouts: list[Layout]) -> list[Arrangement]:
    with suppress(Misfit):
        return fitter.fitting(layouts) if layouts else []
    return []


def _preferring(readings: list[Arrangement], good: Callable[[Arrangement], bool]) -> list[Arrangement]:
    return list(filter(good, readings)) or readings


def _receiver_first(readings: list[Arrangement]) -> list[Arrangement]:
    return _preferring(readings, lambda each: each.H.layout.index("rx") < each.H.layout.index("tx"))


def _distinct(readings: list[Arrangement]) -> list[Arrangement]:
    """Merge the readings that give the same H."""
    kept: list[Arrangement] = []
    for reading in readings:
        at = next((at for at, each in enumerate(kept) if each.H.same_as(reading.H)), None)
        if at is None:
            kept.append(reading)
        else:
            kept[at] = kept[at]._replace(G=kept[at].G + reading.G)
    return kept


def _draws(H: Grid) -> int:
    return H.size("T") * H.size("F")


def _is_short(H: Grid) -> bool:
    """Whether a reading has so few draws that their axis is likelier to be something else."""
    return 1 < _draws(H) <= SHORT_AXIS


def _cut_by_chance(H: Grid, array: Array) -> bool:
    """Whether K × K × T or T × K × K is read as K steps, of a block matrix that K happens to divide."""
    oblong = H.size("N") != H.size("M") == 1 or H.size("M") != H.size("N") == 1
    return "blocks" in H.layout and array.ndim == 3 and oblong and H.size("T") == H.size("tx") > 1
