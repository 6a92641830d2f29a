"""A node's side of the protocol: events in, calls to its `Host` out. No sockets and no clock.

Its states are the table NODE in `core/wire/states.py`. While it waits for the broker it
repeats its last message, which serves as its heartbeat and makes up for any that was lost. Told to
rejoin, it starts over with a fresh learner. In a run that had stopped, it first catches up.
"""

import heapq
import math
from functools import partial

from dualcast.core.arrays import Floats
from dualcast.core.domains import describe
from dualcast.core.errors import DualcastError, InputError, cannot_receive
from dualcast.core.faults import FaultSchedule
from dualcast.core.logs import log
from dualcast.core.outcome import Outcome
from dualcast.core.packing import unpack
from dualcast.core.record.past import Piece
from dualcast.core.scenario.convert import from_table
from dualcast.core.scenario.schema import Scenario
from dualcast.core.wire import messages as wire
from dualcast.core.wire.contact import Contact, repeat_after
from dualcast.core.wire.machine import Machine
from dualcast.core.wire.states import NODE, NodeCue, NodeState
from dualcast.node.batch import Batch, is_extended, samples_of
from dualcast.node.catchup import CatchUp
from dualcast.node.host import Equipment, Host
from dualcast.node.inbox import Inbox
from dualcast.node.rounds import Rounds

LAST_WORDS_SECONDS = 2.0  # for which a failing node tries to tell the broker why
PRIVATE_CAUSE = "its own log says why"  # which may quote a reading
WORKING = wire.Beat("")
# A round's cues are looked up once, as an enum's attributes are slow.
RELEASED, MEASURED, COLLECTED = NodeCue.RELEASED, NodeCue.MEASURED, NodeCue.COLLECTED
ARRIVED = NodeState.ARRIVED


class NodeSession:
    _deadline: float
    _scenario: Scenario

    def __init__(self, node: int, contact: Contact, host: Host) -> None:
        self._node, self._contact, self._host = node, contact, host
        self._equipment: Equipment | None = None
        self._run = b""
        self._private = self._measuring = self._hurrying = False
        self._repeat_after = contact.heartbeat
        self._leave_at = self._deadline = math.inf
        self._machine = Machine(NODE, self)
        self.outcome: Outcome | None = None
        self._start_over()

    @property
    def wake_at(self) -> float:
        delayed = self._delayed[0][0] if self._delayed else math.inf
        return min(self._contact.beat_at, self._deadline, self._skip_at, delayed)

    def from_broker(self, message: wire.Message | None, now: float) -> None:
        self._contact.heard(now)
        self._machine.on[type(message)](message, now)

    def from_peer(self, message: wire.Message | None, now: float) -> None:
        if (inbox := self._inbox) and type(message) is wire.Dual:
            inbox.put(message)
            if not inbox.awaited and self._deadline < math.inf:
                self._machine.on[COLLECTED](now)
        else:
            self._count_dropped()

    def equipped(self, equipment: Equipment, now: float) -> None:
        self._equipment = equipment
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

    def fail(self, error: DualcastError, now: float) -> None:
        """Tell the broker, which ends the run, and then leave."""
        self._machine.on[NodeCue.ERROR](error, now)

    def interrupt(self) -> None:
        self._machine.on[NodeCue.INTERRUPTED](Outcome("interrupted"))

    def _start_over(self) -> None:
        self._repeated: wire.Message = wire.Hello(self._node)
        self._inbox: Inbox | None = None
        self._rounds: Rounds | None = None
        self._catch_up: CatchUp | None = None
        self._deadline = self._skip_at = math.inf
        self._releases: dict[int, wire.Release] = {}  # of rounds to come
        self._arrivals: dict[int, wire.Arrive] = {}  # of rounds that may not be recorded yet
        self._delayed: list[tuple[float, int, bytes]] = []

    def _rejoin(self, _: wire.Rejoin, now: float) -> None:
        log.warning("The broker has dropped this node, so it joins afresh.")
        self._host.reconnect()
        self._start_over()
        self._tell(self._repeated, now)

    def _settle_in(self, welcome: wire.Welcome, now: float) -> None:
        if self._run not in (b"", welcome.run):
            text = "The broker has begun another run. Start this node again to take part in it."
            self._machine.on[NodeCue.OTHER_RUN](Outcome("failed", text))
            return
        scenario = from_table(Scenario, welcome.scenario)
        # A built-in plant has a state to wind back, and the load of a shorter run.
        anew = not self._run or (
            not scenario.problem.plant_code and (welcome.past or scenario != self._scenario)
        )
        self._run, self._welcome, self._scenario = welcome.run, welcome, scenario
        self._faults, self._private = FaultSchedule.of(scenario), scenario.private
        self._repeat_after = repeat_after(scenario)
        self._contact.heartbeat = scenario.network.heartbeat
        self._contact.patience = scenario.network.patience
        self._inbox = Inbox(
            welcome.run, welcome.nodes, scenario.network.max_age, scenario.network.lookahead
        )
        self._repeated, self._contact.beat_at = WORKING, now + self._contact.heartbeat
        if anew:
            self._host.equip(welcome, scenario)
        else:
            self._get_ready(None, now)

    def _get_ready(self, _: object, now: float) -> None:
        """Take the next step, once the plant is made and free."""
        if not self._equipment or self._measuring or not self._inbox:
            return
        welcome = self._welcome
        if self._scenario.problem.environment_code and not self._equipment.plants.receives:
            raise InputError(cannot_receive(self._node))
        if welcome.past and not self._catch_up:
            self._catch_up = CatchUp(self._batch, self._equipment.plants)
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
            self._host.catch_up(piece, partial(self._catch_up.take, piece))
        else:
            log.warning("This node's earlier rounds are not to be found, so it begins afresh.")
            self._describe_plant(now)

    def _describe_plant(self, now: float) -> None:
        assert self._equipment
        plants, _, address = self._equipment
        batch = self._batch(1)  # fails now if the learner cannot use this plant
        domain, bound = describe(plants.domains[0]), plants.constraint_bounds[0]
        if self._private:
            domain, bound = (
                {"kind": "private", "centre": [0.0] * len(plants.domains[0].centre)},
                None,
            )
        bound = None if bound is None else float(bound)
        ready = wire.Ready(
            address,
            domain,
            plants.senses,
            bound,
            batch.samples,
            batch.learner.tracked,
            batch.extended,
            self._welcome.past if self._catch_up and self._catch_up.standing else 0,
            plants.external,
        )
        self._machine.on[NodeCue.EQUIPPED](ready, now)

    def _announce(self, ready: wire.Ready, now: float) -> None:
        self._tell(ready, now)

    def _take_first_release(self, release: wire.Release, now: float) -> None:
        assert self._inbox and self._equipment
        if release.links is not None:
            past = self._catch_up if release.t == self._welcome.past + 1 else None
            standing, batch = (past.standing, past.batch) if past else (None, None)
            if not (standing and batch):
                batch = self._batch(release.t)
                if release.t > 1:
                    self._equipment.plants.restart()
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
        assert self._rounds and self._equipment
        self._repeated = WORKING
        if release.received:
            self._equipment.plants.receive(release.t, [unpack(release.received)])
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
        if self._equipment and (plants := self._equipment.plants).external:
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

    def _tell(self, message: wire.Message, now: float) -> None:
        self._repeated, self._contact.beat_at = message, now + self._repeat_after
        self._host.to_broker(message)

    def _say_awaited(self, beat: wire.Beat, now: float) -> None:
        self._contact.say(beat.text, now)

    def _crash(self, *_: object) -> None:
        self._host.crash()

    def _tell_failure(self, error: DualcastError, now: float) -> None:
        text = str(error)
        if self._private and "\n" in text:  # the details may quote decisions and values
            text = f"{text.splitlines()[0].rstrip(':.')}. The details are in that node's own log."
        self._failure, self._leave_at = Outcome.of(error), now + LAST_WORDS_SECONDS
        self._deadline = self._skip_at = math.inf
        self._tell(wire.Fail(text, isinstance(error, InputError)), now)

    def _leave_failed(self, *_: object) -> None:
        self._leave(self._failure)

    def _leave_as_told(self, stop: wire.Stop, now: float) -> None:
        self._leave(Outcome.told(*stop))

    def _leave(self, outcome: Outcome) -> None:
        self._host.to_broker(wire.Bye())
        self.outcome = outcome

    def _batch(self, first_round: int) -> Batch:
        assert self._equipment
        plants, learner, _ = self._equipment
        return Batch(
            learner,
            self._scenario.learner,
            [(self._scenario.seed, self._node)],
            plants.domains,
            plants.senses,
            plants.constraint_bounds,
            first_round,
            samples_of(learner, self._scenario.learner, plants.allowed_samples, self._node),
            self._welcome.extended and is_extended(learner, self._scenario.learner, plants.tells),
            plants.pooled,
            self._scenario.faults,
        )
