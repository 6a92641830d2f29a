"""The messages that a batch of nodes holds, and which of them each round uses.

Every message is sent once, and at once. Its receiver then does to it what the scenario's faults
say, so neither its fate nor any count depends on how busy the machine is. A message that the real
network holds up is used in the round in which it comes, up to `max_age` rounds on.
"""

from collections.abc import Collection, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.model.faults import Fates
from dualcast.core.model.plan import link_ends
from dualcast.core.record.format import NONE_STALE
from dualcast.node.consensus.links import Heard, Links
from dualcast.node.round.edges import Edges

Frame = tuple[bytes, bytes]  # the keys of some links, and a payload for each
MOST_HELD = 1 << 30  # bytes of one round


class Backlog(NamedTuple):
    """A place for each message that missed its round and may yet be used, by round, then key."""

    rows: Ints
    keys: Ints
    weights: Floats
    sent: Ints
    due: Ints  # the first round that may use it
    came: Bools
    payloads: Floats

    def part(self, kept: Bools) -> "Backlog":
        index = kept.nonzero()[0]
        return Backlog._make([each.take(index, axis=0) for each in self])

    def heard(self, t: int) -> Heard:
        links = Links(self.rows, link_ends(self.keys)[0], self.weights)
        return Heard(links, self.payloads, t - self.sent)


class Verdict(NamedTuple):
    """What a round does with its messages. The masks are over its in-links; None marks none."""

    missed: Bools | None = None  # they do not count in this round
    held: Bools | None = None  # those of them that may count later
    absent: Bools | None = None  # those that did not come, whatever the faults say
    used: Backlog | None = None  # earlier messages that count now
    waiting: Bools | None = None  # over the backlog: those that stay in it

    def stale(self, t: int) -> Ints:
        """The source, target and age of each one `used`."""
        used = self.used
        return np.column_stack((*link_ends(used.keys), t - used.sent)) if used else NONE_STALE


ALL_IN_TIME = Verdict()


class Inbox:
    """A round is `open`, `put` for as long as it `awaits` any, `judge`, then `take`."""

    def __init__(self, max_age: int, lookahead: int = 0) -> None:
        self._max_age, self._ahead = max_age, 1 + lookahead
        self._frames: dict[int, list[Frame]] = {}  # by round, until they are sorted in
        self._sizes: dict[int, int] = {}  # of those, in bytes
        self._down: dict[int, int] = {}  # the last round in which a source is not awaited
        self.late = self.dropped = 0
        self.rest()

    def rest(self) -> None:
        """No node is playing, so any round may be the next."""
        self.t = 0
        self.backlog: Backlog | None = None

    def open(self, t: int, edges: Edges, width: int, fates: Fates | None) -> None:
        resting, self.t, self.edges, self._width, self.fates = not self.t, t, edges, width, fates
        self.payloads: Floats | None = None
        self.came: Bools | None = None  # once there are payloads, None says that all came
        self._lacking = len(edges.in_keys)
        if self._down:
            self._down = {node: until for node, until in self._down.items() if until >= t}
        while self._frames and (sent := min(self._frames)) < t:
            frames = self._release(sent)
            if not resting:
                self._put_late(sent, frames)

    def put(self, t: int, keys: bytes, payloads: bytes) -> None:
        """Sorting in is put off, as it costs about the same for many frames as for one."""
        size = self._sizes.get(t, 0) + len(keys) + len(payloads)
        if t < self.t:
            self._put_late(t, [(keys, payloads)])
        elif 0 < self.t < t - 1 - self._ahead or size > MOST_HELD:
            self.dropped += len(keys) // 8
        else:
            self._frames.setdefault(t, []).append((keys, payloads))
            self._sizes[t] = size
            if len(self._frames) > 2 + self._ahead:
                self._release(min(self._frames))

    def excuse(self, sources: Collection[int], until: int) -> None:
        self._down |= {node: max(until, self._down.get(node, 0)) for node in sources}

    def awaits(self) -> bool:
        if self._sizes.get(self.t, 0) < self._lacking * 8 * (1 + self._width) and not self._down:
            return True
        self.sort_in()
        lacking = [] if self.came is None else self.edges.inward.peers[~self.came].tolist()
        if backlog := self.backlog:
            lacking += link_ends(backlog.keys[(backlog.due == self.t) & ~backlog.came])[0].tolist()
        return bool(lacking) and any(self._down.get(source, 0) < self.t for source in lacking)

    def sort_in(self) -> None:
        """Give the round's frames their places."""
        if self.payloads is not None and self.t not in self._frames:
            return
        (keys, payloads), places = self._joined(self._release(self.t)), self.edges.in_keys
        if self.payloads is None:
            if keys.tobytes() != places.tobytes():
                order = keys.argsort(kind="stable")
                keys, payloads = keys.take(order), payloads.take(order, axis=0)
            if keys.tobytes() == places.tobytes():
                self.payloads, self._lacking = payloads, 0
                return
            self.payloads = np.zeros((len(places), self._width))
            self.came = np.zeros(len(places), dtype=np.bool_)
        if self.came is None:
            self.dropped += len(keys)
        else:
            self.dropped += len(keys) - _fill(places, self.came, self.payloads, keys, payloads)[1]
            self._lacking = len(places) - int(np.count_nonzero(self.came))

    def judge(self, playing: Bools, promised: bool = False) -> Verdict:
        """Only the `playing` rows count. A relay has `promised` all that its senders can send."""
        (rows, sources, _), fates, backlog = self.edges.inward, self.fates, self.backlog
        if promised:
            came = ~np.isin(sources, list(self._down)) if self._down else None
        else:
            self.sort_in()
            came = self.came
        if came is None and not (fates or backlog):
            return ALL_IN_TIME
        usable = listening = playing.take(rows)
        timely = present = listening if came is None else listening & came
        if fates:
            delivered = present & ~fates.lost
            self.late += int(np.count_nonzero(delivered & fates.too_late))
            self.dropped += int(np.count_nonzero(delivered & fates.doubled))
            usable = listening & ~(fates.lost | fates.too_late)
            timely = usable & present & (fates.age == 0)
        held = usable ^ timely if self._max_age else None
        used = waiting = None
        if backlog:
            wanted = playing.take(backlog.rows)
            due = wanted & backlog.came & (backlog.due <= self.t)
            used = backlog.part(due) if due.any() else None
            waiting = wanted & ~due & (self.t - backlog.sent < self._max_age)
        absent = None if came is None else listening ^ present
        return Verdict(listening ^ timely, held, absent, used, waiting)

    def take(self, verdict: Verdict, fallen: Sequence[int]) -> tuple[Links, Floats, Heard | None]:
        """The links and payloads that count in time, and the stale. None of the `fallen` do."""
        links, payloads = self.edges.inward, self.payloads
        missed, held, _, used, waiting = verdict
        assert payloads is not None
        parts = [self.backlog.part(waiting)] if self.backlog and waiting is not None else []
        if held is not None and held.any():
            parts.append(self._places().part(held))
        if parts:
            backlog = Backlog._make(map(np.concatenate, zip(*parts, strict=True)))
            self.backlog = backlog if len(backlog.keys) else None
        if self.came is not None:
            missed = ~self.came if missed is None else missed | ~self.came
        if fallen:
            gone = np.isin(links.peers, fallen)
            missed = gone if missed is None else missed | gone
            used = used and used.part(~np.isin(link_ends(used.keys)[0], fallen))
        if missed is not None:
            index = (~missed).nonzero()[0]
            links, payloads = links.part(index), payloads.take(index, axis=0)
        return links, payloads, used.heard(self.t) if used else None

    def forget(self, nodes: Collection[int]) -> None:
        """All that is on its way to or from these."""
        if self.backlog:
            gone = np.logical_or(*np.isin(link_ends(self.backlog.keys), list(nodes)))
            self.backlog = None if gone.all() else self.backlog.part(~gone)

    def take_counts(self) -> tuple[int, int]:
        counts, self.late, self.dropped = (self.late, self.dropped), 0, 0
        return counts

    def _places(self) -> Backlog:
        """For all of the open round's messages."""
        assert self.payloads is not None
        (rows, _, weights), keys = self.edges.inward, self.edges.in_keys
        sent = np.full(len(keys), self.t)
        came = np.ones(len(keys), dtype=np.bool_) if self.came is None else self.came
        due = sent + self.fates.age if self.fates else sent
        return Backlog(rows, keys, weights, sent, due, came, self.payloads)

    def _put_late(self, t: int, frames: list[Frame]) -> None:
        (keys, payloads), known = self._joined(frames), 0
        if backlog := self.backlog:
            of_t = slice(*backlog.sent.searchsorted([t, t + 1]))
            places = backlog.keys[of_t], backlog.came[of_t], backlog.payloads[of_t]
            known, new = _fill(*places, keys, payloads)
            self.dropped += known - new
        self.late += len(keys) - known

    def _joined(self, frames: list[Frame]) -> tuple[Ints, Floats]:
        """Sorted, the frames for a lone node are mostly in order already."""
        keys, payloads = bytearray(), bytearray()
        for own_keys, own in sorted(frames, key=itemgetter(0)):
            if len(own) == len(own_keys) * self._width:
                keys += own_keys
                payloads += own
            else:
                self.dropped += 1
        return np.frombuffer(keys, np.int64), np.frombuffer(payloads).reshape(-1, self._width)

    def _release(self, t: int) -> list[Frame]:
        self._sizes.pop(t, None)
        return self._frames.pop(t, [])


def _fill(places: Ints, came: Bools, held: Floats, keys: Ints, payloads: Floats) -> tuple[int, int]:
    """How many of these messages have a place, and how many of those are new."""
    if not len(places):
        return 0, 0
    index = np.minimum(places.searchsorted(keys), len(places) - 1)
    known, before = places[index] == keys, np.count_nonzero(came)
    new = known & ~came[index]
    held[index[new]], came[index[new]] = payloads[new], True
    return int(np.count_nonzero(known)), int(np.count_nonzero(came) - before)
