"""The messages that a crew holds, as arrays over its links. No sockets and no clock.

It keeps the rules of a lone node's `Inbox` and `Backlog`. A link's *key* is `link_keys`'.
"""

from dataclasses import dataclass

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.model.plan import link_ends
from dualcast.core.protocol.codec import finite
from dualcast.node.consensus.links import Heard, Links

MOST_HELD = 1 << 30  # bytes of one round to come


@dataclass(eq=False)
class Slots:
    """A place for each of some messages of one round, in order of key."""

    links: Links
    keys: Ints
    payloads: Floats
    came: Bools
    ages: Ints  # at which a fault has it used; 0 for as soon as it comes

    @classmethod
    def empty(cls, links: Links, keys: Ints, width: int, ages: Ints | None = None) -> "Slots":
        count = len(keys)
        ages = np.zeros(count, dtype=np.int64) if ages is None else ages
        return cls(links, keys, np.empty((count, width)), np.zeros(count, dtype=np.bool_), ages)

    def part(self, kept: Bools) -> "Slots":
        links, keys = self.links.part(kept), self.keys[kept]
        return Slots(links, keys, self.payloads[kept], self.came[kept], self.ages[kept])

    def heard(self, kept: Bools, age: int) -> Heard:
        return Heard(self.links.part(kept), self.payloads[kept], np.full(kept.sum(), age))

    def fill(self, keys: Ints, payloads: Floats) -> tuple[int, int]:
        """How many have no place here, and how many are repeats."""
        if not len(self.keys):
            return len(keys), 0
        places = np.minimum(self.keys.searchsorted(keys), len(self.keys) - 1)
        found, before = self.keys[places] == keys, np.count_nonzero(self.came)
        if not (new := found & ~self.came[places]).all():
            places, payloads = places[new], payloads[new]
        self.payloads[places], self.came[places] = payloads, True
        known = int(np.count_nonzero(found))
        return len(keys) - known, known - int(np.count_nonzero(self.came) - before)


class CrewInbox:
    def __init__(self, max_age: int, lookahead: int) -> None:
        self._max_age, self._ahead = max_age, 1 + lookahead
        self._held: dict[int, list[tuple[bytes, bytes]]] = {}  # of rounds to come
        self._sizes: dict[int, int] = {}
        self._down: dict[int, int] = {}  # the last round in which a source is not awaited
        self.late = self.dropped = 0
        self.rest()

    def rest(self) -> None:
        """No node is playing, so any round may be the next."""
        self.t, self._width = 0, 0
        self.slots: Slots | None = None  # of round t, until it is closed
        self.backlog: dict[int, Slots] = {}  # by the round in which they were sent

    def put(self, t: int, keys: bytes, payloads: bytes) -> None:
        count, size = len(keys) // 8, len(keys) + len(payloads)
        if len(keys) % 8 or not finite(payloads):
            self.dropped += 1
        elif t > self.t:
            if 0 < self.t < t - 1 - self._ahead or self._sizes.get(t, 0) + size > MOST_HELD:
                self.dropped += count
                return
            self._held.setdefault(t, []).append((keys, payloads))
            self._sizes[t] = self._sizes.get(t, 0) + size
            if len(self._held) > 1 + self._ahead:
                self._release(min(self._held))
        elif len(payloads) != 8 * self._width * count or not self._width:
            self.dropped += 1
        else:
            values = np.frombuffer(payloads).reshape(count, self._width)
            self.fill(t, np.frombuffer(keys, np.int64), values)

    def fill(self, t: int, keys: Ints, payloads: Floats) -> None:
        current = self.slots if t == self.t else None
        slots = current or self.backlog.get(t)
        strays, repeats = slots.fill(keys, payloads) if slots else (len(keys), 0)
        self.dropped += repeats + strays * bool(current)
        self.late += strays * (not current)

    def open(self, t: int, slots: Slots, wanted: Bools) -> None:
        self.t, self.slots, self._wanted, self._width = t, slots, wanted, slots.payloads.shape[1]
        self._down = {node: until for node, until in self._down.items() if until >= t}
        for sent in sorted(sent for sent in self._held if sent <= t):
            for frame in self._release(sent):
                self.put(sent, *frame)

    def excuse(self, sources: tuple[int, ...], until: int) -> None:
        self._down |= {node: max(until, self._down.get(node, 0)) for node in sources}

    def awaits(self) -> bool:
        assert self.slots
        lacking = [self.slots.links.peers[self._wanted & ~self.slots.came]]
        for sent, slots in self.backlog.items():
            lacking.append(slots.links.peers[(slots.ages == self.t - sent) & ~slots.came])
        down = [node for node, until in self._down.items() if until >= self.t]
        return any(len(each) and not (down and np.isin(each, down).all()) for each in lacking)

    def close(self, kept: Bools | None) -> Slots:
        """The round's messages. Those that are `kept` may be used later."""
        slots, self.slots = self.slots, None
        assert slots
        if kept is not None and self._max_age and kept.any():
            self.backlog[self.t] = slots.part(kept)
        return slots

    def take_stale(self) -> list[Heard]:
        """The earlier messages that this round uses."""
        used = []
        for sent, slots in list(self.backlog.items()):
            age = self.t - sent
            if (due := slots.came & (slots.ages <= age)).any():
                used.append(slots.heard(due, age))
                self.backlog[sent] = slots.part(~due)
            if age >= self._max_age or due.all():
                del self.backlog[sent]
        return used

    def forget(self, nodes: Ints) -> None:
        """All that is on its way to or from these."""
        for sent, slots in self.backlog.items():
            gone = np.logical_or(*np.isin(link_ends(slots.keys), nodes))
            self.backlog[sent] = slots.part(~gone)

    def take_counts(self) -> tuple[int, int]:
        counts, self.late, self.dropped = (self.late, self.dropped), 0, 0
        return counts

    def _release(self, t: int) -> list[tuple[bytes, bytes]]:
        del self._sizes[t]
        return self._held.pop(t)
