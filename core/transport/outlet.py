"""The sending end of a link between processes, and the reason when it leads nowhere."""

import contextlib
import os
import socket
import time
from collections.abc import Callable

import zmq

from dualcast.core.errors import InputError, RunError
from dualcast.core.transport import channel
from dualcast.core.transport.address import Address, parse_destination
from dualcast.core.transport.greeting import ANSWER_SECONDS, STRANGER, find
from dualcast.core.transport.keys import Keys
from dualcast.core.transport.loop import Errand

AFTER_SUCCESS, AFTER_FAILURE = 5.0, 60.0  # seconds until the next probe


class Outlet:
    """A PUSH socket, made by the first send and by the first after each drop."""

    def __init__(self, context: channel.Context, told: str, keys: Keys | None, key: str) -> None:
        self._context, self._keys, self._key = context, keys, key
        self._address: Address | None = None
        with contextlib.suppress(InputError):  # the miss leads to a probe, which says why
            self._address = parse_destination(told, "")
        self._socket: channel.Socket | None = None
        self._reached: Address | None = None
        self._held: list[bytes] = []  # while a name's addresses are tried
        self._search, self._probe = Errand(), Errand()
        self._probe_at, self._met_stranger = 0.0, False

    def send(self, data: bytes) -> None:
        if self._socket is not None:
            channel.send(self._socket, data)
        elif self._address and (self._key or not self._keys):
            if len(self._held) < channel.QUEUE:
                self._held.append(data)
            if self._address.is_name:
                self._search.start(self._dial_name, self._address)
            else:
                self._dial(self._address)

    def probe(self, report: Callable[[str], None]) -> None:
        """A message was missed. Mend the link, or report the cause."""
        self._drop_if_dead()
        if time.monotonic() >= self._probe_at:
            self._probe.start(self._examine, report)

    def close(self) -> None:
        self._search.cancel()
        self._probe.cancel()
        self._drop(0)

    def _dial(self, number: Address) -> None:
        try:
            self._socket = channel.make_socket(self._context, zmq.PUSH)
        except zmq.ZMQError as error:
            raise RunError(
                f"A node could not open a socket to its peer at {self._address}: {error.strerror}. "
                'Raise `ulimit -n`, or use network.route = "relay".'
            ) from None
        self._reached = number
        channel.dial(self._socket, number, self._keys, self._key)
        while self._held:
            channel.send(self._socket, self._held.pop(0))

    async def _dial_name(self, name: Address) -> None:
        try:
            self._dial((await find(name))[0])
        except OSError:
            self._held.clear()

    def _drop(self, linger: int = channel.FAREWELL_MS) -> None:
        if self._socket is not None:
            self._socket.close(linger)  # it may be sound, and hold messages
            self._socket = None

    def _drop_if_dead(self) -> None:
        """After a protocol error ZeroMQ never dials again. A slow link keeps its socket.

        ZeroMQ may need two looks to own up, so a probe ends with one.
        """
        if self._socket is not None and not channel.takes_messages(self._socket):
            self._drop()

    async def _examine(self, report: Callable[[str], None]) -> None:
        self._probe_at = time.monotonic() + AFTER_FAILURE
        if not self._address:
            return report("that is no address")
        try:
            number, answer = await find(self._address, self._reached)
        except OSError as error:
            if self._address.is_name:  # the peer may come up at another of its addresses
                self._drop()
            return report(_cause(error))
        if number != self._reached:
            self._drop()
        self._drop_if_dead()
        self._note_stranger(answer == STRANGER, report)

    def _note_stranger(self, there: bool, report: Callable[[str], None]) -> None:
        """While one is there, every miss is probed, to notice when it has gone."""
        self._probe_at = 0 if there else time.monotonic() + AFTER_SUCCESS
        if there and not self._met_stranger:
            report("what answers there is no dualcast node")
        elif self._met_stranger and not there:
            # If it answered while `connect` was still running, ZeroMQ may have missed the
            # link's death, and would look sound until its queue is full.
            self._drop()
        self._met_stranger = there


def _cause(error: OSError) -> str:
    if isinstance(error, TimeoutError):
        return f"no answer in {ANSWER_SECONDS:g} s"
    if isinstance(error, socket.gaierror):
        return "the name does not resolve"
    return os.strerror(error.errno).lower() if error.errno else str(error)
