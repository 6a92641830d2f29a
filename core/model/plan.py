"""One round's weighted graph."""

from collections.abc import Mapping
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

    def mark(self, pairs: Ints) -> Bools:
        """The reverse of `pairs`."""
        return np.isin(self.keys, link_keys(*pairs.T))

    @cached_property
    def keys(self) -> Ints:
        return link_keys(self.sources, self.targets)

    def out_starts(self, nodes: int) -> list[int]:
        """Node i's out-edges are those from starts[i] up to starts[i + 1]."""
        return _starts(self.sources, nodes)

    def in_starts(self, nodes: int) -> list[int]:
        """The same for in-edges, in the order `by_target`."""
        return _starts(self.targets, nodes)


def link_keys(sources: Ints, targets: Ints) -> Ints:
    """One number a link, which sorts by target, then source."""
    return targets << 32 | sources


def link_ends(keys: Ints) -> tuple[Ints, Ints]:
    return keys & 0xFFFFFFFF, keys >> 32


def _starts(ends: Ints, nodes: int) -> list[int]:
    return [0, *np.cumsum(np.bincount(ends, minlength=nodes)).tolist()]
