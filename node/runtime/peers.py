"""A node's sockets to and from its neighbours."""

import asyncio
import contextlib
import os
import socket
import time
from collections.abc import Callable, Mapping
from functools import cache

import numpy as np
import zmq

from dualcast.core.arrays import Ints
from dualcast.core.errors import InputError, RunError
from dualcast.core.logs import log
from dualcast.core.model.plan import link_ends
from dualcast.core.protocol.codec import Malformed, decode
from dualcast.core.protocol.messages import Dual, Duals, Message, Unreachable
from dualcast.core.transport import channel
from dualcast.core.transport.address import Address, parse_destination, resolve
from dualcast.core.transport.keys import Keys, held_by, node_role
from dualcast.core.transport.uplink import ZMTP_3

PROBE_SECONDS = 2.0
RESOLVE_AGAIN = 10.0  # seconds; a look-up that fails can block for several
AFTER_SUCCESS, AFTER_FAILURE = 5.0, 60.0  # seconds until a peer is probed again


class Peers:
    """One PULL socket for all that comes, and a PUSH socket for each process from its first use."""

    def __init__(
        self,
        context: channel.Context,
        listener: socket.socket,
        keys: Keys | None,
        node_keys: Mapping[str, str],
        largest: int,
        deliver: Callable[[Message | None], None],
        report: Callable[[Unreachable], None],
    ) -> None:
        self._context, self._keys, self._node_keys = context, keys, node_keys
        self._deliver, self._report = deliver, report
        self._addresses: dict[str, str] = {}
        self._by_peer: dict[int, channel.Socket] = {}
        self._outlets: dict[str, channel.Socket] = {}  # by address, as are the next two
        self._probed: dict[str, float] = {}
        self._unresolved: dict[str, float] = {}
        self._strangers: set[str] = set()  # the addresses where the last probe met one
        self._probes: set[asyncio.Task[None]] = set()
        self._doorman = None
        if keys:
            self._doorman = channel.Doorman(context, node_keys, _log_refusal)
        self._inlet = channel.make_socket(context, zmq.PULL, largest)
        channel.serve(self._inlet, listener, keys)
        self.reader = channel.Reader(self._inlet, self._read)

    def meet(self, addresses: Mapping[str, str]) -> None:
        """These peers are new, so what is queued for their former lives is dropped."""
        self._addresses.update(addresses)
        self._unresolved.clear()
        self._by_peer.clear()
        unchanged = {each for peer, each in self._addresses.items() if peer not in addresses}
        for address in self._outlets.keys() - unchanged:
            self._outlets.pop(address).close()
            self._probed.pop(address, None)

    def send(self, peer: int, data: bytes) -> None:
        outlet = self._by_peer.get(peer)
        if outlet is None:
            told = self._addresses.get(str(peer), "")
            if (outlet := self._outlets.get(told) or self._connect(peer, told)) is None:
                return
            self._by_peer[peer] = self._outlets[told] = outlet
        channel.send(outlet, data)

    def probe(self, peer: int) -> None:
        """This peer has missed a message, and no fault of the scenario's explains it."""
        self._drop_if_dead(told := self._addresses.get(str(peer), ""))
        if time.monotonic() >= self._probed.get(told, 0):
            self._probed[told] = time.monotonic() + AFTER_FAILURE
            self._probes.add(task := asyncio.create_task(self._probe(peer, told)))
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
        self._deliver(message if role is None or _may_send(role, message) else None)

    def _drop_if_dead(self, told: str) -> None:
        """After a protocol error ZeroMQ never dials again, so the next send makes a new socket.

        A slow link keeps its own. ZeroMQ may need two looks to own up, so a probe ends with one.
        """
        outlet = self._outlets.get(told)
        if outlet is not None and not channel.takes_messages(outlet):
            self._drop(told)

    def _drop(self, told: str) -> None:
        if outlet := self._outlets.pop(told, None):
            outlet.close(channel.FAREWELL_MS)  # it may be sound, and hold messages
            self._by_peer.clear()

    def _connect(self, peer: int, told: str) -> channel.Socket | None:
        key = self._node_keys.get(told.rpartition("@")[0] or node_role(peer), "")
        if time.monotonic() < self._unresolved.get(told, 0) or (self._keys and not key):
            return None
        try:
            address = _parsed(peer, told)
            six = resolve(address.host)[0] == socket.AF_INET6
        except (InputError, OSError):
            self._unresolved[told] = time.monotonic() + RESOLVE_AGAIN
            return None  # the miss leads to a probe, which says why
        try:
            outlet = channel.make_socket(self._context, zmq.PUSH)
        except zmq.ZMQError as error:
            raise RunError(
                f"A node could not open a socket to node {peer}: {error.strerror}. "
                'Raise `ulimit -n`, or use network.route = "relay".'
            ) from None
        channel.dial(outlet, address, six, self._keys, key)
        return outlet

    async def _probe(self, peer: int, told: str) -> None:
        """ZeroMQ retries in silence, so a plain connection has to find the cause."""
        try:
            address = _parsed(peer, told)
            async with asyncio.timeout(PROBE_SECONDS):
                streams = await asyncio.open_connection(resolve(address.host)[1], address.port)
            self._drop_if_dead(told)
            if not await _is_stranger(*streams):
                self._probed[told] = time.monotonic() + AFTER_SUCCESS
                # If a stranger answered while `connect` was still running, ZeroMQ may have missed
                # the link's death, and would look sound until its queue is full.
                if told in self._strangers:
                    self._strangers.remove(told)
                    self._drop(told)
                return
            self._probed[told] = 0  # look at each miss, to notice when it has gone
            if told in self._strangers:
                return
            self._strangers.add(told)
            cause = "what answers there is no dualcast node"
        except TimeoutError:
            cause = f"no answer in {PROBE_SECONDS:g} s"
        except socket.gaierror:
            cause = "the name does not resolve"
        except OSError as error:
            cause = os.strerror(error.errno).lower() if error.errno else str(error)
        except InputError:
            cause = "that is no address"
        log.warning("Cannot reach node %d at %s: %s.", peer, told, cause)
        self._report(Unreachable(peer, cause))


async def _is_stranger(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> bool:
    """Silence is no proof, as the peer may be paused."""
    with contextlib.closing(writer), contextlib.suppress(OSError):
        writer.write(ZMTP_3)
        async with asyncio.timeout(PROBE_SECONDS):
            return not ZMTP_3.startswith(await reader.read(1))
    return False


def _parsed(peer: int, told: str) -> Address:
    """A process whose key is not its node's own puts that key's role and an @ first."""
    return parse_destination(told.rpartition("@")[2], f"The address of node {peer}")


def _may_send(role: str, message: Message) -> bool:
    if type(message) is Duals and not len(message.keys) % 8:
        return bool(np.isin(link_ends(np.frombuffer(message.keys, np.int64))[0], _ids(role)).all())
    return type(message) is Dual and message.source in held_by(role)


@cache
def _ids(role: str) -> Ints:
    return np.array(sorted(held_by(role)))


def _log_refusal(host: str) -> None:
    log.warning("Refused a peer at %s whose key is not listed.", host)
