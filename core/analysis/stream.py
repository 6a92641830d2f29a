"""Going through a run's rounds in blocks, and the sums that one such pass leaves."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dualcast.core.analysis.blocks import Block
from dualcast.core.analysis.presence import EVERY
from dualcast.core.arrays import Floats

# A block has about so many numbers, and no more rounds than this.
BLOCK_NUMBERS, BLOCK_ROUNDS = 1 << 18, 2048


class Tally(NamedTuple):
    """What nearly every score needs. Nodes that are down count as 0."""

    loss: Floats  # (T,), summed over the nodes, as are the next three
    loss_size: Floats  # (T,), of |loss|
    constraints: Floats  # (T, m)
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
            tally.constraints[rows] = _known(block.constraints).sum(axis=1)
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
