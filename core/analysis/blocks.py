"""Some rounds of a record as arrays. A run is read a block at a time, and never held whole."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.record.layout import Layout


class Truth(Protocol):
    """The part of a `Problem` that turns what was recorded into what users are shown."""

    def outputs(self, rounds: Ints, points: Floats) -> Floats: ...

    def true_values(self, rounds: Ints, points: Floats, shares: Floats, read: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Block:
    """B rounds in a row, with the meanings of a `Run`'s arrays. Each is made when first asked for.

    Points are (B, Σp): the coordinates of all the nodes, node after node.
    """

    problem: Truth
    layout: Layout
    rows: slice
    entries: Floats
    live: Bools
    shares: Floats

    @property
    def rounds(self) -> Ints:
        return np.arange(self.rows.start, self.rows.stop) + 1

    @cached_property
    def decisions(self) -> Floats:
        return self.problem.outputs(self.rounds, self.layout.all_decisions(self.entries))

    @cached_property
    def reached(self) -> Floats:
        if not self.layout.extended:
            return self.decisions
        return self.problem.outputs(self.rounds, self.layout.all_reached(self.entries))

    @cached_property
    def values(self) -> Floats:
        """(B, n, 1 + m), the loss first."""
        read = self.layout.played_values(self.entries)
        true = self.problem.true_values(self.rounds, self.reached, self.shares, read)
        return read if true is read else np.where(self.live[..., None], true, np.nan)

    @property
    def losses(self) -> Floats:
        return self.values[..., 0]

    @property
    def constraints(self) -> Floats:
        return self.values[..., 1:]

    @cached_property
    def duals(self) -> Floats:
        return self.layout.duals(self.entries)

    @cached_property
    def prices(self) -> Floats:
        """(B, m), the mean of the live nodes' multipliers; 0 if none is live."""
        up = np.maximum(self.live.sum(axis=1, keepdims=True), 1)
        prices: Floats = np.nansum(self.duals, axis=1) / up
        return prices

    @property
    def pooled_duals(self) -> Floats:
        """(B, Problem.pooled), the live nodes' means."""
        return self.layout.pooled_duals(self.entries)

    @property
    def samples(self) -> Floats:
        return np.nan_to_num(self.layout.counts(self.entries))

    @cached_property
    def rises(self) -> Floats:
        """(B, n, 1 + m): each second measurement less the first; NaN where none was taken."""
        first = self.layout.played_values(self.entries)
        rises = self.layout.second_values(self.entries) - first
        return np.where(self.samples[..., None] > 1, rises, np.nan)
