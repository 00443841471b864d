"""Writes the bundles, starts the agents, and monitors them until the run is over."""

import functools
import logging
import shutil
import threading
import time
from contextlib import closing
from pathlib import Path

from agents.monitor.machine import Monitor
from agents.monitor.outcome import Broadcast, Watcher
from agents.runtime.loop import Loop
from launcher.air.meters import Meters
from launcher.air.planning import FLOWGRAPH_FILE
from launcher.air.wrap_up import wrap_up
from launcher.local.spawner import HOST, Spawner
from launcher.local.supervisor import Supervisor
from launcher.plan import Plan
from protocol.address import Address
from protocol.topics import AIR, MONITOR
from underlay.results.airlog import log_path
from underlay.results.clock import uptime
from underlay.results.result import Result

MIN_PATIENCE_S = 5.0

log = logging.getLogger("underlay")


def conduct(
    plan: Plan,
    spawner: Spawner,
    folder: Path,
    max_restarts: int,
    watchers: list[Watcher],
    stop: threading.Event,
) -> Result:
    """Write the result into `folder`, and return it. The links write their air logs straight into it."""
    addresses = {name: Address(host=HOST, port=port) for name, port in spawner.ports.items()}
    names = [name for name in plan.peers if name != MONITOR]
    logs = log_path(folder.resolve(), 0).with_name("link-{link}.jsonl")
    for name in names:
        settings = {"air_log": logs} if name in plan.slices else {}
        plan.write_bundle(name, spawner.bundles / name, plan.config(name, addresses, **settings))
    patience_s = max(MIN_PATIENCE_S, 2 * plan.session.silence_s)
    monitor = Monitor(plan.session, plan.snapshot, time.time_ns(), uptime(), patience_s)
    config = plan.config(MONITOR, addresses)
    meters = Meters(monitor, config, folder)
    loop = Loop(monitor, config, folder, spawner.monitor_socket.detach())
    supervisor = Supervisor(plan, monitor, spawner, folder, max_restarts)
    broadcast = Broadcast(monitor, watchers)

    def between_steps(now: float) -> float:
        if stop.is_set():
            monitor.end("interrupted", now)
        meters(now)
        supervisor.retry()
        return broadcast(now)

    spawner.listen(lambda *line: loop.transport.call_soon(functools.partial(supervisor.handle, *line)))
    spawner.start(*names)
    with closing(meters):
        loop.run(between_steps)
        result = wrap_up(monitor, meters, folder)
    if plan.session.timing.air == "gnuradio":
        try:
            shutil.copy(spawner.bundles / AIR / FLOWGRAPH_FILE, folder / "record")
        except OSError as error:
            log.warning("%s is not kept: %s.", folder / "record" / FLOWGRAPH_FILE, error.strerror)
    return result.show_error()
