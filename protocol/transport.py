"""Peer-to-peer PUB/SUB over ZeroMQ.

Each agent binds one SUB socket and connects one XPUB socket to each of its peers. This way round, the
subscriber is the CURVE server, so each frame arrives marked with the authenticated name of its sender.
"""

import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress

import zmq
from zmq.backend import zmq_poll

from protocol.address import Address, tcp_endpoint
from protocol.dialer import Dialer
from protocol.gate import Gate
from protocol.keys import Keys
from protocol.limits import MAX_BYTES
from protocol.messages.control import OPERATOR
from protocol.poller import Poller
from protocol.topics import MONITOR, TOPIC_END

QUEUE_LENGTH = 256  # frames for each peer and direction; more are dropped, and made good by repeats
# Plain integers: pyzmq's enumerations cost more than the calls that they are passed to.
_POLLIN, _NOBLOCK = int(zmq.POLLIN), int(zmq.NOBLOCK)
_send = zmq.backend.Socket.send
# Sending can swallow the signal of a new subscriber. A busy agent looks for those only now and then.
LOOK_AFTER_WAITS, LOOK_AFTER_S = 16, 0.02


class Transport:
    """One agent's sockets. Only `call_soon` may be used from another thread or a signal handler.

    listen: where to bind. `inherited` is a socket that already listens there.
    silence_s: how long a dead connection may go unnoticed.
    precise: whether a `wait` is to end within a fraction of a millisecond of its time.
    """

    def __init__(
        self,
        listen: Address,
        peers: Mapping[str, Address],
        topics: Iterable[str],
        silence_s: float,
        keys: Keys | None = None,
        inherited: int | None = None,
        precise: bool = False,
    ) -> None:
        self._context = zmq.Context()
        self._calls: deque[Callable[[], None]] = deque()
        self._closing = threading.RLock()
        self._closed = False
        self._wake_read, self._wake_write = socket.socketpair()
        self._wake_write.setblocking(False)
        # No update waits for the monitor, so the first sweeps may be over before it has subscribed.
        self._backlog: deque[bytes] | None = deque(maxlen=QUEUE_LENGTH)
        self._subscriber = self._socket(zmq.SUB, silence_s)
        self._publisher = self._socket(zmq.XPUB, silence_s)
        self._gate = self._guard(keys, peers) if keys else None
        self._publisher.xpub_verbose = 1
        self._publisher.immediate = 1  # keeps nothing for a peer that is away
        self._dialer = Dialer(self._publisher, peers, keys, max(silence_s, 1), self.call_soon)
        try:
            self._listen(listen, topics, inherited)
        except zmq.ZMQError as error:
            self.close()
            raise OSError(
                error.errno, f"cannot listen on {listen.host}:{listen.port}: {error.strerror}"
            ) from None
        self._poller = Poller(precise)
        for each in (self._subscriber, self._publisher, *([self._gate.socket] if self._gate else [])):
            self.watch(int(each.fd))
        self.watch(self._wake_read.fileno())
        self._inbox = [(self._subscriber, _POLLIN)]
        self._only_frames = [int(self._subscriber.fd)]
        self._unread = True
        self._waits_unlooked = 0

    @property
    def refused(self) -> int:
        """How many connections have shown an unlisted key."""
        return self._gate.refused if self._gate else 0

    @property
    def unresolved(self) -> dict[str, str]:
        """What is wrong with each peer's host name that has long given no address."""
        return self._dialer.unresolved.copy()

    def watch(self, descriptor: int) -> None:
        """End each `wait` when this descriptor is readable."""
        self._poller.watch(descriptor)

    def send(self, topic: str, frame: bytes) -> None:
        """Publish a frame. This never blocks."""
        if topic == MONITOR and self._backlog is not None:
            self._backlog.append(frame)
        elif topic == OPERATOR:  # it does not listen, and a subscription is all that travels upstream
            self._subscriber.subscribe(frame)
            self._subscriber.unsubscribe(frame)
        else:
            _send(self._publisher, frame, _NOBLOCK)
            self._waits_unlooked = self._waits_unlooked or 1

    def nap(self, seconds: float) -> None:
        """Let frames gather, unless some are waiting already. A batch costs far less than each alone."""
        if seconds > 0 and not self._unread:
            time.sleep(seconds)

    def wait(self, timeout_s: float) -> list[str]:
        """Sleep until there is something to do. Return the topics that have gained a subscriber."""
        # A socket's descriptor signals only changes, so frames that were left unread would not end the sleep.
        if self._unread or timeout_s < 0:
            timeout_s = 0
        if self._waits_unlooked:
            self._waits_unlooked += 1
            timeout_s = min(timeout_s, LOOK_AFTER_S)
        ready = self._poller.wait(timeout_s)
        if ready == self._only_frames and self._waits_unlooked < LOOK_AFTER_WAITS:
            return []
        self._waits_unlooked = 0
        if self._wake_read.fileno() in ready:
            self._wake_read.recv(4096)
        while self._calls:
            self._calls.popleft()()
        if self._gate:
            self._gate.admit()
        return self._subscriptions()

    def frames(self) -> list[tuple[bytes, str | None]]:
        """Return a bounded batch of frames, each with its authenticated sender, or None without CURVE."""
        batch: list[tuple[bytes, str | None]] = []
        while len(batch) < QUEUE_LENGTH and zmq_poll(self._inbox, 0):
            if self._gate is None:
                batch.append((self._subscriber.recv(_NOBLOCK), None))
            else:
                frame = self._subscriber.recv(_NOBLOCK, copy=False)
                batch.append((frame.bytes, str(frame.get("User-Id"))))
        self._unread = len(batch) == QUEUE_LENGTH
        return batch

    def call_soon(self, call: Callable[[], None]) -> None:
        """Have the thread that waits make this call."""
        with self._closing, suppress(BlockingIOError):
            if not self._closed:
                self._calls.append(call)
                self._wake_write.send(b".")

    def redial(self, silent: Collection[str]) -> None:
        self._dialer.redial(silent)

    def close(self, linger_s: float = 0) -> None:
        self._dialer.close()
        self._publisher.close(linger=round(linger_s * 1000))
        self._context.destroy(linger=0)
        with self._closing:
            self._closed = True
            self._wake_read.close()
            self._wake_write.close()

    def _socket(self, kind: int, silence_s: float) -> "zmq.Socket[bytes]":
        made = self._context.socket(kind)
        made.linger = 0
        made.hwm = QUEUE_LENGTH
        # libzmq hangs up on a longer frame, unseen. Up to here, `decode` refuses it, and it is counted.
        made.maxmsgsize = 2 * MAX_BYTES
        made.reconnect_ivl, made.reconnect_ivl_max = 20, 500
        # The kernel finds half-open connections. ZMTP's own heartbeats can abort libzmq 4.3.5.
        made.tcp_maxrt = made.connect_timeout = round(max(silence_s, 1) * 1000)
        made.tcp_keepalive, made.tcp_keepalive_idle, made.tcp_keepalive_intvl = 1, 10, 5
        return made

    def _listen(self, listen: Address, topics: Iterable[str], inherited: int | None) -> None:
        for topic in topics:
            self._subscriber.subscribe(topic.encode() + TOPIC_END)
        if inherited is not None:
            self._subscriber.use_fd = inherited
        self._subscriber.backlog = 1024
        self._subscriber.ipv6 = ":" in listen.host
        self._subscriber.bind(tcp_endpoint(listen.ip or "0.0.0.0", listen.port))

    def _guard(self, keys: Keys, peers: Collection[str]) -> Gate:
        secret = keys.secret.encode()
        public = zmq.curve_public(secret)
        self._publisher.curve_publickey, self._publisher.curve_secretkey = public, secret
        names = {key: name for name, key in keys.peers.items() if name in peers}
        return Gate(self._subscriber, keys.secret, names | {public.decode(): OPERATOR})

    def _subscriptions(self) -> list[str]:
        gained = []
        while zmq_poll([(self._publisher, _POLLIN)], 0):
            notice = self._publisher.recv(_NOBLOCK)
            topic = notice[1:].removesuffix(TOPIC_END).decode(errors="replace")
            self._dialer.note(topic, subscribed=notice[:1] == b"\x01")
            if notice[:1] == b"\x01":
                gained.append(topic)
        if MONITOR in gained and self._backlog is not None:
            backlog, self._backlog = self._backlog, None
            for frame in backlog:
                self.send(MONITOR, frame)
        return gained
