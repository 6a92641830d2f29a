"""Which process holds which node id, and when each was last heard."""

import math
from dataclasses import dataclass
from enum import Enum, auto

from dualcast.core.wire.states import CLIENT, ClientCue, ClientState

MOST_CLAIMS = 1024


@dataclass(eq=False)
class Seat:
    node: int
    token: bytes
    heard: float
    address: str | None = None  # told in Ready
    state: ClientState = ClientState.STRANGER
    caught_up: int = 0  # told in Ready
    remind_at: float = -math.inf  # no sooner

    def move(self, cue: ClientCue) -> None:
        self.state = ClientState(CLIENT[self.state][cue].to or self.state)


class Claim(Enum):
    GRANTED = auto()
    PENDING = auto()  # the holder may be dead; its next word or its silence will tell
    REFUSED = auto()


class Roster:
    def __init__(self) -> None:
        self.by_node: dict[int, Seat] = {}
        self.by_token: dict[bytes, Seat] = {}
        self._claims: dict[bytes, float] = {}

    def claim(self, node: int, token: bytes, now: float) -> Claim:
        holder = self.by_node.get(node)
        if holder is None:
            self._claims.pop(token, None)
            self.add(Seat(node, token, now), ClientCue.ID_GRANTED)
            return Claim.GRANTED
        since = self._claims.setdefault(token, now)
        if len(self._claims) > MOST_CLAIMS:
            del self._claims[next(iter(self._claims))]
        return Claim.REFUSED if holder.heard > since else Claim.PENDING

    def add(self, seat: Seat, cue: ClientCue) -> None:
        seat.move(cue)
        self.by_node[seat.node] = self.by_token[seat.token] = seat

    def remove(self, seat: Seat) -> None:
        del self.by_node[seat.node], self.by_token[seat.token]
        seat.move(ClientCue.REMOVED)

    def ready(self) -> set[int]:
        return {node for node, seat in self.by_node.items() if seat.state is ClientState.ADMITTED}

    def silent_since(self, moment: float) -> list[Seat]:
        return [seat for seat in self.by_node.values() if seat.heard < moment]

    def excuse(self, seconds: float, now: float) -> None:
        """The broker itself stood still for so long, which is no node's silence."""
        self._claims.clear()
        for seat in self.by_node.values():
            seat.heard = min(now, seat.heard + seconds)
