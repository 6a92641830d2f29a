"""A client's connection to the broker, and the reason when there can be none."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import Callable

import zmq

from dualcast.core.errors import RunError
from dualcast.core.logs import log
from dualcast.core.protocol.codec import Malformed, OtherVersion, decode, encode
from dualcast.core.protocol.messages import VERSION, Message
from dualcast.core.transport.address import Address, resolve
from dualcast.core.transport.channel import (
    FAREWELL_MS,
    QUEUE,
    Context,
    Reader,
    Socket,
    dial,
    make_socket,
    receive,
    send,
)
from dualcast.core.transport.greeting import CURVE, MECHANISMS, SILENCE, find, greet
from dualcast.core.transport.keys import Keys
from dualcast.core.transport.loop import Errand
from dualcast.core.transport.monitor import Lookout

LARGEST = 1 << 28  # a node's brief holds its load and wind for the whole run
MOST_HANG_UPS, HANG_UPS_SECONDS = 3, 1.5  # ZeroMQ tries again about seven times a second
SEARCH_SECONDS = 0.25  # between looks at the other addresses of a name


async def find_broker(address: Address, patience: float) -> None:
    """Wait for its name. A container's name may not resolve until it has started."""
    give_up, said = time.monotonic() + patience, False
    while True:
        try:
            resolve(address)
            return
        except OSError as error:
            cause = f"the broker's name '{address.host}' does not resolve ({error.strerror})"
        if time.monotonic() > give_up:
            raise RunError(f"Gave up after {patience:g} s: {cause}. Check --broker.")
        if not said:
            log.info("Waiting, as %s.", cause)
            said = True
        await asyncio.sleep(0.5)


class Uplink:
    """`token` names this connection, and so this incarnation of the process, to the broker."""

    def __init__(
        self,
        context: Context,
        address: Address,
        keys: Keys | None,
        deliver: Callable[[Message | None], None],
        then: Callable[[], None] = lambda: None,
    ) -> None:
        """`deliver` gets None for what cannot be read. `then` follows each burst of messages."""
        self._context, self._address, self._keys = context, address, keys
        self._deliver, self._then, self._hang_ups = deliver, then, 0
        self._met = False  # whether a broker has ever answered
        self._greeted = False  # whether this connection's handshake succeeded
        self._said = ""
        self._inquiry, self._search = Errand(), Errand()
        self.token = secrets.token_hex(8).encode()
        self.on_close: Callable[[], None] = lambda: None
        self.on_move: Callable[[], None] = lambda: None
        self.reached = address  # of a name, the address in use
        if address.is_name:
            with contextlib.suppress(OSError):
                self.reached = resolve(address)[0]
            self._search.start(self._follow_name)
        self._open()

    def make_socket(self, token: bytes) -> Socket:
        made = make_socket(self._context, zmq.DEALER, LARGEST)
        made.routing_id = token
        return made

    def connect(self, client: Socket) -> None:
        dial(client, self.reached, self._keys, self._keys.broker if self._keys else "")

    def send(self, message: Message) -> None:
        send(self._socket, encode(message))
        self.reader.look_again()

    def make_room(self, messages: int) -> None:
        self._socket.sndhwm = QUEUE + messages

    def close(self) -> None:
        self._inquiry.cancel()
        self._search.cancel()
        self._lookout.close()
        self.reader.close(FAREWELL_MS)
        self.on_close()

    def _open(self) -> None:
        self._socket = self.make_socket(self.token)
        self._lookout = Lookout(self._socket, self._dial_again, self._note_progress)
        self.connect(self._socket)
        self.reader = Reader(self._socket, self._read, self._then)

    def _reopen(self) -> None:
        """Under the same token, so the broker sees no change. What was lost gets repeated."""
        self._greeted = False
        self._lookout.close()
        self.reader.close()
        self._open()

    async def _follow_name(self) -> None:
        """ZeroMQ tries one address only. While that fails, move to any that has a broker."""
        while True:
            await asyncio.sleep(SEARCH_SECONDS)
            if self._greeted:
                continue
            with contextlib.suppress(OSError):
                number, answer = await find(self._address, self.reached)
                if answer in MECHANISMS and number != self.reached and not self._greeted:
                    self.reached = number
                    self._inquiry.cancel()
                    self._reopen()
                    self.on_move()

    def _dial_again(self) -> None:
        if self._greeted:
            self._say(
                f"The broker at {self._address} sent a frame that is broken, or over "
                f"{LARGEST >> 20} MiB. Dialling again."
            )
        elif not self._inquiry.running:  # which may find a better reason
            self._say_no_broker()
        self._reopen()

    def _read(self) -> None:
        message: Message | None = None
        try:
            message = decode(receive(self._socket, False)[0])
        except OtherVersion as other:
            if not self._met:
                raise RunError(other_version(other.version, VERSION)) from None
        except Malformed:
            pass
        if not self._met:
            self._met = True
            self._inquiry.cancel()
        self._deliver(message)

    def _note_progress(self, event: int) -> None:
        """ZeroMQ tells only that a handshake failed. The broker's greeting tells why."""
        self._greeted = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        # Once in a run, no refusal is final: the right broker may yet come back.
        if self._greeted or self._met or event == zmq.EVENT_CONNECT_RETRIED:
            return
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            raise RunError(
                f"The broker at {self._address} refused this key: it is not among the broker's. "
                "Use keys from the same `dualcast keys` folder as the broker."
            )
        self._hang_ups += 1
        self._inquiry.start(self._inquire)

    def _say_no_broker(self) -> None:
        if self._met:
            self._say(f"What listens at {self._address} is not this run's broker. Dialling again.")
        else:
            self._say(f"What listens at {self._address} is no dualcast broker, or not yet.")

    def _say(self, text: str) -> None:
        if text != self._said:
            self._said = text
            log.info("%s", text)

    async def _inquire(self) -> None:
        broker = f"The broker at {self._address}"
        mechanism = await self._mechanism()
        if mechanism not in MECHANISMS:  # as from a tunnel whose broker has yet to start
            self._say_no_broker()
            self._hang_ups = 0
            await asyncio.sleep(1)
        elif mechanism == CURVE and not self._keys:
            raise RunError(f"{broker} requires a key. Give --keys the folder of this process.")
        elif mechanism != CURVE and self._keys:
            raise RunError(f"{broker} runs without keys. Give --keys to every process, or to none.")
        elif self._keys:
            # It cannot read a handshake meant for another broker, and hangs up each time.
            self._hang_ups = 0
            await asyncio.sleep(HANG_UPS_SECONDS)
            if self._hang_ups >= MOST_HANG_UPS and await self._mechanism() == CURVE:
                raise RunError(
                    f"{broker} has other keys than these. "
                    "Give --keys from one `dualcast keys` folder to every process."
                )

    async def _mechanism(self) -> bytes:
        with contextlib.suppress(OSError):
            return await greet(self.reached)
        return SILENCE


def other_version(broker: int, client: int) -> str:
    return (
        f"The broker speaks protocol version {broker} and this process version {client}. "
        "Install the same release of dualcast on every host."
    )
