"""Tries layouts against an array's shape, and against the sizes of everything else in its file."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

from underlay.errors import InputError
from underlay.files.formats.values import Array
from underlay.importing import blocks, conventions
from underlay.importing.axes import (
    DEEPMIMO,
    Grid,
    Layout,
    Misfit,
    WrongAxes,
    arranged,
    spelled,
    swapped,
    without,
)
from underlay.importing.cells import Cells, gathered
from underlay.importing.conventions import Clues, mirrors
from underlay.importing.names import TABLE_KEYS, counted, described, lines
from underlay.importing.scenario import Scenario
from underlay.problem import checks
from underlay.problem.sizes import MAX_ANTENNAS, MAX_NUMBERS

Kept = TypeVar("Kept")


class Arrangement(NamedTuple):
    """A reading of H, with the readings of G that go with it."""

    H: Grid
    G: list[Grid]

    @property
    def far_fetched(self) -> bool:
        """Whether H would be a series beside a G that is neither a series nor of H's kind."""
        alike = mirrors(without(self.H.layout, "T"))
        unlike = all(G.size("T") == 1 and G.layout not in alike for G in self.G)
        return self.H.size("T") > 1 and bool(self.G) and unlike


class Fitter:
    """Holds a file's arrays, by key, and what the user said of them."""

    def __init__(self, arrays: Mapping[str, Array], scenario: Scenario, clues: Clues) -> None:
        self.arrays, self.scenario, self.clues = arrays, scenario, clues
        self._cells: dict[str, Cells] = {}

    @property
    def named(self) -> Layout | None:
        """H's layout, if the user or the file's own structure says what it is."""
        return self.scenario.layout or (DEEPMIMO if self.clues.deepmimo else None)

    def as_downlink(self) -> "Fitter":
        return Fitter(self.arrays, replace(self.scenario, direction="downlink"), self.clues)

    def fitting(self, layouts: list[Layout]) -> list[Arrangement]:
        """Return the readings of H in these layouts that agree with the rest, or say why there is none."""
        columns = self.scenario.conjugate and not {"N", "M"} & {*(self.scenario.layout or ())}
        return self._survivors("H", self._grids("H", layouts, columns), self._with_primaries)

    def like(self, key: str, G: Grid) -> Grid:
        """Return the reading of G_true or error_shape, which has a matrix wherever G has."""
        found = [grid for grid in self._toward_primaries(key, G, G.layout) if grid.size("rx") == G.size("rx")]
        if not found:
            raise InputError(f"{described(key, self.arrays[key])} does not match G. Lay it out as G is.")
        return self.only(key, _preferred(found, G))

    def only(self, key: str, grids: list[Grid]) -> Grid:
        if all(map(grids[0].same_as, grids[1:])):
            return grids[0]
        offers = lines(dict.fromkeys(self.label(key, grid) for grid in grids))
        raise InputError(
            f"{described(key, self.arrays[key])} can be read in several ways. Choose one:{offers}"
        )

    def label(self, key: str, grid: Grid) -> str:
        """Return the options that ask for a reading, and what it gives."""
        option, count = ("--layout", "--links") if key == "H" else ("--g-layout", "--primaries")
        devices = self.links(grid) if key == "H" else grid.size("rx")
        asked = f"{option} {spelled(grid.layout, key, self.scenario.direction)}"
        asked += f" {count} {devices}" * ("blocks" in grid.layout)
        letters = zip("KNM" if key == "H" else "PLM", (devices, grid.size("N"), grid.size("M")), strict=True)
        further = ((axis, grid.size(axis)) for axis in "BTF" if grid.size(axis) > 1)
        sizes = [f"{letter} = {size}" for letter, size in (*letters, *further)]
        if key == "H" and self.scenario.direction:
            stations = grid.size("tx") if self.scenario.direction == "downlink" else self._receivers(grid)
            sizes.insert(1, counted(stations, "station"))
            if "blocks" in grid.layout:
                asked += (
                    f", with rx_antennas = {grid.size('N')} and tx_antennas = {grid.size('M')} in a scenario"
                )
        return f"{asked}  ({', '.join(sizes)})"

    def links(self, H: Grid) -> int:
        if self.scenario.users:
            return len(self.scenario.users)
        return self._receivers(H) if self.scenario.direction == "downlink" else H.size("tx")

    def _receivers(self, H: Grid) -> int:
        return H.size("rx") - len(self.scenario.primary_receivers)

    def _grids(self, key: str, layouts: list[Layout], columns: bool) -> list[Grid]:
        """Return the readings that the array's own shape allows.

        columns: take a channel that is one column for a vector over the transmit antennas.
        """
        grids, misfits = [], []
        for layout in layouts:
            try:
                for grid in self._read(key, layout):
                    if columns and grid.size("M") == 1 < grid.size("N") and "blocks" not in layout:
                        grid = _transposed(grid)
                    if key == "H":
                        self._require_pairs(grid)
                    if (antennas := max(grid.antennas)) > MAX_ANTENNAS:
                        raise Misfit(
                            f"a device would have {antennas} antennas, and the limit is {MAX_ANTENNAS}."
                        )
                    grids.append(grid)
            except Misfit as misfit:
                misfits.append((layout, misfit))
        if grids:
            return grids
        layout, why = min(misfits, key=lambda each: isinstance(each[1], WrongAxes))
        option = "--layout" if key == "H" else "--g-layout"
        named = self.scenario.layout if key == "H" else self.scenario.g_layout
        cure = "" if named else f" If it has other axes, name them with {option}."
        words = spelled(layout, key, self.scenario.direction)
        raise Misfit(f"{described(key, self.arrays[key])} does not fit {words}: {why}{cure}")

    def _read(self, key: str, layout: Layout) -> Iterator[Grid]:
        array, drops_axes = self.arrays[key], self.clues.drops_axes
        if array.dtype == object:
            if key not in self._cells:
                self._cells[key] = gathered(key, array)
            wide = (self.clues.deepmimo or self.scenario.subcarrier is not None) and "F" not in layout
            yield self._cells[key].grid(layout, "F" if wide else "T", self._picks(layout))
        elif "blocks" not in layout:
            yield Grid(layout, arranged(array, layout, drops_axes))
        else:
            matrix = blocks.whole_matrix(array, layout, drops_axes)
            receivers = {"H": "rx_antennas", "error_shape": "tx_antennas"}.get(key, "primary_antennas")
            rows = blocks.splits(matrix.shape[-2], self._counts(receivers))
            columns = blocks.splits(matrix.shape[-1], self._counts("tx_antennas"))
            extra, paired = len(self.scenario.primary_receivers), key == "H" and not self.scenario.direction
            pairs = [(r, c) for c in columns for r in rows if not paired or r == c + extra]
            if not pairs:
                raise Misfit("the antenna counts do not divide it into one block for each pair of devices.")
            for down, across in pairs:
                yield blocks.cut(matrix, layout, rows[down], columns[across])

    def _picks(self, layout: Layout) -> dict[str, slice | int | None]:
        """Return what the user takes of each axis. With no axis of time, --steps picks from a batch."""
        steps, batch = self.scenario.steps, self.scenario.batch
        return {
            "B": steps if batch is None and "T" not in layout else batch,
            "T": steps,
            "F": self.scenario.subcarrier,
        }

    def _counts(self, key: str) -> Array | None:
        return checks.whole_numbers(key, self.arrays[key], 1, MAX_NUMBERS) if key in self.arrays else None

    def _require_pairs(self, H: Grid) -> None:
        receivers, transmitters, named = self._receivers(H), H.size("tx"), self.scenario.primary_receivers
        if receivers == transmitters or (self.scenario.direction and receivers > 0):
            return
        cure = (
            " Say which are primaries with --primary-receivers, from 0, or give --downlink if a transmitter "
            "serves several."
            if receivers > transmitters
            else " Give --uplink if a receiver serves several."
            * bool(self.scenario.layout or conventions.is_sionnas(H))
        )
        raise Misfit(
            f"it has {counted(H.size('rx'), 'receiver')} for {counted(transmitters, 'transmitter')}"
            + (f" and {len(named)} primaries." if named else ".")
            + cure
        )

    def _with_primaries(self, H: Grid) -> Arrangement:
        """Check a reading of H against the rest of the file."""
        links, direction = self.links(H), self.scenario.direction
        if self.scenario.links not in (None, links):
            raise Misfit(f"--links is {self.scenario.links} but H has {links}.")
        for keys, count, devices, of_users in (
            (("noise_power", "rx_antennas"), self._receivers(H), "receivers", direction == "downlink"),
            (("max_power", "tx_antennas"), H.size("tx"), "transmitters", direction == "uplink"),
        ):
            for key in keys:
                if key in self.arrays and self.arrays[key].size not in (1, count, links if of_users else 1):
                    owners = devices if direction else "links"
                    raise Misfit(f"{key} has {self.arrays[key].size} values but H has {count} {owners}.")
        if "G" not in self.arrays:
            return Arrangement(H, [])
        grids = self._toward_primaries("G", H, self.scenario.g_layout)
        return Arrangement(H, _preferred(self._survivors("G", grids, lambda G: self._with_limits(G, H)), H))

    def _toward_primaries(self, key: str, H: Grid, named: Layout | None) -> list[Grid]:
        """Return the readings of G that have H's transmitters, tx antennas and times."""
        array = self.arrays[key]
        if named and key == "G":
            layouts, columns = conventions.meant_by(named, array, self.clues), not {"N", "M"} & {*named}
        else:
            layouts = [*itertools.chain(*conventions.alike(H)), *conventions.usual(key, array)]
            layouts += conventions.VECTORS_OF_G if H.size("N") == 1 < H.size("tx") else ()
            layouts, columns = list(dict.fromkeys(layouts)), True
        grids = self._grids(key, layouts, columns and self.scenario.conjugate and H.size("M") > 1)
        devices = "stations" if self.scenario.direction == "downlink" else "links"
        faults = [_disagreement(key, grid, H, devices, timed=named is not None) for grid in grids]
        if all(faults):
            raise Misfit(
                f"{faults[0]} That is with {described(key, array)} read as {spelled(grids[0].layout, key)}. "
                "If it has other axes, name them with --g-layout. If it is no channel, give --variable "
                f"{key}= to leave it out."
            )
        return [grid for grid, fault in zip(grids, faults, strict=True) if not fault]

    def _with_limits(self, G: Grid, H: Grid) -> Grid:
        steps = max(G.size("T"), H.size("T"))
        steps = steps if steps > 1 else max(G.size("B"), H.size("B"))
        primaries, links = G.size("rx"), G.size("tx")
        if self.scenario.primaries not in (None, primaries):
            raise Misfit(f"--primaries is {self.scenario.primaries} but G has {primaries}.")
        for key in ("interference_limit", "primary_antennas"):
            if key in self.arrays and self.arrays[key].size not in (1, primaries):
                raise Misfit(f"{key} has {self.arrays[key].size} values but G has {primaries} primaries.")
        allowed = [
            sorted(checks.squeezed(each)) for each in ((), (primaries, links), (steps, primaries, links))
        ]
        for key in TABLE_KEYS:
            if key in self.arrays and sorted(checks.squeezed(self.arrays[key].shape)) not in allowed:
                raise Misfit(
                    f"{key} has shape {self.arrays[key].shape}, but must be a scalar or "
                    f"{(primaries, links)}: (primary, transmitter)."
                )
        return G

    def _survivors(self, key: str, grids: list[Grid], check: Callable[[Grid], Kept]) -> list[Kept]:
        kept = []
        faults: dict[str, str] = {}
        for grid in grids:
            try:
                kept.append(check(grid))
            except Misfit as misfit:
                faults.setdefault(str(misfit), self.label(key, grid))
        if kept:
            return kept
        if len(faults) == 1:
            raise Misfit(next(iter(faults)))
        reasons = lines(f"{reading}: {fault}" for fault, reading in faults.items())
        raise Misfit(f"no reading of {described(key, self.arrays[key])} agrees with the rest:{reasons}")


def _transposed(grid: Grid) -> Grid:
    layout = swapped(grid.layout, "N", "M") if {"N", "M"} & {*grid.layout} else (*grid.layout, "M", "N")
    return Grid(layout, grid.array.swapaxes(-1, -2))


def _disagreement(key: str, G: Grid, H: Grid, transmitters: str, *, timed: bool) -> str:
    """Return why G cannot go with H, or nothing. Only if `timed` may G change while H does not."""
    for axis, name in (("tx", transmitters), ("M", "tx antennas")):
        if G.size(axis) != H.size(axis):
            return f"{key} has {G.size(axis)} {name} but H has {H.size(axis)}."
    for axis, name in (("B", "batch entries"), ("T", "time steps"), ("F", "subcarriers")):
        if G.size(axis) not in (1, H.size(axis)) and not (timed and H.size(axis) == 1):
            return f"{key} has {G.size(axis)} {name} but H has {H.size(axis)}."
    if G.tx_antennas is not None and H.tx_antennas is not None:
        differ = (G.tx_antennas != H.tx_antennas) & (G.tx_antennas * H.tx_antennas > 0)
        if differ.any():
            return f"{key} and H give transmitter {differ.argmax()} different numbers of antennas."
    return ""


def _preferred(grids: list[Grid], H: Grid) -> list[Grid]:
    """Return the readings of G whose layout is most like H's."""
    for layouts in conventions.alike(H):
        if found := [grid for grid in grids if grid.layout in layouts]:
            return found
    return [grid for grid in grids if grid.layout not in conventions.VECTORS_OF_G] or grids
