"""The arrivals of the open round: who is still awaited, and then what the record is to hold."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from dualcast.broker.barrier.plans import Wiring
from dualcast.broker.barrier.relay import Relayed
from dualcast.broker.barrier.reports import ReportChecks, Reporters
from dualcast.broker.barrier.shards import Shard, mask
from dualcast.broker.membership.roster import Lease, Process
from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.protocol.messages import Arrive
from dualcast.core.record.format import NO_MISSES, NONE_STALE, orphans_among, stale_order
from dualcast.core.record.layout import Layout
from dualcast.core.scenario.schema import Scenario


class Reported(NamedTuple):
    """As in a `Round`, but for the last two."""

    late: int
    dropped: int
    live: Bools
    missed: Ints
    tapes: dict[int, bytes]
    entries: Floats | None
    stale: Ints
    orphans: bytes
    relayed: Relayed | None
    suspects: Ints  # the misses that no fault explains


class Arrivals:
    def __init__(self, scenario: Scenario, absent: Callable[[list[Lease]], None]) -> None:
        """`absent` gets the members that a process has left out of its report."""
        self._scenario, self._network, self._absent = scenario, scenario.network, absent
        self.awaited: set[int] = set()
        # With each, those of its shard that had been dropped when it came.
        self._early: dict[int, dict[Process, tuple[Arrive, Shard, Reporters, tuple[int, ...]]]] = {}

    def equip(self, layout: Layout) -> None:
        self._layout, self._checks = layout, ReportChecks(self._scenario, layout)

    def open(self, wiring: Wiring, playing: Iterable[int]) -> None:
        self._wiring, self.awaited, self.first_at = wiring, set(playing), math.inf
        self._taken: dict[bytes, tuple[Arrive, Shard]] = {}
        self._void: list[int] = []  # reported, but dropped before that

    def keep(self, process: Process, arrival: Arrive, shard: Shard, wiring: Wiring) -> bool:
        """One of a later round. False if it is malformed."""
        if reporters := self._checks.reporters(arrival, shard, wiring):
            self._early.setdefault(arrival.t, {})[process] = arrival, shard, reporters, shard.fallen
        return reporters is not None

    def holds(self, process: Process, t: int) -> bool:
        return process in self._early.get(t, ())

    def take_early(self, t: int, live_before: Bools, now: float) -> None:
        """A dropped node's rounds count up to the first that is missing."""
        for arrival, shard, reporters, fallen in self._early.pop(t, {}).values():
            fallen += tuple(node for node in shard.fallen if not live_before[node])
            self._enter(arrival, shard, reporters, fallen, now)

    def take(self, arrival: Arrive, shard: Shard, now: float) -> bool:
        """False if it is malformed."""
        if reporters := self._checks.reporters(arrival, shard, self._wiring):
            self._enter(arrival, shard, reporters, shard.fallen, now)
        return reporters is not None

    def _enter(
        self, arrival: Arrive, shard: Shard, reporters: Reporters, fallen: Iterable[int], now: float
    ) -> None:
        if arrival.nodes:
            self._taken[arrival.nodes] = arrival, shard
        self._void += fallen
        if absent := [shard.leases[node] for node in reporters.absent if node in self.awaited]:
            self._absent(absent)
        self.first_at = min(self.first_at, now)
        self.awaited.difference_update(shard.leases)

    def close(self, members: Bools) -> Reported:
        taken = [self._taken[key] for key in sorted(self._taken)]  # so the layout knows the order
        # Each field of `every` is the tuple of all the arrivals' own.
        every: Any = Arrive._make(zip(Arrive(0), *[each for each, _ in taken], strict=True))
        nodes, live = _numbers(every.nodes), members
        if self._void or len(nodes) < np.count_nonzero(members):
            live = mask(set(nodes.tolist()).difference(self._void), len(members))
        entries = relayed = None
        if not self._scenario.private:
            entries = self._layout.joined(nodes, b"".join(every.entries), live)
        if self._network.is_carried:
            sent = [(self._wiring.outward.of(shard)[0], each.sent) for each, shard in taken]
            relayed = Relayed.of(sent, live)
        tapes = {int(i): tape for own in every.tapes for i, tape in own.items() if live[int(i)]}
        missed, stale, suspects = NO_MISSES, NONE_STALE, NO_MISSES
        if live is not members or any(every.missed) or any(every.stale):
            missed, stale, suspects = self._traffic(every, live)
        orphans = b""
        if live is not members and self._network.lookahead:
            orphans = orphans_among(every.heard, stale, live)
        counts = sum(every.late), sum(every.dropped)
        return Reported(*counts, live, missed, tapes, entries, stale, orphans, relayed, suspects)

    def _traffic(self, every: Any, live: Bools) -> tuple[Ints, Ints, Ints]:
        plan, stale = self._wiring.plan, _numbers(every.stale).reshape(-1, 3)
        heard, listening = live[plan.sources], live[plan.targets]
        told = plan.mark(_numbers(every.missed))
        if self._network.lookahead:  # the receivers have gone on with what they heard
            used = plan.pairs(~(told | heard))
            stale = np.concatenate((stale, np.column_stack((used, 0 * used[:, 0]))))
        else:
            stale = stale[live[stale[:, 0]]]
        stale, suspects = stale[live[stale[:, 1]]], NO_MISSES
        if any(every.absent) and self._network.route == "direct":
            suspects = plan.pairs(plan.mark(_numbers(every.absent)) & heard & listening)
        return plan.pairs((told | ~heard) & listening), stale[stale_order(stale)], suspects


def _numbers(packed: Iterable[bytes]) -> Ints:
    return np.frombuffer(b"".join(packed), np.int64)
