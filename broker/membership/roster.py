"""Which process holds which node ids, and when each was last heard.

Each node of a process has a token of its own, so that the broker sees single leases.
"""

import hashlib
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property

from dualcast.core.errors import name_nodes
from dualcast.core.protocol import messages as wire
from dualcast.core.protocol.codec import bundled, unbundled
from dualcast.core.protocol.states import CLIENT, ClientCue, ClientState

LEASE = re.compile(rb"(?s)(.+)/(-?\d{1,20})\.(-?\d{1,20})")
FOR_ALL = (wire.Beat, wire.Stop)
MOST_CLAIMS = 1024


def parts_of(token: bytes) -> tuple[bytes, int, int]:
    """Its process's token; and for a lease, the node and the incarnation."""
    lease = LEASE.fullmatch(token)
    return (lease[1], int(lease[2]), int(lease[3])) if lease else (token, -1, 0)


def opened(token: bytes, bundle: wire.Bundled) -> Iterator[tuple[bytes, wire.Message | None]]:
    for node, incarnation, message in unbundled(bundle):
        yield b"%s/%d.%d" % (token, node, incarnation), message


class Bundler:
    """Holds back what is sent to leases, until `flush`."""

    def __init__(self, send: Callable[[bytes, wire.Message], None]) -> None:
        self._send = send
        self._held: dict[bytes, list[tuple[int, int, wire.Message]]] = defaultdict(list)

    def send(self, token: bytes, message: wire.Message) -> None:
        if b"/" in token and (parts := parts_of(token))[0] != token:
            self._held[parts[0]].append((*parts[1:], message))
        else:
            self._send(token, message)

    def flush(self) -> None:
        while self._held:
            token, held = self._held.popitem()
            for bundle in bundled(each for each in held if type(each[2]) not in FOR_ALL):
                self._send(token, bundle)
            for kind in FOR_ALL:
                for message in [each[2] for each in held if type(each[2]) is kind][:1]:
                    self._send(token, message)


@dataclass(eq=False)
class Process:
    """One that holds leases."""

    token: bytes
    heard: float
    leases: dict[int, "Lease"] = field(default_factory=dict)
    remind_at: float = -math.inf  # no sooner
    measuring: tuple[int, ...] = ()  # the plants that it last said it waits for

    @cached_property
    def alias(self) -> str:
        """Its address behind a relay. The token itself would let others speak for it."""
        return hashlib.sha256(self.token).hexdigest()[:16]


@dataclass(eq=False)
class Lease:
    node: int
    token: bytes
    process: Process
    incarnation: int
    founding: bool  # its process had no other
    address: str | None = None  # told in Ready
    state: ClientState = ClientState.STRANGER
    caught_up: int = 0  # told in Ready


class Claim(Enum):
    GRANTED = auto()
    PENDING = auto()  # the holder may be dead; its next word or its silence will tell
    REFUSED = auto()


class Roster:
    def __init__(self) -> None:
        self.by_node: dict[int, Lease] = {}
        self.by_token: dict[bytes, Lease] = {}
        self.processes: dict[bytes, Process] = {}
        self.ready: set[int] = set()  # the nodes that are admitted
        self._claims: dict[bytes, float] = {}

    def claim(self, node: int, token: bytes, now: float) -> Claim:
        holder = self.by_node.get(node)
        if holder is None:
            self._claims.pop(token, None)
            self.add(node, token, now, ClientCue.ID_GRANTED)
            return Claim.GRANTED
        since = self._claims.setdefault(token, now)
        if len(self._claims) > MOST_CLAIMS:
            del self._claims[next(iter(self._claims))]
        return Claim.REFUSED if holder.process.heard > since else Claim.PENDING

    def add(self, node: int, token: bytes, now: float, cue: ClientCue) -> Lease:
        own, _, incarnation = parts_of(token)
        process = self.processes.setdefault(own, Process(own, now))
        lease = Lease(node, token, process, incarnation, not process.leases)
        self.by_node[node] = self.by_token[token] = process.leases[node] = lease
        self.move(lease, cue)
        return lease

    def move(self, lease: Lease, cue: ClientCue) -> None:
        lease.state = ClientState(CLIENT[lease.state][cue].to or lease.state)
        (self.ready.add if lease.state is ClientState.ADMITTED else self.ready.discard)(lease.node)

    def remove(self, lease: Lease) -> None:
        del self.by_node[lease.node], self.by_token[lease.token], lease.process.leases[lease.node]
        if not lease.process.leases:
            del self.processes[lease.process.token]
        self.move(lease, ClientCue.REMOVED)

    def silent_since(self, moment: float) -> list[Process]:
        return [process for process in self.processes.values() if process.heard < moment]

    def excuse(self, seconds: float, now: float) -> None:
        """The broker itself stood still for so long, which is no node's silence."""
        self._claims.clear()
        for process in self.processes.values():
            process.heard = min(now, process.heard + seconds)


def name_of(process: Process) -> str:
    return "the process of " * (len(process.leases) > 1) + name_nodes(process.leases)
