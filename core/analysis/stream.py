"""A run's rounds as arrays. It is read a block at a time, and never held whole."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.record.layout import Layout

EVERY = slice(None)
# A block has about so many numbers, and no more rounds than this.
BLOCK_NUMBERS, BLOCK_ROUNDS = 1 << 18, 2048


class Presence:
    """Stands for a mask (T, n). Its rows seldom change, so each distinct one is kept once."""

    def __init__(self, masks: Iterable[bytes], nodes: int, which: Ints) -> None:
        """`which` (T,) is each round's place among the `masks`."""
        self._masks = np.frombuffer(b"".join(masks), np.bool_).reshape(-1, nodes)
        self._sizes: Ints = self._masks.sum(axis=1)
        self._which, self.shape = which, (len(which), nodes)

    def __len__(self) -> int:
        return len(self._which)

    def __getitem__(self, rows: int | slice) -> Bools:
        return self._masks.take(self._which[rows], axis=0)

    def all(self) -> bool:
        return bool(self.complete.all())

    @cached_property
    def complete(self) -> Bools:
        """(T,), whether every node was there."""
        complete: Bools = self.counts() == self.shape[1]
        return complete

    def counts(self, rows: slice = EVERY) -> Ints:
        """The number of nodes in each of these rounds."""
        return self._sizes[self._which[rows]]

    def rounds_up(self, rows: slice | Ints = EVERY) -> Ints:
        """(n,), the number of these rounds that each node was there for."""
        times = np.bincount(self._which[rows], minlength=len(self._masks))
        up: Ints = np.einsum("k,kn->n", times, self._masks)
        return up


Live = Bools | Presence  # take some rows at a time, as all of them may not fit in memory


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


class Tally(NamedTuple):
    """What nearly every score needs. Nodes that are down count as 0."""

    loss: Floats  # (T,), summed over the nodes, as are the next three
    loss_size: Floats  # (T,), of |loss|
    constraints: Floats  # (T, m); NaN in a round for which the problem cannot tell
    price: Floats  # (T,), of the first constraint's multipliers
    node_loss: Floats  # (n,), summed over the rounds, as are the next two
    reached: Floats  # (Σp,)
    behind: Floats  # (Σp,), of |set-point − point reached|
    highest: Floats  # (Σp,), of the points reached; at least 0


@dataclass(frozen=True, eq=False)
class Stream:
    """Each call reads the record again, so ask for much at once."""

    read: Callable[[slice], Block]
    rounds: int
    width: int  # the numbers in a round

    @property
    def stride(self) -> int:
        """The rounds in a block."""
        return min(max(BLOCK_NUMBERS // self.width, 1), BLOCK_ROUNDS)

    def blocks(self, rows: slice = EVERY, overlap: int = 0) -> Iterator[Block]:
        """Each but the first begins with the last `overlap` rounds of the one before.

        There is at least one, so that even a run with no rounds gives arrays of the right shape.
        """
        first, stop, _ = rows.indices(self.rounds)
        for start in range(first, max(stop - overlap, first + 1), self.stride):
            yield self.read(slice(start, min(start + self.stride + overlap, stop)))

    def by_round(self, measure: Callable[[Block], Floats], rows: slice = EVERY) -> Floats:
        """What `measure` gives for each round of a block (B, ...), for all of these rounds."""
        first, stop, _ = rows.indices(self.rounds)
        whole = np.empty(0)
        for block in self.blocks(rows):
            part = measure(block)
            if block.rows.start == first:
                whole = np.empty((stop - first, *part.shape[1:]))
            whole[block.rows.start - first : block.rows.stop - first] = part
        return whole

    def total(
        self, measure: Callable[[Block], Floats], rows: slice = EVERY, overlap: int = 0
    ) -> Floats:
        """The same, summed over the rounds. NaN counts as 0."""
        parts = (np.nansum(measure(block), axis=0) for block in self.blocks(rows, overlap))
        return np.asarray(sum(parts))

    def tally(self) -> Tally:
        layout = self.read(slice(0, 0)).layout
        m, nodes, coordinates = len(layout.senses), len(layout.domains), layout.dimensions.sum()
        (loss, size, price), constraints = np.empty((3, self.rounds)), np.empty((self.rounds, m))
        reached, behind, highest = np.zeros((3, coordinates))
        tally = Tally(loss, size, constraints, price, np.zeros(nodes), reached, behind, highest)
        for block in self.blocks():
            rows, known = block.rows, _known(block.losses)
            tally.loss[rows], tally.loss_size[rows] = known.sum(axis=1), np.abs(known).sum(axis=1)
            tally.constraints[rows] = np.where(block.live[..., None], block.constraints, 0).sum(1)
            tally.price[rows] = _known(block.duals[..., :1]).sum(axis=(1, 2))
            tally.node_loss[:] += known.sum(axis=0)
            reached = _known(block.reached)
            tally.reached[:] += reached.sum(axis=0)
            np.maximum(tally.highest, reached.max(axis=0, initial=0), out=tally.highest)
            if block.reached is not block.decisions:
                tally.behind[:] += np.nansum(np.abs(block.decisions - block.reached), axis=0)
        return tally


def _known(values: Floats) -> Floats:
    missing = np.isnan(values)
    return np.where(missing, 0.0, values) if missing.any() else values
