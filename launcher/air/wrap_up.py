"""Writes a run's folder in an order in which neither a dead air nor a recording can cost the result."""

import logging
import shutil
from contextlib import suppress
from pathlib import Path

from agents.monitor.machine import Monitor
from agents.monitor.outcome import final_result
from launcher.air.meters import Meters
from protocol.topics import AIR
from underlay.results.clock import uptime
from underlay.results.result import Result
from underlay.results.runfolder import write_result

log = logging.getLogger("underlay")


def wrap_up(monitor: Monitor, meters: Meters, folder: Path) -> Result:
    """Write the result of a run that has ended, and then add what the air measured and recorded."""

    def write() -> Result:
        result = final_result(monitor, uptime())
        write_result(result, folder)
        return result

    def drop_recording(error: OSError) -> None:
        log.warning("The recording is not kept: %s", error)
        shutil.rmtree(folder / "iq", ignore_errors=True)

    if monitor.session.timing.air == "emulated":
        return write()
    monitor.instruments.readings = None  # those so far may be of the silence after the halt
    with suppress(OSError):  # the second write reports it
        write()
    try:
        meters.finish(folder)
    except OSError as error:
        drop_recording(error)
    if monitor.instruments.readings is None and monitor.session.primaries:
        monitor.event(uptime(), AIR, "gave no last readings")
    try:
        return write()
    except OSError as error:
        if not (folder / "iq").exists():
            raise
        drop_recording(error)
        return write()
