"""A node process's side of the protocol: events in, calls to its `Host` out.

Its states are NODE in `core/protocol/states.py`. They are those of the round that its playing
nodes share. The others are on their way in, through `Admissions`. While it waits for the broker it
repeats its last message, which serves as its heartbeat and makes up for any that was lost.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dualcast.core.logs import log
from dualcast.core.model.faults import FaultSchedule
from dualcast.core.model.timetable import Timetable
from dualcast.core.protocol import messages as wire
from dualcast.core.protocol.codec import finite
from dualcast.core.protocol.contact import Contact
from dualcast.core.protocol.states import NodeCue, NodeState
from dualcast.node.round.inbox import Inbox
from dualcast.node.session.admissions import Admissions, Entrants
from dualcast.node.session.agents import Agent, Agents, Stage
from dualcast.node.session.client import BrokerClient
from dualcast.node.session.host import Host
from dualcast.node.session.measuring import Measuring
from dualcast.node.session.playing import Playing

IDLE, NOBODY = wire.Working(()), Entrants([], [], {})
PRIVATE_CAUSE = "its own log says why"  # which may quote a reading
# A round's cues are looked up once, as an enum's attributes are slow.
RELEASED, MEASURED, COLLECTED = NodeCue.RELEASED, NodeCue.MEASURED, NodeCue.COLLECTED
ARRIVED = NodeState.ARRIVED


@dataclass(slots=True)
class Timers:
    skip: float = math.inf  # the plants that are still measuring
    plead: float = math.inf
    held: float = math.inf  # until then, an injected delay keeps the round open
    deadline: float = math.inf
    play: float = math.inf  # a round that is released, but would follow the last too soon


class NodeSession(BrokerClient):
    def __init__(self, nodes: Sequence[int], contact: Contact, host: Host) -> None:
        super().__init__(nodes, contact, host)
        self._nodes, self._agents = np.array(nodes), Agents(nodes, host.to_broker)
        self._admissions = Admissions(self._nodes, self._agents, host)
        self._measuring = Measuring(self._agents, self._admissions, self._measured, self._lose)
        self._asleep: dict[Agent, float] = {}  # and when each wakes
        self._addresses: dict[str, str] = {}
        self._hurrying = False
        self._start_over()

    @property
    def wake_at(self) -> float:
        at, beat = self._at, self._contact.beat_at
        return min(at.skip, at.plead, at.held, at.deadline, at.play, beat, *self._asleep.values())

    def from_peer(self, message: wire.Message | None, now: float) -> None:
        self._machine.on[wire.Duals if type(message) is wire.Duals else type(None)](message, now)

    def tick(self, now: float) -> None:
        if self._machine.state is NodeState.FAILING:
            self._at, self._asleep = Timers(), {}
            if now > self._leave_at:
                self._machine.on[NodeCue.TIMEOUT]()
            elif self._contact.beat_due(now):
                self._host.to_broker(self._repeated)
            return
        for agent in [agent for agent, wakes in self._asleep.items() if wakes <= now]:
            del self._asleep[agent]
            self._agents.renew(agent)
            self._agents.speak()
        if now >= self._at.skip:
            self._at.skip = math.inf
            self._lose(dict.fromkeys(self._measuring.awaited, ""), now)
        if now >= self._at.plead:
            self._plead(now)
        self._collect(now)
        self._play_on(now)
        if self._contact.beat_due(now):
            if self._agents.any_registered:
                working = wire.Working(tuple(sorted(self._measuring.awaited)))
                self._host.to_broker(working if self._repeated is IDLE else self._repeated)
            self._contact.beat_at = now + self._repeat_after
            self._admissions.repeat()

    def _start_over(self) -> None:
        self._agents.welcomed, self._t = False, 0
        self._inbox = Inbox(0)
        self._arrivals: dict[int, wire.Arrive] = {}  # of rounds that may not be recorded yet
        for agent in self._agents.of.values():
            if agent not in self._asleep:
                self._agents.renew(agent)
        self._rest()

    def _rest(self) -> None:
        self._playing: Playing | None = None
        self._releases: dict[int, wire.Release] = {}  # of rounds to come
        self._repeated, self._at = IDLE, Timers()
        self._measuring.awaited.clear()
        self._inbox.rest()

    def _rejoin(self, _: object, now: float) -> None:
        log.warning("The broker has dropped this process, so it joins afresh.")
        self._start_over()
        self._agents.speak()

    def _take_bundle(self, bundle: wire.Bundled, now: float) -> None:
        gone = []
        for agent, message in self._agents.heard(bundle):
            if type(message) is wire.Welcome and agent.stage is Stage.GREETING:
                if not (self._agents.welcomed or self._settle_in(message)):
                    return
                self._admissions.welcome(agent, message)
                if message.founding:  # so the broker has dropped or forgotten those that play
                    gone += [b for b in self._agents.of.values() if b.stage is Stage.PLAYING]
            elif type(message) is wire.Past:
                self._admissions.take_past(agent, message)
            elif type(message) is wire.Rejoin and agent.recovery:
                return self._machine.on[wire.Rejoin](message, now)
            elif type(message) in (wire.Rejoin, wire.Crash):
                if type(message) is wire.Crash:
                    self._kill(agent)
                gone.append(agent)
        self._retire(gone, now)
        self._admissions.go_on()

    def _settle_in(self, welcome: wire.Welcome) -> bool:
        if not (scenario := self._scenario_of(welcome)):
            return False
        self._scenario, self._faults = scenario, FaultSchedule.of(scenario)
        self._network = network = scenario.network
        self._inbox = Inbox(network.max_age, network.lookahead)
        self._admissions.assignment = self._host.assignment(welcome, scenario)
        self._timetable, self._agents.welcomed = Timetable(network.period), True
        return True

    def _kill(self, agent: Agent) -> None:
        """A crash takes the node's plant with it; and its process, if that holds no other."""
        if len(self._nodes) == 1:
            self._host.crash()
        log.info("Node %d crashes, as the scenario says.", agent.node)
        agent.plant, agent.busy = None, False

    def _lose(self, causes: dict[int, str], now: float) -> None:
        """Go on without plants that are slow, or that are down for these causes."""
        agents = [self._agents.of[node] for node in causes]
        self._agents.say(
            (agent, wire.Busy(self._t, PRIVATE_CAUSE if self._private and why else why))
            for agent, why in zip(agents, causes.values(), strict=True)
        )
        self._retire(agents, now)
        self._agents.speak()

    def _retire(self, agents: Sequence[Agent], now: float) -> None:
        """End their incarnations."""
        leaving = [agent.node for agent in agents if agent.stage is Stage.PLAYING]
        for agent in agents:
            self._agents.renew(agent, Stage.ASLEEP if agent in self._asleep else Stage.GREETING)
        if leaving and self._playing:
            self._playing.leave(leaving)
            if self._playing.fleet.groups:
                self._measuring.give_up(leaving, now)
            else:
                self._machine.on[NodeCue.EMPTIED](now)

    def _fall_idle(self, now: float) -> None:
        self._rest()
        if self._t not in self._arrivals:
            self._host.to_broker(wire.Arrive(self._t))

    def _take_first_release(self, release: wire.Release, now: float) -> None:
        if self._admissions.entering(release):
            self._arrivals.clear()
            self._machine.on[RELEASED](release, now)
        else:
            self._host.to_broker(self._arrivals.get(release.t) or wire.Arrive(release.t))

    def _take_release(self, release: wire.Release, now: float) -> None:
        if release.t in self._arrivals:  # the broker asks again
            self._host.to_broker(self._arrivals[release.t])
        elif 0 < release.t - self._t <= 1 + self._network.lookahead:
            self._releases[release.t] = release
            self._play_on(now)

    def _play_on(self, now: float) -> None:
        """A loop and no recursion, as many released rounds may be played without a wait."""
        if self._hurrying:
            return
        self._hurrying, self._at.play = True, math.inf
        try:
            while self._machine.state is ARRIVED and (t := self._t + 1) in self._releases:
                if self._network.lookahead and now < (soonest := self._timetable.soonest(t, now)):
                    self._at.play = soonest
                    break
                self._machine.on[RELEASED](self._releases.pop(t), now)
        finally:
            self._hurrying = False
        if self._releases and self._at.plead == math.inf:
            self._at.plead = now + self._network.deadline / 3

    def _begin_round(self, release: wire.Release, now: float) -> None:
        self._t, self._repeated, self._grace = release.t, IDLE, 0.0
        self._timetable.begin(release.t, now)
        if release.addresses:
            self._addresses |= release.addresses
            self._host.meet(release.addresses)
        for peer in release.suspects:
            self._host.probe(peer)
        if not self._step(release):
            return self._machine.on[NodeCue.EMPTIED](now)
        if self._scenario.faults:
            now = self._suffer_faults(now)
        if playing := self._playing:
            if self._host.apart:
                self._at.skip = now + (self._network.skip_after or math.inf)
                self._at.plead = min(self._at.plead, now + self._network.deadline / 3)
            self._measuring.begin(playing.fleet.groups, release, now)

    def _step(self, release: wire.Release) -> bool:
        """Whether any node plays the round."""
        agents, assignment = self._agents, self._admissions.assignment
        if release.left and (left := [agents.of[i] for i in release.left if agents.is_playing(i)]):
            for agent in left:  # word of it has not come, or not yet
                if agent.node in self._faults.crashes(release.t):
                    self._kill(agent)
                agents.renew(agent)
            agents.speak()
        fresh, caught_up, ends = self._admissions.enter(release) if release.entering else NOBODY
        if not self._playing:
            if not (fresh or caught_up):
                return False
            tracked = (fresh + caught_up)[0].batch.tracked
            self._playing = Playing(self._nodes, assignment, tracked, self._inbox, self._post)
            if caught_up:
                self._playing.take_up(release, caught_up, ends)
        self._playing.begin(release, fresh)
        return bool(self._playing.fleet.groups)

    def _suffer_faults(self, now: float) -> float:
        """Gives the time after them. A process of one node stands still with it."""
        assert self._playing
        of, pauses = self._agents.of, self._faults.pauses(self._t)
        own = {
            of[node]: seconds for node, seconds in pauses.items() if self._agents.is_playing(node)
        }
        if silent := self._faults.silent(self._t):
            self._playing.fleet.silence(silent)
            dead_after = self._network.dead_after
            self._asleep |= {
                agent: now + pause for agent, pause in own.items() if pause > dead_after
            }
            self._retire([of[node] for node in silent if self._agents.is_playing(node)], now)
        self._grace = max((pauses[node] for node in pauses.keys() - silent), default=0.0)
        if own and len(of) == 1:
            self._host.pause(*own.values())
            return now + sum(own.values())
        return now

    def _measured(self, now: float) -> None:
        self._machine.on[MEASURED](now)

    def _tell_neighbours(self, now: float) -> None:
        assert self._playing
        at, network = self._at, self._network
        self._delay, now = self._playing.speak(self._measuring.values), self._host.clock()
        at.skip, at.deadline = math.inf, now + network.deadline + self._grace
        if network.route == "relay" and self._scenario.faults:
            at.deadline += 2 * self._faults.broker_delay(self._t)
        self._collect(now)

    def _post(self, peer: int, duals: wire.Duals) -> None:
        if self._network.route == "direct":
            self._host.to_peer(peer, duals)
        else:
            self._host.to_broker(duals._replace(to=self._addresses.get(str(peer), "")))

    def _plead(self, now: float) -> None:
        measuring, self._at.plead = bool(self._measuring.awaited), math.inf
        if (measuring or self._releases) and self._playing and not self._playing.carried:
            self._at.plead = now + self._network.deadline / 3
            self._playing.plead(measuring, self._releases.values())

    def _take_duals(self, duals: wire.Duals, now: float) -> None:
        if (
            duals.run != self._run
            or duals.t < 1
            or len(duals.keys) % 8
            or not finite(duals.payloads)
        ):
            self._inbox.dropped += 1
        elif duals.keys:
            self._inbox.put(duals.t, duals.keys, duals.payloads)
            self._collect(now)
        elif duals.payloads:
            self._inbox.dropped += 1
        elif duals.t <= self._t:
            self._at.deadline = max(self._at.deadline, now + self._network.deadline)

    def _excuse(self, down: wire.Down, now: float) -> None:
        self._inbox.excuse(*down)
        self._collect(now)

    def _collect(self, now: float) -> None:
        at, playing = self._at, self._playing
        if at.deadline == math.inf or not playing:
            return
        if at.held == math.inf and (playing.carried or not self._inbox.awaits()):
            at.held = now + self._delay
        if now >= at.held or now >= at.deadline:
            at.held = at.deadline = math.inf
            self._machine.on[COLLECTED](now)

    def _arrive(self, now: float) -> None:
        assert self._playing
        arrival, lookahead = self._playing.arrival(self._measuring.tapes), self._network.lookahead
        if self._private:
            for node, past, checkpoint in self._playing.kept():
                plant_row, tape = self._agents.of[node].plant_row, arrival.tapes.get(str(node), b"")
                assert plant_row
                self._host.private_record(plant_row).write(past, tape, checkpoint, lookahead)
            points = self._playing.points_reached() if self._scenario.problem.coupled_by else {}
            arrival = arrival._replace(entries=b"", tapes=points, heard=())
        self._arrivals[arrival.t] = arrival
        self._arrivals.pop(arrival.t - 1 - lookahead, None)
        self._tell(arrival, now)
        if self._releases:
            self._play_on(now)

    def _count_dropped(self, *_: object) -> None:
        self._inbox.dropped += 1
