"""What the network would do to each round, in virtual time."""

from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Bools
from dualcast.core.errors import RunError, no_node_left
from dualcast.core.faults import FaultSchedule
from dualcast.core.outcome import Event
from dualcast.core.plan import Plan
from dualcast.core.scenario.schema import Scenario

SHORTEST_ROUND = 0.01  # seconds; without it a node paused past dead_after would never wake


class Delivery(NamedTuple):
    live: Bools
    missed: Bools | None  # for each edge of the plan
    late: int
    doubled: int
    waited: float
    seconds: float
    overrun: bool


class VirtualNetwork:
    def __init__(self, scenario: Scenario, nodes: int) -> None:
        self._network, self._faults = (
            scenario.network,
            FaultSchedule(scenario.faults, scenario.seed),
        )
        self._calm = not scenario.faults
        self._members, self._nobody = np.ones(nodes, dtype=np.bool_), np.zeros(nodes, np.bool_)
        self._clock = 0.0
        self._asleep: dict[int, float] = {}  # dropped nodes, and when they wake
        self.events: list[Event] = []

    def membership(self, t: int) -> tuple[Bools, Bools]:
        """Round t's members, and those of them that join."""
        if self._calm:
            return self._members, self._nobody
        self.events += [Event(t, *notice) for notice in self._faults.notices(t)]
        members, joined = self._members.copy(), self._nobody.copy()
        for node in self._faults.crashes(t):
            members[node] = False
            self._asleep.pop(node, None)
        restarts = self._faults.restarts(t)
        if not members.any() and not restarts and self._asleep:
            self._clock = max(self._clock, min(self._asleep.values()))
        for node in [
            node for node, wakes in self._asleep.items() if wakes <= self._clock
        ] + restarts:
            self._asleep.pop(node, None)
            members[node] = joined[node] = True
            self.events.append(Event(t, "joined", node, f"node {node} joins"))
        if not members.any():
            raise RunError(no_node_left(t))
        self._members = members
        return members, joined

    def deliver(self, t: int, plan: Plan) -> Delivery:
        network, live = self._network, self._members
        fates = self._faults.fates(t, plan.sources, plan.targets)
        pauses = {node: pause for node, pause in self._faults.pauses(t).items() if live[node]}
        missed, late, doubled, waited = None, 0, 0, 0.0
        if fates or pauses:
            nothing = np.zeros(len(plan.sources), dtype=np.bool_)
            lost, delay = (fates.lost, fates.delay) if fates else (nothing, np.zeros(len(nothing)))
            waited = min(network.deadline, float(delay[~lost].max(initial=0)))
            live, paused = live.copy(), np.zeros(len(live))
            for node, seconds in pauses.items():
                paused[node], waited = seconds, max(waited, min(seconds, network.dead_after))
                if seconds > network.dead_after:
                    live[node], self._asleep[node] = False, self._clock + seconds
                    text = f"node {node} is dropped after {network.dead_after:g} s of silence"
                    self.events.append(Event(t, "dropped", node, text))
            if network.route == "direct":  # a relay holds every message until the barrier opens
                delay = delay + paused[plan.sources] - paused[plan.targets]
            slow = ~lost & (delay > network.deadline)
            missed = (lost | slow | ~live[plan.sources]) & live[plan.targets]
            late, doubled = int(slow.sum()), int((fates.doubled & ~lost).sum()) if fates else 0
            self._members = live
        began, due = self._clock, t * network.period
        self._clock = max(began + max(waited, 0 if network.period else SHORTEST_ROUND), due)
        overrun = network.period > 0 and self._clock > due + 1e-9
        seconds = self._clock - began if network.period else waited
        return Delivery(live, missed, late, doubled, waited, seconds, overrun)
