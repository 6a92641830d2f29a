"""A round's messages on their way out, in one frame for each process that they go to."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.model.plan import link_ends
from dualcast.core.protocol.messages import Duals
from dualcast.node.round.inbox import Inbox

OWN = 0  # the number of this process


class Outbox:
    def __init__(
        self, run: bytes, row_of: Ints, inbox: Inbox, post: Callable[[int, Duals], None]
    ) -> None:
        """`post` takes a node of the receiving process, and its frame."""
        self._run, self._inbox, self._post = run, inbox, post
        self._processes = np.where(row_of < 0, -1, OWN)  # by node
        self._numbers: dict[str, int] = {}
        self._frames: list[tuple[bool, int, bytes, int, int]] = []

    def meet(self, addresses: Mapping[str, str]) -> None:
        for node, address in addresses.items():
            if self._processes[int(node)] != OWN:
                number = self._numbers.setdefault(address, len(self._numbers) + 1)
                self._processes[int(node)] = number

    def wire(self, keys: bytes, sending: Bools | None = None) -> None:
        """These are the out-links from now on, of which only those `sending` are used."""
        links = np.frombuffer(keys, np.int64)
        processes = self._processes.take(links >> 32)
        order = processes.argsort(kind="stable")
        self._order = order = order if sending is None else order[sending[order]]
        packed, numbers = links.take(order).tobytes(), processes.take(order).tolist()
        self._frames, targets, first = [], memoryview(packed).cast("i")[1::2], 0
        while first < len(numbers):
            end = bisect_right(numbers, numbers[first], first)
            own = numbers[first] == OWN
            self._frames.append((own, targets[first], packed[8 * first : 8 * end], first, end))
            first = end

    def send(self, t: int, payloads: Floats) -> None:
        packed, size = payloads.take(self._order, axis=0).tobytes(), 8 * payloads.shape[1]
        for own, peer, keys, first, end in self._frames:
            if own:
                self._inbox.put(t, keys, packed[first * size : end * size])
            else:
                self._post(peer, Duals(self._run, t, keys, packed[first * size : end * size]))

    def plead(self, t: int, keys: Iterable[bytes]) -> None:
        """Round t's messages are still to come. The barrier will wait, so the peers may too."""
        peers = link_ends(np.frombuffer(b"".join(keys), np.int64))[1]
        processes, firsts = np.unique(self._processes[peers], return_index=True)
        for peer in peers[firsts[processes != OWN]].tolist():
            self._post(peer, Duals(self._run, t, b"", b""))
