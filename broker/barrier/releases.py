"""What the members are told of each round, kept until that round is recorded."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property

import numpy as np

from dualcast.broker.barrier.arrivals import Relayed, group, mask
from dualcast.broker.barrier.plans import Wiring
from dualcast.broker.membership.roster import Seat, Tenant
from dualcast.core.arrays import Bools, Ints
from dualcast.core.protocol.messages import CrewRelease, Down, Message, Release
from dualcast.core.record.format import NO_MISSES, Round
from dualcast.core.scenario.schema import NetworkSettings

Seats = Mapping[int, Seat]
MOST_SUSPECTS = 64  # told to a crew; it probes each of their processes once


class Post:
    """The members that one process plays, since they last changed."""

    def __init__(self, nodes: int) -> None:
        self._nodes = nodes
        self.seats: dict[int, Seat] = {}
        self.fallen: tuple[int, ...] = ()

    @cached_property
    def mask(self) -> Bools:
        return mask(self.seats, self._nodes)


class Releases:
    def __init__(
        self, network: NetworkSettings, nodes: int, send: Callable[[bytes, Message], None]
    ) -> None:
        self._network, self._nodes, self._send = network, nodes, send
        self.horizon = 0  # the last round released
        self.wirings: dict[int, Wiring] = {}
        self.posts: dict[Tenant, Post] = {}  # of those with a member still playing
        self.share = 1.0
        self.received: tuple[bytes, ...] = ()  # from the environment, by node
        self.joined: set[int] = set()
        self.gathered = 0  # the first round since a start or a stop
        self.left: tuple[int, ...] = ()
        self._playing: Seats = {}
        self._latest: Wiring | None = None
        self._relayed: Relayed | None = None
        self._missed = self._suspects = NO_MISSES
        self._by_node: tuple[dict[int, tuple[int, ...]], ...] | None = None
        self._fallen: tuple[int, ...] = ()

    def address(self, playing: Seats) -> None:
        """These are the members from now on."""
        self._playing, self.posts, self._latest, self._by_node = playing, {}, None, None
        for node, seat in playing.items():
            self.posts.setdefault(seat.tenant, Post(self._nodes)).seats[node] = seat

    def announce(self, t: int, wiring: Wiring) -> None:
        rewired = wiring is not self._latest
        self.horizon, self.wirings[t], self._latest = t, wiring, wiring
        for tenant in self.posts:
            self.tell(t, tenant, rewired)

    def tell(self, t: int, tenant: Tenant, with_links: bool = True) -> None:
        post = self.posts[tenant]
        entering = post.seats.keys() if t == self.gathered else self.joined & post.seats.keys()
        addresses = None
        # Only a node in its first round lacks the others' addresses.
        if self._network.route == "direct" and (
            known := self._playing if entering else self.joined
        ):
            addresses = {
                str(i): seat.address or "" for i in known if (seat := self._playing.get(i))
            }
        if tenant.shared:
            self._send(tenant.token, self._for_crew(t, post, entering, with_links, addresses))
            return
        (node,), (unheard, suspects) = post.seats, self._by_node or self._sort_out()
        release = Release(
            t,
            self.share,
            self.wirings[t].links[node] if with_links else None,
            self._relayed.for_node(node) if self._relayed else b"",
            unheard.get(node, ()),
            self.left,
            addresses,
            suspects.get(node, ()),
            self._fallen,
            self.received[node] if self.received else b"",
        )
        self._send(tenant.token, release)

    def excuse(self, seats: list[Seat]) -> None:
        """Spare the others the deadline in each round that was released with these, of one post."""
        nodes, post = tuple(seat.node for seat in seats), self.posts[seats[0].tenant]
        post.fallen += nodes
        if len(post.fallen) == len(post.seats):
            del self.posts[seats[0].tenant]
        if self.wirings and self._network.route == "direct":
            for tenant in self.posts:
                self._send(tenant.token, Down(nodes, self.horizon))

    def recorded(self, played: Round, relayed: Relayed | None, suspects: Ints) -> None:
        self.wirings.pop(played.t, None)
        self._relayed, self._suspects, self.left, self.joined = relayed, suspects, (), set()
        self._by_node = None
        if not self._network.lookahead:  # else the nodes have gone on with what they heard
            self._missed = played.missed
            whole = played.live is played.members
            self._fallen = (
                () if whole else tuple(np.flatnonzero(played.members & ~played.live).tolist())
            )

    def _sort_out(self) -> tuple[dict[int, tuple[int, ...]], ...]:
        """Whom each lone node did not hear, and who did not hear it."""
        lists = self._missed[:, ::-1], self._suspects
        if crews := [post.mask for tenant, post in self.posts.items() if tenant.shared]:
            alone = ~np.any(crews, axis=0)
            lists = lists[0][alone[lists[0][:, 0]]], lists[1][alone[lists[1][:, 0]]]
        self._by_node = tuple(map(group, lists))
        return self._by_node

    def _for_crew(
        self,
        t: int,
        post: Post,
        entering: Iterable[int],
        with_links: bool,
        addresses: dict[str, str] | None,
    ) -> CrewRelease:
        links, suspects = None, self._suspects
        if with_links:
            plan = self.wirings[t].plan
            touching = post.mask[plan.sources] | post.mask[plan.targets]
            links = tuple(x[touching].tobytes() for x in (plan.sources, plan.targets, plan.weights))
        if len(suspects):
            suspects = suspects[post.mask[suspects[:, 0]] & ~post.mask[suspects[:, 1]]]
        # After a stop, a crew no longer has the messages between its own nodes.
        relayed = self._relayed and self._relayed.for_crew(post.mask, t == self.gathered)
        return CrewRelease(
            t,
            self.share,
            tuple(each for node in sorted(entering) for each in (node, post.seats[node].life)),
            links,
            relayed or (b"", b""),
            self.left,
            addresses,
            tuple(suspects[:: 1 + len(suspects) // MOST_SUSPECTS, 1].tolist()),
            self._fallen,
            {str(node): self.received[node] for node in post.seats} if self.received else {},
        )
