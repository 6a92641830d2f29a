"""ZeroMQ sockets on an asyncio loop, without zmq.asyncio's cost for each message."""

import asyncio
import socket
from collections.abc import Callable, Mapping
from typing import Any

import zmq
import zmq.backend
from zmq.utils import z85

from dualcast.core.transport.address import Address
from dualcast.core.transport.keys import Keys

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]

# As plain numbers and unwrapped methods: pyzmq's enums and wrappers take longer than a send.
EVENTS, RCVMORE, POLLIN = int(zmq.EVENTS), int(zmq.RCVMORE), int(zmq.POLLIN)
DONTWAIT, MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
_Raw: Any = zmq.backend.Socket
raw_send, raw_receive, raw_get = _Raw.send, _Raw.recv, _Raw.get

BURST = 256  # messages read before timers get their turn
QUEUE = 64  # messages queued on one connection
RETRANSMIT_MS = 5000  # then a connection is made anew, rather than left to TCP's long back-off
FAREWELL_MS = 200


def make_context(sockets: int = 1024) -> Context:
    context: Context = zmq.Context()
    context.set(zmq.MAX_SOCKETS, min(sockets, int(context.get(zmq.SOCKET_LIMIT))))
    return context


def make_socket(context: Context, kind: int, largest: int = 1 << 20) -> Socket:
    made = context.socket(kind)
    made.linger, made.maxmsgsize = 0, largest
    made.sndhwm = made.rcvhwm = QUEUE
    made.tcp_maxrt, made.connect_timeout = RETRANSMIT_MS, 2000
    made.tcp_keepalive, made.tcp_keepalive_idle = 1, 30
    return made


def dial(client: Socket, address: Address, keys: Keys | None, server_key: str) -> None:
    if keys:
        client.curve_secretkey, client.curve_publickey = keys.secret.encode(), keys.public.encode()
        client.curve_serverkey = server_key.encode()
    else:  # without a domain, any text passes for ZeroMQ's first protocol, and so for messages
        client.zap_domain = b"dualcast"
    client.ipv6 = address.family == socket.AF_INET6
    client.connect(f"tcp://{address}")


def serve(server: Socket, listener: socket.socket, keys: Keys | None) -> None:
    """Hand a listening socket to ZeroMQ. With keys, a Doorman must be there already."""
    if keys:
        server.curve_server, server.curve_secretkey = True, keys.secret.encode()
        server.zap_domain, server.zap_enforce_domain = b"dualcast", True
    server.use_fd = listener.detach()
    server.bind("tcp://127.0.0.1:0")  # with a descriptor given, the address is not used


class Reader:
    """Calls `read` for each message that comes. It may raise zmq.Again."""

    def __init__(
        self, source: Socket, read: Callable[[], None], then: Callable[[], None] = lambda: None
    ) -> None:
        self._source, self._read, self._then = source, read, then
        self._loop, self._descriptor = asyncio.get_running_loop(), int(source.fd)
        self._draining = self._closed = False
        self._loop.add_reader(self._descriptor, self.drain)
        self._loop.call_soon(self.drain)

    def drain(self) -> None:
        if self._closed or self._draining:
            return
        self._draining = True
        try:
            for _ in range(BURST):
                self._read()
                # Asking costs less than a read that fails, and more than one that does not.
                if self._closed or not raw_get(self._source, EVENTS) & POLLIN:
                    break
            else:
                self._loop.call_soon(self.drain)
        except zmq.Again:
            pass
        finally:
            self._draining = False
        self._then()

    def look_again(self) -> None:
        """Call after a send, which can swallow the descriptor's one signal of a new message."""
        if not self._draining and raw_get(self._source, EVENTS) & POLLIN:
            self._loop.call_soon(self.drain)

    def close(self, linger: int = 0) -> None:
        if not self._closed:
            self._closed = True
            self._loop.remove_reader(self._descriptor)
            self._source.close(linger)


def receive(source: Socket, secure: bool) -> tuple[bytes, str | None]:
    """One frame, and the role of the sender's key."""
    if secure:
        frame = raw_receive(source, DONTWAIT, False)
        return frame.bytes, frame.get("User-Id")
    return raw_receive(source, DONTWAIT), None


def receive_routed(router: Socket, secure: bool) -> tuple[bytes, bytes, str | None]:
    """The same, after the sender's token. A message of several frames comes out empty."""
    token = raw_receive(router, DONTWAIT)
    data, role = receive(router, secure)
    while raw_get(router, RCVMORE):
        raw_receive(router, DONTWAIT)
        data = b""
    return token, data, role


def send(sink: Socket, data: bytes) -> None:
    """A full queue loses the message. All that matters is repeated, or counted as missed."""
    try:  # noqa: SIM105 - contextlib.suppress would double the cost
        raw_send(sink, data, DONTWAIT)
    except zmq.Again:
        pass


def takes_messages(sink: Socket) -> bool:
    """False if its queue is full, or ZeroMQ has given up on its connection."""
    return bool(raw_get(sink, EVENTS) & zmq.POLLOUT)


class Doorman:
    """Answers ZeroMQ's authentication requests (ZAP): listed keys get in, under their role."""

    def __init__(
        self, context: Context, listed: Mapping[str, str], refused: Callable[[str], None]
    ) -> None:
        self._roles = {z85.decode(key.encode()): role.encode() for role, key in listed.items()}
        self._refused = refused
        self._socket = context.socket(zmq.REP)
        self._socket.bind("inproc://zeromq.zap.01")
        self.reader = Reader(self._socket, self._answer)

    def _answer(self) -> None:
        version, request, _, host, _, mechanism, *proof = self._socket.recv_multipart(DONTWAIT)
        role = self._roles.get(proof[0]) if mechanism == b"CURVE" else None
        self._socket.send_multipart(
            [version, request, b"200" if role else b"400", b"", role or b"", b""]
        )
        if not role:
            self._refused(host.decode(errors="replace"))
