"""The air, brought to life from its bundle: it mixes frames, and answers the links and the monitor."""

import math
import os
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import zmq

from agents.runtime.config import SNAPSHOT_FILE, Config
from launcher.air.gnuradio_medium import GnuRadioMedium
from launcher.air.medium import Medium, NumpyMedium, as_stations, gains, white_noise
from launcher.air.planning import FLOWGRAPH_FILE
from launcher.air.recording import Tape
from launcher.air.transmitters import Transmitters
from protocol.address import tcp_endpoint
from protocol.codec import Rejected
from protocol.gate import Gate
from protocol.messages.signals import Block, Confirmation, Frame, Poll, Readings
from protocol.streams import open_socket, post, readable, unpack
from protocol.topics import AIR, MONITOR, link_name
from underlay import files
from underlay.arrays import Matrix
from underlay.errors import InputError
from underlay.signals.frames import STRETCH_FRAMES, Framing
from underlay.signals.qam import Samples

PATIENCE_S = 0.1  # for a link that is slow to ask for the next frame; then frames go on without it
SPARE_FRAME_S = 0.1  # between frames that nothing waits for
HEALTH_INTERVAL_S = 1.0
DESERTED_S = 60.0  # how long the air stays with no one to serve


class _Mixed(NamedTuple):
    time: float
    precoders: Matrix
    sounding: list[bool]
    heard: list[Samples]
    at_primaries: Samples


class AirService:
    """The air, listening as soon as it is made. `inherited` is a socket that listens at its address."""

    def __init__(self, config: str | Path, *, inherited: int | None = None) -> None:
        folder, settings = Path(config).parent, Config.read(Path(config), "air")
        self._session = session = settings.session
        whole = files.load(folder / SNAPSHOT_FILE)
        self._snapshot = snapshot = as_stations(whole)
        self._health_file = settings.health_file and folder / settings.health_file
        users = snapshot.blocks.shape[2] // whole.blocks.shape[2]
        self._framing = Framing(
            session.links, snapshot.blocks.shape[-1], session.timing.qam, users, session.timing.sample_rate
        )
        self._links = {link_name(k): k for k in range(session.links)}
        self._incarnation, self._sequence, self._born = time.time_ns(), 0, time.monotonic()
        self._unix = self._incarnation / 1e9  # when its clock read 0
        self._transmitters = Transmitters(self._framing, self._incarnation, session.silence_s)
        self._tape = Tape(session.timing.record_iq)
        self._rng = np.random.default_rng()
        self._tuned: tuple[int, float | None] | None = None
        self._series_began = self._first_signal = self._end = math.inf
        self._last_word = self._last_frame = self._next_frame = self._next_report = 0.0
        self._frames = self._frames_at_change = 0
        self._halted = False
        with ExitStack() as stack:
            self._socket = socket = open_socket(zmq.ROUTER)
            stack.callback(socket.context.destroy, linger=0)
            socket.maxmsgsize = 16 * self._framing.length * self._framing.antennas
            keys = settings.read_keys(folder)
            self._gate = keys and Gate(socket, keys.secret, {key: name for name, key in keys.peers.items()})
            self._listen(settings, inherited)
            self._medium: Medium = (
                GnuRadioMedium(snapshot, folder / FLOWGRAPH_FILE)
                if session.timing.air == "gnuradio"
                else NumpyMedium(snapshot)
            )
            stack.callback(self._medium.close)
            self._closing = stack.pop_all()

    def run(self) -> None:
        """Serve until the monitor has its last readings, or `stop` is called."""
        woken, wake = os.pipe()
        poller = zmq.Poller()
        for each in (self._socket, woken, *([self._gate.socket] if self._gate else [])):
            poller.register(each, zmq.POLLIN)
        mixing: Future[_Mixed] | None = None
        # Frames are mixed on another thread, so that no link waits long for a confirmation.
        with (
            self._closing,
            os.fdopen(woken, "rb", 0) as alarm,
            os.fdopen(wake, "wb", 0) as bell,
            ThreadPoolExecutor(1) as mixer,
        ):
            while (now := self._clock()) < self._end and not (
                self._idle and now > self._last_word + DESERTED_S
            ):
                self._report_health(now)
                due = math.inf if mixing or self._idle else self._frame_due()
                if now >= due:
                    mixing = self._begin_frame(mixer, now)
                    mixing.add_done_callback(lambda _: bell.write(b"."))
                    continue
                ready = dict(poller.poll(math.ceil(1000 * min(due - now, PATIENCE_S))))
                if self._gate:
                    self._gate.admit()
                while readable(self._socket):
                    with suppress(Rejected):
                        self._take(self._socket.recv_multipart(copy=False))
                if mixing and woken in ready:
                    alarm.read(1)
                    self._deliver(mixing.result())
                    mixing = None

    def stop(self) -> None:
        """End `run`. Another thread or a signal handler may call this."""
        self._end = -math.inf

    @property
    def _idle(self) -> bool:
        return self._halted or all(device.signed_off for device in self._transmitters.devices)

    def _report_health(self, now: float) -> None:
        if self._health_file and now >= self._next_report:
            self._next_report = now + HEALTH_INTERVAL_S
            self._health_file.write_text("ok")

    def _frame_due(self) -> float:
        """Return when to begin the next frame.

        A run that ends at convergence needs its frames for pilots, and for a stretch after each last move.
        At other times it gets only a few, and the processor goes to the optimisation.
        """
        transmitters, session = self._transmitters, self._session
        if not self._last_word:
            return math.inf
        due = max(self._next_frame, self._last_frame + PATIENCE_S * transmitters.lagging)
        if session.timing.duration_s or session.steps > 1 or any(d.sounding for d in transmitters.devices):
            return due
        spare = self._last_frame + SPARE_FRAME_S
        measuring = self._frames < self._frames_at_change + 2 * STRETCH_FRAMES
        return max(due, min(spare, transmitters.changed_at + SPARE_FRAME_S) if measuring else spare)

    def _begin_frame(self, mixer: ThreadPoolExecutor, now: float) -> "Future[_Mixed]":
        timing, devices = self._session.timing, self._transmitters.begin_frame(now)
        self._next_frame = max(self._next_frame + self._framing.length / timing.sample_rate, now)
        precoders = np.array([device.precoder for device in devices])
        if precoders.any():
            self._first_signal = min(self._first_signal, now)
        step = int(min(max(now - self._series_began, 0) / timing.step_interval_s, self._session.steps - 1))
        onset_s, level_db = timing.interferer or (math.inf, 0)
        tuning = step, level_db if now >= self._first_signal + onset_s else None
        sent, sounding = [each.samples for each in devices], [each.sounding for each in devices]

        def mix() -> _Mixed:
            if tuning != self._tuned:
                self._medium.set_gains(gains(self._snapshot, *tuning))
                self._tuned = tuning
            outsider = np.zeros((self._framing.length, 1), np.complex64)
            if tuning[1] is not None:
                outsider += white_noise(self._rng, *outsider.shape) * math.sqrt(0.5)
            return _Mixed(self._unix + now, precoders, sounding, *self._medium.carry([*sent, outsider]))

        return mixer.submit(mix)

    def _deliver(self, mixed: _Mixed) -> None:
        self._tape.append(mixed.time, mixed.at_primaries)
        self._frames, self._last_frame = self._frames + 1, self._clock()
        for device, heard in zip(self._transmitters.devices, mixed.heard, strict=True):
            if device.ready:
                frame = Frame(*self._header(), self._clock(), mixed.sounding)
                post(self._socket, frame, mixed.precoders, heard, to=device.route)
            device.awaited, device.ready = device.ready, False

    def _take(self, parts: list[zmq.Frame]) -> None:
        parcel, route, now = unpack(parts[1:], self._session.run), parts[0].bytes, self._clock()
        message = parcel.message
        if self._gate and message.sender != parts[1].get("User-Id"):
            raise Rejected("wrong sender")
        if isinstance(message, Block) and message.sender in self._links:
            self._transmitters.take(self._links[message.sender], message, parcel, route, now)
            if self._transmitters.changed_at == now:
                self._frames_at_change = self._frames
            if message.purpose == "replace":
                post(self._socket, Confirmation(*self._header(), now, message.sequence), to=route)
        elif isinstance(message, Poll) and message.sender == MONITOR:
            self._answer(message, route, now)
        else:
            raise Rejected("wrong sender")
        self._last_word = now

    def _answer(self, poll: Poll, route: bytes, now: float) -> None:
        if poll.phase == "leave":
            self.stop()
            return
        if poll.played_s is not None:
            self._series_began = min(self._series_began, now - poll.played_s)
        self._halted |= poll.phase != "run"
        if last := poll.phase == "exit":
            self._tape.cut(self._unix + self._transmitters.last_whole_frame())
        stretch = self._tape.recording(STRETCH_FRAMES)
        power_w, error_w = (each.tolist() for each in stretch.power_w()) if stretch else (None, None)
        recording = self._tape.recording() if last and self._session.timing.record_iq else None
        post(self._socket, Readings(*self._header(), last, power_w, error_w), *recording or (), to=route)

    def _listen(self, settings: Config, inherited: int | None) -> None:
        listen = settings.listen
        if inherited is not None:
            self._socket.use_fd = inherited
        self._socket.ipv6 = ":" in listen.host
        try:
            self._socket.bind(tcp_endpoint(listen.ip or "0.0.0.0", listen.port))
        except zmq.ZMQError as error:
            raise InputError(
                f"The air cannot listen on {listen.host}:{listen.port}: {error.strerror}. "
                "Is it already running?"
            ) from None

    def _clock(self) -> float:
        return time.monotonic() - self._born

    def _header(self) -> tuple[str, str, int, int]:
        self._sequence += 1
        return self._session.run, AIR, self._incarnation, self._sequence
