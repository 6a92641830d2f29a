"""The exchange between neighbours, for a batch of nodes, whatever carries it.

A learner's message has averaged columns, then tracked ones. On a link it becomes a *payload*:
a flag, the averaged columns, and for each tracked column the total ever sent on that link.

Averaged: mixed = (1 − Σⱼ W[i,j]) own + Σⱼ W[i,j] theirs, over the payloads that came, so the
weight of one that did not stays with the receiver.

Tracked: a node holds y = its column + all received − all sent, and sends W[j,i]·y to j. The y's
add up to the columns' sum and even out, so each follows the mean. Because a payload carries the
running total, the next one through makes up for any that were lost.

A *stale* payload, which has missed its round, enters with the weight that it was sent with. The
weights of one round are scaled down if they then add up to more than 1.

A node that joins late *listens* first: its flag is 0, which tells neighbours to ignore its
averaged columns, until it has taken on theirs.
"""

from collections.abc import Mapping

import numpy as np

from dualcast.core.arrays import Floats, Ints
from dualcast.core.model.problem import Data
from dualcast.node.consensus.links import Heard, Layers, Links, LinkTotals, sum_by_row
from dualcast.node.learners.base import TINY, side_by_side

LISTENING_ROUNDS = 10  # then a joiner that has heard no one trusts itself
OVERWEIGHT = 1 + 1e-9  # less is rounding


class Mixer:
    def __init__(self, rows: int, nodes: int, tracked: int) -> None:
        self._rows, self._tracked = rows, tracked
        self._flag = np.ones((rows, 1))
        self._listening: Ints | None = None  # rounds left, for each row
        self._last_links: Links | None = None
        self._repeats = 0
        self._layers: Layers | None = None  # once the same links come again
        self._balance = np.zeros((rows, tracked))  # received − sent
        self._sent, self._received = (
            LinkTotals(rows if tracked else 0, nodes, tracked) for _ in "sr"
        )
        self._newest = LinkTotals(rows if tracked else 0, nodes, 1)  # the round of `_received`

    def send(
        self, message: Floats, links: Links, told: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The part of the payloads that is one for each row, and the part for each link.

        `told` is the message as the neighbours get it, if a fault has falsified it.
        """
        split = message.shape[1] - self._tracked
        self._common = self._told = side_by_side(self._flag, message[:, :split])
        if told is not None:
            self._told = side_by_side(self._flag, told[:, :split])
        self._own = message[:, split:]
        if not self._tracked:
            return self._told, links.weights[:, :0]
        before = self._sent.get(links)
        after = before + links.weights * (self._own + self._balance).take(links.rows, axis=0)
        self._balance = self._balance - sum_by_row(after - before, links, self._rows)
        self._sent.put(links, after)
        return self._told, after

    def receive(self, links: Links, payloads: Floats) -> Floats:
        """Mix the payloads that came into the message last sent."""
        split = self._common.shape[1]
        return self._receive(links, payloads[:, :split], payloads[:, split:])

    def receive_aged(self, t: int, heard: Heard) -> tuple[Floats, Floats]:
        """`receive`, for as long as any payload may yet come late. Also each row's mean age."""
        order = np.lexsort((-heard.ages, heard.links.peers, heard.links.rows))
        links, ages = heard.links.part(order), heard.ages[order]
        payloads = heard.payloads.take(order, 0)
        split = self._common.shape[1]
        weights = links.weights * payloads[:, :1]
        terms = np.column_stack((weights * payloads[:, :split], weights[:, 0] * ages))
        sums = sum_by_row(terms, links, self._rows)
        mean_age = sums[:, -1:] / np.maximum(sums[:, :1], TINY)
        sums = sums[:, :-1] / np.where(sums[:, :1] > OVERWEIGHT, sums[:, :1], 1.0)
        if self._tracked:  # only the newest running total on a link counts
            newest = np.ones(len(ages), dtype=np.bool_)
            newest[:-1] = (np.diff(links.rows) != 0) | (np.diff(links.peers) != 0)
            newest &= t - ages > self._newest.get(links)[:, 0]
            index = newest.nonzero()[0]
            links, payloads = links.part(index), payloads.take(index, axis=0)
            self._newest.put(links, t - ages[index, None].astype(np.float64))
        return self._mix(links, sums, payloads[:, split:]), mean_age

    def receive_from_rows(self, links: Links, totals: Floats) -> Floats:
        """The same bits as `receive`, sooner, when every peer is a row of this batch."""
        if links is not self._last_links:
            self._last_links, self._repeats, self._layers = links, 0, None
        self._repeats += 1
        if self._repeats == 2 and Layers.pays(links):
            self._layers = Layers(links, self._rows, self._common.shape[1] - 1)
        if self._layers is None or self._listening is not None:
            return self._receive(links, self._told.T.take(links.peers, axis=1).T, totals)
        sums = self._layers.weighted_sums(self._told[:, 1:])
        return self._mix(links, side_by_side(self._layers.total_weights, sums), totals)

    def forget(self, peer: int, own_row: int | None = None) -> None:
        """Undo all that passed to and from a node that has left. It may be a row of this batch."""
        if self._tracked:
            rows, sent = self._sent.drop(peer, own_row)
            self._balance[rows] += sent
            rows, received = self._received.drop(peer, own_row)
            self._balance[rows] -= received
            if own_row is not None:
                self._balance[own_row] = 0

    def begin_listening(self, rows: Ints) -> None:
        if self._listening is None:
            self._listening = np.zeros(self._rows, dtype=np.int64)
        self._listening[rows], self._flag[rows] = LISTENING_ROUNDS, 0

    def state(self, row: int) -> Data:
        """All that is known of a row, from its first `send` on."""
        totals = (self._sent, self._received, self._newest)
        return {
            "rows": [each[row] for each in (self._flag, self._balance, self._common, self._own)],
            "listening": 0 if self._listening is None else int(self._listening[row]),
            "totals": [each.of_row(row) for each in totals],
        }

    def restore(self, states: Mapping[int, Data]) -> None:
        """Give these rows, in rising order, what `state` gave. Nothing has been sent from them."""
        rows = np.array(list(states))
        flag, balance, common, own = map(
            np.array, zip(*(s["rows"] for s in states.values()), strict=True)
        )
        if not hasattr(self, "_common"):
            self._common, self._own = (np.zeros((self._rows, x.shape[1])) for x in (common, own))
        self._flag[rows], self._balance[rows] = flag, balance
        self._common[rows], self._own[rows] = common, own
        left = np.zeros(self._rows, np.int64) if self._listening is None else self._listening
        left[rows] = [state["listening"] for state in states.values()]
        self._listening = left if left.any() else None
        for k, totals in enumerate((self._sent, self._received, self._newest)):
            peers, values = zip(*(state["totals"][k] for state in states.values()), strict=True)
            links = Links(rows.repeat(list(map(len, peers))), *map(np.concatenate, (peers, values)))
            totals.put(links, links.weights)

    def _receive(self, links: Links, common: Floats, totals: Floats) -> Floats:
        sums = sum_by_row(links.weights * common[:, :1] * common, links, self._rows)
        return self._mix(links, sums, totals)

    def _mix(self, links: Links, sums: Floats, totals: Floats) -> Floats:
        """`sums` holds the weight of all that each row heard, then the weighted columns."""
        if self._listening is not None:
            sums = self._listen(self._listening, sums)
        averaged: Floats = np.maximum(1 - sums[:, :1], 0.0) * self._common[:, 1:] + sums[:, 1:]
        if not self._tracked:
            return averaged
        news = totals - self._received.get(links)
        self._balance = self._balance + sum_by_row(news, links, self._rows)
        self._received.put(links, totals)
        return side_by_side(averaged, self._own + self._balance)

    def _listen(self, left: Ints, sums: Floats) -> Floats:
        adopting = (left[:, None] > 0) & (sums[:, :1] > 0)
        left = np.where(adopting[:, 0], 0, np.maximum(left - 1, 0))
        self._flag = (left[:, None] == 0).astype(np.float64)
        self._listening = left if left.any() else None
        return sums / np.where(adopting, sums[:, :1], 1.0)
