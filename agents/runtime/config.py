"""An agent's bundle: a folder with its `config.json`, its keys, and for a link its channels and code."""

import json
import zipfile
from dataclasses import fields
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ValidationError

from agents.session import Session
from protocol.address import Address
from protocol.keys import BadKeys, Keys
from protocol.messages import Amount
from protocol.topics import AIR
from underlay.errors import InputError
from underlay.problem.options import DEFAULT_ALGORITHM
from underlay.problem.slices import LinkChannels, LinkSlice

CONFIG_FILE, CHANNELS_FILE, SNAPSHOT_FILE = "config.json", "channels.npz", "snapshot.npz"
ALGORITHM_FOLDER = "algorithm"
FORMAT_VERSION = 3  # the highest that this release reads
Role = Literal["link", "head", "monitor", "air"]


class Config(BaseModel):
    """Paths are relative to the bundle.

    format_version: 2 for a bundle that the first release would run wrongly, so that it refuses it.
        3 for one that the second would: any algorithm but the default, and rate targets.
    keys: the folder of the agent's CURVE keys. Without it, `insecure` must be set to leave loopback.
    health_file: rewritten at each heartbeat with "ok", or with what is wrong.
    air_log: a link's. "{link}" in its name stands for the link's index, as each user of a station has a log.
    air: where the sampled air listens, if there is one.
    limits, budgets: the head's, (P,) and (P, K), in watts.
    out, patience_s: the monitor's. Where run folders go, and how long it waits for a silent agent.
    dashboard: the monitor's. "HOST:PORT" at which it serves the live page, if it is to.
    """

    format_version: int = 1
    role: Role
    session: Session
    listen: Address
    peers: dict[str, Address]
    keys: Path | None = None
    insecure: bool = False
    health_file: Path | None = None
    air_log: Path = Path("air.jsonl")
    limits: list[Amount] = []
    budgets: list[list[Amount]] = []
    out: Path = Path("runs")
    patience_s: Amount = 60.0
    dashboard: str | None = None
    air: Address | None = None

    def air_logs(self, folder: Path, members: tuple[int, ...]) -> list[Path]:
        """Return the air log of each of a link's users."""
        path = folder / self.air_log
        name = (
            path.name if len(members) == 1 or "{link}" in path.name else f"{path.stem}-{{link}}{path.suffix}"
        )
        return [path.with_name(name.replace("{link}", str(member))) for member in members]

    def write(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        stored = self.model_dump(mode="json")
        options = stored["session"]["options"]
        if not self.session.targets:
            del stored["session"]["targets"]
        if options["algorithm"] == DEFAULT_ALGORITHM:
            del options["algorithm"]
        if options["schedule"] == "auto":  # a link of the first release knows only how that schedule ends
            options |= {"schedule": "round-robin", "jacobi_first": True}
        (folder / CONFIG_FILE).write_text(json.dumps(stored, indent=1) + "\n")

    @classmethod
    def read(cls, path: Path, role: Role | None = None) -> "Config":
        try:
            config = cls.model_validate(
                _brought_up_to_date(json.loads(path.read_text(encoding="utf-8-sig")), path)
            )
        except OSError as error:
            raise InputError(
                f"{path}: {error.strerror}. `underlay deploy` writes each agent's config."
            ) from None
        except UnicodeError:
            raise InputError(f"{path} is not UTF-8 text.") from None
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"{path}: the file: Invalid JSON: {error}") from None
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(
                f"{path}: {'.'.join(map(str, first['loc'])) or 'the file'}: {first['msg']}"
            ) from None
        if role not in (None, config.role):
            raise InputError(f"{path} is the config of a {config.role}, not of a {role}.")
        return config

    def read_keys(self, folder: Path) -> Keys | None:
        """Return the agent's keys, or None where it may run without."""
        peers = self.peers | ({AIR: self.air} if self.air else {})
        if self.keys is None:
            exposed = [each for each in (self.listen, *peers.values()) if not each.is_loopback]
            if exposed and not self.insecure:
                raise InputError(
                    f"{folder}: {exposed[0].host} is beyond loopback, and this agent has no keys. "
                    "Deploy again to make them, or with --insecure to go without."
                )
            return None
        try:
            keys = Keys.read(folder / self.keys)
        except BadKeys as error:
            raise InputError(str(error)) from None
        if unlisted := peers.keys() - keys.peers.keys():
            raise InputError(f"{folder / self.keys} holds no public key of {min(unlisted)}.")
        return keys


def _brought_up_to_date(stored: Any, path: Path) -> Any:
    match stored:
        case {"format_version": int(version)} if version > FORMAT_VERSION:
            raise InputError(f"{path} has format version {version}. Upgrade Underlay to read it.")
        case {"session": {"options": dict(options)}}:
            options.setdefault("paper", True)  # the first release had no other ascent
            if options.get("jacobi_first") and options.get("schedule") == "round-robin":
                options["schedule"] = "auto"
    return stored


def write_slice(known: LinkSlice, folder: Path) -> None:
    """Store a link's slice. Its channels get a leading axis, the step."""
    arrays = {each.name: getattr(known, each.name) for each in fields(known) if each.name != "steps"}
    arrays |= {each.name: [getattr(step, each.name) for step in known.steps] for each in fields(LinkChannels)}
    np.savez(folder / CHANNELS_FILE, **{name: value for name, value in arrays.items() if value is not None})


def read_slice(folder: Path) -> LinkSlice:
    path = folder / CHANNELS_FILE
    try:
        with path.open("rb") as file:
            arrays = dict(np.load(file, allow_pickle=False))
        channels = zip(*(arrays[each.name] for each in fields(LinkChannels)), strict=True)
        return LinkSlice(
            index=int(arrays["index"]),
            hears=tuple(arrays["hears"].tolist()),
            disturbs=tuple(arrays["disturbs"].tolist()),
            antennas=int(arrays["antennas"]),
            noise_power=float(arrays["noise_power"]),
            max_power=float(arrays["max_power"]),
            budgets=arrays["budgets"],
            error_shapes=arrays.get("error_shapes"),
            start=arrays["start"],
            steps=[LinkChannels(*step) for step in channels],
            members=tuple(arrays["members"].tolist()) if "members" in arrays else (),
            weights=arrays.get("weights", np.ones(1)),
            antenna_power=arrays.get("antenna_power"),
            user_antennas=int(arrays.get("user_antennas", 0)),
            row_gains=arrays.get("row_gains"),
            min_rate=arrays.get("min_rate"),
            warm=bool(arrays.get("warm")),
        )
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is missing or damaged ({error}). `underlay deploy` writes it.") from None
