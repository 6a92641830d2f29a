"""How a run stands, in words and as data."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

from dualcast.broker.barrier.barrier import Barrier
from dualcast.broker.barrier.plans import PlanFeed
from dualcast.broker.membership.roster import Roster
from dualcast.core.errors import name_nodes
from dualcast.core.protocol.states import ClientState

TOPOLOGY_SILENCE = 3.0  # seconds; it beats at least once a second


class Pace:
    """The rate of rounds, over the last few seconds or the last few rounds if those are slow."""

    def __init__(self) -> None:
        self._marks: deque[tuple[int, float]] = deque(maxlen=30)
        self._now = 0.0

    def mark(self, rounds: int, now: float) -> None:
        self._now = now
        if not self._marks or rounds != self._marks[-1][0]:
            self._marks.append((rounds, now))
            if self._marks[0][0] == 0 < rounds:  # start-up is no round
                self._marks.popleft()

    def rate(self) -> float:
        if len(self._marks) < 2:
            return 0.0
        return (self._marks[-1][0] - self._marks[0][0]) / (self._now - self._marks[0][1])


def waiting_for(barrier: Barrier, roster: Roster, feed: PlanFeed, now: float) -> str:
    """Who holds up the run, to follow "waiting for". Empty if only the clock does."""
    if barrier.finished or barrier.wake_at < math.inf:
        return ""
    if barrier.is_open:
        return f"{name_nodes(barrier.holding_up())} to finish round {barrier.t}"
    if barrier.environment.awaited:
        return barrier.environment.awaited
    topology = "the topology service"
    if missing := barrier.missing(now):
        what = "start" if barrier.gathering else f"restart for round {barrier.t}"
        also = "" if _is_there(feed, now) or not barrier.gathering else f", and for {topology}"
        return f"{name_nodes(missing)} to {what}{also}"
    return topology if barrier.playing or barrier.gathering else "any node to come back"


def describe_state(
    barrier: Barrier, roster: Roster, feed: PlanFeed, names: Sequence[str], now: float
) -> dict[str, Any]:
    nodes = []
    for node, name in enumerate(names):
        lease = roster.by_node.get(node)
        if lease is None:
            state = "absent" if barrier.gathering else "down"
        elif node not in barrier.playing and barrier.is_out(node):
            state = "down"
        elif barrier.playing.get(node) is lease:
            state = "working" if node in barrier.awaited else "arrived"
        else:
            state = "starting" if lease.state is ClientState.REGISTERED else "ready"
        nodes.append(
            {
                "node": node,
                "name": name,
                "state": state,
                "address": lease.address or None if lease else None,
                "silent_seconds": now - lease.process.heard if lease else None,
            }
        )
    return {
        "round": barrier.t - barrier.finished,
        "awaiting": sorted(barrier.holding_up() if barrier.is_open else barrier.missing(now)),
        "waiting_for": waiting_for(barrier, roster, feed, now),
        "waited_seconds": now - barrier.since,
        "topology": "up" if _is_there(feed, now) else "absent",
        "nodes": nodes,
    }


def _is_there(feed: PlanFeed, now: float) -> bool:
    return feed.token is not None and now - feed.heard < TOPOLOGY_SILENCE
