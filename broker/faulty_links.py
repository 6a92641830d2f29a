"""The scenario's faults on the nodes' links to the broker, all applied at the broker's end.

No sockets and no clock. The topology service and `status` are spared.
"""

import heapq
import itertools
import math
import random
from collections.abc import Callable
from functools import partial

from dualcast.broker.membership.roster import parts_of
from dualcast.core.protocol import messages as wire
from dualcast.core.scenario.schema import Fault

MOST_TOKENS = 1 << 18


class FaultyLinks:
    def __init__(
        self,
        faults: list[Fault],
        seed: int,
        send: Callable[[bytes, wire.Message], None],
        active: Callable[[Fault], bool],
    ) -> None:
        self._faults, self._send, self._random = faults, send, random.Random(seed)
        self._active = active
        self._nodes: dict[bytes, set[int]] = {}  # by token, also of those that have been dropped
        self._bursts: dict[tuple[Fault, int, bool], tuple[bool, int]] = {}
        self._delayed: list[tuple[float, int, Callable[[], None]]] = []
        self._order, self.now = itertools.count(), 0.0

    @property
    def wake_at(self) -> float:
        return self._delayed[0][0] if self._delayed else math.inf

    def know(self, token: bytes, node: int) -> None:
        for each in (token, parts_of(token)[0]):
            self._nodes.setdefault(each, set()).add(node)
        while len(self._nodes) > MOST_TOKENS:
            del self._nodes[next(iter(self._nodes))]

    def send(self, token: bytes, message: wire.Message) -> None:
        if isinstance(message, wire.Stop | wire.Crash):  # or processes would outlive the run
            self._send(token, message)
        else:
            self._carry(token, message, False, partial(self._send, token, message))

    def receive(self, token: bytes, message: wire.Message | None, take: Callable[[], None]) -> None:
        if isinstance(message, wire.Hello):
            self.know(token, message.node)
        self._carry(token, message, True, take)

    def deliver_due(self) -> None:
        while self.wake_at <= self.now:
            heapq.heappop(self._delayed)[2]()

    def _carry(
        self, token: bytes, message: object, inward: bool, deliver: Callable[[], None]
    ) -> None:
        """A process's link is as slow and lossy as any of its nodes', and cut if all are."""
        nodes, delay = self._nodes.get(token.removesuffix(wire.ECHO), set()), 0.0
        for fault in filter(self._active, self._faults if nodes else ()):
            if fault.nodes and nodes.isdisjoint(fault.nodes):
                continue
            if fault.kind == "delay":
                delay += max(fault.seconds + fault.jitter * self._random.uniform(-1, 1), 0)
            elif fault.kind == "partition":
                if nodes.issubset(fault.nodes):
                    return
            # Nobody repeats Duals. What they suffer is up to the faults between the nodes.
            elif type(message) is not wire.Duals and self._is_lost(fault, min(nodes), inward):
                return
        if delay:
            heapq.heappush(self._delayed, (self.now + delay, next(self._order), deliver))
        else:
            deliver()

    def _is_lost(self, fault: Fault, node: int, inward: bool) -> bool:
        lost, left = self._bursts.get((fault, node, inward), (False, 0))
        if not left:
            lost, left = self._random.random() < fault.probability, fault.burst
        self._bursts[fault, node, inward] = lost, left - 1
        return lost
