"""Reads a file as one snapshot, or as one for each of its draws, steps and subcarriers."""

import math
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, overload

import numpy as np

from underlay.errors import InputError, naming
from underlay.files.formats.detection import read_variables
from underlay.files.formats.nested import variables_of
from underlay.importing.arranging import Pick
from underlay.importing.dataset import Dataset
from underlay.importing.scenario import Scenario, scenario_of
from underlay.problem.diagnosis import NO_PRIMARY, warnings_about
from underlay.problem.snapshot import Snapshot

Source = str | Path | Mapping[str, Any]
PLURALS = {"batch": "batch entries", "step": "steps", "subcarrier": "subcarriers"}


class LoadResult(NamedTuple):
    """A snapshot, and how it came from its file."""

    snapshot: Snapshot
    format: str
    sources: dict[str, str]  # for each key, the variable that gave it
    layout: str
    notes: list[str]  # what was inferred or left out, which the user must be told
    warnings: list[str]  # what looks like a mistake


def load(source: Source, scenario: str | Path | None = None, **settings: Any) -> Snapshot:
    """Read a snapshot from a channel file, or from a mapping of arrays.

    scenario: a TOML file that completes it. settings: a scenario's keys, such as max_power="23 dBm" or
    layout="N,M,rx,tx". They override the scenario, as that does the file. Whatever had to be inferred, and
    whatever looks like a mistake, is reported as a warning.
    """
    loaded = understand(source, scenario, **settings)
    for text in (*loaded.notes, *loaded.warnings):
        warnings.warn(text, stacklevel=2)
    return loaded.snapshot


def understand(source: Source, scenario: str | Path | None = None, **settings: Any) -> LoadResult:
    """Read as `load` does, and return the notes and warnings instead of issuing them."""
    return entries(source, scenario, **settings).as_series()


def entries(source: Source, scenario: str | Path | None = None, **settings: Any) -> "Entries":
    """Read a file once, as `load` does, and return a snapshot for each of its entries."""
    chosen, name = scenario_of(scenario, settings), "" if isinstance(source, Mapping) else str(source)
    with naming(name):
        kind, fields = (
            (None, variables_of(source)) if isinstance(source, Mapping) else read_variables(Path(source))
        )
        return Entries(Dataset(kind, fields, chosen), name)


class Entries(Sequence[Snapshot]):
    """A static snapshot for each batch entry, step and subcarrier, of which the last changes fastest.

    Each is made when it is asked for, and is what `load` gives with that batch, steps and subcarrier.
    Those three settings narrow the entries down.
    """

    def __init__(self, dataset: Dataset, source: str) -> None:
        self._dataset, self._source = dataset, source
        self._ranges = _ranges(dataset.lengths, dataset.contents.scenario)

    @property
    def axes(self) -> dict[str, range]:
        """The indices that are taken, on each of "batch", "step" and "subcarrier" that the file has."""
        return {axis: taken for axis, taken in self._ranges.items() if self._dataset.lengths[axis] > 1}

    @property
    def notes(self) -> list[str]:
        return self._first.notes

    @property
    def warnings(self) -> list[str]:
        """What looks like a mistake in the first entry."""
        return self._first.warnings

    def indices(self, entry: int) -> dict[str, int]:
        """Return an entry's index in the file, on each of its axes."""
        places = np.unravel_index(range(len(self))[entry], [*map(len, self.axes.values())])
        return {axis: taken[int(at)] for (axis, taken), at in zip(self.axes.items(), places, strict=True)}

    def __len__(self) -> int:
        return math.prod(map(len, self._ranges.values()))

    @overload
    def __getitem__(self, entry: int) -> Snapshot: ...
    @overload
    def __getitem__(self, entry: slice) -> list[Snapshot]: ...
    def __getitem__(self, entry: int | slice) -> Snapshot | list[Snapshot]:
        if isinstance(entry, slice):
            return [self[each] for each in range(len(self))[entry]]
        return self._entry(entry)[0]

    def as_series(self) -> LoadResult:
        """Return the steps of one batch entry and subcarrier, as one snapshot."""
        batch, steps, subcarrier = self._ranges.values()
        with naming(self._source):
            for axis in ("batch", "subcarrier"):
                if (count := len(self._ranges[axis])) > 1:
                    raise InputError(
                        f"the channels have {count} {PLURALS[axis]}. Choose one with --{axis}, from 0 to "
                        f"{count - 1}, or solve them all with `solve --each`.{self._dataset.hint}"
                    )
            pick = Pick(batch[0], slice(steps.start, steps.stop, steps.step), subcarrier[0])
            series = f"a series of {len(steps)} steps (--steps picks from it)"
            return self._result(*self._dataset.snapshot(pick), series if len(steps) > 1 else "1 step")

    @cached_property
    def _first(self) -> LoadResult:
        snapshot, notes = self._entry(0)
        extent = " × ".join(
            f"{len(taken)} {PLURALS[axis]}" for axis, taken in self.axes.items() if len(taken) > 1
        )
        notes = [f"In entry 0: {note}" for note in notes] if len(self) > 1 else notes
        return self._result(snapshot, notes, extent or "1 step")

    def _entry(self, entry: int) -> tuple[Snapshot, list[str]]:
        at = dict.fromkeys(PLURALS, 0) | self.indices(entry)
        with naming(f"{self._source}, entry {entry}".removeprefix(", ")):
            return self._dataset.snapshot(
                Pick(at["batch"], slice(at["step"], at["step"] + 1), at["subcarrier"])
            )

    def _result(self, snapshot: Snapshot, remarks: list[str], extent: str) -> LoadResult:
        dataset, scenario = self._dataset, self._dataset.contents.scenario
        layout = dataset.account(snapshot, extent)
        inferred = [] if dataset.is_own else [layout, *remarks, dataset.contents.origins()]
        found = warnings_about(snapshot, may_be_real=scenario.values is not None)
        if scenario.values in ("power", "db") and snapshot.blocks[0, 0].size > 1:
            found.append("Gains have no phases, so with several antennas the beams mean little.")
        if scenario.values == "db" and ((snapshot.blocks == 1).any() or (snapshot.G == 1).any()):
            found.append("A channel holds exactly 0 dB, which is a gain of 1. For no path, store -inf.")
        return LoadResult(
            snapshot,
            dataset.kind.name if dataset.kind else "arrays",
            dataset.contents.sources,
            layout,
            inferred + dataset.notes,
            dataset.warnings + [each for each in found if each != NO_PRIMARY or scenario.primaries != 0],
        )


def _ranges(lengths: Mapping[str, int], scenario: Scenario) -> dict[str, range]:
    """Return the indices that the settings leave on each axis."""
    ranges = {axis: range(length) for axis, length in lengths.items()}
    for axis, index in (("batch", scenario.batch), ("subcarrier", scenario.subcarrier)):
        if index is not None:
            if index >= lengths[axis]:
                has = f"them from 0 to {lengths[axis] - 1}" if lengths[axis] > 1 else "just one"
                raise InputError(f"--{axis} is {index}, but H has {has}.")
            ranges[axis] = range(index, index + 1)
    steps, count = scenario.steps, lengths["step"]
    if isinstance(steps, int):
        if not -count <= steps < count:
            raise InputError(f"step {steps} does not exist: the file has steps 0 to {count - 1}.")
        ranges["step"] = range(steps % count, steps % count + 1)
    elif steps is not None:
        ranges["step"] = ranges["step"][steps]
        if not ranges["step"] or max(abs(steps.start or 0), abs(steps.stop or 0)) > count:
            raise InputError(f"--steps must lie within 0:{count}, and hold at least one step.")
    return ranges
