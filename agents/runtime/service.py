"""A link or a head, brought to life from its bundle."""

import math
import time
from numbers import Real
from pathlib import Path

from agents.link.machine import Link
from agents.radio.interface import EmulatedRadio, Radio
from agents.radio.recorder import Recorder
from agents.radio.sampled import SampledRadio
from agents.runtime.config import ALGORITHM_FOLDER, Config, read_slice
from agents.runtime.head_service import HeadService as HeadService
from agents.runtime.loop import Loop
from agents.runtime.memory import MemoryFile
from protocol.streams import AirLine
from protocol.topics import link_name
from underlay.algorithms import load_algorithm
from underlay.errors import InputError
from underlay.problem.slices import LinkChannels, LinkSlice
from underlay.results.clock import suspended_s, uptime

MEMORY_FILE = "memory.json"


def load_slice(config: str | Path) -> LinkSlice:
    """Return all that the link with this config file knows of the network."""
    return read_slice(Path(config).parent)


class LinkService:
    """One link, listening as soon as it is made. `run` blocks; `feed` and `stop` are for other threads.

    radio: the hardware to drive. By default the air is emulated.
    """

    def __init__(
        self, config: str | Path, radio: Radio | None = None, *, inherited: int | None = None
    ) -> None:
        folder, settings = Path(config).parent, Config.read(Path(config), "link")
        known = read_slice(folder)
        self._model = known.steps[0]
        self._shares_disk = inherited is not None  # `run` started it, and its log is in the run folder
        session = settings.session
        algorithm = load_algorithm(session.options.algorithm, folder / ALGORITHM_FOLDER)
        self._memory = MemoryFile(folder / MEMORY_FILE, session.run, session.primaries)
        if radio is None and settings.air:
            name = link_name(known.index)
            line = AirLine(session.run, name, time.time_ns(), settings.air, settings.read_keys(folder))
            radio = SampledRadio(session, known, line)
        radio = radio or EmulatedRadio(known)
        self._recorder = Recorder(radio, settings.air_logs(folder, known.members))
        try:
            born = time.time_ns(), uptime()
            self._link = Link(
                session, known, radio, *born, self._memory.memory, self._recorder.read, algorithm=algorithm
            )
            self._loop = Loop(self._link, settings, folder, inherited, self._memory.store, self._recorder)
            if radio.sounder and (descriptor := radio.sounder.descriptor()) is not None:
                self._loop.transport.watch(descriptor)
        except BaseException:
            self._recorder.close()
            raise

    def run(self) -> None:
        """Take part until the run ends or `stop` is called. The radio is then switched off."""
        try:
            self._loop.run()
        finally:
            self._recorder.close()

    def feed(self, channels: LinkChannels, until: float | None = None) -> None:
        """Give the link new channels. It scales into its budgets at once, and then optimises.

        until: a time of `time.monotonic()` at which the estimates expire, and the link falls silent.
        """
        if until is not None and (not isinstance(until, Real) or math.isnan(until)):
            raise InputError(f"until is {until!r}. Give a time of time.monotonic(), or None for no end.")
        end = math.inf if until is None else max(float(until), -1e18) + suspended_s()
        checked = channels.checked_against(self._model)
        self._memory.note_feed()
        self._loop.transport.call_soon(lambda: self._link.feed(checked, end))

    def stop(self) -> None:
        """Fall silent. `run` returns once the monitor has the whole air log, or after a few seconds."""
        if self._shares_disk:
            self._loop.stop()
        else:
            self._loop.transport.call_soon(lambda: self._link.leave(uptime()))
