"""A node's sockets to and from its neighbours."""

import socket
from collections.abc import Callable, Mapping

import zmq

from dualcast.core.logs import log
from dualcast.core.model.plan import sources_of
from dualcast.core.protocol.codec import Malformed, decode
from dualcast.core.protocol.messages import Duals, Message, Unreachable
from dualcast.core.transport import channel
from dualcast.core.transport.keys import Keys, held_by, node_role
from dualcast.core.transport.outlet import Outlet


class Peers:
    """One PULL socket for all that comes, and an outlet for each process from its first use."""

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
        self._by_peer: dict[int, Outlet] = {}
        self._outlets: dict[str, Outlet] = {}  # by address
        self._doorman = None
        if keys:
            self._doorman = channel.Doorman(context, node_keys, _log_refusal)
        self._inlet = channel.make_socket(context, zmq.PULL, largest)
        channel.serve(self._inlet, listener, keys)
        self.reader = channel.Reader(self._inlet, self._read)

    def meet(self, addresses: Mapping[str, str]) -> None:
        """These peers are new, so what is queued for their former incarnations is dropped."""
        self._addresses.update(addresses)
        self._by_peer.clear()
        unchanged = {each for peer, each in self._addresses.items() if peer not in addresses}
        for address in self._outlets.keys() - unchanged:
            self._outlets.pop(address).close()

    def send(self, peer: int, data: bytes) -> None:
        (self._by_peer.get(peer) or self._outlet(peer)).send(data)

    def probe(self, peer: int) -> None:
        """This peer has missed a message, and no fault of the scenario's explains it."""

        def report(cause: str) -> None:
            log.warning("Cannot reach node %d at %s: %s.", peer, self._told(peer), cause)
            self._report(Unreachable(peer, cause))

        self._outlet(peer).probe(report)

    def _told(self, peer: int) -> str:
        return self._addresses.get(str(peer), "")

    def _outlet(self, peer: int) -> Outlet:
        if (told := self._told(peer)) not in self._outlets:
            # A process whose key is not its node's own puts that key's role and an @ first.
            role, _, address = told.rpartition("@")
            key = self._node_keys.get(role or node_role(peer), "")
            self._outlets[told] = Outlet(self._context, address, self._keys, key)
        self._by_peer[peer] = self._outlets[told]
        return self._outlets[told]

    def close(self) -> None:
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
            return self._deliver(None)
        self._deliver(message if role is None or _may_send(role, message) else None)


def _may_send(role: str, message: Message) -> bool:
    if type(message) is not Duals or len(message.keys) % 8:
        return False
    return held_by(role).issuperset(sources_of(message.keys))


def _log_refusal(host: str) -> None:
    log.warning("Refused a peer at %s whose key is not listed.", host)
