"""A monitor brought to life from its bundle, with no disk shared with the other agents."""

import time
from contextlib import closing
from pathlib import Path

from agents.monitor.collector import Collector
from agents.monitor.machine import Monitor
from agents.monitor.outcome import Broadcast, Watcher, final_result
from agents.runtime.config import SNAPSHOT_FILE, Config
from agents.runtime.loop import Loop
from agents.runtime.series_start import StartFile
from launcher.air.meters import Meters
from underlay import files
from underlay.results.airlog import log_path
from underlay.results.claiming import claimed, new_folder
from underlay.results.clock import uptime
from underlay.results.result import Result
from underlay.results.runfolder import write_result


class MonitorService:
    """Listens as soon as it is made. `folder` is the new run folder, inside the config's `out`."""

    def __init__(self, config: Path, out: Path | None = None) -> None:
        settings, bundle = Config.read(config, "monitor"), config.parent
        session, snapshot = settings.session, files.load(bundle / SNAPSHOT_FILE)
        collector = Collector(snapshot, self._store)
        self._start = StartFile(out or bundle / settings.out, session, settings.patience_s)
        self._monitor = Monitor(
            session,
            snapshot,
            time.time_ns(),
            uptime(),
            settings.patience_s,
            collector,
            series_start=self._start.read(),
            keep_start=self._start.keep,
        )
        self._loop = Loop(self._monitor, settings, bundle)
        self._meters = Meters(self._monitor, settings, bundle)
        self.folder = new_folder(out or bundle / settings.out)

    def run(self, watchers: list[Watcher]) -> Result:
        broadcast = Broadcast(self._monitor, watchers)

        def between_steps(now: float) -> float:
            self._meters(now)
            return broadcast(now)

        with claimed(self.folder), closing(self._meters):
            log_path(self.folder, 0).parent.mkdir()
            self._loop.run(between_steps)
            self._meters.finish(self.folder)
            result = final_result(self._monitor, uptime())
            write_result(result, self.folder)
            self._start.clear()
        return result

    def stop(self) -> None:
        """End the run with what the links hold. Another thread or a signal handler may call this."""
        self._loop.transport.call_soon(lambda: self._monitor.end("interrupted", uptime()))

    def _store(self, link: int, text: bytes) -> None:
        with log_path(self.folder, link).open("ab") as file:
            file.write(text)
