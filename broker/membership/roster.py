"""Which process holds which node ids, and when each was last heard."""

import math
from dataclasses import dataclass, field
from enum import Enum, auto

from dualcast.broker.membership.bundling import parts_of
from dualcast.core.errors import name_nodes
from dualcast.core.protocol.states import CLIENT, ClientCue, ClientState

MOST_CLAIMS = 1024


@dataclass(eq=False)
class Tenant:
    """A process that holds seats: a lone node, or a crew."""

    token: bytes
    heard: float
    shared: bool
    seats: dict[int, "Seat"] = field(default_factory=dict)
    remind_at: float = -math.inf  # no sooner
    measuring: tuple[int, ...] = ()  # the plants that a crew last said it waits for


@dataclass(eq=False)
class Seat:
    node: int
    token: bytes
    tenant: Tenant
    life: int  # within its crew
    founding: bool  # its tenant had no other
    address: str | None = None  # told in Ready
    state: ClientState = ClientState.STRANGER
    caught_up: int = 0  # told in Ready


class Claim(Enum):
    GRANTED = auto()
    PENDING = auto()  # the holder may be dead; its next word or its silence will tell
    REFUSED = auto()


class Roster:
    def __init__(self) -> None:
        self.by_node: dict[int, Seat] = {}
        self.by_token: dict[bytes, Seat] = {}
        self.tenants: dict[bytes, Tenant] = {}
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
        return Claim.REFUSED if holder.tenant.heard > since else Claim.PENDING

    def add(self, node: int, token: bytes, now: float, cue: ClientCue) -> Seat:
        own, _, life = parts_of(token)
        tenant = self.tenants.setdefault(own, Tenant(own, now, own != token))
        seat = Seat(node, token, tenant, life, not tenant.seats)
        self.by_node[node] = self.by_token[token] = tenant.seats[node] = seat
        self.move(seat, cue)
        return seat

    def move(self, seat: Seat, cue: ClientCue) -> None:
        seat.state = ClientState(CLIENT[seat.state][cue].to or seat.state)
        (self.ready.add if seat.state is ClientState.ADMITTED else self.ready.discard)(seat.node)

    def remove(self, seat: Seat) -> None:
        del self.by_node[seat.node], self.by_token[seat.token], seat.tenant.seats[seat.node]
        if not seat.tenant.seats:
            del self.tenants[seat.tenant.token]
        self.move(seat, ClientCue.REMOVED)

    def silent_since(self, moment: float) -> list[Tenant]:
        return [tenant for tenant in self.tenants.values() if tenant.heard < moment]

    def excuse(self, seconds: float, now: float) -> None:
        """The broker itself stood still for so long, which is no node's silence."""
        self._claims.clear()
        for tenant in self.tenants.values():
            tenant.heard = min(now, tenant.heard + seconds)


def name_of(client: Seat | Tenant) -> str:
    if isinstance(client, Seat):
        return f"node {client.node}"
    return (
        f"the process of {name_nodes(client.seats)}" if client.shared else name_nodes(client.seats)
    )
