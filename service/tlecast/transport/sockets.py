"""The two ends of a link: an outlet binds and sends, an inlet connects and receives."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import count

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils.monitor import recv_monitor_message

from tlecast.errors import InputError
from tlecast.messages import MAX_MESSAGE_BYTES
from tlecast.transport import ipc
from tlecast.transport.keys import Keys, allowed_keys, own_pair, server_keys
from tlecast.transport.names import Addresses

Socket = zmq.Socket[bytes]

MAX_FRAME_BYTES = 4 * MAX_MESSAGE_BYTES
"""Up to here an oversize message is read and refused. Beyond, ZeroMQ drops the connection."""
_RECEIVE_QUEUE = 64
"""Messages held for each feed. It is short so that the largest frames cannot fill the memory."""
_IPC_RECEIVE_QUEUE = 20_000
"""A whole catalogue. A sender on `ipc://` that just closes its socket loses whatever does not fit."""
_REDIAL_S = 0.3
"""ZeroMQ retries after 0.1 to 0.2 s. If it has not by this time, it never will."""
_KEEPALIVE_IDLE_S, _KEEPALIVE_INTERVAL_S = 30, 10
"""Chosen to notice a vanished peer in about two minutes; the system's default takes two hours."""
_HEARTBEAT_MS, _PATIENCE_MS = 1000, 5000
"""A peer that misses five heartbeats, or takes as long over its handshake, counts as gone."""
_LARGEST_SUBSCRIPTION_BYTES = 4096
"""Far more than any topic or handshake needs."""
_SUBSCRIPTION_QUEUE, _SUBSCRIPTIONS_AT_ONCE = 100_000, 1000
"""Room for several topics for each satellite of the catalogue, read in pieces so that sending goes on."""
_SUBSCRIBE, _UNSUBSCRIBE = b"\x01", b"\x00"
_REFUSED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_WATCHED = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED | _REFUSED
_NOW, _NOW_WITH_MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)
"""Plain numbers, since combining pyzmq's flags takes as long as sending."""
_monitor_numbers = count()


def _socket(context: zmq.Context[Socket], kind: int, endpoint: str) -> Socket:
    socket = context.socket(kind)
    socket.linger, socket.ipv6 = 0, "[" in endpoint
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = _KEEPALIVE_IDLE_S, _KEEPALIVE_INTERVAL_S
    return socket


class _AllowList:
    def __init__(self, keys: frozenset[bytes]) -> None:
        self._keys = keys

    def callback(self, _domain: str, key: bytes) -> bool:
        return key in self._keys


class Outlet:
    """A bound socket that publishes.

    A subscriber that falls `queue` messages behind loses the rest or, if `lossless`, holds up the sender.
    """

    def __init__(self, endpoint: str, keys: Keys, queue: int, lossless: bool = False) -> None:
        allowed = allowed_keys(keys, endpoint)
        pair = own_pair(keys) if allowed else None
        self._context: zmq.Context[Socket] = zmq.Context()
        self._guard: ThreadAuthenticator | None = None
        self.socket = socket = _socket(self._context, zmq.XPUB, endpoint)
        socket.sndhwm, socket.rcvhwm, socket.maxmsgsize = queue, _SUBSCRIPTION_QUEUE, _LARGEST_SUBSCRIPTION_BYTES
        socket.setsockopt(zmq.XPUB_VERBOSER, 1)
        socket.setsockopt(zmq.XPUB_NODROP, int(lossless))
        if allowed and pair:
            # Without this check CURVE admits anyone who knows the public key.
            self._guard = ThreadAuthenticator(self._context)
            self._guard.start()
            self._guard.configure_curve_callback("*", _AllowList(allowed))
            socket.curve_publickey, socket.curve_secretkey = pair
            socket.curve_server = True
        self.endpoint, self.subscription_count = endpoint, 0
        self._ipc_descriptors: set[int] = set()
        try:
            with ipc.claimed(endpoint):
                socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
        except (zmq.ZMQError, OSError) as error:
            self.close(0.0)
            cause = (error.strerror or error) if isinstance(error, OSError) else zmq.strerror(error.errno or 0)
            raise InputError("bad_endpoint", f"cannot bind {endpoint}: {cause}") from None
        self.endpoint = socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def new_subscriptions(self) -> list[bytes]:
        """The prefixes subscribed to since the last call, repeats included."""
        prefixes = []
        for _ in range(_SUBSCRIPTIONS_AT_ONCE):
            if not self.socket.poll(0):
                break
            frame = self.socket.recv(copy=False)
            event = frame.bytes
            if event.startswith(_SUBSCRIBE):
                prefixes.append(event[1:])
                self.subscription_count += 1
                if ipc.is_ipc(self.endpoint):
                    with suppress(zmq.ZMQError):
                        self._ipc_descriptors.add(int(frame.get(zmq.SRCFD)))
            elif event.startswith(_UNSUBSCRIBE):
                self.subscription_count -= 1
        return prefixes

    def send(self, frames: Sequence[bytes]) -> bool:
        """False if a lossless outlet has no room yet."""
        try:
            for frame in frames[:-1]:
                self.socket.send(frame, _NOW_WITH_MORE)
            self.socket.send(frames[-1], _NOW)
        except zmq.Again:
            return False
        return True

    def close(self, linger_s: float | None) -> None:
        """Waits up to `linger_s`, or without limit, for what is queued to go out."""
        deadline_s = None if linger_s is None else time.monotonic() + linger_s
        connections = ipc.hold_open(self._ipc_descriptors, self.endpoint)
        self.socket.close(-1 if linger_s is None else int(linger_s * 1000))
        if self._guard:
            self._guard.stop()
        self._context.term()
        ipc.close_when_read(connections, deadline_s)


class Link:
    """One endpoint of an inlet.

    Heartbeats run on a second connection that carries nothing else: libzmq 4.3 aborts the process when a
    heartbeat falls due on a connection whose queue is full and whose peer has gone.
    """

    def __init__(
        self, context: zmq.Context[Socket], endpoint: str, prefixes: Sequence[bytes], curve: Sequence[bytes]
    ) -> None:
        self.endpoint, self.connected, self.refused = endpoint, False, False
        self._redial_at: float | None = None
        self._dropped, self._told = False, self.state
        self.socket, self._probe = (_socket(context, zmq.SUB, endpoint) for _ in range(2))
        self._probe.heartbeat_ivl, self._probe.heartbeat_timeout = _HEARTBEAT_MS, _PATIENCE_MS
        self.monitors = [_monitor(context, socket) for socket in (self._probe, self.socket)]
        self._addresses = Addresses(endpoint)
        self._address: str | None = None
        self._unreached = True
        for socket in (self.socket, self._probe):
            socket.rcvhwm = _IPC_RECEIVE_QUEUE if endpoint.startswith("ipc://") else _RECEIVE_QUEUE
            # Subscriptions are messages too, and those beyond this limit would be dropped in silence.
            socket.sndhwm = 0
            socket.maxmsgsize, socket.handshake_ivl = MAX_FRAME_BYTES, _PATIENCE_MS
            if self._addresses.is_named:
                # An address that never answers must give way to the host's next.
                socket.connect_timeout = _PATIENCE_MS
            if curve:
                socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = curve
        for prefix in prefixes:
            self.socket.subscribe(prefix)
        self._try_another_address()

    def watch(self) -> bool:
        """Follow the connection and mend it. True if ZeroMQ had cut it for good, as after an oversize frame."""
        now = time.monotonic()
        if any(event == zmq.EVENT_DISCONNECTED for event in _events(self.monitors[0])) and self.connected:
            self._redial_at = now + _REDIAL_S
        for event in _events(self.monitors[1]):
            if event == zmq.EVENT_DISCONNECTED:
                self._dropped, self.connected, self._redial_at = self.connected, False, now + _REDIAL_S
            elif event & _REFUSED:
                self.refused = self._unreached = True
            else:
                self.connected, self._redial_at = event == zmq.EVENT_HANDSHAKE_SUCCEEDED, None
                self.refused, self._dropped = self.refused and not self.connected, False
                self._unreached = not self.connected
                if self.connected:
                    self._addresses.last_good = self._address
        # Dialling again would drop what has arrived and is still unread.
        if self.socket.poll(0):
            return False
        if self._redial_at is None or now < self._redial_at:
            if self._unreached:
                self._try_another_address()
            return False
        was_cut, self._dropped = self._dropped, False
        if self._address:
            self._dial(self._address)
        return was_cut

    def _try_another_address(self) -> None:
        if address := self._addresses.instead_of(self._address):
            self._dial(address)

    def _dial(self, address: str) -> None:
        for socket in (self.socket, self._probe):
            if self._address:
                with suppress(zmq.ZMQError):
                    socket.disconnect(self._address)
            socket.ipv6 = "[" in address
            socket.connect(address)
        self._address, self._unreached, self.connected, self._redial_at = address, False, False, None

    @property
    def state(self) -> str:
        return "connected" if self.connected else "refused" if self.refused else "disconnected"

    def news(self) -> str | None:
        """The state, if it has changed since this was last asked."""
        told, self._told = self._told, self.state
        return None if told == self._told else self._told

    def take(self) -> list[bytes] | None:
        try:
            frames = self.socket.recv_multipart(zmq.NOBLOCK)
        except zmq.Again:
            return None
        # What is still arriving would be lost with the connection.
        if self._redial_at is not None:
            self._redial_at = time.monotonic() + _REDIAL_S
        return frames


def _monitor(context: zmq.Context[Socket], socket: Socket) -> Socket:
    address = f"inproc://monitor-{next(_monitor_numbers)}"
    socket.monitor(address, _WATCHED)
    monitor = context.socket(zmq.PAIR)
    # A full monitor queue would block ZeroMQ's own thread.
    monitor.rcvhwm = monitor.linger = 0
    monitor.connect(address)
    return monitor


def _events(monitor: Socket) -> list[int]:
    events = []
    while monitor.poll(0):
        events.append(int(recv_monitor_message(monitor)["event"]))
    return events


class Inlet:
    """Subscribes to several endpoints. Call `Link.watch` on each of `links` a few times a second."""

    def __init__(self, endpoints: Sequence[str], prefixes: Sequence[bytes], keys: Keys) -> None:
        curves = [(*own_pair(keys), server) if server else () for server in server_keys(keys, endpoints)]
        self._context: zmq.Context[Socket] = zmq.Context()
        self.links: list[Link] = []
        self.poller = zmq.Poller()
        for endpoint, curve in zip(endpoints, curves, strict=True):
            try:
                self.links.append(Link(self._context, endpoint, prefixes, curve))
            except zmq.ZMQError as error:
                self.close()
                raise InputError(
                    "bad_endpoint", f"cannot connect to {endpoint}: {zmq.strerror(error.errno or 0)}"
                ) from None
            self.poller.register(self.links[-1].socket, zmq.POLLIN)

    def waiting(self, most: int) -> Iterator[tuple[Link, list[bytes]]]:
        """What has arrived, taking the links in turn, up to `most` messages or one message's worth of bytes."""
        links, size = self.links, 0
        while links and most > 0 and size < MAX_MESSAGE_BYTES:
            busy = []
            for link in links:
                if frames := link.take():
                    busy.append(link)
                    most, size = most - 1, size + len(frames[-1])
                    yield link, frames
            links = busy

    def close(self) -> None:
        self._context.destroy(0)
