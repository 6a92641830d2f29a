"""One round's weighted graph."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Plan:
    """Edge e lets `targets[e]` hear `sources[e]` with `weights[e]`, the paper's W[target, source].

    Edges are sorted by source, then target. A node's own weight is what its in-edges leave.
    """

    sources: Ints
    targets: Ints
    weights: Floats

    @classmethod
    def of(cls, edges: Mapping[tuple[int, int], float]) -> "Plan":
        """From the weight of each (source, target)."""
        pairs = sorted(edges)
        sources, targets = np.array(pairs, dtype=np.int64).reshape(-1, 2).T.copy()
        return cls(sources, targets, np.array([edges[pair] for pair in pairs], dtype=np.float64))

    @cached_property
    def by_target(self) -> Ints:
        """The order that sorts the edges by target, then source."""
        return np.argsort(self.targets, kind="stable")

    def pairs(self, edges: Bools) -> Ints:
        """The (source, target) of the marked edges."""
        return np.stack((self.sources[edges], self.targets[edges]), axis=1)

    def mark(self, keys: Ints) -> Bools:
        """The edges that have one of these keys."""
        marked, rising = np.zeros(len(self.sources), dtype=np.bool_), self.rising_keys
        if len(rising):
            places = np.minimum(rising.searchsorted(keys), len(rising) - 1)
            marked[self.by_target[places[rising[places] == keys]]] = True
        return marked

    @cached_property
    def keys(self) -> Ints:
        return link_keys(self.sources, self.targets)

    @cached_property
    def rising_keys(self) -> Ints:
        return self.keys.take(self.by_target)


def link_keys(sources: Ints, targets: Ints) -> Ints:
    """One number a link, which sorts by target, then source."""
    return targets << 32 | sources


def sources_of(packed: bytes) -> Sequence[int]:
    """Of keys as they travel."""
    return memoryview(packed).cast("i")[::2]


def link_ends(keys: Ints) -> tuple[Ints, Ints]:
    return keys & 0xFFFFFFFF, keys >> 32
