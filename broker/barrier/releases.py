"""What the members are told of each round, kept until that round is recorded."""

from collections.abc import Callable, Mapping

import numpy as np

from dualcast.broker.barrier.plans import Wiring
from dualcast.broker.barrier.relay import Relayed
from dualcast.broker.barrier.shards import Shard
from dualcast.broker.membership.roster import Lease, Process
from dualcast.core.arrays import Ints
from dualcast.core.model.plan import sources_of
from dualcast.core.protocol.codec import Malformed
from dualcast.core.protocol.messages import Down, Duals, Message, Release
from dualcast.core.record.format import NO_MISSES, Round
from dualcast.core.scenario.schema import NetworkSettings

MOST_SUSPECTS = 64  # told to a process; it probes each of their processes once


class Releases:
    def __init__(
        self, network: NetworkSettings, nodes: int, send: Callable[[bytes, Message], None]
    ) -> None:
        self._network, self._nodes, self._send = network, nodes, send
        self.horizon = 0  # the last round released
        self.wirings: dict[int, Wiring] = {}
        self.shards: dict[Process, Shard] = {}  # of those with a member still playing
        self.share = 1.0
        self.received: tuple[bytes, ...] = ()  # from the environment, by node
        self.joined: set[int] = set()
        self.gathered = 0  # the first round since a start or a stop
        self.left: tuple[int, ...] = ()
        self._addresses: dict[str, str] = {}  # by node id
        self._behind_relay: dict[str, Process] = {}  # by address
        self._latest: Wiring | None = None
        self._relayed: Relayed | None = None
        self._suspects = NO_MISSES
        self._fallen: tuple[int, ...] = ()

    def address(self, playing: Mapping[int, Lease]) -> None:
        """These are the members from now on."""
        self.shards, self._latest = {}, None
        for node, lease in playing.items():
            self.shards.setdefault(lease.process, Shard(self._nodes)).leases[node] = lease
        if self._network.route == "direct":
            self._addresses = {str(node): each.address or "" for node, each in playing.items()}
        elif self._network.lookahead:
            self._addresses = {str(node): each.process.alias for node, each in playing.items()}
            self._behind_relay = {process.alias: process for process in self.shards}

    def announce(self, t: int, wiring: Wiring) -> None:
        rewired = wiring is not self._latest
        self.horizon, self.wirings[t], self._latest = t, wiring, wiring
        for process in self.shards:
            self.tell(t, process, rewired)

    def tell(self, t: int, process: Process, with_links: bool = True) -> None:
        shard, wiring, suspects = self.shards[process], self.wirings[t], self._suspects
        entering: list[int] = []
        addresses = None
        if t == self.gathered or self.joined:
            for node in shard.leases if t == self.gathered else self.joined & shard.leases.keys():
                entering += node, shard.leases[node].incarnation
            addresses = self._addresses  # only a node in its first round lacks the others'
            if addresses and not entering:
                addresses = {str(node): addresses[str(node)] for node in self.joined}
        peers: list[int] = []
        if len(suspects):
            peers = suspects[shard.mask[suspects[:, 0]] & ~shard.mask[suspects[:, 1]], 1].tolist()
        release = Release(
            t,
            self.share,
            tuple(entering),
            wiring.inward.of(shard) + wiring.outward.of(shard) if with_links else None,
            self._relayed.to(shard) if self._relayed else (),
            self.left,
            addresses,
            tuple(peers[:: 1 + len(peers) // MOST_SUSPECTS]),
            self._fallen,
            {str(node): self.received[node] for node in shard.leases} if self.received else {},
        )
        self._send(process.token, release)

    def pass_on(self, sender: Process, duals: Duals) -> None:
        shard, receiver = self.shards.get(sender), self._behind_relay.get(duals.to)
        if shard and not shard.leases.keys() >= set(sources_of(duals.keys)):
            raise Malformed("messages in the name of another process's node")
        if shard and receiver:
            self._send(receiver.token, duals)

    def excuse(self, leases: list[Lease]) -> None:
        """Spare the others the deadline in each round released with these, of one shard."""
        nodes, shard = tuple(lease.node for lease in leases), self.shards[leases[0].process]
        shard.fallen += nodes
        if len(shard.fallen) == len(shard.leases):
            del self.shards[leases[0].process]
        if self.wirings and not self._network.is_carried:
            for process in self.shards:
                self._send(process.token, Down(nodes, self.horizon))

    def recorded(self, played: Round, relayed: Relayed | None, suspects: Ints) -> None:
        self.wirings.pop(played.t, None)
        self._relayed, self._suspects, self.left, self.joined = relayed, suspects, (), set()
        self._fallen = ()
        # With lookahead, the nodes have gone on with what they heard.
        if played.live is not played.members and not self._network.lookahead:
            self._fallen = tuple(np.flatnonzero(played.members & ~played.live).tolist())
