"""The keys of a snapshot, how a name may be spelled, and how names appear in a message."""

import difflib
import re
from collections.abc import Container, Iterable, Iterator

import numpy as np

from underlay.errors import InputError
from underlay.files import snapshots
from underlay.files.formats.values import Value, sized

POWER_KEYS = ("noise_power", "max_power", "interference_limit", "budgets", "antenna_power")
COUNT_KEYS = ("tx_antennas", "rx_antennas", "primary_antennas")
TARGET_KEYS = ("min_rate", "min_sinr_db")
LABEL_KEYS = ("weights", "station", "serving")  # names that files also use for other things
LINK_KEYS = (*LABEL_KEYS, *TARGET_KEYS)
CHANNEL_KEYS = ("H", "G", "G_true")
PRIMARY_KEYS = ("interference_limit", "epsilon", "rho", "budgets", "G_true", "error_shape")
OPTIONAL_KEYS = ("antenna_power", "budgets", "error_shape", "weights", "min_rate", "G_true")
TABLE_KEYS = ("epsilon", "rho", "budgets")  # with a value for each primary and transmitter
KEYS = (*snapshots.KEYS, "serving")
MAX_LINES = 12


def plain(name: str) -> str:
    """Return what `noise_power`, `Noise-Power` and `noisePower` have in common."""
    return re.sub(r"[\s_-]", "", name).lower()


def owner(name: str) -> str:
    """Return the struct that holds a variable, or nothing at the top level."""
    return name.rpartition(".")[0]


def leaf(name: str) -> str:
    return name.rpartition(".")[2]


def known_as(name: str, known: Iterable[str], what: str) -> str:
    """Return the known name that `name` spells, or refuse it and suggest the nearest."""
    spellings = {plain(each): each for each in known}
    if plain(name) in spellings:
        return spellings[plain(name)]
    ending = [each for each in spellings if each.endswith(plain(name))]
    nearest = ending or difflib.get_close_matches(plain(name), spellings, 1, 0.5)
    hint = f"Did you mean {spellings[nearest[0]]}?" if nearest else f"Use {listed(spellings.values(), 40)}."
    raise InputError(f"{name!r} is not {what}. {hint}")


def misspellings(unused: Iterable[str], given: Container[str]) -> Iterator[str]:
    """Yield a warning for each unused name that is nearly that of a key whose absence is no error."""
    absent = {plain(key): key for key in OPTIONAL_KEYS if key not in given}
    for name in unused:
        spelling = plain(leaf(name))
        if spelling not in absent and (near := difflib.get_close_matches(spelling, absent, 1, 0.9)):
            key = absent[near[0]]
            yield f"{name} is not used. If it is meant as {key}, give --variable {key}={name}."


def listed(names: Iterable[str], max_shown: int = 20) -> str:
    shown = [name if name.isprintable() else repr(name) for name in names]
    return ", ".join(shown[:max_shown]) + f" and {len(shown) - max_shown} more" * (len(shown) > max_shown)


def lines(texts: Iterable[str]) -> str:
    every = list(texts)
    more = [f"and {len(every) - MAX_LINES} more"] if len(every) > MAX_LINES else []
    return "".join(f"\n  {line}" for line in [*every[:MAX_LINES], *more])


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def described(name: str, value: Value) -> str:
    if not isinstance(value, np.ndarray):
        return str(name)
    return f"{name} ({sized(value.shape)}{' cells' if value.dtype == object else ''})"
