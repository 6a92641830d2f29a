"""What the network would do to each round, in virtual time."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Bools
from dualcast.core.errors import RunError, no_node_left
from dualcast.core.model.faults import FaultSchedule
from dualcast.core.model.plan import Plan, link_ends
from dualcast.core.model.timetable import Timetable
from dualcast.core.outcome import Event
from dualcast.core.record.format import Round
from dualcast.core.scenario.schema import Scenario
from dualcast.lab.simulated.rounds import Conditions

SHORTEST_ROUND = 0.01  # seconds; without it a node paused past dead_after would never wake


class Timing(NamedTuple):
    """As in a `Round`."""

    seconds: float
    barrier_seconds: float
    overrun: bool


class VirtualNetwork:
    """A round is `membership`, then `conditions` on the plan for those members."""

    def __init__(self, scenario: Scenario, nodes: int) -> None:
        self._network, self._faults = scenario.network, FaultSchedule.of(scenario)
        self._calm, self._timetable = not scenario.faults, Timetable(scenario.network.period)
        self._members, self._nobody = np.ones(nodes, dtype=np.bool_), np.zeros(nodes, np.bool_)
        self._joined, self._clock = self._nobody, 0.0
        self._asleep: dict[int, float] = {}  # dropped nodes, and when they wake
        self._newcomers: Bools | None = None  # who join with the first round after a stop
        self.events: list[Event] = []

    def membership(self, t: int) -> Bools:
        """Round t's members: the same array for as long as nobody comes or goes."""
        faults, self._joined = self._faults, self._nobody
        if self._calm and self._newcomers is None:
            return self._members
        members, crashes, joined = self._members.copy(), faults.crashes(t), faults.returns(t)
        for node in crashes:
            members[node] = False
            self._asleep.pop(node, None)
        if not members.any() and not joined and self._asleep:
            self._clock = max(self._clock, min(self._asleep.values()))
        joined += [node for node, wakes in self._asleep.items() if wakes <= self._clock]
        if self._newcomers is not None:
            away = self._asleep.keys() | faults.cut_off(t)
            returning = np.flatnonzero(self._newcomers).tolist()
            joined += [
                i for i in returning if not faults.outage(i, t) and (members[i] or i not in away)
            ]
        absent = [node for node in sorted(set(joined)) if not members[node]]
        for node in joined:
            self._asleep.pop(node, None)
            members[node] = True
        self.events += faults.events(t, members, absent)
        if not members.any():
            raise RunError(no_node_left(t))
        if crashes or joined:
            self._members, self._joined = members, np.isin(np.arange(len(members)), joined)
        self._newcomers = None
        return self._members

    def conditions(self, t: int, plan: Plan) -> Conditions:
        """`timing` is then that of round t."""
        network, faults, members = self._network, self._faults, self._members
        self.events += self._timetable.begin(t, self._clock)
        fates, waited, silent = None, 0.0, []
        if not self._calm:
            fates = faults.fates(t, *link_ends(plan.rising_keys))
            waited = max(fates.seconds if fates else 0.0, faults.standstill(t, members))
            ahead = network.lookahead * (network.route == "direct")
            waited += 2 * faults.broker_delay(t) / (1 + ahead)
            if silent := [node for node in faults.silent(t) if members[node]]:
                self._members = members.copy()
                self._members[silent] = False
                # A node that cannot reach the broker does not wake, but returns.
                pauses = faults.pauses(t) | dict.fromkeys(faults.cut_off(t), math.inf)
                self._asleep |= {node: self._clock + pauses[node] for node in silent}
        began = self._clock
        if network.period:
            due = self._timetable.due(t + 1, began)
            self._clock = max(began + waited, due)
            self.timing = Timing(self._clock - began, waited, self._clock > due + 1e-9)
        else:
            self._clock += max(waited, SHORTEST_ROUND)
            self.timing = Timing(waited, waited, False)
        return Conditions(members, self._joined, self._members, plan, fates, silent)

    def recall(self, played: Round, plan: Plan) -> None:
        """Go through a recorded round. In a real run, nodes may have come and gone unplanned."""
        with contextlib.suppress(RunError):
            self.membership(played.t)
        self._members = played.members
        self.conditions(played.t, plan)
        self._asleep = {i: wakes for i, wakes in self._asleep.items() if not played.live[i]}
        self._members = played.live
        self.events.clear()

    def carry_on(self, afresh: bool) -> None:
        """After the last `recall`. Nodes that are down for no planned reason come back."""
        self._newcomers = ~self._members | afresh
