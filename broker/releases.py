"""What the members are told of each round, kept until that round is recorded."""

from collections.abc import Callable, Mapping

import numpy as np

from dualcast.broker.arrivals import group
from dualcast.broker.plans import Wiring
from dualcast.broker.roster import Seat
from dualcast.core.record.format import Round
from dualcast.core.scenario.schema import NetworkSettings
from dualcast.core.wire.messages import Down, Message, Release

Seats = Mapping[int, Seat]


class Releases:
    def __init__(self, network: NetworkSettings, send: Callable[[bytes, Message], None]) -> None:
        self._network, self._send = network, send
        self.horizon = 0  # the last round released
        self.wirings: dict[int, Wiring] = {}
        self.share = 1.0
        self.received: tuple[bytes, ...] = ()  # from the environment, by node
        self.joined: set[int] = set()
        self.gathered = 0  # the first round since a start or a stop
        self.left: tuple[int, ...] = ()
        self._latest: Wiring | None = None
        self._delivered: list[bytes] = []
        self._unheard: dict[int, tuple[int, ...]] = {}
        self._suspects: dict[int, tuple[int, ...]] = {}
        self._fallen: tuple[int, ...] = ()

    def announce(self, t: int, wiring: Wiring, playing: Seats) -> None:
        rewired = wiring is not self._latest
        self.horizon, self.wirings[t], self._latest = t, wiring, wiring
        for seat in playing.values():
            self.tell(t, seat, playing, rewired)

    def tell(self, t: int, seat: Seat, playing: Seats, with_links: bool = True) -> None:
        node, addresses = seat.node, None
        if self._network.route == "direct":
            # Only a node in its first round lacks the others' addresses.
            known = playing if t == self.gathered or node in self.joined else self.joined
            if known:
                addresses = {str(i): playing[i].address or "" for i in known if i in playing}
        release = Release(
            t,
            self.share,
            self.wirings[t].links[node] if with_links or node in self.joined else None,
            self._delivered[node] if self._delivered else b"",
            self._unheard.get(node, ()),
            self.left,
            addresses,
            self._suspects.get(node, ()),
            self._fallen,
            self.received[node] if self.received else b"",
        )
        self._send(seat.token, release)

    def excuse(self, node: int, playing: Seats) -> None:
        """Spare the others the deadline in each round that was released with this node."""
        if self.wirings and self._network.route == "direct":
            for seat in playing.values():
                self._send(seat.token, Down(node, self.horizon))

    def recorded(
        self, played: Round, delivered: list[bytes], suspects: dict[int, tuple[int, ...]]
    ) -> None:
        self.wirings.pop(played.t, None)
        self._delivered, self._suspects, self.left, self.joined = delivered, suspects, (), set()
        if not self._network.lookahead:  # else the nodes have gone on with what they heard
            self._unheard = group(played.missed[:, ::-1])
            whole = played.live is played.members
            self._fallen = (
                () if whole else tuple(np.flatnonzero(played.members & ~played.live).tolist())
            )
