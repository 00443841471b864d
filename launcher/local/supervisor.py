"""Starts the agents, restarts those that die, and keeps `agents.json`."""

import logging
import signal
from collections import Counter
from pathlib import Path

from agents.monitor.machine import Monitor
from agents.runtime.config import CONFIG_FILE
from launcher.errors import RunError
from launcher.local.spawner import Spawner
from launcher.plan import Plan
from protocol.topics import AIR, HEAD, MONITOR
from underlay.results.clock import uptime
from underlay.results.runfolder import write_json

log = logging.getLogger("underlay")


class Supervisor:
    def __init__(
        self, plan: Plan, monitor: Monitor, spawner: Spawner, folder: Path, max_restarts: int
    ) -> None:
        self._plan, self._monitor, self._spawner, self._folder = plan, monitor, spawner, folder
        self._max_restarts = max_restarts
        self._pids: dict[str, int] = {}
        self._starting = plan.peers.keys() - {MONITOR}
        self._restarts: Counter[str] = Counter()
        self._unlisted = False  # whether `agents.json` is out of date

    def handle(self, event: str, name: str, detail: str) -> None:
        """Act on one line from the fork server."""
        if event == "failed":
            if name not in self._pids or name in self._starting:
                raise RunError(f"{name} could not start: {detail}")
            log.warning("%s could not restart: %s", name, detail)
        elif event == "ready":
            self._pids[name] = int(detail)
            self._on_start(name)
        elif event == "ended":
            self._on_exit(name, int(detail))

    def retry(self) -> None:
        """Write `agents.json`, if the last try failed."""
        if self._unlisted:
            self._list_agents()

    def _on_exit(self, name: str, status: int) -> None:
        running, now = self._monitor.phase == "run", uptime()
        cause = (
            f"was killed by {signal.Signals(-status).name}" if status < 0 else f"exited with status {status}"
        )
        if name != AIR:
            self._monitor.miss(name, now, cause)
        elif running:
            self._monitor.event(now, AIR, cause)
        if running and self._restarts[name] < self._max_restarts:
            self._restarts[name] += 1
            log.warning(
                "%s %s. Restarting it (%d of %d).", name, cause, self._restarts[name], self._max_restarts
            )
            self._spawner.start(name)
        elif running and name == AIR:
            log.warning("The air %s, and has no restart left. Ending the run.", cause)
            self._monitor.end("not_converged", now)
        elif running:
            log.warning("%s %s, and has no restart left. Going on without it.", name, cause)
            self._monitor.give_up(name, now)
            self._on_start(name)

    def _on_start(self, name: str) -> None:
        self._starting.discard(name)
        if not self._starting:
            self._list_agents()

    def _list_agents(self) -> None:
        # The links of a station share its process. `underlay control` finds the head by its config.
        owners = {link: name for name, known in self._plan.slices.items() for link in known.members}
        entries: list[tuple[str, dict[str, object]]] = [
            (name, {"role": "link", "index": link}) for link, name in sorted(owners.items())
        ]
        config = str(self._spawner.bundles / HEAD / CONFIG_FILE)
        entries.append((HEAD, {"role": "head", "index": None, "config": config}))
        entries.append((AIR, {"role": "air", "index": None}))
        agents = [entry | {"pid": self._pids[name]} for name, entry in entries if name in self._pids]
        try:
            write_json(self._folder / "agents.json", agents)
            self._unlisted = False
        except OSError as error:
            if not self._unlisted:
                log.warning("The run goes on, and writes its list of agents when it can: %s", error)
            self._unlisted = True
