"""Where each node's numbers lie in a recorded round."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dualcast.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Layout:
    """A round is one entry a node: p for the point played, K·(1 + m) values, m multipliers."""

    domains: Sequence[dict[str, Any]]  # as `describe` gives them
    bounds: Sequence[float | None]
    senses: Sequence[str]
    measurements: int

    @cached_property
    def dimensions(self) -> Ints:
        return np.array([len(d["lower" if "lower" in d else "centre"]) for d in self.domains])

    @cached_property
    def starts(self) -> Ints:
        """Node i's entry runs from starts[i] up to starts[i + 1]."""
        m = len(self.senses)
        return np.concatenate(([0], np.cumsum(self.dimensions + self.measurements * (1 + m) + m)))

    @property
    def width(self) -> int:
        return int(self.starts[-1])

    def columns(self, nodes: Ints) -> Ints:
        """The entries' columns (B, w), for nodes of one dimension."""
        first = nodes[0]
        return self.starts[nodes, None] + np.arange(self.starts[first + 1] - self.starts[first])

    def decisions(self, rounds: Floats, node: int) -> Floats:
        return rounds[..., self.starts[node] : self.starts[node] + self.dimensions[node]]

    def values(self, rounds: Floats) -> Floats:
        """(..., n, K, 1 + m)"""
        shape = (self.measurements, 1 + len(self.senses))
        offsets = np.arange(shape[0] * shape[1]).reshape(shape)
        return rounds[..., (self.starts[:-1] + self.dimensions)[:, None, None] + offsets]

    def played_values(self, rounds: Floats) -> Floats:
        """(..., n, 1 + m), at the point played."""
        offsets = np.arange(1 + len(self.senses))
        return rounds[..., (self.starts[:-1] + self.dimensions)[:, None] + offsets]

    def duals(self, rounds: Floats) -> Floats:
        """(..., n, m)"""
        return rounds[..., self.starts[1:, None] + np.arange(-len(self.senses), 0)]
