"""The topology service's side of the protocol. No sockets and no clock."""

from collections.abc import Callable

import numpy as np

from dualcast.core.model.plan import Plan
from dualcast.core.outcome import Outcome
from dualcast.core.protocol import messages as wire
from dualcast.core.protocol.contact import Contact
from dualcast.core.scenario.convert import from_table
from dualcast.core.scenario.schema import TopologySettings
from dualcast.topology.schedule import Schedule

MOST_ROUNDS, MOST_PLANS, MOST_EDGES = 1024, 16, 100_000  # in one batch


class Planner:
    """A plan depends only on the round and its members, so a restart loses nothing."""

    def __init__(self, contact: Contact, send: Callable[[wire.Message], None]) -> None:
        self.contact, self._send = contact, send
        self._schedule: Schedule | None = None
        self.outcome: Outcome | None = None

    def receive(self, message: wire.Message | None, now: float) -> None:
        self.contact.heard(now)
        match message:
            case wire.Ask() if self._schedule:
                self._send(_batch(self._schedule, message))
            case wire.Graphs(settings, seed, listed, heartbeat, patience):
                self._schedule = Schedule(from_table(TopologySettings, settings), seed, listed)
                self.contact.heartbeat, self.contact.patience = heartbeat, patience
            case wire.Rejoin() | wire.Ask():
                self._schedule = None
                self._send(wire.Offer())
            case wire.Beat(text):
                self.contact.say(text, now)
            case wire.Stop():
                self._send(wire.Bye())
                self.outcome = Outcome.told(*message)

    def tick(self, now: float) -> None:
        if self.contact.beat_due(now):
            self._send(wire.Beat("") if self._schedule else wire.Offer())


def _batch(schedule: Schedule, ask: wire.Ask) -> wire.Plans:
    members = np.frombuffer(ask.members, np.bool_)
    places: dict[Plan, int] = {}
    order: list[int] = []
    edges = 0
    while len(order) < MOST_ROUNDS and len(places) < MOST_PLANS and edges < MOST_EDGES:
        plan = schedule.plan(ask.first + len(order), members)
        if plan not in places:
            places[plan] = len(places)
            # One fixed graph, however large, serves the whole batch.
            edges += len(plan.sources) * (schedule.cycle(members) != 1)
        order.append(places[plan])
    return wire.Plans(
        ask.members,
        ask.first,
        tuple(order),
        tuple(plan.sources.astype(np.int64).tobytes() for plan in places),
        tuple(plan.targets.astype(np.int64).tobytes() for plan in places),
        tuple(plan.weights.tobytes() for plan in places),
    )
