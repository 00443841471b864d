"""A monitor brought to life from its bundle, with no disk shared with the other agents."""

import logging
import time
from contextlib import closing
from pathlib import Path

from agents.monitor.collector import Collector, LogText
from agents.monitor.machine import Monitor
from agents.monitor.outcome import Broadcast, Watcher
from agents.monitor.series_clock import SeriesStart
from agents.runtime.config import SNAPSHOT_FILE, Config
from agents.runtime.loop import Loop
from agents.runtime.series_start import StartFile
from launcher.air.meters import Meters
from launcher.air.wrap_up import wrap_up
from protocol.topics import AIR
from underlay import files
from underlay.results.airlog import log_path
from underlay.results.claiming import claimed, new_folder
from underlay.results.clock import uptime
from underlay.results.completeness import partial_mark
from underlay.results.result import Result

log = logging.getLogger("underlay")


class MonitorService:
    """Listens as soon as it is made. `folder` is the new run folder, inside the config's `out`."""

    def __init__(self, config: Path, out: Path | None = None) -> None:
        settings, bundle = Config.read(config, "monitor"), config.parent
        session, snapshot = settings.session, files.load(bundle / SNAPSHOT_FILE)
        self._collector = Collector(snapshot)
        self._unwritable: set[Path] = set()
        self._air: int | None = None  # its incarnation
        self._start = StartFile(out or bundle / settings.out, session, settings.patience_s)
        self._monitor = Monitor(
            session,
            snapshot,
            time.time_ns(),
            uptime(),
            settings.patience_s,
            self._collector,
            series_start=self._start.read(),
        )
        self._loop = Loop(self._monitor, settings, bundle, store=self._store)
        self._meters = Meters(self._monitor, settings, bundle)
        self.folder = new_folder(out or bundle / settings.out)

    def run(self, watchers: list[Watcher]) -> Result:
        broadcast = Broadcast(self._monitor, watchers)

        def between_steps(now: float) -> float:
            self._meters(now)
            self._watch_air(now)
            return broadcast(now)

        with claimed(self.folder), closing(self._meters):
            log_path(self.folder, 0).parent.mkdir()
            self._loop.run(between_steps)
            for link in self._collector.complete:
                partial_mark(log_path(self.folder, link)).unlink(missing_ok=True)
            result = wrap_up(self._monitor, self._meters, self.folder)
            self._start.clear()
        return result.show_error()

    def stop(self) -> None:
        """End the run with what the links hold. Another thread or a signal handler may call this."""
        self._loop.transport.call_soon(lambda: self._monitor.end("interrupted", uptime()))

    def _watch_air(self, now: float) -> None:
        if readings := self._monitor.instruments.readings:
            if self._air not in (None, readings.incarnation):
                self._monitor.event(now, AIR, "has restarted")
            self._air = readings.incarnation

    def _store(self, record: SeriesStart | LogText) -> None:
        if isinstance(record, SeriesStart):
            self._start.keep(record.start)
            return
        link, offset, text = record
        path = log_path(self.folder, link)
        try:
            if not offset:
                partial_mark(path).touch()
            with path.open("ab") as file:
                file.truncate(offset)  # a write that failed may have left a part
                file.write(text)
        except OSError as error:
            if path not in self._unwritable:
                log.warning("%s cannot be written: %s. The monitor keeps trying.", path, error.strerror)
            self._unwritable.add(path)
            raise
        self._unwritable.discard(path)
