"""Noticing that ZeroMQ has given up on a connection.

It dials again after a refusal, a hang-up or a time-out, but never after a protocol error: an answer
that is not ZeroMQ's, another mechanism or kind of socket, or a frame over the socket's limit.
"""

import asyncio
import secrets
from collections.abc import Callable

import zmq
from zmq.utils.monitor import parse_monitor_message

from dualcast.core.transport.channel import Reader, Socket

REDIAL_SECONDS = 0.25  # ZeroMQ announces a retry at once, so this is mostly a pause between tries
HANDSHAKES = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class Lookout:
    """Make it before the client connects, and close it before the client."""

    def __init__(
        self,
        client: Socket,
        given_up: Callable[[], None],
        progress: Callable[[int], None] = lambda _: None,
    ) -> None:
        """`progress` gets the event of each handshake and each retry."""
        self._client, self._given_up, self._progress = client, given_up, progress
        self._timer: asyncio.TimerHandle | None = None
        name = f"inproc://lookout-{secrets.token_hex(8)}"
        client.monitor(name, HANDSHAKES | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED)
        self._events = client.context.socket(zmq.PAIR)
        self._events.rcvhwm = 0  # a full queue would stop ZeroMQ's thread while Python is busy
        self._events.connect(name)
        self._reader = Reader(self._events, self._read)

    def close(self) -> None:
        self._stand_down()
        self._client.disable_monitor()
        self._reader.close()

    def _read(self) -> None:
        event = parse_monitor_message(self._events.recv_multipart(zmq.DONTWAIT))["event"]
        self._stand_down()
        if event == zmq.EVENT_DISCONNECTED:
            self._timer = asyncio.get_running_loop().call_later(REDIAL_SECONDS, self._conclude)
        else:
            self._progress(event)

    def _conclude(self) -> None:
        timer = self._timer
        self._reader.drain()  # a retry may have come while this process was busy
        if self._timer is timer:
            self._given_up()

    def _stand_down(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
