"""The neighbours' messages that a node holds. No sockets and no clock."""

from collections.abc import Iterable

import numpy as np

from dualcast.core.model.plan import link_ends
from dualcast.core.protocol.codec import finite
from dualcast.core.protocol.messages import Dual, Duals
from dualcast.node.backlog import Backlog, Key


class Inbox:
    """Holds one message a round from each node, for as many rounds as the barrier allows."""

    def __init__(self, run: bytes, nodes: int, max_age: int = 0, lookahead: int = 0) -> None:
        self._run, self._nodes, self._ahead = run, nodes, 1 + lookahead
        self.backlog = Backlog(max_age)
        self._held: dict[int, dict[int, bytes]] = {}
        self._round = 0  # the one being collected, or the next if none is; 0 before the first
        self._size: int | None = None
        self.awaited: set[int | Key] = set()
        self._down: dict[int, int] = {}  # the last round in which a source is not awaited
        self.late = self.dropped = 0

    def put(self, dual: Dual) -> None:
        run, source, t, payload, _ = dual
        if run != self._run or not 0 <= source < self._nodes or not finite(payload):
            self.dropped += 1
        elif t < self._round:
            self._put_late((t, source), payload)
        elif self._size not in (None, len(payload)) or 0 < self._round < t - self._ahead:
            self.dropped += 1
        else:
            held = self._held.setdefault(t, {})
            if source in held:
                self.dropped += 1
                return
            held[source] = payload
            if t == self._round:
                self.awaited.discard(source)
            elif len(self._held) > 1 + self._ahead:
                self.dropped += len(self._held.pop(min(self._held)))

    def put_all(self, duals: Duals) -> None:
        count = len(duals.keys) // 8
        if len(duals.keys) % 8 or (count and len(duals.payloads) % count):
            self.dropped += 1
        elif count:
            size, (sources, _) = (
                len(duals.payloads) // count,
                link_ends(np.frombuffer(duals.keys, np.int64)),
            )
            for k, source in enumerate(sources.tolist()):
                self.put(
                    Dual(duals.run, source, duals.t, duals.payloads[k * size : (k + 1) * size])
                )

    def open(self, t: int, sources: Iterable[int], size: int) -> None:
        """Await round t's payloads, of `size` bytes, from these sources."""
        if self._size is None:  # until now, neither the round nor the size could be checked
            early, self._held, self._round, self._size = self._held, {}, t, size
            for number, held in early.items():
                for source, payload in held.items():
                    self.put(Dual(self._run, source, number, payload))
        self.awaited = set[int | Key](sources).difference(self._held.get(t, ()))
        if self.backlog.due:
            self.awaited.update(self.backlog.awaited(t))
        if self._down:
            self._excuse_the_down()

    def excuse(self, sources: Iterable[int], until: int) -> None:
        self._down |= {node: max(until, self._down.get(node, 0)) for node in sources}
        self._excuse_the_down()

    def close(self) -> dict[int, bytes]:
        """The round's payloads, by source. Any that come after this are late."""
        held = self._held.pop(self._round, {})
        self._round += 1
        self.awaited = set()
        return held

    def take_counts(self) -> tuple[int, int]:
        counts, self.late, self.dropped = (self.late, self.dropped), 0, 0
        return counts

    def _excuse_the_down(self) -> None:
        down = self._down = {node: t for node, t in self._down.items() if t >= self._round}
        self.awaited = {
            each
            for each in self.awaited
            if (each if isinstance(each, int) else each[1]) not in down
        }

    def _put_late(self, key: Key, payload: bytes) -> None:
        if key not in self.backlog.weights:
            self.late += 1
        elif key in self.backlog.payloads or len(payload) != self._size:
            self.dropped += 1
        else:
            self.backlog.payloads[key] = payload
            self.awaited.discard(key)
