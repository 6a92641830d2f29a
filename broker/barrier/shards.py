"""The members that one process plays, and its part of what is known of every node."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from dualcast.broker.membership.roster import Lease
from dualcast.core.arrays import Bools, Ints


class Shard:
    """It lasts until the members change."""

    def __init__(self, nodes: int) -> None:
        self._nodes = nodes
        self.leases: dict[int, Lease] = {}
        self.fallen: tuple[int, ...] = ()

    @cached_property
    def mask(self) -> Bools:
        return mask(self.leases, self._nodes)

    @cached_property
    def runs(self) -> list[tuple[int, int]]:
        """The first id of each unbroken run, and the one after its last."""
        firsts = sorted(node for node in self.leases if node - 1 not in self.leases)
        ends = sorted(node + 1 for node in self.leases if node + 1 not in self.leases)
        return list(zip(firsts, ends, strict=True))


class ByNode:
    """Arrays whose rows belong to nodes in rising order, packed once and then cut as bytes."""

    def __init__(self, owners: Ints, nodes: int, *arrays: np.ndarray) -> None:
        self._starts: list[int] = owners.searchsorted(np.arange(nodes + 1)).tolist()
        self._packed = [(each.tobytes(), each[:1].nbytes) for each in arrays]

    def of(self, shard: Shard) -> tuple[bytes, ...]:
        starts = self._starts
        if len(shard.runs) == 1:
            a, b = starts[shard.runs[0][0]], starts[shard.runs[0][1]]
            return tuple([packed[a * size : b * size] for packed, size in self._packed])
        return tuple(
            b"".join([packed[starts[a] * size : starts[b] * size] for a, b in shard.runs])
            for packed, size in self._packed
        )


def mask(nodes: Iterable[int], count: int) -> Bools:
    marked = np.zeros(count, dtype=np.bool_)
    marked[list(nodes)] = True
    return marked
