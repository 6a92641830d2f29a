"""Whether an `Arrive` is sound. Nothing that fails here reaches the record or another node."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dualcast.broker.barrier.plans import Wiring
from dualcast.broker.barrier.shards import Shard
from dualcast.core.model.plan import link_ends
from dualcast.core.protocol.codec import finite
from dualcast.core.protocol.messages import Arrive
from dualcast.core.record.layout import Layout
from dualcast.core.scenario.schema import Scenario

MOST_COUNTED = 1 << 31


class Reporters(NamedTuple):
    nodes: frozenset[int]
    size: int  # of their entries, in bytes
    absent: tuple[int, ...]  # the shard's other members


class ReportChecks:
    def __init__(self, scenario: Scenario, layout: Layout) -> None:
        self._private, self._network, self._layout = scenario.private, scenario.network, layout
        self._tells_points = scenario.private and bool(scenario.problem.coupled_by)
        self._tells_heard = scenario.network.lookahead > 0 and not scenario.private
        self._width = 0  # of a payload, once one has come
        self._reporters = lru_cache(2 * len(layout.domains))(self._read_reporters)

    def reporters(self, arrival: Arrive, shard: Shard, wiring: Wiring) -> Reporters | None:
        """None if it is malformed."""
        t, nodes, entries, tapes, late, dropped, missed, absent, stale, sent, heard = arrival
        found = self._reporters(shard, nodes)
        sound = (
            found is not None
            and len(entries) == found.size
            and finite(entries)
            and 0 <= late < MOST_COUNTED
            and 0 <= dropped < MOST_COUNTED
            and (not (tapes or self._tells_points) or self._are_tapes(tapes, found))
            and (not (missed or absent) or all(_lead_to(k, found) for k in (missed, absent)))
            and (not stale or self._could_be_stale(t, stale, found))
            and (not heard or self._tells_heard)
        )
        if sound and nodes and self._network.is_carried:
            sound = self._are_payloads(wiring.outward.of(shard)[0], sent)
        elif sound and nodes and self._tells_heard:
            sound = len(heard) == 3 and len(heard[0]) == len(heard[1])
            sound = sound and self._are_payloads(heard[0], heard[2])
        return found if sound else None

    def _read_reporters(self, shard: Shard, packed: bytes) -> Reporters | None:
        nodes = frozenset(() if len(packed) % 8 else memoryview(packed).cast("q"))
        if 8 * len(nodes) != len(packed) or not nodes <= shard.leases.keys():
            return None
        size = 0 if self._private else sum(map(self._layout.sent_size, nodes))
        return Reporters(nodes, size, tuple(sorted(shard.leases.keys() - nodes)))

    def _are_tapes(self, tapes: dict[str, bytes], found: Reporters) -> bool:
        if self._tells_points:
            sizes = {str(node): 8 * self._layout.dimensions[node] for node in found.nodes}
            return all(map(finite, tapes.values())) and sizes == {i: len(tapes[i]) for i in tapes}
        own = set(map(str, found.nodes))
        return all(node in own and not len(tape) % 16 for node, tape in tapes.items())

    def _could_be_stale(self, t: int, packed: bytes, found: Reporters) -> bool:
        if len(packed) % 24:
            return False
        numbers = memoryview(packed).cast("q").tolist()
        sources, targets, ages = (numbers[k::3] for k in range(3))
        return (
            0 <= min(sources) <= max(sources) < len(self._layout.domains)
            and 0 < min(ages) <= max(ages) <= min(self._network.max_age, t - 1)
            and found.nodes.issuperset(targets)
        )

    def _are_payloads(self, keys: bytes, payloads: bytes) -> bool:
        width = self._width or len(payloads) // max(len(keys), 1)
        if len(keys) % 8 or len(payloads) != width * len(keys) or (keys and not width):
            return False
        if sound := finite(payloads):
            self._width = width
        return sound


def _lead_to(keys: bytes, found: Reporters) -> bool:
    if len(keys) % 8:
        return False
    return found.nodes.issuperset(link_ends(np.frombuffer(keys, np.int64))[1].tolist())
