"""A node's sockets to and from its neighbours."""

import asyncio
import os
import socket
import time
from collections.abc import Callable, Mapping, Sequence

import zmq

from dualcast.core.errors import InputError, RunError
from dualcast.core.logs import log
from dualcast.core.wire import channel
from dualcast.core.wire.address import Address, parse_destination, resolve
from dualcast.core.wire.codec import Malformed, decode
from dualcast.core.wire.keys import Keys, node_role
from dualcast.core.wire.messages import Dual, Message, Unreachable

PROBE_SECONDS = 2.0
RESOLVE_AGAIN = 10.0  # seconds; a look-up that fails can block for several
AFTER_SUCCESS, AFTER_FAILURE = 5.0, 60.0  # seconds until a peer is probed again


class Peers:
    """One PULL socket for all that comes, and a PUSH socket for each peer from its first use."""

    def __init__(
        self,
        context: channel.Context,
        listener: socket.socket,
        keys: Keys | None,
        node_keys: Sequence[str],
        deliver: Callable[[Message | None], None],
        report: Callable[[Unreachable], None],
    ) -> None:
        self._context, self._keys, self._node_keys = context, keys, node_keys
        self._deliver, self._report = deliver, report
        self._addresses: dict[str, str] = {}
        self._outlets: dict[int, channel.Socket] = {}
        self._probed: dict[int, float] = {}
        self._unresolved: dict[int, float] = {}
        self._probes: set[asyncio.Task[None]] = set()
        self._doorman = None
        if keys:
            listed = {node_role(node): key for node, key in enumerate(node_keys)}
            self._doorman = channel.Doorman(context, listed, _log_refusal)
        self._inlet = channel.make_socket(context, zmq.PULL)
        channel.serve(self._inlet, listener, keys)
        self.reader = channel.Reader(self._inlet, self._read)

    def meet(self, addresses: Mapping[str, str]) -> None:
        """These peers are new, so what is queued for their former lives is dropped."""
        self._addresses.update(addresses)
        self._unresolved.clear()
        for peer in [peer for peer in self._outlets if str(peer) in addresses]:
            self._outlets.pop(peer).close()
            self._probed.pop(peer, None)

    def send(self, peer: int, data: bytes) -> None:
        outlet = self._outlets.get(peer)
        if outlet is None and (outlet := self._connect(peer)) is None:
            return
        channel.send(outlet, data)

    def probe(self, peer: int) -> None:
        if time.monotonic() >= self._probed.get(peer, 0):
            self._probed[peer] = time.monotonic() + AFTER_FAILURE
            self._probes.add(task := asyncio.create_task(self._probe(peer)))
            task.add_done_callback(self._probes.discard)

    def close(self) -> None:
        for task in self._probes:
            task.cancel()
        for outlet in self._outlets.values():
            outlet.close()
        self.reader.close()
        if self._doorman:
            self._doorman.reader.close()

    def _read(self) -> None:
        data, role = channel.receive(self._inlet, self._keys is not None)
        try:
            message = decode(data)
        except Malformed:
            self._deliver(None)
            return
        genuine = role is None or (type(message) is Dual and role == node_role(message.source))
        self._deliver(message if genuine else None)

    def _address(self, peer: int) -> Address:
        return parse_destination(self._addresses.get(str(peer), ""), f"The address of node {peer}")

    def _connect(self, peer: int) -> channel.Socket | None:
        if time.monotonic() < self._unresolved.get(peer, 0):
            return None
        try:
            address = self._address(peer)
            six = resolve(address.host)[0] == socket.AF_INET6
        except (InputError, OSError):
            self._unresolved[peer] = time.monotonic() + RESOLVE_AGAIN
            return None  # the miss leads to a probe, which says why
        try:
            outlet = channel.make_socket(self._context, zmq.PUSH)
        except zmq.ZMQError as error:
            raise RunError(
                f"A node could not open a socket to node {peer}: {error.strerror}. "
                'Raise `ulimit -n`, or use network.route = "relay".'
            ) from None
        channel.dial(outlet, address, six, self._keys, self._node_keys[peer] if self._keys else "")
        self._outlets[peer] = outlet
        return outlet

    async def _probe(self, peer: int) -> None:
        """ZeroMQ retries in silence, so a plain connection has to find the cause."""
        try:
            address = self._address(peer)
            async with asyncio.timeout(PROBE_SECONDS):
                _, stream = await asyncio.open_connection(resolve(address.host)[1], address.port)
            stream.close()
            self._probed[peer] = time.monotonic() + AFTER_SUCCESS
            return
        except TimeoutError:
            cause = f"no answer in {PROBE_SECONDS:g} s"
        except socket.gaierror:
            cause = "the name does not resolve"
        except OSError as error:
            cause = os.strerror(error.errno).lower() if error.errno else str(error)
        except InputError:
            cause = "that is no address"
        log.warning("Cannot reach node %d at %s: %s.", peer, self._addresses.get(str(peer)), cause)
        self._report(Unreachable(peer, cause))


def _log_refusal(host: str) -> None:
    log.warning("Refused a peer at %s whose key is not listed.", host)
