"""A node's side of the protocol: events in, calls to its `Host` out. No sockets and no clock.

Its states are the table NODE in `core/protocol/states.py`. While it waits for the broker it
repeats its last message, which serves as its heartbeat and makes up for any that was lost. Told to
rejoin, it starts over with a fresh learner. In a run that had stopped, it first catches up.
"""

import heapq
import math
from functools import partial

from dualcast.core.arrays import Floats
from dualcast.core.logs import log
from dualcast.core.model.faults import FaultSchedule
from dualcast.core.model.problem import Plants
from dualcast.core.packing import unpack
from dualcast.core.protocol import messages as wire
from dualcast.core.protocol.contact import Contact
from dualcast.core.protocol.machine import Machine
from dualcast.core.protocol.states import NODE, NodeCue, NodeState
from dualcast.core.record.history import Piece
from dualcast.core.scenario.schema import Scenario
from dualcast.node.catchup import CatchUp
from dualcast.node.client import PRIVATE_CAUSE, BrokerClient
from dualcast.node.host import Host
from dualcast.node.inbox import Inbox
from dualcast.node.outfit import Station
from dualcast.node.round.batch import Batch
from dualcast.node.rounds import Rounds

WORKING = wire.Beat("")
# A round's cues are looked up once, as an enum's attributes are slow.
RELEASED, MEASURED, COLLECTED = NodeCue.RELEASED, NodeCue.MEASURED, NodeCue.COLLECTED
ARRIVED = NodeState.ARRIVED


class NodeSession(BrokerClient):
    _deadline: float
    _host: Host
    _scenario: Scenario

    def __init__(self, node: int, contact: Contact, host: Host) -> None:
        super().__init__([node], contact, host)
        self._node = node
        self._plants: Plants | None = None
        self._measuring = self._hurrying = False
        self._machine = Machine(NODE, self)
        self._start_over()

    @property
    def wake_at(self) -> float:
        delayed = self._delayed[0][0] if self._delayed else math.inf
        return min(self._contact.beat_at, self._deadline, self._skip_at, delayed)

    def from_peer(self, message: wire.Message | None, now: float) -> None:
        if (inbox := self._inbox) and type(message) is wire.Dual:
            inbox.put(message)
        elif inbox and type(message) is wire.Duals:
            inbox.put_all(message)
        else:
            return self._count_dropped()
        if not inbox.awaited and self._deadline < math.inf:
            self._machine.on[COLLECTED](now)

    def equipped(self, plants: Plants, now: float) -> None:
        self._plants = plants
        self._get_ready(None, now)

    def measured(self, values: Floats | None, now: float) -> None:
        self._measuring, self._skip_at = False, math.inf
        self._machine.on[MEASURED](values, now)

    def plant_down(self, why: str, now: float) -> None:
        """In place of `measured`. The node leaves the run, and returns after `plant_up`."""
        if self._rounds and self._machine.state is NodeState.MEASURING:
            self._skip_at = math.inf
            self._tell(wire.Busy(self._rounds.t, PRIVATE_CAUSE if self._private else why), now)

    def plant_up(self, now: float) -> None:
        self._measuring = False
        if self._machine.state is NodeState.EQUIPPING:
            self._get_ready(None, now)

    def tick(self, now: float) -> None:
        while self._delayed and self._delayed[0][0] <= now:
            self._host.to_peer(*heapq.heappop(self._delayed)[1:])
        if now >= self._deadline and self._rounds:
            if self._rounds.waits_on():
                self._deadline = now + self._scenario.network.deadline
            else:
                self._machine.on[COLLECTED](now)
        if now >= self._skip_at and self._rounds:
            self._skip_at = math.inf
            self._tell(wire.Busy(self._rounds.t), now)
        if now > self._leave_at:
            self._machine.on[NodeCue.TIMEOUT]()
        elif self._contact.beat_due(now):
            self._tell(self._repeated, now)

    def _stop_timers(self) -> None:
        self._deadline = self._skip_at = math.inf

    def _start_over(self) -> None:
        self._repeated = wire.Hello(self._node)
        self._inbox: Inbox | None = None
        self._rounds: Rounds | None = None
        self._catch_up: CatchUp | None = None
        self._stop_timers()
        self._releases: dict[int, wire.Release] = {}  # of rounds to come
        self._arrivals: dict[int, wire.Arrive] = {}  # of rounds that may not be recorded yet
        self._delayed: list[tuple[float, int, bytes]] = []

    def _rejoin(self, _: wire.Rejoin, now: float) -> None:
        log.warning("The broker has dropped this node, so it joins afresh.")
        self._host.reconnect()
        self._start_over()
        self._tell(self._repeated, now)

    def _settle_in(self, welcome: wire.Welcome, now: float) -> None:
        is_first = not self._run
        if not (scenario := self._scenario_of(welcome)):
            return
        # A built-in plant has a state to wind back, and the load of a shorter run.
        anew = is_first or (
            not scenario.problem.plant_code and (welcome.past or scenario != self._scenario)
        )
        self._welcome, self._scenario, self._faults = welcome, scenario, FaultSchedule.of(scenario)
        self._outfit = self._host.outfit(welcome, scenario)
        self._inbox = Inbox(
            welcome.run, welcome.nodes, scenario.network.max_age, scenario.network.lookahead
        )
        self._repeated, self._contact.beat_at = WORKING, now + self._contact.heartbeat
        if anew:
            self._host.equip(welcome.brief)
        else:
            self._get_ready(None, now)

    def _get_ready(self, _: object, now: float) -> None:
        """Take the next step, once the plant is made and free."""
        if not self._plants or self._measuring or not self._inbox:
            return
        welcome = self._welcome
        if welcome.past and not self._catch_up:
            self._catch_up = CatchUp([self._node], self._batch, self._plants)
            self._kept = self._host.kept(welcome.past) if welcome.kept else None
        if not self._catch_up or self._catch_up.over:
            self._describe_plant(now)
        elif self._kept:
            self._take_piece(next(self._kept, None), now)
        else:
            self._tell(wire.Recall(self._catch_up.pieces), now)

    def _take_past(self, past: wire.Past, now: float) -> None:
        if type(self._repeated) is wire.Recall and self._repeated.piece == past.piece:
            self._take_piece(Piece.of(past.packed) if past.packed else None, now)

    def _take_piece(self, piece: Piece | None, now: float) -> None:
        assert self._catch_up
        if piece:
            self._measuring, self._repeated = True, WORKING
            self._host.catch_up(piece, partial(self._catch_up.take, [piece]))
        else:
            log.warning("This node's earlier rounds are not to be found, so it begins afresh.")
            self._describe_plant(now)

    def _describe_plant(self, now: float) -> None:
        assert self._plants
        caught_up = self._welcome.past if self._catch_up and self._catch_up.standings else 0
        ready = self._outfit.ready(Station(self._node, self._plants), self._batch(1), caught_up)
        self._machine.on[NodeCue.EQUIPPED](ready, now)

    def _announce(self, ready: wire.Ready, now: float) -> None:
        self._tell(ready, now)

    def _take_first_release(self, release: wire.Release, now: float) -> None:
        assert self._inbox and self._plants
        if release.links is not None:
            past = self._catch_up if release.t == self._welcome.past + 1 else None
            standing, batch = (past.standings.get(self._node), past.batch) if past else (None, None)
            if not (standing and batch):
                batch = self._batch(release.t)
                if release.t > 1:
                    self._plants.restart()
            self._rounds = Rounds(
                self._node,
                self._welcome,
                self._scenario,
                batch,
                self._inbox,
                self._post,
            )
            if standing:
                self._rounds.take_up(release.t - 1, standing)
            self._machine.on[RELEASED](release, now)

    def _take_release(self, release: wire.Release, now: float) -> None:
        assert self._rounds
        if release.t in self._arrivals:  # the broker asks again
            self._host.to_broker(self._arrivals[release.t])
        elif 0 < release.t - self._rounds.t <= 1 + self._scenario.network.lookahead:
            self._releases[release.t] = release
            self._play_on(now)

    def _play_on(self, now: float) -> None:
        """A loop and no recursion, as many released rounds may be played without a wait."""
        if self._hurrying or not (rounds := self._rounds):
            return
        self._hurrying = True
        try:
            while self._machine.state is ARRIVED and rounds.t + 1 in self._releases:
                self._machine.on[RELEASED](self._releases.pop(rounds.t + 1), now)
        finally:
            self._hurrying = False

    def _excuse(self, down: wire.Down, now: float) -> None:
        assert self._inbox
        self._inbox.excuse(*down)
        if not self._inbox.awaited and self._deadline < math.inf:
            self._machine.on[COLLECTED](now)

    def _begin_round(self, release: wire.Release, now: float) -> None:
        assert self._rounds and self._plants
        self._repeated = WORKING
        if release.received:
            self._plants.receive(release.t, [unpack(release.received)])
        if release.addresses:
            self._host.meet(release.addresses)
        for peer in release.suspects:
            self._host.probe(peer)
        if self._scenario.faults and (seconds := self._faults.pauses(release.t).get(self._node)):
            self._host.pause(seconds)
            now += seconds
        self._measuring = True
        self._skip_at = now + (self._scenario.network.skip_after or math.inf)
        self._host.measure(release.t, self._rounds.begin(release), release.share)

    def _tell_neighbours(self, values: Floats, now: float) -> None:
        assert self._rounds and self._inbox
        self._now = now
        self._rounds.measured(values)
        if self._inbox.awaited:
            self._deadline = now + self._scenario.network.deadline
        else:
            self._machine.on[COLLECTED](now)

    def _count_dropped(self, *_: object) -> None:
        if self._inbox:
            self._inbox.dropped += 1

    def _arrive(self, now: float) -> None:
        assert self._rounds
        self._deadline = math.inf
        arrival = self._rounds.arrival()
        if (plants := self._plants) and plants.external:
            arrival = arrival._replace(tape=plants.tape(0))
        if self._private:
            self._host.keep(self._rounds.lived(), arrival.tape, self._rounds.standing())
            arrival = arrival._replace(entry=b"", tape=b"")
        self._arrivals[arrival.t] = arrival
        self._arrivals.pop(arrival.t - 1 - self._scenario.network.lookahead, None)
        self._tell(arrival, now)
        if self._releases:
            self._play_on(now)

    def _post(self, peer: int, data: bytes, delay: float) -> None:
        if delay:
            heapq.heappush(self._delayed, (self._now + delay, peer, data))
        else:
            self._host.to_peer(peer, data)

    def _crash(self, *_: object) -> None:
        self._host.crash()

    def _batch(self, first_round: int) -> Batch:
        assert self._plants
        return self._outfit.batch([Station(self._node, self._plants)], first_round)
