"""A crew's side of the protocol: events in, calls to its `CrewHost` out. No sockets and no clock.

Its states are CREW in `core/protocol/states.py`. They are those of the round that its playing
nodes share. The others are on their way in, through `Admissions`.
"""

import math
from collections.abc import Sequence

import numpy as np

from dualcast.core.logs import log
from dualcast.core.model.faults import FaultSchedule
from dualcast.core.model.plan import link_keys
from dualcast.core.protocol import messages as wire
from dualcast.core.protocol.contact import Contact
from dualcast.core.protocol.machine import Machine
from dualcast.core.protocol.states import CREW, NodeCue, NodeState
from dualcast.node.client import PRIVATE_CAUSE, BrokerClient
from dualcast.node.crew.admissions import Admissions, Entrants
from dualcast.node.crew.berths import Berth, Berths, Stage
from dualcast.node.crew.host import CrewHost
from dualcast.node.crew.inbox import CrewInbox
from dualcast.node.crew.measuring import Measuring
from dualcast.node.crew.rounds import CrewRounds
from dualcast.node.crew.standings import standings, take_up

IDLE, NOBODY = wire.Working(()), Entrants([], [], {})


class CrewSession(BrokerClient):
    _host: CrewHost

    def __init__(self, nodes: Sequence[int], contact: Contact, host: CrewHost) -> None:
        super().__init__(nodes, contact, host)
        self._nodes, self._berths = np.array(nodes), Berths(nodes, host.to_broker)
        self._admissions = Admissions(self._nodes, self._berths, host)
        self._measuring = Measuring(self._berths, self._admissions, self._measured, self._lose)
        self._machine = Machine(CREW, self)
        self._asleep: dict[Berth, float] = {}  # and when each wakes
        self._deadline = self._held_until = self._skip_at = self._plead_at = math.inf
        self._hurrying, self._graces = False, 0
        self._start_over()

    @property
    def wake_at(self) -> float:
        timers = self._deadline, self._held_until, self._skip_at, self._plead_at
        return min(self._contact.beat_at, *timers, *self._asleep.values())

    def from_peer(self, message: wire.Message | None, now: float) -> None:
        if not (inbox := self._inbox):
            return
        if (
            type(message) is wire.Dual
            and 0
            <= min(message.source, message.target)
            <= max(message.source, message.target)
            < self._admissions.outfit.welcome.nodes
        ):  # from a lone node
            key = link_keys(np.array([message.source]), np.array([message.target])).tobytes()
            message = wire.Duals(message.run, message.t, key, message.payload)
        if type(message) is not wire.Duals or message.run != self._run:
            inbox.dropped += 1
        elif message.keys:
            inbox.put(message.t, message.keys, message.payloads)
            self._collect(now)
        elif self._deadline < math.inf:  # its sender asks for time
            self._deadline = max(self._deadline, now + self._network.deadline)

    def tick(self, now: float) -> None:
        for berth in [berth for berth, wakes in self._asleep.items() if wakes <= now]:
            del self._asleep[berth]
            self._berths.renew(berth)
            self._berths.speak()
        if now >= self._skip_at:
            self._skip_at = math.inf
            self._lose(dict.fromkeys(self._measuring.awaited, ""), now)
        if now >= self._plead_at and self._rounds:
            self._plead_at = now + self._network.deadline / 3
            self._rounds.ask_for_time()
        if now >= self._deadline and self._graces:  # as in `Rounds.waits_on`
            self._deadline, self._graces = now + self._network.deadline, self._graces - 1
        self._collect(now)
        if now > self._leave_at:
            self._machine.on[NodeCue.TIMEOUT]()
        elif self._contact.beat_due(now):
            failing = self._machine.state is NodeState.FAILING
            if failing or self._berths.any_seated:
                busy = type(self._repeated) is wire.Working
                self._host.to_broker(self._working() if busy else self._repeated)
            if not failing:
                self._contact.beat_at = now + self._repeat_after
                self._admissions.repeat()

    def _working(self) -> wire.Working:
        return wire.Working(tuple(sorted(self._measuring.awaited)))

    def _start_over(self) -> None:
        self._berths.welcomed, self._t = False, 0
        self._inbox: CrewInbox | None = None
        self._arrivals: dict[int, wire.CrewArrive] = {}  # of rounds that may not be recorded yet
        for berth in self._berths.of.values():
            if berth not in self._asleep:
                self._berths.renew(berth)
        self._rest()

    def _rest(self) -> None:
        self._rounds: CrewRounds | None = None
        self._releases: dict[int, wire.CrewRelease] = {}  # of rounds to come
        self._repeated, self._graces = IDLE, 0
        self._measuring.awaited.clear()
        self._stop_timers()
        if self._inbox:
            self._inbox.rest()

    def _stop_timers(self) -> None:
        self._deadline = self._held_until = self._skip_at = self._plead_at = math.inf

    def _rejoin(self, _: object, now: float) -> None:
        log.warning("The broker has dropped this process, so its nodes join afresh.")
        self._start_over()
        self._berths.speak()

    def _take_bundle(self, bundle: wire.Bundled, now: float) -> None:
        gone = []
        for berth, message in self._berths.heard(bundle):
            if type(message) is wire.Welcome and berth.stage is Stage.GREETING:
                if not (self._berths.welcomed or self._settle_in(message)):
                    return
                self._admissions.welcome(berth, message)
                if message.founding:  # so the broker has dropped or forgotten those that play
                    gone += [b for b in self._berths.of.values() if b.stage is Stage.PLAYING]
            elif type(message) is wire.Past:
                self._admissions.take_past(berth, message)
            elif type(message) is wire.Rejoin and berth.recollection:
                return self._machine.on[wire.Rejoin](message, now)
            elif type(message) in (wire.Rejoin, wire.Crash):
                if type(message) is wire.Crash:
                    self._kill(berth)
                gone.append(berth)
        self._end_lives(gone, now)
        self._admissions.go_on()

    def _settle_in(self, welcome: wire.Welcome) -> bool:
        if not (scenario := self._scenario_of(welcome)):
            return False
        self._network, self._faults = scenario.network, FaultSchedule.of(scenario)
        self._inbox = CrewInbox(self._network.max_age, self._network.lookahead)
        self._admissions.outfit = self._host.outfit(welcome, scenario)
        delayed = any(fault.kind == "delay" and not fault.broker for fault in scenario.faults)
        self._most_graces, self._berths.welcomed = delayed * self._network.lookahead, True
        return True

    def _kill(self, berth: Berth) -> None:
        """A crash takes the node's plant with it, as it would with its process."""
        log.info("Node %d crashes, as the scenario says.", berth.node)
        berth.plant, berth.busy = None, False

    def _lose(self, causes: dict[int, str], now: float) -> None:
        """Go on without plants that are slow, or that are down for these causes."""
        berths = [self._berths.of[node] for node in causes]
        self._berths.say(
            (berth, wire.Busy(self._t, PRIVATE_CAUSE if self._private and why else why))
            for berth, why in zip(berths, causes.values(), strict=True)
        )
        self._end_lives(berths, now)
        self._berths.speak()

    def _end_lives(self, berths: Sequence[Berth], now: float) -> None:
        playing = [berth.node for berth in berths if berth.stage is Stage.PLAYING]
        for berth in berths:
            self._berths.renew(berth, Stage.ASLEEP if berth in self._asleep else Stage.GREETING)
        if playing and self._rounds:
            self._rounds.leave(playing)
            if self._rounds.groups:
                self._measuring.give_up(playing, now)
            else:
                self._machine.on[NodeCue.EMPTIED](now)

    def _fall_idle(self, now: float) -> None:
        self._rest()
        if self._t not in self._arrivals:
            self._host.to_broker(_nobody(self._t))

    def _take_first_release(self, release: wire.CrewRelease, now: float) -> None:
        if self._admissions.entering(release):
            self._arrivals.clear()
            self._machine.on[NodeCue.RELEASED](release, now)
        else:
            self._host.to_broker(self._arrivals.get(release.t) or _nobody(release.t))

    def _take_release(self, release: wire.CrewRelease, now: float) -> None:
        if release.t in self._arrivals:  # the broker asks again
            self._host.to_broker(self._arrivals[release.t])
        elif 0 < release.t - self._t <= 1 + self._network.lookahead:
            self._releases[release.t] = release
            self._play_on(now)

    def _play_on(self, now: float) -> None:
        """A loop and no recursion, as many released rounds may be played without a wait."""
        if self._hurrying:
            return
        self._hurrying = True
        try:
            while self._machine.state is NodeState.ARRIVED and self._t + 1 in self._releases:
                self._machine.on[NodeCue.RELEASED](self._releases.pop(self._t + 1), now)
        finally:
            self._hurrying = False

    def _begin_round(self, release: wire.CrewRelease, now: float) -> None:
        self._t, self._repeated = release.t, IDLE
        if release.addresses:
            self._host.meet(release.addresses)
        for peer in release.suspects:
            self._host.probe(peer)
        rounds = self._step(release)
        if not (rounds and rounds.groups):
            return self._machine.on[NodeCue.EMPTIED](now)
        self._pause = 0.0
        if self._admissions.outfit.scenario.faults:
            self._suffer_faults(now)
        if self._rounds:
            self._skip_at = now + (self._network.skip_after or math.inf)
            if not rounds.relayed:
                self._plead_at = now + self._network.deadline / 3
            self._measuring.begin(rounds, release, now)

    def _step(self, release: wire.CrewRelease) -> CrewRounds | None:
        rounds, outfit, berths = self._rounds, self._admissions.outfit, self._berths
        if rounds:
            rounds.finish(release)
            left = [berths.of[node] for node in release.left if berths.is_playing(node)]
            for berth in left:  # word of it has not come, or not yet
                if berth.node in self._faults.crashes(release.t):
                    self._kill(berth)
                berths.renew(berth)
            if left:
                rounds.leave([berth.node for berth in left])
                berths.speak()
        fresh, caught_up, stood = self._admissions.enter(release) if release.entering else NOBODY
        if not rounds and (first := next(iter(fresh + caught_up), None)):
            assert self._inbox
            tracked, post = first.batch.learner.tracked, self._host.to_peer
            rounds = CrewRounds(
                self._nodes, outfit.welcome, outfit.scenario, tracked, self._inbox, post
            )
            for group in caught_up:
                rounds.add(group)
            if stood:
                take_up(rounds, stood, release)
        if rounds:
            rounds.begin(release, fresh)
        self._rounds = rounds
        return rounds

    def _suffer_faults(self, now: float) -> None:
        """A node that the broker would find silent is left out of the round."""
        of, dead_after = self._berths.of, self._network.dead_after
        playing = self._berths.is_playing
        pauses = {of[i]: s for i, s in self._faults.pauses(self._t).items() if playing(i)}
        self._pause = min(max(pauses.values(), default=0.0), dead_after)
        long = {berth: now + seconds for berth, seconds in pauses.items() if seconds > dead_after}
        self._asleep |= long
        if silent := {*long, *(of[i] for i in self._faults.cut_off(self._t) if playing(i))}:
            self._end_lives(list(silent), now)

    def _measured(self, now: float) -> None:
        self._machine.on[NodeCue.MEASURED](now)

    def _tell_neighbours(self, now: float) -> None:
        assert self._rounds
        self._stop_timers()
        delay = self._rounds.measured(self._measuring.values)
        now, relayed = self._host.clock(), self._rounds.relayed
        self._held_until = now + max(self._pause, 0.0 if relayed else delay)
        self._deadline, self._graces = now + self._network.deadline + self._pause, self._most_graces
        self._collect(now)

    def _collect(self, now: float) -> None:
        if self._deadline == math.inf or not (rounds := self._rounds):
            return
        if now >= self._held_until:
            self._held_until = math.inf
        if self._held_until == math.inf and (
            rounds.relayed or now >= self._deadline or not rounds.inbox.awaits()
        ):
            self._machine.on[NodeCue.COLLECTED](now)

    def _excuse(self, down: wire.Down, now: float) -> None:
        if self._inbox:
            self._inbox.excuse(*down)
            self._collect(now)

    def _arrive(self, now: float) -> None:
        assert self._rounds
        self._stop_timers()
        arrival = self._rounds.arrival(self._measuring.tapes)
        if self._private:
            for node, lived, standing in standings(self._rounds):
                station, tape = self._berths.of[node].station, arrival.tapes.get(str(node), b"")
                assert station
                self._host.private_record(station).write(lived, tape, standing)
            arrival = arrival._replace(entries=b"", tapes={})
        self._arrivals[arrival.t] = arrival
        for t in [t for t in self._arrivals if t < arrival.t - self._network.lookahead]:
            del self._arrivals[t]
        self._tell(arrival, now)
        if self._releases:
            self._play_on(now)

    def _count_dropped(self, *_: object) -> None:
        if self._inbox:
            self._inbox.dropped += 1


def _nobody(t: int) -> wire.CrewArrive:
    return wire.CrewArrive(t, b"", b"", {}, b"", 0, 0, b"", b"", b"", b"")
