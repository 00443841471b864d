"""What a user adds to a channel file: how to read it, and the powers and limits that it lacks."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from underlay.errors import InputError, naming
from underlay.files.formats import text
from underlay.files.formats.nested import value_of
from underlay.files.formats.values import Array, LargeSparse, Unreadable, Value
from underlay.files.units import VALUES, watts
from underlay.importing import axes
from underlay.importing.names import COUNT_KEYS, KEYS, LINK_KEYS, POWER_KEYS, TARGET_KEYS, known_as
from underlay.problem import checks
from underlay.problem.sizes import MAX_LINKS, MAX_NUMBERS

FORMAT_VERSION = 1
VALUE_KEYS = (*POWER_KEYS, "epsilon", "rho", *COUNT_KEYS, *LINK_KEYS)
TARGET_UNITS = {"min_rate": "bit/s/Hz", "min_sinr_db": "dB"}
ALTERNATIVES = {"epsilon", "rho"}, {*TARGET_KEYS}  # either key of a pair takes the place of both


@dataclass(frozen=True)
class Scenario:
    overrides: dict[str, Array] = field(default_factory=dict)  # keys of a snapshot, in place of the file's
    origins: dict[str, str] = field(default_factory=dict)  # where the user gave each of them
    variables: dict[str, str] = field(default_factory=dict)
    layout: axes.Layout | None = None
    g_layout: axes.Layout | None = None
    links: int | None = None
    primaries: int | None = None
    primary_receivers: tuple[int, ...] = ()
    subcarrier: int | None = None
    steps: slice | int | None = None
    batch: int | None = None
    values: str | None = None  # one of units.VALUES
    fft_size: int | None = None  # the channels were divided by its root
    conjugate: bool = False
    direction: axes.Direction = None
    users: tuple[int, ...] = ()

    @property
    def overridden(self) -> set[str]:
        """The keys that need no variable."""
        return _with_alternatives(self.overrides)


_SETTINGS = [each.name for each in fields(Scenario) if each.name not in ("overrides", "origins", "direction")]
READING_KEYS = (*_SETTINGS, "downlink", "uplink")


def scenario_of(path: str | Path | None, settings: Mapping[str, Any]) -> Scenario:
    """Return the scenario in a TOML file, if there is one, with `settings` laid over it."""
    with naming(path):
        saved = {} if path is None else _checked(_read(Path(path)))
    added = _checked(settings)
    replaced = _with_alternatives(added) - {"variables"}
    saved = {key: value for key, value in saved.items() if key not in replaced}
    merged = saved | added | {"variables": saved.get("variables", {}) | added.get("variables", {})}
    direction = _direction(merged)
    for key in ("layout", "g_layout"):
        if key in merged:
            with naming(None if key in added else path):
                merged[key] = axes.parse(key, merged[key], direction)
    overrides = {key: merged.pop(key) for key in VALUE_KEYS if key in merged}
    if "serving" in overrides and not overrides["serving"].size:  # the strongest, whatever the file says
        del overrides["serving"]
        merged["variables"] |= {"serving": "", "station": ""}
    origins = {key: "the options" if key in added else str(path) for key in overrides}
    return Scenario(overrides, origins, direction=direction, **merged)


def _direction(settings: dict[str, Any]) -> axes.Direction:
    """Take the direction out of the settings. Any word of users and stations means a downlink by default."""
    downlink, uplink = settings.pop("downlink", False), settings.pop("uplink", False)
    if downlink and uplink:
        raise InputError("downlink and uplink are both given. Keep one.")
    words = {*axes.words_of(settings.get("layout", ""))}
    implied = words & {"user", "station", "cell"} or settings.keys() & {"serving", "users"}
    return "uplink" if uplink else "downlink" if downlink or implied else None


def numbers_of(key: str, value: Value) -> Array:
    """Return the numbers under a key other than a channel's. Powers may carry units."""
    if isinstance(value, Unreadable):
        raise InputError(f"{key} {value.reason}")
    if isinstance(value, dict):
        raise InputError(f"{key} must hold numbers, but is a table or a struct.")
    array = value.in_full(key) if isinstance(value, LargeSparse) else np.asarray(value)
    if array.dtype.kind not in "UO":
        return array
    return np.array([_number(key, each) for each in array.flat]).reshape(array.shape)


def _number(key: str, value: Value) -> Any:
    if not isinstance(value, str):
        if (array := numbers_of(key, value)).size != 1:
            raise InputError(f"{key} has a cell that is not one number. Save it as a matrix.")
        return array.item()
    if key in POWER_KEYS:
        return watts(key, str(value))
    unit = TARGET_UNITS.get(key, "")
    try:
        return float(value.strip().lower().removesuffix(unit.lower()))
    except ValueError:
        wanted = f"of {unit}. Separate the links' values with commas" if unit else "such as 0.05"
        raise InputError(f"{key} holds {str(value)[:40]!r}, which is not a number {wanted}.") from None


def _read(path: Path) -> dict[str, Any]:
    try:
        table = tomllib.loads(text.read(path).replace("\N{NO-BREAK SPACE}", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'is not valid TOML: {error}. A line looks like max_power = "23 dBm", with the quotes.'
        ) from None
    if not table:
        raise InputError('sets nothing. A scenario has lines like max_power = "23 dBm".')
    return table


def _with_alternatives(given: Mapping[str, Any]) -> set[str]:
    return set(given).union(*(pair for pair in ALTERNATIVES if pair & given.keys()))


def _checked(settings: Mapping[str, Any]) -> dict[str, Any]:
    checked = {}
    for name, given in settings.items():
        key = known_as(name, (*VALUE_KEYS, *READING_KEYS, "format_version"), "a key of a scenario")
        if key in checked:
            raise InputError(f"{key} is given twice. Keep one.")
        if given is not None:
            checked[key] = _setting(key, given)
    if (version := checked.pop("format_version", 1)) > FORMAT_VERSION:
        raise InputError(f"has format version {version}. Upgrade Underlay to read it.")
    return checked


def _setting(key: str, given: Any) -> Any:
    if key == "serving" and str(given).strip().lower() == "strongest":
        return np.zeros(0)
    if key in VALUE_KEYS:
        listing = key in (*LINK_KEYS, "antenna_power") and isinstance(given, str) and "," in given
        numbers = numbers_of(key, value_of(given.split(",") if listing else given))
        return checks.reals(key, numbers) if key in LINK_KEYS else checks.non_negative(key, numbers)
    if key in ("conjugate", "downlink", "uplink"):
        if not isinstance(given, bool | np.bool_):
            raise InputError(f"{key} is {given!r}, but takes true or false.")
        return bool(given)
    if key == "values":
        if str(given).lower() not in VALUES:
            raise InputError(f"values is {given!r}. Choose from {', '.join(VALUES)}.")
        return str(given).lower()
    if key == "variables":
        if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given.values()):
            raise InputError('variables must be a table of names, such as H = "channels".')
        return {known_as(each, KEYS, "a key of a snapshot"): name.strip() for each, name in given.items()}
    if key in ("layout", "g_layout"):
        return given
    if key == "steps":
        return _steps(given)
    if key in ("primary_receivers", "users"):
        return _indices(key, given)
    lowest = int(key in ("links", "fft_size"))
    number = checks.whole_numbers(key, numbers_of(key, value_of(given)), lowest, MAX_NUMBERS)
    if number.size != 1:
        raise InputError(f"{key} takes one whole number.")
    return number.item()


def _indices(key: str, given: Any) -> tuple[int, ...]:
    """Return the indices in a list, in "3,0", or in START:STOP[:STRIDE]."""
    if isinstance(given, str) and re.fullmatch(r"\d{1,6}:\d{1,6}(:[1-9]\d*)?", given):
        given = range(*map(int, given.split(":")))
    words = given.split(",") if isinstance(given, str) else list(given) if isinstance(given, range) else given
    indices = checks.whole_numbers(key, numbers_of(key, value_of(words)), 0, MAX_LINKS).ravel().tolist()
    if len(set(indices)) < len(indices):
        raise InputError(f"{key} lists an index twice.")
    if key == "users" and not indices:
        raise InputError("users lists no user. Give indices from 0, such as 0,5,9 or 0:100:10.")
    return tuple(indices)


def _steps(given: Any) -> slice | int:
    if isinstance(given, slice):
        given = ":".join("" if part is None else str(part) for part in (given.start, given.stop, given.step))
    try:
        if ":" not in str(given):
            return int(str(given))
        chosen = slice(*(int(part) if part.strip() else None for part in str(given).split(":")))
        if chosen.step is None or chosen.step > 0:
            return chosen
    except (ValueError, TypeError):
        pass
    raise InputError(
        f"steps is {given!r}. Give one step, such as 5, or START:STOP[:STRIDE], such as 0:100:10."
    )
