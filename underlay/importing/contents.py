"""What a file holds under each key of a snapshot, once the user's settings are laid over it."""

from typing import NamedTuple, TypeGuard

import numpy as np

from underlay.errors import InputError
from underlay.files.formats.nested import not_numbers
from underlay.files.formats.values import Array, LargeSparse, Unreadable, Value
from underlay.files.snapshots import known_version
from underlay.files.units import amplitudes
from underlay.importing.matching import match_keys
from underlay.importing.names import (
    CHANNEL_KEYS,
    LINK_KEYS,
    POWER_KEYS,
    PRIMARY_KEYS,
    TABLE_KEYS,
    described,
    leaf,
    listed,
    plain,
)
from underlay.importing.scenario import Scenario, numbers_of
from underlay.importing.variables import Column, flattened, is_complex, looks_like_channels

EXAMPLES = {
    "noise_power": "--noise-power -97dBm",
    "max_power": "--max-power 23dBm",
    "interference_limit": "--interference-limit -80dBm",
    "epsilon": "--rho 0.05",
}


class Contents(NamedTuple):
    scenario: Scenario
    variables: dict[str, Value]  # all of the file's, by dotted name
    names: dict[str, str]  # for each key that the file gives, its variable
    arrays: dict[str, Array]  # by key, from the file and from the scenario
    version: int | None  # the format version, if the file has one
    limit_of_budgets: Array | None  # the file's own limit, if its budgets are to share out another

    @classmethod
    def of(cls, fields: dict[str, Value], scenario: Scenario) -> "Contents":
        variables = flattened(fields, [scenario.variables.get(key) or key for key in CHANNEL_KEYS])
        names = match_keys(variables, scenario)
        stored = {key: _array(key, variables[name], scenario) for key, name in names.items()}
        version = known_version(stored.pop("format_version")) if "format_version" in stored else None
        # [] is how MATLAB and JSON write "none".
        own = {key: array for key, array in stored.items() if array.size}
        arrays = {key: array for key, array in own.items() if key not in scenario.overridden}
        shared_out = "budgets" in arrays and "interference_limit" in scenario.overridden
        limit = own.get("interference_limit") if shared_out else None
        return cls(scenario, variables, names, arrays | scenario.overrides, version, limit)

    def leaving_out(self, keys: list[str]) -> "Contents":
        return self._replace(
            names={key: name for key, name in self.names.items() if key not in keys},
            arrays={key: array for key, array in self.arrays.items() if key not in keys},
        )

    @property
    def unused(self) -> dict[str, Value]:
        overridden = set(map(plain, self.scenario.overridden))
        return {
            name: value
            for name, value in self.variables.items()
            if name not in self.names.values() and plain(leaf(name)) not in overridden
        }

    @property
    def sources(self) -> dict[str, str]:
        """For each key, the variable or the setting that gave it."""
        read = {key: described(name, self.variables[name]) for key, name in self.names.items()}
        return {key: read[key] for key in read if key in self.arrays} | dict.fromkeys(
            self.scenario.overrides, "given"
        )

    def origins(self) -> str:
        """Return a sentence on where each radius, limit and power came from."""
        parts = []
        for key in ("epsilon", "rho", "error_shape", *POWER_KEYS, *LINK_KEYS):
            if key in self.arrays and (
                "G" in self.arrays or self.scenario.primary_receivers or key not in PRIMARY_KEYS
            ):
                array, unit = self.arrays[key], " W" * (key in POWER_KEYS)
                value = f" = {array.item():.4g}{unit}" if array.size == 1 and array.dtype != object else ""
                origin = self.scenario.origins.get(key) or f"the variable {self.names[key]}"
                parts.append(f"{key}{value} from {origin}")
        return f"Taken: {'; '.join(parts)}."

    def without_primaries(self, widths: set[int]) -> list[str]:
        """Refuse a file whose G seems to be mislaid, since that would leave the primaries unprotected.

        widths: the lengths that G's axis of transmit antennas could have.
        """
        if "G" in self.arrays or self.scenario.primary_receivers or self.scenario.primaries == 0:
            return []
        signs = [key for key in PRIMARY_KEYS if key in self.arrays]
        asked = self.scenario.overrides.keys() & signs
        if "G" in self.names and not asked:
            return []  # the file says that there is none
        # DeepMIMO also stores the channels between its stations.
        known = "basestation.channel" if self.names["H"].endswith("user.channel") else ()
        suspects = {
            name: each
            for name, each in self.unused.items()
            if _may_hold_channels(each, name) and not name.endswith(known)
        }
        channels = [
            name
            for name, each in suspects.items()
            if each.dtype == object or ((each.dtype.kind == "c" or each.ndim > 2) and widths & {*each.shape})
        ]
        if "G_true" in signs or asked or ("interference_limit" in signs and suspects) or channels:
            others = f" (perhaps {listed(channels or suspects)})" if suspects else ""
            sign = f"{signs[0]} is given" if signs else "the file seems to hold more channels than H"
            raise InputError(
                f"G is missing, though {sign}. Name the channels to the primaries with "
                f"--variable G=NAME{others} or --primary-receivers, or give --primaries 0 if there is none."
            )
        return ["There is no G, so no primary is protected."] if signs or self.unused else []

    def require_complete(self) -> None:
        protects = "G" in self.arrays or self.scenario.primary_receivers
        present = {*self.arrays, *(["epsilon"] if "rho" in self.arrays else [])}
        if missing := [key for key in list(EXAMPLES)[: 4 if protects else 2] if key not in present]:
            raise InputError(
                f"{listed(missing)} {'is' if len(missing) == 1 else 'are'} missing. Give options such as "
                f"{' '.join(EXAMPLES[key] for key in missing)}, or a --scenario, "
                f"or name a variable with --variable {missing[0]}=NAME.{self._in_place_of(missing)}"
            )
        if protects and {"epsilon", "rho"} <= self.names.keys() & self.arrays.keys():
            raise InputError(
                f"{self.names['epsilon']} and {self.names['rho']} are both given, and each sets the error "
                "radius. Leave one out with --variable rho= or --variable epsilon=, or give --rho."
            )

    def _in_place_of(self, missing: list[str]) -> str:
        doubtful = [name for name in self.unused if plain(leaf(name)) in ("epsilon", "rho")]
        if "epsilon" in missing and doubtful:
            return (
                f" {listed(doubtful)} is not taken for the error radius: away from the channels, powers and "
                "limits, such a name is often a tolerance or a penalty."
            )
        return f" The file also holds {listed(self.unused)}." if self.unused else ""


def _array(key: str, value: Value, scenario: Scenario) -> Array:
    if isinstance(value, LargeSparse):
        value = value.in_full(key)
    if key not in (*CHANNEL_KEYS, "error_shape"):
        return numbers_of(key, value)
    if isinstance(value, Unreadable):
        raise InputError(f"{key} {value.reason}")
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "iufcO":
        raise InputError(f"{key} {not_numbers(value)}")
    if key == "H" and not value.size:
        raise InputError(f"H is empty: its shape is {value.shape}.")
    return value if key == "error_shape" else amplitudes(key, value, scenario.values)


def _may_hold_channels(value: Value, name: str) -> TypeGuard[Array]:
    if not isinstance(value, np.ndarray) or value.size <= 1 or leaf(name) in TABLE_KEYS:
        return False
    if isinstance(name, Column):
        return is_complex(value)
    return value.dtype != object or looks_like_channels(value)
