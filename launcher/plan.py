"""Who takes part in a run, whom each one talks to, and what goes into each one's bundle."""

import secrets
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from agents.runtime.config import ALGORITHM_FOLDER, SNAPSHOT_FILE, Config, Role, write_slice
from agents.session import Session
from launcher.air.planning import (
    require_carriable,
    with_sampling_error,
    without_link_channels,
    write_flowgraph,
)
from launcher.sendable import require_sendable
from protocol.address import Address
from protocol.topics import AIR, HEAD, MONITOR, link_name
from underlay import files
from underlay.algorithms.loading import Packed, portable
from underlay.central.choices import in_effect
from underlay.link.update import warn_without_kernel
from underlay.problem.options import DEFAULT_ALGORITHM, Options
from underlay.problem.slices import LinkSlice
from underlay.problem.slicing import Start, floors_of, slice_links, starting_budgets
from underlay.problem.snapshot import Snapshot
from underlay.problem.timing import Timing

SAMPLING_MARGIN_BITS = 0.05  # for one stream: several times the error of a rate that rests on pilots


class Plan:
    """`peers` lists each agent's peers by name: links first, then the head, the monitor and a sampled air."""

    def __init__(
        self, snapshot: Snapshot, options: Options, timing: Timing, start: Start | None = None
    ) -> None:
        require_sendable(snapshot)
        require_carriable(snapshot, timing)
        options = with_sampling_error(options, timing)
        warn_without_kernel(options.solver)
        self.snapshot, options = snapshot, in_effect(options, snapshot, start is not None)
        self.slices = {link_name(each.index): each for each in slice_links(snapshot, options, start)}
        self.session = Session(
            run=secrets.token_hex(4),
            links=len(self.slices),
            primaries=snapshot.primaries,
            steps=snapshot.steps,
            options=options,
            timing=timing,
            targets=floors_of(snapshot, options) is not None,
        )
        self.budgets = starting_budgets(snapshot, options, start)
        self.peers = {
            name: [*map(link_name, sorted({*known.hears, *known.disturbs})), HEAD, MONITOR]
            for name, known in self.slices.items()
        } | {HEAD: [*self.slices, MONITOR], MONITOR: [*self.slices, HEAD]}
        if timing.air != "emulated":
            self.slices = {name: without_link_channels(known) for name, known in self.slices.items()}
            self.slices = {name: _with_margin(known) for name, known in self.slices.items()}
            self.peers[AIR] = [*self.slices, MONITOR]
            for name in self.peers[AIR]:
                self.peers[name].append(AIR)

    @cached_property
    def algorithm(self) -> str | type:
        """What the links' bundles carry: a built-in's name, or a `Packed`."""
        return portable(self.session.options).algorithm

    @cached_property
    def format_version(self) -> int:
        """The bundles' version: the first release whose links would run them safely and rightly."""
        if self.algorithm != DEFAULT_ALGORITHM or self.session.targets:
            return 3
        snapshot, session = self.snapshot, self.session
        plain = (
            snapshot.steps == 1
            and all(known.members == (known.index,) for known in self.slices.values())
            and snapshot.antenna_power is None
            and (snapshot.weights == 1).all()
            and session.options.objective == Options.objective
            and session.timing.air == "emulated"
        )
        return 1 if plain else 2

    def role(self, name: str) -> Role:
        return (
            "link" if name in self.slices else "head" if name == HEAD else "air" if name == AIR else "monitor"
        )

    def config(self, name: str, addresses: Mapping[str, Address], **settings: Any) -> Config:
        """Return an agent's config. `settings` are further fields; it listens at its address by default."""
        settings.setdefault("listen", addresses[name])
        if name == HEAD:
            settings |= {
                "limits": self.snapshot.interference_limit.tolist(),
                "budgets": self.budgets.tolist(),
            }
        peers = {peer: addresses[peer] for peer in self.peers[name]}
        options = replace(self.session.options, algorithm=str(self.algorithm))
        return Config(
            format_version=self.format_version,
            role=self.role(name),
            session=replace(self.session, options=options),
            air=peers.pop(AIR, None),
            peers=peers,
            **settings,
        )

    def write_bundle(self, name: str, folder: Path, config: Config) -> None:
        """Write all that an agent may know, except its keys."""
        config.write(folder)
        if name in self.slices:
            write_slice(self.slices[name], folder)
            if isinstance(self.algorithm, Packed):
                self.algorithm.write(folder / ALGORITHM_FOLDER)
        elif name in (MONITOR, AIR):
            files.save(self.snapshot, folder / SNAPSHOT_FILE)
        if name == AIR and self.session.timing.air == "gnuradio":
            write_flowgraph(self.snapshot, self.session.timing, folder)


def _with_margin(known: LinkSlice) -> LinkSlice:
    """Raise the floors of a link that only estimates its channels, so that its true rates meet them."""
    if known.min_rate is None:
        return known
    streams = np.minimum(known.min_rate, min(known.antennas, known.user_antennas))  # a weak one in part
    return replace(known, min_rate=known.min_rate + SAMPLING_MARGIN_BITS * np.sqrt(streams))
