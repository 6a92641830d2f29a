"""The messages of one round that the broker carries, from the arrivals to the next releases."""

from collections.abc import Iterable

import numpy as np

from dualcast.broker.barrier.shards import ByNode, Shard
from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.model.plan import link_ends


class Relayed:
    def __init__(self, keys: Ints, payloads: Floats, nodes: int) -> None:
        """The keys rise."""
        self.keys, self.payloads = keys, payloads
        self._by_target = ByNode(keys >> 32, nodes, keys, payloads)

    @classmethod
    def of(cls, sent: Iterable[tuple[bytes, bytes]], live: Bools) -> "Relayed":
        """From the keys and payloads of each process. Only the live nodes' count."""
        packed_keys, packed = map(b"".join, zip((b"", b""), *sent, strict=True))
        keys = np.frombuffer(packed_keys, np.int64)
        order = keys.argsort()
        if not live.all():
            order = order[live[link_ends(keys[order])[0]]]
        payloads = np.frombuffer(packed).reshape(len(keys), len(packed) // (len(packed_keys) or 8))
        return cls(keys.take(order), payloads.take(order, axis=0), len(live))

    def to(self, shard: Shard) -> tuple[bytes, ...]:
        return self._by_target.of(shard)
