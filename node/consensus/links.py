"""A batch's links, and sums over them that round alike in every batch."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Floats, Ints

DENSE_LINKS = 1 << 16
LINKS_A_LAYER = 200  # with fewer, a call for each layer costs more than it saves


class Links(NamedTuple):
    """Links of a batch, each row's in order of the peer's id."""

    rows: Ints
    peers: Ints
    weights: Floats  # (E, 1)

    def part(self, index: Ints) -> "Links":
        return Links(self.rows.take(index), self.peers.take(index), self.weights.take(index, 0))


class Heard(NamedTuple):
    """Payloads in any order. A link may be there more than once, with different ages."""

    links: Links
    payloads: Floats
    ages: Ints

    @staticmethod
    def together(parts: Sequence["Heard"]) -> "Heard":
        links = Links(*map(np.concatenate, zip(*(part.links for part in parts), strict=True)))
        payloads = np.concatenate([part.payloads for part in parts])
        return Heard(links, payloads, np.concatenate([part.ages for part in parts]))


def sum_by_row(values: Floats, links: Links, rows: int) -> Floats:
    """Add up the values (E, k) of each row's links, strictly in order."""
    if rows == 1 and len(values):
        return np.add.accumulate(values)[-1:]
    sums = np.empty((values.shape[1], rows))
    for column in range(values.shape[1]):
        sums[column] = np.bincount(links.rows, values[:, column], rows)
    return sums.T


class Layers:
    """Links laid out for many weighted sums: every row's first link, then every second, ...

    Rows are ranked by their count of links, so each layer covers a leading run of them and is
    added in one step. The order within a row, and so the rounding, is that of `sum_by_row`.
    """

    def __init__(self, links: Links, rows: int, width: int) -> None:
        counts = np.bincount(links.rows, minlength=rows)
        self._ranks = np.argsort(np.argsort(-counts, kind="stable"))
        depths = np.arange(len(links.rows)) - (np.cumsum(counts) - counts)[links.rows]
        order = np.lexsort((self._ranks[links.rows], depths))
        self._peers, self._weights = links.peers[order], links.weights[order].repeat(width, axis=1)
        self._terms, self._sums = np.empty((len(order), width)), np.empty((rows, width))
        ends = np.cumsum(np.bincount(depths))
        self._layers = [
            (self._sums[: len(part)], part) for part in np.split(self._terms, ends[:-1])
        ]
        self.total_weights = sum_by_row(links.weights, links, rows)

    @staticmethod
    def pays(links: Links) -> bool:
        return len(links.rows) > LINKS_A_LAYER * int(np.bincount(links.rows).max(initial=0))

    def weighted_sums(self, values: Floats) -> Floats:
        """Σ weight · values[peer] for each row, of values (rows, width)."""
        values.take(self._peers, axis=0, out=self._terms, mode="clip")  # "raise" would copy
        self._terms *= self._weights
        self._sums[:] = 0
        for sums, terms in self._layers:
            sums += terms
        return self._sums.take(self._ranks, axis=0)


class LinkTotals:
    """A running total for each link that has ever been used."""

    def __init__(self, rows: int, nodes: int, width: int) -> None:
        self._nodes, self._dense = nodes, rows * nodes <= DENSE_LINKS or rows == 1
        self._keys = np.arange(rows * nodes if self._dense else 0)
        self._values = np.zeros((len(self._keys), width))
        self._last: tuple[Links, Ints | slice] | None = None

    def get(self, links: Links) -> Floats:
        slots = self._slots(links)
        return self._values if isinstance(slots, slice) else self._values.take(slots, axis=0)

    def put(self, links: Links, totals: Floats) -> None:
        slots = self._slots(links)
        if isinstance(slots, slice):
            self._values = totals.copy()
        else:
            self._values[slots] = totals

    def of_row(self, row: int) -> tuple[Ints, Floats]:
        """The peers with which a row has a total, and the totals."""
        first, end = np.searchsorted(self._keys, [row * self._nodes, (row + 1) * self._nodes])
        values = self._values[first:end]
        used = ((values != 0) | np.signbit(values)).any(axis=1)
        return self._keys[first:end][used] % self._nodes, values[used]

    def drop(self, peer: int, own_row: int | None) -> tuple[Ints, Floats]:
        """Zero all totals with a peer, and those of its own row. Return the former, with rows."""
        rows, peers = np.divmod(self._keys, self._nodes)
        dropped = rows[peers == peer], self._values[peers == peer]
        self._values[(peers == peer) | (rows == own_row)] = 0
        return dropped

    def _slots(self, links: Links) -> Ints | slice:
        if self._last is None or self._last[0] is not links:
            keys = links.rows * self._nodes + links.peers
            self._last = links, keys if self._dense else self._find(keys)
        return self._last[1]

    def _find(self, keys: Ints) -> Ints | slice:
        slots = np.searchsorted(self._keys, keys)
        new = np.append(self._keys, -1)[slots] != keys
        if new.any():
            self._keys = np.insert(self._keys, slots[new], keys[new])
            self._values = np.insert(self._values, slots[new], 0, axis=0)
            slots = np.searchsorted(self._keys, keys)
        return slice(None) if len(keys) == len(self._keys) else slots
