"""Finds which of a file's variables stands for each key of a snapshot.

A workspace is full of other things with the same short names, so a name alone is not always enough.
"""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from underlay.errors import InputError
from underlay.files.formats.values import Unreadable, Value
from underlay.importing.names import KEYS, LABEL_KEYS, PRIMARY_KEYS, described, leaf, listed, owner, plain
from underlay.importing.scenario import Scenario
from underlay.importing.variables import Column, looks_like_channels
from underlay.problem.checks import squeezed

# `opts.epsilon` is a tolerance and `admm.rho` a penalty. These keys count only in a struct with an anchor.
OVERLOADED = ("epsilon", "rho", "budgets", "error_shape", *LABEL_KEYS, "format_version")
ANCHORS = ("noise_power", "max_power", "interference_limit", "antenna_power")


def match_keys(variables: Mapping[str, Value], scenario: Scenario) -> dict[str, str]:
    """Return the variable's name for each key that the file holds and the scenario does not override."""
    names = {key: _mapped(key, name, variables) for key, name in scenario.variables.items() if name}
    free = {name: value for name, value in variables.items() if name not in names.values()}
    if "H" not in names:
        names["H"] = _links_channels(free, variables)
    # A struct with channels of its own describes another network.
    twins = (
        name for name in free if leaf(name) in ("H", leaf(names["H"])) and looks_like_channels(free[name])
    )
    rivals = {*map(owner, twins)} - {owner(names["H"])}
    free = {name: value for name, value in free.items() if owner(name) not in rivals and name != names["H"]}

    settled = {*names, *scenario.variables, *scenario.overridden}
    if scenario.primaries == 0:
        settled |= {"G", "primary_antennas", *PRIMARY_KEYS}
    if "G" not in settled:
        limited = "interference_limit" in settled or _spelling("interference_limit", free)
        wanted = bool(limited) and not scenario.primary_receivers
        found = [name for name in _spelling("G", free) if _may_be_g(name, free[name], wanted)]
        names |= _at_most_one("G", _preferring_channels(found, free))

    if "G" not in names and not scenario.primary_receivers:
        settled |= {"epsilon", "rho", "budgets", "error_shape"}  # they would describe nothing

    anchors = [name for key in ANCHORS for name in _spelling(key, free)]
    homes = {*map(owner, anchors + [names[key] for key in ("H", "G", *ANCHORS) if key in names])}
    for key in KEYS:
        if key not in (*settled, "H", "G"):
            found = [name for name in _spelling(key, free) if key not in OVERLOADED or owner(name) in homes]
            names |= _at_most_one(
                key, [name for name in found if key not in LABEL_KEYS or _is_list(free[name])]
            )
    # The file's own limit, even if overridden, says what share each of the file's budgets is.
    if "budgets" in names and "interference_limit" not in (*names, *scenario.variables):
        names |= _at_most_one("interference_limit", _spelling("interference_limit", free))
    return names


def _links_channels(free: Mapping[str, Value], variables: Mapping[str, Value]) -> str:
    found = _spelling("H", free, exact_wins=False)
    # A figure's handle is often called h.
    found = [name for name in found if leaf(name) == "H" or looks_like_channels(free[name])] or [
        name for name in found if not any(map(looks_like_channels, free.values()))
    ]
    if found := _spelling("H", _preferring_channels(found, free)):
        return _at_most_one("H", found)["H"]
    holds = listed(described(*each) for each in variables.items()) or "no variable"
    shut = (f" {name} {each.reason}" for name, each in variables.items() if isinstance(each, Unreadable))
    raise InputError(
        f"H is missing. The file holds {holds}.{next(shut, '')} Name the channels with --variable H=NAME."
    )


def _may_be_g(name: str, value: Value, wanted: bool) -> bool:
    """wanted: the user or the file gives a limit, and nothing else gives the primaries."""
    if looks_like_channels(value):
        return True
    if isinstance(value, np.ndarray):
        return wanted or (leaf(name) == "G" and value.size != 1)
    return isinstance(value, Unreadable) and wanted and leaf(name) == "G"


def _is_list(value: Value) -> bool:
    """Whether a variable may hold a real number for each link. Beamformers are called weights too."""
    if not isinstance(value, np.ndarray) or len(squeezed(value.shape)) > 1:
        return False
    if value.dtype == object:
        return all(_is_list(each) and each.size == 1 for each in value.flat)
    return value.dtype.kind in "iuf"


def _preferring_channels(names: list[str], variables: Mapping[str, Value]) -> list[str]:
    return [name for name in names if looks_like_channels(variables[name])] or names


def _mapped(key: str, wanted: str, variables: Mapping[str, Value]) -> str:
    """Return the variable that the user names, also as /group/set, link(k,j).H or set{i}.user{j}.channel."""
    dotted = re.sub(r"[({][a-zA-Z:, ]*[)}]", "", wanted).strip("/").replace("/", ".")
    found = [name for name in variables if name == wanted] or [name for name in variables if name == dotted]
    if not (found := found or _spelling(dotted, variables)):
        raise InputError(f"--variable {key}={wanted} names no variable. The file holds {listed(variables)}.")
    return _at_most_one(key, found)[key]


def _spelling(wanted: str, names: Iterable[str], *, exact_wins: bool = True) -> list[str]:
    """Return the names that are `wanted`, in any letter case and inside any struct."""
    ending = plain(f".{wanted}")
    found = [name for name in names if plain(f".{name}").endswith(ending)]
    # H and h are two variables to MATLAB, and the exact spelling is meant.
    exact = {owner(name) for name in found if exact_wins and f".{name}".endswith(f".{wanted}")}
    return [name for name in found if owner(name) not in exact or f".{name}".endswith(f".{wanted}")]


def _at_most_one(key: str, names: list[str]) -> dict[str, str]:
    # A struct array beside the variable itself is a log of results.
    names = [name for name in names if not isinstance(name, Column)] or names
    if len(names) > 1:
        raise InputError(f"{key} could be {listed(names)}. Choose one, as in --variable {key}={names[0]}.")
    return {key: names[0]} if names else {}
