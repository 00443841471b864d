"""The options that say how to read a channel file, for every command that takes one."""

import sys
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from launcher.commands.groups import option_group
from underlay.errors import InputError
from underlay.files.snapshots import arrays_of
from underlay.importing.loading import Entries, LoadResult, Source, entries, understand
from underlay.importing.scenario import READING_KEYS, scenario_of
from underlay.models import example
from underlay.problem.snapshot import Snapshot

ChannelFile = Annotated[Path, typer.Argument(help="Channels: .npz, .npy, .mat, HDF5, Octave text or JSON.")]
_NEED_A_FILE = {*READING_KEYS, "variable", "serving"} - {"links", "primaries", "steps"}


def _value(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Completing the file")


def _flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text, rich_help_panel="Reading the file")


def _form(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Reading the file")


def _target(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Targets")


MinRate = Annotated[str | None, _target("R[,R…]", "The bit/s/Hz that all links, or each link, must get.")]
MinSinr = Annotated[str | None, _target("DB[,DB…]", "The same as an SINR, where each link has one stream.")]


def targets_given(min_rate: str | None, min_sinr_db: str | None) -> dict[str, Any]:
    """Return the two options as arguments of `generate`."""
    given = scenario_of(None, {"min_rate": min_rate, "min_sinr_db": min_sinr_db}).overrides
    return {key: tuple(values.ravel().tolist()) for key, values in given.items()}


@dataclass(frozen=True)
class Reading:
    scenario: Annotated[Path | None, _value("FILE", "A TOML file with any of these settings.")] = None
    noise_power: Annotated[str | None, _value("POWER", "At each receive antenna, such as -97dBm.")] = None
    max_power: Annotated[str | None, _value("POWER", "Of each transmitter, such as 23dBm or '200 mW'.")] = (
        None
    )
    interference_limit: Annotated[str | None, _value("POWER", "What each primary tolerates.")] = None
    rho: Annotated[float | None, _value("X", "The size of G's error: ε² = rho ‖G‖².")] = None
    epsilon: Annotated[float | None, _value("X", "The radius of G's error, in place of --rho.")] = None
    antenna_power: Annotated[str | None, _value("POWER", "The most that one antenna may radiate.")] = None
    weights: Annotated[str | None, _value("W,W,…", "Each link's weight in the objective.")] = None
    min_rate: MinRate = None
    min_sinr_db: MinSinr = None
    variable: Annotated[list[str] | None, _form("KEY=NAME", "The file's name for a key. Repeatable.")] = None
    layout: Annotated[str | None, _form("AXES", "Of H, as in N,M,rx,tx. Or blocks, sionna or deepmimo.")] = (
        None
    )
    g_layout: Annotated[str | None, _form("AXES", "Of G, as in L,M,K, if it differs from H's.")] = None
    links: Annotated[int | None, _form("K", "How many links a block matrix holds.")] = None
    primaries: Annotated[int | None, _form("P", "How many primaries a block matrix holds.")] = None
    primary_receivers: Annotated[str | None, _form("I,J", "Receivers of H that are primaries, from 0.")] = (
        None
    )
    subcarrier: Annotated[int | None, _form("I", "The one to take, from 0.")] = None
    steps: Annotated[str | None, _form("I|START:STOP", "The time steps or batch entry to take, from 0.")] = (
        None
    )
    batch: Annotated[int | None, _form("I", "The entry to take, of a batch of time series.")] = None
    values: Annotated[str | None, _form("amplitude|power|db", "What the channels' numbers are.")] = None
    fft_size: Annotated[int | None, _form("N", "Multiply the channels by √N, which DeepMIMO divides by.")] = (
        None
    )
    conjugate: Annotated[bool, _flag("--conjugate", "The channels are for y = hᴴw.")] = False
    downlink: Annotated[bool, _flag("--downlink", "Each transmitter is a station with several users.")] = (
        False
    )
    uplink: Annotated[bool, _flag("--uplink", "Each receiver is a station with several users.")] = False
    serving: Annotated[str | None, _form("S,S,…|strongest", "Each user's station, from 0.")] = None
    users: Annotated[str | None, _form("I,J|START:STOP", "The users to take, from 0.")] = None

    def load(self, path: Path | None) -> Snapshot:
        """Return the snapshot, or else the example. Notes and warnings go to standard error."""
        if path is None and self == Reading():
            return example()
        loaded = self.understand(path or self._example_arrays())
        _tell(path or "the example", loaded)
        return loaded.snapshot

    def entries(self, path: Path) -> Entries:
        """Return a snapshot for each of a file's entries. Notes and warnings go to standard error."""
        every = entries(path, **self._settings())
        _tell(path, every)
        return every

    def understand(self, source: Source) -> LoadResult:
        return understand(source, **self._settings())

    def _settings(self) -> dict[str, Any]:
        # A flag that is not given leaves the scenario's choice alone.
        settings = {key: value for key, value in asdict(self).items() if value is not False}
        pairs = [each.partition("=") for each in settings.pop("variable") or ()]
        variables = {key: name for key, equals, name in pairs if equals}
        if len(variables) < len(pairs):
            raise InputError("--variable takes KEY=NAME, such as H=channels, once for each key.")
        return settings | {"variables": variables}

    def _example_arrays(self) -> Source:
        for key, value in vars(self).items():
            if key in _NEED_A_FILE and value is not getattr(Reading, key):
                raise InputError(f"--{key.replace('_', '-')} describes a channel file, but none is given.")
        return arrays_of(example(), sparse=True)


def _tell(source: Path | str, loaded: LoadResult | Entries) -> None:
    for kind, texts in (("note", loaded.notes), ("warning", loaded.warnings)):
        for text in texts:
            print(f"{kind}: {source}: {text}", file=sys.stderr)


with_reading = option_group("reading", Reading)
