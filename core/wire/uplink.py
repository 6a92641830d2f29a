"""A client's connection to the broker, and the reason when there can be none."""

import asyncio
import secrets
import socket
import time
from collections.abc import Callable

import zmq
from zmq.utils.monitor import parse_monitor_message

from dualcast.core.errors import RunError
from dualcast.core.logs import log
from dualcast.core.wire.address import Address, resolve
from dualcast.core.wire.channel import (
    FAREWELL_MS,
    Context,
    Reader,
    Socket,
    dial,
    make_socket,
    receive,
    send,
)
from dualcast.core.wire.codec import Malformed, OtherVersion, decode, encode
from dualcast.core.wire.keys import Keys
from dualcast.core.wire.messages import VERSION, Message

LARGEST = 1 << 28  # a node's brief holds its load and wind for the whole run
HANG_UPS_SECONDS = 3.0  # a proxy in front of a broker that is still starting hangs up too
HANDSHAKE = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL


async def find_broker(address: Address, patience: float) -> bool:
    """Whether it has IPv6 only. A container's name may not resolve until it has started."""
    give_up, said = time.monotonic() + patience, False
    while True:
        try:
            return resolve(address.host)[0] == socket.AF_INET6
        except OSError as error:
            cause = f"the broker's name '{address.host}' does not resolve ({error.strerror})"
        if time.monotonic() > give_up:
            raise RunError(f"Gave up after {patience:g} s: {cause}. Check --broker.")
        if not said:
            log.info("Waiting, as %s.", cause)
            said = True
        await asyncio.sleep(0.5)


class Uplink:
    """`token` names this connection, and so this life of the process, to the broker."""

    def __init__(
        self,
        context: Context,
        address: Address,
        six: bool,
        keys: Keys | None,
        deliver: Callable[[Message | None], None],
        then: Callable[[], None] = lambda: None,
    ) -> None:
        """`deliver` gets None for what cannot be read. `then` follows each burst of messages."""
        self._context, self._address, self._six, self._keys = context, address, six, keys
        self._deliver, self._first_hang_up = deliver, 0.0
        self.token = secrets.token_hex(8).encode()
        self._socket = self.make_socket(self.token)
        events = HANDSHAKE | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
        self._events = self._socket.get_monitor_socket(events)
        self._monitor: Reader | None = Reader(self._events, self._diagnose)
        self.connect(self._socket)
        self._reader = Reader(self._socket, self._read, then)

    def make_socket(self, token: bytes) -> Socket:
        made = make_socket(self._context, zmq.DEALER, LARGEST)
        made.routing_id = token
        return made

    def connect(self, client: Socket) -> None:
        dial(client, self._address, self._six, self._keys, self._keys.broker if self._keys else "")

    def send(self, message: Message) -> None:
        send(self._socket, encode(message))
        self._reader.look_again()

    def close(self) -> None:
        self._stop_monitoring()
        self._reader.close(FAREWELL_MS)

    def _read(self) -> None:
        message: Message | None = None
        try:
            message = decode(receive(self._socket, False)[0])
        except OtherVersion as other:
            if self._monitor:
                raise RunError(other_version(other.version, VERSION)) from None
        except Malformed:
            pass
        if self._monitor:
            self._stop_monitoring()
        self._deliver(message)

    def _stop_monitoring(self) -> None:
        if self._monitor:
            self._socket.disable_monitor()
            self._monitor.close()
            self._monitor = None

    def _diagnose(self) -> None:
        event = parse_monitor_message(self._events.recv_multipart())["event"]
        broker = f"The broker at {self._address}"
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            raise RunError(
                f"{broker} refused this key: it is not among the broker's. "
                "Use keys from the same `dualcast keys` folder as the broker."
            )
        self._first_hang_up = self._first_hang_up or time.monotonic()
        if event & HANDSHAKE or time.monotonic() - self._first_hang_up > HANG_UPS_SECONDS:
            if self._keys:
                raise RunError(
                    f"{broker} does not accept these keys: it has others, or runs without any. "
                    "Give --keys from one `dualcast keys` folder to every process."
                )
            raise RunError(
                f"{broker} ended the handshake: it requires a key, or is no dualcast broker. "
                "Give --keys, or check --broker."
            )


def other_version(broker: int, client: int) -> str:
    return (
        f"The broker speaks protocol version {broker} and this process version {client}. "
        "Install the same release of dualcast on every host."
    )
