"""Brings a file's arrays, in whatever layout, into the dense form, for any of the entries that they hold."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from underlay.arrays import Indices
from underlay.errors import InputError
from underlay.files.formats.values import Array
from underlay.importing import cellular, conventions
from underlay.importing.axes import DEEPMIMO, Grid, spelled, swapped
from underlay.importing.conventions import Clues
from underlay.importing.fitting import Fitter
from underlay.importing.layouts import directed, infer
from underlay.importing.names import TABLE_KEYS, described
from underlay.importing.scenario import Scenario
from underlay.problem import checks

AXES = {"batch": "B", "step": "T", "subcarrier": "F"}


class Pick(NamedTuple):
    """Which of a file's entries make one snapshot."""

    batch: int = 0
    step: slice = slice(None)
    subcarrier: int = 0


class Arranged:
    """A file's channels, understood but not yet copied."""

    def __init__(self, arrays: Mapping[str, Array], scenario: Scenario, clues: Clues) -> None:
        if scenario.primary_receivers and "G" in arrays:
            raise InputError(
                "G and --primary-receivers both give primaries. Drop one; `--variable G=` drops G."
            )
        fitter = directed(Fitter(arrays, scenario, clues))
        H, G, self.others = infer(fitter)
        self.scenario, self.links = fitter.scenario, fitter.links(H)
        self.account = [_account_of_links(arrays["H"], H, self.scenario, clues)]
        self.warnings = [*about_conjugates(H, self.scenario), *_about_scale(H, self.scenario, clues)]
        self._arrays, self._grids = dict(arrays), {"H": H}
        if G is not None:
            self.account.append(f"{described('G', arrays['G'])} as {spelled(G.layout, 'G')}")
        elif scenario.primary_receivers:
            self._grids["H"], G = _split(H, scenario.primary_receivers)
        if G is not None:
            self._grids["G"] = G
            if "G_true" in arrays:
                self._grids["G_true"] = fitter.like("G_true", G)
            if "error_shape" in arrays and arrays["error_shape"].shape != (G.size("M"),) * 2:
                self._arrays["error_shape"] = _error_shapes(fitter.like("error_shape", G), scenario)
        # With no axis of time, a batch is played as a series.
        if self._length("T") == 1 and scenario.batch is None:
            self._grids = {
                key: each._replace(array=each.array.swapaxes(0, 1)) for key, each in self._grids.items()
            }
        if G is not None:
            self._orient_tables(G)
            self._count("primary_antennas", G.rx_antennas)
        self._count("rx_antennas", self._grids["H"].rx_antennas)
        self._count("tx_antennas", H.tx_antennas)
        self.lengths = {name: self._length(axis) for name, axis in AXES.items()}
        sides = ("rx", "tx") if self.scenario.direction == "downlink" else ("tx", "rx")
        self.transmitters, self.tx_antennas = H.size("tx"), H.size("M")
        self.users, self.stations = map(self._grids["H"].size, sides)

    def dense(self, pick: Pick, by_link: Mapping[str, Array]) -> tuple[dict[str, Array], list[str]]:
        """Return the dense form of some entries, with these further keys, and what is to be said of it."""
        arrays = {**self._arrays, **by_link}
        for key, grid in self._grids.items():
            batch, subcarrier = (
                at if grid.size(axis) > 1 else 0 for at, axis in zip(pick[::2], "BF", strict=True)
            )
            arrays[key] = grid.array[batch, pick.step if grid.size("T") > 1 else slice(None), subcarrier]
        for key in TABLE_KEYS:
            if key in arrays and arrays[key].ndim == 3 and len(arrays[key]) == self.lengths["step"] > 1:
                arrays[key] = arrays[key][pick.step]
        if not self.scenario.direction:
            return arrays, []
        by_cell = bool({"rx_cell", "tx_cell"} & {*self._grids["H"].layout})
        links, account = cellular.as_links(arrays, self.scenario, by_cell)
        return links, [account]

    def _length(self, axis: str) -> int:
        return max(grid.size(axis) for grid in self._grids.values())

    def _count(self, key: str, counts: Indices | None) -> None:
        """Add the antenna counts that the matrices' sizes show. A device with only empty cells shows none."""
        if counts is not None:
            self._arrays.setdefault(key, np.where(counts > 0, counts, counts.max()))

    def _orient_tables(self, G: Grid) -> None:
        """Turn each table that has a value per primary and transmitter to (P, K) or (T, P, K), and say so."""
        sizes = {"T": self._length("T"), "P": G.size("rx"), "K": G.size("tx")}
        words = spelled(G.layout, "G").replace("blocks", "P,K").split(",")
        order_in_G = "".join(axis for axis in words if axis in sizes)
        for key in TABLE_KEYS:
            if key not in self._arrays or (stored := self._arrays[key]).size == 1:
                continue
            # A scenario's tables are in the snapshot's order, and so are those beside --primary-receivers.
            fixed = key in self.scenario.overrides or bool(self.scenario.primary_receivers)
            readings = {}
            for order in ("PK", "TPK") if fixed else ("PK", "KP", "TPK", "TKP", "PKT", "KPT"):
                shape = tuple(sizes[axis] for axis in order)
                if checks.squeezed(shape) == checks.squeezed(stored.shape) and (
                    "T" not in order or sizes["T"] > 1
                ):
                    readings[order] = stored.reshape(shape).transpose(
                        [order.index(a) for a in "TPK" if a in order]
                    )
            if not readings:
                continue
            first, self._arrays[key] = next(iter(readings.items()))
            differ = any(
                not np.array_equal(self._arrays[key].ravel(), each.ravel()) for each in readings.values()
            )
            usual = first in ("PK", "TPK")
            in_G = order_in_G if "T" in first else order_in_G.replace("T", "")
            if differ and not (usual and in_G in ("K", "PK", "TK", "TPK")):
                raise InputError(
                    f"{described(key, stored)} can be read as {' or '.join(map(','.join, readings))}. "
                    "Give it in a --scenario, where its axes are (primary, link)."
                )
            if differ or not usual:
                self.account.append(f"{key} as {','.join(first)}")


def _account_of_links(stored: Array, H: Grid, scenario: Scenario, clues: Clues) -> str:
    account = f"{described('H', stored)} is read as {spelled(H.layout, 'H', scenario.direction)}"
    if "blocks" in H.layout:
        return f"{account} of {H.size('N')}×{H.size('M')}, with receivers down the rows"
    if conventions.is_sionnas(H) and "path" in H.layout:
        output = "taps" if H.layout.index("T") < H.layout.index("path") else "cir"
        return f"{account}, the axes of Sionna's {output}, added up to the response at the carrier"
    if conventions.is_sionnas(H):
        taps = swapped(H.layout, "F", "path")
        cir, other = (spelled(each, "H", scenario.direction) for each in (swapped(taps, "T", "path"), taps))
        return (
            f"{account}, the axes of Sionna's cfr (for its cir, give --layout {cir}; for its taps, {other})"
        )
    if scenario.layout or scenario.direction:
        return account
    if clues.deepmimo:
        return f"{account}, as DeepMIMO has it, with user k served by station k (if not, give --downlink)"
    if H.layout.index("tx") < H.layout.index("rx"):
        return f"{account}, transmitter first, as its sizes require"
    return f"{account}, receiver first (if not, give --layout {spelled(swapped(H.layout, 'rx', 'tx'))})"


def about_conjugates(H: Grid, scenario: Scenario) -> Iterator[str]:
    """Warn where the channels may be for y = hᴴw. Nothing in the result would show that mistake."""
    rx, tx = H.antennas
    if scenario.conjugate:
        if min(rx, tx) > 1 and not {"N", "M"} & {*(scenario.layout or ())}:
            yield (
                f"Each matrix is conjugated but not transposed, and so has {rx} rx and {tx} tx antennas. "
                "For y = Hᴴx, give a --layout in which M comes before N."
            )
    elif not np.iscomplexobj(H.array) or not H.array.imag.any():
        return
    elif tx == 1 < rx and not {"N", "M"} & {*(scenario.layout or ())} and scenario.direction != "uplink":
        yield (
            f"Each channel is a column, and is read as 1 tx antenna and {rx} rx antennas. If the columns "
            f"are over {rx} tx antennas, for y = hᴴw, give --conjugate."
        )
    elif tx > 1 and "M" in H.layout and "N" not in H.layout[: H.layout.index("M")]:
        yield (
            "The channels are taken as they are stored, for y = hᵀw. If yours are for y = hᴴw, give "
            "--conjugate: without it the beams come out conjugated, and do not protect the primaries."
        )


def _about_scale(H: Grid, scenario: Scenario, clues: Clues) -> Iterator[str]:
    """Warn where the channels may be DeepMIMO's, which look weaker than they are."""
    deepmimo = clues.deepmimo or scenario.layout == DEEPMIMO or H.layout in conventions.DEEPMIMOS
    if deepmimo and "path" not in H.layout and scenario.fft_size is None:
        yield (
            "DeepMIMO divides an OFDM channel by the root of its number of subcarriers, 512 by default, and "
            "the file does not record that. Such channels fit a max_power for the whole band, with a "
            "noise_power and an interference_limit for one subcarrier. If all three are for the same "
            "bandwidth, give that number, as in --fft-size 512: without it, a primary gets 27 dB more than "
            "is shown. --fft-size 1 leaves the channels as they are."
        )


def _error_shapes(grid: Grid, scenario: Scenario) -> Array:
    """Return C, (P, K, M, M). For y = hᴴw it is over the entries of h, whatever the order of G's axes."""
    shapes: Array = grid.array[0, 0, 0]
    transposed = "N" in grid.layout and "M" in grid.layout[: grid.layout.index("N")]
    return shapes.conj() if scenario.conjugate and transposed else shapes


def _split(H: Grid, primaries: tuple[int, ...]) -> tuple[Grid, Grid]:
    """Return the links' receivers, in order, and the primaries."""
    if max(primaries) >= H.size("rx"):
        raise InputError(
            f"--primary-receivers has {max(primaries)}, but H's receivers are 0 to {H.size('rx') - 1}."
        )

    def part(receivers: Indices) -> Grid:
        counts = None if H.rx_antennas is None else H.rx_antennas[receivers]
        antennas = None if counts is None else max(1, counts.max())
        return H._replace(array=H.array[..., receivers, :, :antennas, :], rx_antennas=counts)

    return part(np.delete(np.arange(H.size("rx")), primaries)), part(np.array(primaries))
