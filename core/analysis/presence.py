"""Which nodes were there in each round."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from dualcast.core.arrays import Bools, Ints

EVERY = slice(None)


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
