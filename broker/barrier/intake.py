"""Who is still awaited in the open round, and what has come for later ones. No sockets or clock."""

import math
from collections.abc import Callable

import numpy as np

from dualcast.broker.barrier.arrivals import Arrivals, mask
from dualcast.broker.barrier.releases import Post
from dualcast.broker.membership.roster import Seat, Tenant
from dualcast.core.arrays import Bools
from dualcast.core.protocol.messages import Arrive, CrewArrive

Arrival = Arrive | CrewArrive


class Intake:
    arrivals: Arrivals  # once the layout is known

    def __init__(self, absent: Callable[[list[Seat]], None]) -> None:
        """`absent` gets the members that a crew has left out of its report."""
        self._absent = absent
        self.awaited: set[int] = set()
        self.first_at = math.inf
        # With each, those of its post that had been dropped when it came.
        self._early: dict[int, dict[Tenant, tuple[Arrival, Post, tuple[int, ...]]]] = {}

    def open(self, playing: set[int]) -> None:
        self.awaited, self.first_at = playing, math.inf

    def keep(self, tenant: Tenant, arrival: Arrival, post: Post) -> None:
        self._early.setdefault(arrival.t, {})[tenant] = arrival, post, post.fallen

    def holds(self, tenant: Tenant, t: int) -> bool:
        return tenant in self._early.get(t, ())

    def take_early(self, t: int, live_before: Bools, now: float) -> None:
        """A dropped node's rounds count up to the first that is missing."""
        for arrival, post, fallen in self._early.pop(t, {}).values():
            fallen += tuple(node for node in post.fallen if not live_before[node])
            if type(arrival) is CrewArrive or not fallen:
                self.take(arrival, post, fallen, now)

    def take(self, arrival: Arrival, post: Post, fallen: tuple[int, ...], now: float) -> bool:
        """False if it is malformed."""
        if isinstance(arrival, CrewArrive):
            counting = post.mask & ~mask(fallen, len(post.mask)) if fallen else post.mask
            if not self.arrivals.add_crew(arrival, post.mask, counting):
                return False
            absent = np.flatnonzero(counting & ~self.arrivals.live).tolist()
            if seats := [post.seats[node] for node in absent if node in self.awaited]:
                self._absent(seats)
        elif not self.arrivals.add(next(iter(post.seats)), arrival):
            return False
        self.first_at = min(self.first_at, now)
        self.awaited.difference_update(post.seats)
        return True
