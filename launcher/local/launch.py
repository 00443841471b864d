"""A distributed run as one call."""

import os
import tempfile
import threading
from contextlib import closing, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from launcher.air.planning import find_compiler, require_carriable
from launcher.errors import RunError
from launcher.local.spawner import Spawner
from launcher.open_files import allow_open_files
from launcher.sendable import require_sendable
from protocol.topics import AIR, HEAD, link_name
from underlay.algorithms.loading import portable
from underlay.central.ascent import as_start
from underlay.central.choices import in_effect
from underlay.errors import require_kind
from underlay.problem.options import Options, as_options, require_count
from underlay.problem.slicing import Start
from underlay.problem.snapshot import Snapshot, require_snapshot
from underlay.problem.timing import Timing
from underlay.results.claiming import claimed
from underlay.results.result import Result

if TYPE_CHECKING:
    from agents.monitor.outcome import Watcher

MAX_RESTARTS = 3


def run(
    snapshot: Snapshot,
    options: Options | None = None,
    timing: Timing | None = None,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    start: Result | None = None,
    max_restarts: int = MAX_RESTARTS,
) -> Result:
    """Find the beamformers with one process for each link and one for the head, and wait for them.

    out: the run folder to write, if any. start: an earlier result to go on from.
    max_restarts: how often each agent is restarted if it dies.
    """
    timing = Timing() if timing is None else timing
    require_snapshot(snapshot)
    require_kind("timing", timing, Timing, "Give `underlay.Timing(duration_s=10)` or the like.")
    launch = Launch(snapshot, as_options(options), timing, as_start(start), max_restarts)
    with (
        nullcontext(out) if out else tempfile.TemporaryDirectory(prefix="underlay-") as path,
        claimed(Path(path), overwrite) as folder,
    ):
        return launch.into(folder, [], threading.Event())


class Launch:
    """A run whose input has been checked. Nothing has been started or written yet."""

    def __init__(
        self, snapshot: Snapshot, options: Options, timing: Timing, start: Start | None, max_restarts: int
    ) -> None:
        if not hasattr(os, "fork"):
            raise RunError("`run` needs fork, which Windows lacks. Use WSL, or `underlay deploy` and Docker.")
        require_count("max_restarts", max_restarts, least=0)
        in_effect(options, snapshot, start is not None)  # to refuse options that do not suit the targets
        require_sendable(snapshot)
        require_carriable(snapshot, timing)
        if timing.air == "gnuradio":
            find_compiler()
        if start:
            start.check(snapshot)
        portable(options)  # to refuse an algorithm that cannot reach the links
        allow_open_files(snapshot.stations + 1)
        self._problem = snapshot, options, timing, start
        self._names = [*map(link_name, range(snapshot.stations)), HEAD, *[AIR] * (timing.air != "emulated")]
        self._max_restarts = max_restarts

    def into(self, folder: Path, watchers: "list[Watcher]", stop: threading.Event) -> Result:
        """Run, and write the result into a claimed folder. Setting `stop` ends the run early."""
        with closing(Spawner(self._names)) as spawner:
            # Imported only now, while the fork server is loading the same libraries on another core.
            from launcher.local.conductor import conduct
            from launcher.plan import Plan

            return conduct(Plan(*self._problem), spawner, folder, self._max_restarts, watchers, stop)
