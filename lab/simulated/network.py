"""What the network would do to each round, in virtual time."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Bools, Ints
from dualcast.core.errors import RunError, no_node_left
from dualcast.core.model.faults import FaultSchedule
from dualcast.core.model.plan import Plan
from dualcast.core.outcome import Event
from dualcast.core.record.format import NONE_STALE, Round
from dualcast.core.scenario.schema import Scenario
from dualcast.lab.simulated.transit import Lateness

SHORTEST_ROUND = 0.01  # seconds; without it a node paused past dead_after would never wake
LONGEST_PAUSE = 1e9


class Delivery(NamedTuple):
    live: Bools
    missed: Bools | None  # for each edge of the plan
    late: int
    doubled: int
    waited: float
    seconds: float
    overrun: bool
    lateness: Lateness


class VirtualNetwork:
    def __init__(self, scenario: Scenario, nodes: int) -> None:
        self._network, self._faults = (
            scenario.network,
            FaultSchedule.of(scenario),
        )
        self._calm = not scenario.faults
        self._members, self._nobody = np.ones(nodes, dtype=np.bool_), np.zeros(nodes, np.bool_)
        self._clock = 0.0
        self._asleep: dict[int, float] = {}  # dropped nodes, and when they wake
        self._due: dict[int, list[Ints]] = {}  # slow messages, by the round that uses them
        self._since = np.ones(nodes, dtype=np.int64)  # the round in which each node joined
        self._newcomers: Bools | None = None  # who join with the first round after a stop
        self.events: list[Event] = []

    def membership(self, t: int) -> tuple[Bools, Bools]:
        """Round t's members, and those of them that join."""
        if self._calm and self._newcomers is None:
            return self._members, self._nobody
        self.events += [Event(t, *notice) for notice in self._faults.notices(t)]
        members, joined = self._members.copy(), self._nobody.copy()
        for node in self._faults.crashes(t):
            members[node] = False
            self._asleep.pop(node, None)
        restarts = self._faults.returns(t)
        if not members.any() and not restarts and self._asleep:
            self._clock = max(self._clock, min(self._asleep.values()))
        for node in [
            node for node, wakes in self._asleep.items() if wakes <= self._clock
        ] + restarts:
            self._asleep.pop(node, None)
            members[node] = joined[node] = True
            self._since[node] = t
            self.events.append(Event(t, "joined", node, f"node {node} joins"))
        if self._newcomers is not None:
            self._take_newcomers(t, self._newcomers, members, joined)
        if not members.any():
            raise RunError(no_node_left(t))
        self._members = members
        return members, joined

    def deliver(self, t: int, plan: Plan) -> Delivery:
        network, live = self._network, self._members
        fates = self._faults.fates(t, plan.sources, plan.targets)
        pauses = {node: pause for node, pause in self._faults.pauses(t).items() if live[node]}
        # A node that cannot reach the broker is dropped as one that never wakes.
        pauses |= {node: math.inf for node in self._faults.cut_off(t) if live[node]}
        missed, kept, late, doubled, waited = None, None, 0, 0, 0.0
        if fates or pauses:
            nothing = np.zeros(len(plan.sources), dtype=np.bool_)
            lost, delay = (fates.lost, fates.delay) if fates else (nothing, np.zeros(len(nothing)))
            waited = min(network.deadline, float(delay[~lost].max(initial=0)))
            live, paused = live.copy(), np.zeros(len(live))
            for node, seconds in pauses.items():
                paused[node] = min(seconds, LONGEST_PAUSE)
                waited = max(waited, min(seconds, network.dead_after))
                if seconds > network.dead_after:
                    live[node], self._asleep[node] = False, self._clock + seconds
                    text = f"node {node} is dropped after {network.dead_after:g} s of silence"
                    self.events.append(Event(t, "dropped", node, text))
            if network.route == "direct":  # a relay holds every message until the barrier opens
                delay = delay + paused[plan.sources] - paused[plan.targets]
            slow = ~lost & (delay > network.deadline)
            if fates and fates.age.any():
                kept = self._keep(t, plan, fates.age)
                lost, slow = lost | kept, slow & ~kept
            missed = (lost | slow | ~live[plan.sources]) & live[plan.targets]
            late, doubled = (
                int(slow.sum()),
                int((fates.doubled & ~fates.lost).sum()) if fates else 0,
            )
            self._members = live
        waited += 2 * self._faults.broker_delay(t) / (1 + network.lookahead)
        began, due = self._clock, t * network.period
        self._clock = max(began + max(waited, 0 if network.period else SHORTEST_ROUND), due)
        overrun = network.period > 0 and self._clock > due + 1e-9
        seconds = self._clock - began if network.period else waited
        lateness = Lateness(kept, self._stale(t, live))
        return Delivery(live, missed, late, doubled, waited, seconds, overrun, lateness)

    def recall(self, played: Round, plan: Plan) -> None:
        """Go through a recorded round. In a real run, nodes may have come and gone unplanned."""
        since = np.where(played.joined, played.t, self._since)
        with contextlib.suppress(RunError):
            self.membership(played.t)
        self._members, self._since = played.members, since
        self._asleep = {i: wakes for i, wakes in self._asleep.items() if not played.members[i]}
        self.deliver(played.t, plan)
        self._asleep = {i: wakes for i, wakes in self._asleep.items() if not played.live[i]}
        self._members = played.live
        self.events.clear()

    def carry_on(self, afresh: bool) -> None:
        """After the last `recall`. Nodes that are down for no planned reason come back."""
        self._newcomers = ~self._members | afresh

    def _take_newcomers(self, t: int, newcomers: Bools, members: Bools, joined: Bools) -> None:
        for node in np.flatnonzero(newcomers & ~joined).tolist():
            away = node in self._asleep or node in self._faults.cut_off(t)
            if not self._faults.outage(node, t) and (members[node] or not away):
                if not members[node]:
                    self.events.append(Event(t, "joined", node, f"node {node} joins"))
                members[node] = joined[node] = True
                self._since[node] = t
        self._newcomers = None

    def _keep(self, t: int, plan: Plan, ages: Ints) -> Bools:
        slow = np.column_stack((plan.sources, plan.targets, ages))
        for age in np.unique(ages[ages > 0]).tolist():
            self._due.setdefault(t + age, []).append(slow[ages == age])
        return ages > 0

    def _stale(self, t: int, live: Bools) -> Ints:
        """Those due whose two ends have stayed in the run since they were sent."""
        if t not in self._due:
            return NONE_STALE
        due = np.concatenate(self._due.pop(t))
        ends = due[:, :2]
        due = due[(live[ends] & (self._since[ends] <= t - due[:, 2:])).all(axis=1)]
        return due[np.lexsort((due[:, 0], -due[:, 2], due[:, 1]))]
