"""The exchange between neighbours, for a batch of nodes, whatever carries it.

A learner's message has averaged columns, then tracked ones. On a link it becomes a *payload*:
a flag, the averaged columns, and for each tracked column the total ever sent on that link.

Averaged: mixed = (1 − Σⱼ W[i,j]) own + Σⱼ W[i,j] theirs, over the payloads that came, so the
weight of one that did not stays with the receiver.

Tracked: a node holds y = its column + all received − all sent, and sends W[j,i]·y to j. The y's
add up to the columns' sum and even out, so each follows the mean. Because a payload carries the
running total, the next one through makes up for any that were lost.

A node that joins late *listens* first: its flag is 0, which tells neighbours to ignore its
averaged columns, until it has taken on theirs.
"""

from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Floats, Ints
from dualcast.node.learners.base import side_by_side

LISTENING_ROUNDS = 10  # then a joiner that has heard no one trusts itself
DENSE_LINKS = 1 << 16


class Links(NamedTuple):
    """Links of a batch, each row's in order of the peer's id."""

    rows: Ints
    peers: Ints
    weights: Floats  # (E, 1)


class Totals:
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


class Mixer:
    def __init__(self, rows: int, nodes: int, tracked: int) -> None:
        self._rows, self._tracked = rows, tracked
        self._flag = np.ones((rows, 1))
        self._listening: Ints | None = None  # rounds left, for each row
        self._heard: tuple[Links | None, Floats] = None, np.empty(0)  # in-weights, by row
        self._balance = np.zeros((rows, tracked))  # received − sent
        self._sent, self._received = (Totals(rows if tracked else 0, nodes, tracked) for _ in "sr")

    def send(self, message: Floats, links: Links) -> tuple[Floats, Floats]:
        """The part of the payloads that is one for each row, and the part for each link."""
        split = message.shape[1] - self._tracked
        self._common = side_by_side(self._flag, message[:, :split])
        self._own = message[:, split:]
        if not self._tracked:
            return self._common, links.weights[:, :0]
        before = self._sent.get(links)
        after = before + links.weights * (self._own + self._balance).take(links.rows, axis=0)
        self._balance = self._balance - self._sum(after - before, links)
        self._sent.put(links, after)
        return self._common, after

    def receive(self, links: Links, common: Floats, totals: Floats) -> Floats:
        """Mix the payloads that came, in their two parts, into the message last sent."""
        return self._mix(links, self._sum(links.weights * common[:, :1] * common, links), totals)

    def receive_from_rows(self, links: Links, totals: Floats) -> Floats:
        """The same bits as `receive`, sooner, when every peer is a row of this batch."""
        columns = self._common.T
        weights = links.weights[:, 0]
        sums = np.empty_like(columns)
        if self._listening is not None:
            weights = weights * columns[0].take(links.peers)
        if self._heard[0] is not links or self._listening is not None:
            known = links if self._listening is None else None
            self._heard = known, np.bincount(links.rows, weights, self._rows)
        sums[0] = self._heard[1]
        for column in range(1, len(columns)):
            terms = columns[column].take(links.peers, mode="clip")  # skips the bounds check
            terms *= weights
            sums[column] = np.bincount(links.rows, terms, self._rows)
        return self._mix(links, sums.T, totals)

    def forget(self, peer: int, own_row: int | None = None) -> None:
        """Undo all that passed to and from a node that has left. It may be a row of this batch."""
        if self._tracked:
            rows, sent = self._sent.drop(peer, own_row)
            self._balance[rows] += sent
            rows, received = self._received.drop(peer, own_row)
            self._balance[rows] -= received
            if own_row is not None:
                self._balance[own_row] = 0

    def begin_listening(self, row: int) -> None:
        if self._listening is None:
            self._listening = np.zeros(self._rows, dtype=np.int64)
        self._listening[row], self._flag[row] = LISTENING_ROUNDS, 0

    def _mix(self, links: Links, sums: Floats, totals: Floats) -> Floats:
        """`sums` holds the weight of all that each row heard, then the weighted columns."""
        if self._listening is not None:
            sums = self._listen(self._listening, sums)
        averaged: Floats = np.maximum(1 - sums[:, :1], 0.0) * self._common[:, 1:] + sums[:, 1:]
        if not self._tracked:
            return averaged
        self._balance = self._balance + self._sum(totals - self._received.get(links), links)
        self._received.put(links, totals)
        return side_by_side(averaged, self._own + self._balance)

    def _listen(self, left: Ints, sums: Floats) -> Floats:
        adopting = (left[:, None] > 0) & (sums[:, :1] > 0)
        left = np.where(adopting[:, 0], 0, np.maximum(left - 1, 0))
        self._flag = (left[:, None] == 0).astype(np.float64)
        self._listening = left if left.any() else None
        return sums / np.where(adopting, sums[:, :1], 1.0)

    def _sum(self, values: Floats, links: Links) -> Floats:
        """Add up each row's links strictly in order, so that every batch rounds alike."""
        if self._rows == 1 and len(values):
            return np.add.accumulate(values)[-1:]
        sums = np.empty((self._rows, values.shape[1]))
        for column in range(values.shape[1]):
            sums[:, column] = np.bincount(links.rows, values[:, column], self._rows)
        return sums
