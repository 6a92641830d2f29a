"""The plans that the topology service has published, held until their rounds come."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from dualcast.broker.barrier.shards import ByNode
from dualcast.core.model.plan import Plan
from dualcast.core.protocol.messages import Ask, Message, Plans

ASK_AGAIN = 1.0  # seconds


class Wiring:
    """A plan, ready to be cut into what each process may know of it. See `Release.links`."""

    def __init__(self, plan: Plan, nodes: int) -> None:
        self.plan, self._nodes = plan, nodes

    @cached_property
    def inward(self) -> ByNode:
        keys, weights = self.plan.rising_keys, self.plan.weights.take(self.plan.by_target)
        return ByNode(keys >> 32, self._nodes, keys, weights)

    @cached_property
    def outward(self) -> ByNode:
        return ByNode(self.plan.sources, self._nodes, self.plan.keys, self.plan.weights)


class PlanFeed:
    def __init__(self, nodes: int, send: Callable[[bytes, Message], None]) -> None:
        self._nodes, self._send = nodes, send
        self.token: bytes | None = None  # the topology service's
        self.heard = -math.inf
        self._members = b""
        self._held: dict[int, Wiring] = {}
        self._next, self._low, self._asked = 1, 0, -math.inf

    def connect(self, token: bytes | None, now: float) -> None:
        self.token, self.heard, self._asked = token, now, -math.inf

    def rewind(self) -> None:
        """Rounds that have been handed out will be asked for again."""
        self._members = b""

    def get(self, t: int, members: bytes, now: float) -> Wiring | None:
        """Round t's wiring if it is here. Asks for more well before they run out."""
        if members != self._members or self._next < t:
            self._members, self._held, self._next, self._asked = members, {}, t, -math.inf
        self._held.pop(t - 1, None)
        if self.token and self._next - t <= self._low and now >= self._asked + ASK_AGAIN:
            self._asked = now
            self._send(self.token, Ask(members, self._next))
        return self._held.get(t)

    def take(self, batch: Plans) -> bool:
        """Hold a batch if it is the one awaited. False if it is malformed."""
        if (batch.members, batch.first) != (self._members, self._next):
            return True
        if not self._members or not batch.order:
            return False
        try:
            parts = zip(batch.sources, batch.targets, batch.weights, strict=True)
            wirings = dict(enumerate(self._checked(*part) for part in parts))
            self._held |= {batch.first + k: wirings[index] for k, index in enumerate(batch.order)}
        except (ValueError, KeyError):
            return False
        self._next += len(batch.order)
        self._low, self._asked = len(batch.order) // 2, -math.inf
        return True

    def _checked(self, sources: bytes, targets: bytes, weights: bytes) -> Wiring:
        plan = Plan(
            np.frombuffer(sources, np.int64),
            np.frombuffer(targets, np.int64),
            np.frombuffer(weights),
        )
        ends = np.concatenate((plan.sources, plan.targets))
        if not (
            len(sources) == len(targets) == len(weights)
            and ((ends >= 0) & (ends < self._nodes)).all()
            and np.frombuffer(self._members, np.bool_)[ends].all()
            and (np.diff(plan.sources * self._nodes + plan.targets) > 0).all()
            and ((plan.weights >= 0) & (plan.weights <= 1)).all()
        ):
            raise ValueError("not a plan over the members")
        return Wiring(plan, self._nodes)
