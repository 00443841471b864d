"""A channel file that has been read once, from which any of its entries can be made a snapshot."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from underlay.errors import InputError
from underlay.files.formats.detection import HDF5, NPZ, Format
from underlay.files.formats.values import Array, Value
from underlay.importing import conventions, layouts
from underlay.importing.arranging import Arranged, Pick, about_conjugates
from underlay.importing.axes import Grid
from underlay.importing.contents import Contents
from underlay.importing.fitting import Fitter
from underlay.importing.names import (
    CHANNEL_KEYS,
    LABEL_KEYS,
    LINK_KEYS,
    described,
    listed,
    misspellings,
    plain,
)
from underlay.importing.scenario import Scenario
from underlay.problem import checks
from underlay.problem.sizes import MAX_ANTENNAS
from underlay.problem.snapshot import Snapshot


class Dataset:
    """kind: the file's format, or None for arrays that were passed in."""

    def __init__(self, kind: Format | None, fields: dict[str, Value], scenario: Scenario) -> None:
        self.kind = kind
        self.contents = contents = Contents.of(fields, scenario)
        self._clues = conventions.clues_from(
            contents.names["H"], contents.unused, bool(kind and kind.drops_axes)
        )
        self._form = self._own_form()
        self._arranged: Arranged | None = None
        self._whole: Snapshot | None = None
        if not self._form:
            channels = {key: array for key, array in contents.arrays.items() if key not in LINK_KEYS}
            self._arranged = Arranged(channels, scenario, self._clues)
        self._leave_out_strays()
        unused = [described(*each) for each in self.contents.unused.items()]
        self.notes = [f"Not used: {listed(unused)}."] * bool(unused)
        self.notes += self.contents.without_primaries(self._widths())
        self.contents.require_complete()
        if self._arranged:
            self._by_link = self._lists(self._arranged)
            self.lengths, self.warnings = self._arranged.lengths, self._arranged.warnings
        else:
            self._whole = self._stored_snapshot()
            self.lengths, self.warnings = {"batch": 1, "step": self._whole.steps, "subcarrier": 1}, []
        self._others = self._arranged.others if self._arranged else self._other_readings()
        if self._whole and not self.is_own:
            self.warnings = list(
                about_conjugates(Grid(conventions.DENSE, self._whole.blocks[None, :, None, None]), scenario)
            )
        self.warnings = [*self.warnings, *misspellings(self.contents.unused, self.contents.arrays)]

    @property
    def is_own(self) -> bool:
        """Whether this is one of Underlay's own snapshots, of which nothing had to be inferred."""
        contents = self.contents
        whole = {"noisepower", "maxpower"} <= {*map(plain, contents.variables)} and not contents.unused
        return bool(self._form) and (contents.version is not None or (whole and not self._is_doubtful()))

    @property
    def hint(self) -> str:
        """How the channels were read, for an error that a wrong reading would explain."""
        return f" {self._arranged.account[0]}." if self._arranged else ""

    def snapshot(self, pick: Pick) -> tuple[Snapshot, list[str]]:
        """Return some entries as a snapshot, and any notes on that choice of them."""
        if self._arranged:
            arrays, notes = self._arranged.dense(pick, self._by_link)
            return self._built(arrays), notes
        assert self._whole
        return self._whole.at(pick.step), []

    def account(self, snapshot: Snapshot, extent: str) -> str:
        """Return how the channels were read, in one line. extent: the steps or entries that were taken."""
        if self.is_own:
            return f"H is in the {self._form} form."
        stored = described("H", self.contents.arrays["H"])
        parts = self._arranged.account if self._arranged else [f"{stored} is read in the {self._form} form"]
        if self._form == "dense":
            parts = [f"{parts[0]}, {'T,' * (self.contents.arrays['H'].ndim - 4)}rx,tx,N,M"]
        rx, tx = snapshot.blocks.shape[2:]
        account = f"{'; '.join(parts)}: K = {snapshot.links}, N = {rx}, M = {tx}, {extent}."
        if (size := self.contents.scenario.fft_size or 1) > 1:
            account += f" The channels and any epsilon are multiplied by √{size}."
        if self._others:
            account += f" H also fits {' or '.join(self._others[:4]).replace('  ', ' ')}."
        if self.kind == HDF5 and not self.contents.scenario.layout:
            account += " The axes are in h5py's order, which is the reverse of MATLAB's and Julia's."
        return account

    def _own_form(self) -> str:
        """Return "dense" or "sparse" if the arrays are to be taken as they are written."""
        arrays, scenario = self.contents.arrays, self.contents.scenario
        H, stamped = arrays["H"], self.contents.version is not None
        asked = scenario.layout or scenario.g_layout or scenario.primary_receivers or scenario.direction
        if "H_pairs" in arrays:
            if asked or scenario.subcarrier:
                raise InputError(
                    "H_pairs marks the sparse form, which takes no layout, subcarrier or receivers."
                )
            if checks.reals("H_pairs", arrays["H_pairs"]).min() > 0:
                raise InputError(
                    "H_pairs never mentions link 0. Links count from 0: subtract 1 from MATLAB's."
                )
            return "sparse"
        named = self.kind == NPZ and self.contents.names["H"].lower() == "h" and H.dtype != object
        if asked or not named or H.ndim not in (4, 5) or H.shape[-4] != H.shape[-3]:
            return ""
        # Each of these has a likelier meaning than the dense form gives it.
        parts = H.ndim == 5 and H.dtype.kind != "c" and any("ri" in each.layout for each in self._every_fit())
        columns = scenario.conjugate and H.shape[-1] == 1 < H.shape[-2]
        wide = H.ndim == 5 and (
            scenario.subcarrier is not None or conventions.has_delays(H.shape, self._clues)
        )
        too_many = max(H.shape[-2:]) > MAX_ANTENNAS
        return "dense" if stamped or not (parts or columns or wide or too_many) else ""

    def _fitter(self) -> Fitter:
        return Fitter(self.contents.arrays, self.contents.scenario, self._clues)

    def _every_fit(self) -> list[Grid]:
        with suppress(InputError):
            return layouts.every_fit(self._fitter())
        return []

    def _is_doubtful(self) -> bool:
        """Whether an array with the dense form's shape may well be something else."""
        H = self.contents.arrays["H"]
        if self._form != "dense":
            return False
        if H.ndim == 5 and (H.dtype.kind != "c" or self._others):
            return True
        return not conventions.has_ordinary_antennas(*H.shape[-2:])

    def _other_readings(self) -> list[str]:
        """Return the options for what else an array that has the dense form's shape may be."""
        if self._form != "dense" or self.contents.version is not None:
            return []
        fitter, dense = self._fitter(), (conventions.DENSE, ("T", *conventions.DENSE))
        others = [fitter.label("H", grid) for grid in self._every_fit() if grid.layout not in dense]
        ordinary = conventions.has_ordinary_antennas(*fitter.arrays["H"].shape[-2:])
        return others if ordinary else others + layouts.downlink_offers(fitter)

    def _widths(self) -> set[int]:
        """Return the number of tx antennas of one transmitter, and of all together."""
        H = self.contents.arrays["H"]
        if self._arranged:
            return {self._arranged.tx_antennas, self._arranged.tx_antennas * self._arranged.transmitters}
        return {H.shape[-1], H.shape[-1] * H.shape[-3]} if H.ndim > 2 else set()

    def _leave_out_strays(self) -> None:
        """Pass over a variable such as `weights` or `station` that has no value for each link."""
        contents, arranged = self.contents, self._arranged
        strays = ["serving"] if not (arranged and arranged.scenario.direction) else []
        whole = {"noise_power", "max_power"} <= contents.names.keys() and not contents.unused
        if arranged or not (whole or contents.version or self._form == "sparse"):
            sizes = (arranged.links, arranged.users) if arranged else contents.arrays["H"].shape[-3:-2]
            strays += [
                key for key in LABEL_KEYS if key in contents.arrays and contents.arrays[key].size not in sizes
            ]
        chosen = {*contents.scenario.overrides, *contents.scenario.variables}
        self.contents = contents.leaving_out([key for key in strays if key not in chosen])

    def _lists(self, arranged: Arranged) -> dict[str, Array]:
        """Return the keys with a value for each link. Between users and stations, `station` is `serving`."""
        lists = {key: array for key, array in self.contents.arrays.items() if key in LINK_KEYS}
        if not arranged.scenario.direction or not (
            keys := [key for key in ("serving", "station") if key in lists]
        ):
            return lists
        serving, stations = checks.reals(keys[0], lists[keys[0]]), arranged.stations
        if keys[0] not in self.contents.scenario.overrides and serving.min() >= 1:
            if serving.max() == stations:
                serving = serving - 1
                self.notes.append(f"{self.contents.names[keys[0]]} counts the stations from 1.")
            elif self._clues.drops_axes:
                raise InputError(
                    f"{self.contents.names[keys[0]]} may count the stations from 0 or from 1. "
                    "Give them with --serving, from 0."
                )
        return {key: array for key, array in lists.items() if key != "station"} | {"serving": serving}

    def _stored_snapshot(self) -> Snapshot:
        try:
            return self._built(self.contents.arrays)
        except InputError as error:
            fits = self._every_fit() if self._form == "dense" else []
            if not fits or any(each.layout[-4:] == conventions.DENSE for each in fits):
                raise
            other = self._fitter().label("H", fits[0])
            raise InputError(f"{error} Or, if H has other axes, the sizes agree with {other}.") from None

    def _built(self, given: Mapping[str, Array]) -> Snapshot:
        scenario, limit = self.contents.scenario, self.contents.limit_of_budgets
        arrays: dict[str, Any] = {
            key: np.conj(array) if scenario.conjugate and key in CHANNEL_KEYS else array
            for key, array in given.items()
        }
        if scenario.fft_size:
            for key in arrays.keys() & {*CHANNEL_KEYS, "epsilon"}:
                arrays[key] = checks.complexes(key, arrays[key]) * scenario.fft_size**0.5
        snapshot = Snapshot(**arrays if limit is None else arrays | {"interference_limit": limit})
        if limit is not None:
            snapshot = snapshot.replace(interference_limit=arrays["interference_limit"])
        for key, count in (("links", snapshot.links), ("primaries", snapshot.primaries)):
            if getattr(scenario, key) not in (None, count):
                raise InputError(f"--{key} is {getattr(scenario, key)} but the channels have {count}.")
        return snapshot
