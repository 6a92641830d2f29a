"""The round barrier. No sockets and no clock: time comes in as an argument.

Its states are BARRIER in `core/protocol/states.py`. Round t opens when its members and their
plan are known, the environment has stepped and its time has come. It closes when each member has
arrived or been dropped. Membership changes only at an opening.

With lookahead, the next rounds are released early for as long as nothing is due to change. A node
that falls meanwhile stays a member, though not a live one, up to the last round released.

Whatever a Release says is in the record before it is sent. So a resumed broker can only repeat
what the dead one said, and no round is lost or played twice.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dualcast.broker.barrier.arrivals import Arrivals
from dualcast.broker.barrier.plans import PlanFeed, Wiring
from dualcast.broker.barrier.relay import Relayed
from dualcast.broker.barrier.releases import Releases
from dualcast.broker.barrier.shards import mask
from dualcast.broker.journal import Journal
from dualcast.broker.membership.roster import Lease, Process, Roster
from dualcast.core.arrays import Bools
from dualcast.core.errors import RunError, name_nodes, no_node_left, overdue
from dualcast.core.model.environment import Environment
from dualcast.core.model.faults import FaultSchedule
from dualcast.core.model.problem import Problem
from dualcast.core.model.timetable import Timetable
from dualcast.core.outcome import Event
from dualcast.core.protocol.contact import repeat_after
from dualcast.core.protocol.machine import Machine
from dualcast.core.protocol.messages import Arrive, Crash, Duals, Message
from dualcast.core.protocol.states import BARRIER, BarrierCue, BarrierState, ClientCue, ClientState
from dualcast.core.record.format import NO_MISSES, Round
from dualcast.core.record.layout import Layout
from dualcast.core.record.private import holders_state
from dualcast.core.scenario.schema import Scenario

RESTART_GRACE = 3  # times dead_after, for which a restart in the scenario is awaited
OPEN = BarrierState.OPEN  # looked up once, as an enum's attributes are slow


class Barrier:
    def __init__(
        self,
        scenario: Scenario,
        problem: Problem,
        roster: Roster,
        feed: PlanFeed,
        environment: Environment,
        journal: Journal,
        send: Callable[[bytes, Message], None],
        now: float,
    ) -> None:
        self._scenario, self._network, self._problem = scenario, scenario.network, problem
        self._roster, self._feed, self._journal, self._send = roster, feed, journal, send
        self._faults, self.environment = FaultSchedule.of(scenario), environment
        self._nodes = len(problem.names)
        self.t, self._machine = 1, Machine(BARRIER, self)
        self.playing: dict[int, Lease] = {}  # the members; between rounds, those who finished
        self._arrivals = Arrivals(scenario, self._drop_absent)
        self.since = now  # when the present wait began
        self.wake_at = self._all_in = math.inf
        self.dropped = 0  # messages that the broker itself dropped in this round
        self._members = self._nobody = mask((), self._nodes)
        self._live = self._nobody  # in the last round recorded
        self._releases = Releases(scenario.network, self._nodes, send)
        self._changed_at = 0  # the round of the last opening that was written down
        self._promised = 0  # the last round that a dead broker may have released
        self._remind_every = repeat_after(scenario) / 2 if scenario.network.lookahead else 0.0
        self._layout: Layout | None = None
        self._intact = False  # whether the last opening's members are all still playing
        self._timetable, self._closed = Timetable(scenario.network.period), math.inf
        self.standstill = 0.0  # seconds for which the scenario's faults hold up the open round
        self._held_until = 0.0

    def equip(self, layout: Layout) -> None:
        self._layout = layout
        self._arrivals.equip(layout)

    def resume(
        self,
        last: Round | None,
        opening: dict[str, Any] | None,
        relayed: Relayed | None,
        now: float,
    ) -> None:
        """Carry on after the last recorded round. With no `opening`, the nodes gather anew."""
        self.t = last.t + 1 if last else 1
        if last:
            self._members, self._live = last.members, last.live
            self._releases.recorded(last, relayed, NO_MISSES)
        if opening is None:
            return
        self._intact = last is not None and bool((last.live == last.members).all())
        self._changed_at, self._releases.gathered = opening["t"], opening.get("gathered", 1)
        opened = opening["t"] == self.t
        for node, token, address in opening["seats"]:
            if opened or (last and last.live[node]):
                self.playing[node] = self._roster.add(node, token, now, ClientCue.RESUMED)
                self.playing[node].address = address
        self._releases.address(self.playing)
        if opened:
            self._members, self._intact = mask(self.playing, self._nodes), True
            self._releases.joined = set(opening["joined"])
            self._releases.left = tuple(opening["left"])
        # An opening that changed nothing was not written down, but may have been released.
        in_round = opened or self._may_be_early(self.t)
        if in_round := in_round or (self._intact and not self._scheduled(self.t)):
            self._promised = self.t
            while self._may_be_early(self._promised + 1):
                self._promised += 1
        self._machine.on[BarrierCue.RESUMED_IN_ROUND if in_round else BarrierCue.RESUMED]()
        self._releases.share = self._problem.share(self._members)

    @property
    def awaited(self) -> set[int]:
        return self._arrivals.awaited

    @property
    def is_open(self) -> bool:
        return self._machine.state is OPEN

    @property
    def gathering(self) -> bool:
        return self._machine.state is BarrierState.GATHERING

    @property
    def finished(self) -> bool:
        return self.t > self._scenario.rounds

    def arrive(self, process: Process, arrival: Arrive, now: float) -> bool:
        """False if the arrival is malformed."""
        if self._machine.state is not OPEN or not (shard := self._releases.shards.get(process)):
            return True
        if not self.awaits(process, arrival.t):
            self.remind(process, now)
            return 0 < arrival.t <= self.t + self._network.lookahead
        if arrival.t > self.t:
            return self._arrivals.keep(process, arrival, shard, self._releases.wirings[arrival.t])
        if not self._arrivals.take(arrival, shard, now):
            return False
        if not self.awaited:
            self.advance(now)
        return True

    def pass_on(self, sender: Process, duals: Duals) -> None:
        self._releases.pass_on(sender, duals)

    def awaits(self, process: Process, t: int) -> bool:
        if t == self.t:
            return self._machine.state is OPEN and not self.awaited.isdisjoint(process.leases)
        early = self.is_open and self.t < t <= self._releases.horizon
        return early and not self._arrivals.holds(process, t)

    def remind(self, process: Process, now: float) -> None:
        """Release its members again, as it may not have heard, or not have been heard."""
        if self.is_open and process in self._releases.shards and now > process.remind_at:
            process.remind_at = now + self._remind_every  # the answers must not set off more
            for t in self._releases.wirings:
                if self.awaits(process, t):
                    self._releases.tell(t, process)

    def drop(self, leases: Sequence[Lease], why: str = "") -> None:
        """They are all of one process."""
        if why:
            node = None if leases[1:] else leases[0].node
            self._journal.write((), [Event(self.t, "dropped", node, why)])
        playing = [lease for lease in leases if self.playing.get(lease.node) is lease]
        for lease in leases:
            self._roster.remove(lease)
        for lease in playing:
            del self.playing[lease.node]
            self.awaited.discard(lease.node)
        if playing:
            self._intact = False
            self._releases.excuse(playing)

    def holding_up(self) -> set[int]:
        """Of those awaited in an open round: the slow plants, if any has been named."""
        slow = {node for process in self._releases.shards for node in process.measuring}
        return slow & self.awaited or self.awaited

    def advance(self, now: float) -> None:
        """Close and open whatever can be."""
        self.wake_at = math.inf
        self._machine.on[BarrierCue.ADVANCE](now)

    def missing(self, now: float) -> set[int]:
        """The nodes for which the opening of round t waits."""
        if self._machine.state is BarrierState.REOPENING:
            return set()
        if self.gathering:
            needed = [i for i in range(self._nodes) if self.t == 1 or not self.is_out(i)]
        elif not (needed := self._faults.returns(self.t)):
            return set()
        elif now - self.since > RESTART_GRACE * self._network.dead_after:
            needed = [node for node in needed if node in self._roster.by_node]
        return set(needed) - self._roster.ready

    def check_patience(self, now: float, waiting: str) -> None:
        network, waited = self._network, now - max(self.since, self.environment.busy_at)
        if not self.is_open:
            # A node that is making its plant has a time limit of its own.
            making = any(
                lease.state is ClientState.REGISTERED for lease in self._roster.by_node.values()
            )
            making &= not (self._layout and self._layout.external)  # or it waits for its device
            if waiting and waited > network.patience + making * network.plant_timeout:
                raise RunError(
                    f"Gave up after {waited:.0f} s of waiting for {waiting}. Start what is "
                    "missing, check its --broker and its log, or raise network.patience."
                )
            return
        skipped = network.skip_after + network.dead_after if network.skip_after else 0
        assert self._layout
        allowed = max(int(self._layout.samples.max()) * network.plant_timeout, skipped)
        allowed += network.deadline + network.dead_after
        if self.awaited and waited > allowed + self.standstill:
            what = f"The plant of {name_nodes(self.holding_up())}, in round {self.t},"
            raise RunError(overdue(what, network.plant_timeout))

    def played_last(self, node: int) -> bool:
        """Whether the node finished the last round before a stop, which no round has followed."""
        return self.gathering and bool(self._live[node])

    def is_out(self, node: int) -> bool:
        """Whether a fault keeps it from joining."""
        cut_off = self.t > 1 and not self._live[node] and node in self._faults.cut_off(self.t)
        return cut_off or self._faults.outage(node, self.t) is not None

    def _scheduled(self, t: int) -> bool:
        faults = self._faults
        return bool(self._scenario.faults and (faults.notices(t) or faults.returns(t)))

    def _may_be_early(self, t: int) -> bool:
        """Whether round t may be released before the one before it is recorded."""
        ahead = self._network.lookahead
        within = ahead and t <= min(self.t + ahead, self._scenario.rounds)
        return bool(within and t - 1 != self._changed_at and not self._scheduled(t))

    def _is_steady(self, t: int) -> bool:
        """Whether round t has the members of the round before."""
        if t <= self._promised:
            return True
        ready, playing = self._roster.ready, self.playing
        newcomers = len(ready) > len(playing) and not all(map(self.is_out, ready - playing.keys()))
        return self._intact and not newcomers and not self._scheduled(t)

    def _is_due(self, t: int, now: float) -> bool:
        """Whether it is time to release round t."""
        self._closed = min(self._closed, now)
        if not self._network.period:
            return True
        if now < (due := self._timetable.due(t, now)) - 1e-9:
            self.wake_at = due
            return False
        if stall := self._timetable.begin(t, now, queued=t - self.t):
            self._journal.write((), stall)
        return True

    def _drop_absent(self, leases: list[Lease]) -> None:
        named = name_nodes(lease.node for lease in leases)
        self.drop(leases, f"{named} did not play round {self.t}, and must join afresh")

    def _release_ahead(self, now: float) -> None:
        while self._may_be_early(t := self._releases.horizon + 1) and self._is_steady(t):
            wiring = self._feed.get(t, self._members.tobytes(), now)
            if wiring is None or not self._is_due(t, now):
                return
            self._releases.announce(t, wiring)

    def _try_to_close(self, now: float) -> None:
        if self._network.lookahead:
            self._release_ahead(now)
        if self.awaited:
            return
        self._all_in = min(self._all_in, now)
        if now < self._held_until:
            self.wake_at = min(self.wake_at, self._held_until)
        else:
            self._close(now)
            self._machine.on[BarrierCue.RECORDED](now)

    def _try_to_open(self, now: float) -> None:
        if self.t <= self._releases.horizon:
            self._open(now)
            return
        if self.finished or not self.environment.ready(self.t, now) or self.missing(now):
            return
        self._releases.received = self.environment.values
        steady = self._is_steady(self.t)
        members = self._members
        if not steady:
            present = [node for node in self._roster.ready if not self.is_out(node)]
            if not present:
                if all(map(self.is_out, range(self._nodes))):
                    raise RunError(no_node_left(self.t))
                return
            members = mask(present, self._nodes)
        wiring = self._feed.get(self.t, members.tobytes(), now)
        if wiring is None:
            return
        if not self._is_due(self.t, now):
            self.since = now  # waiting for the clock tries nobody's patience
            return
        if not steady:
            self._change_members(members)
        self._open(now, wiring)

    def _open(self, now: float, unreleased: Wiring | None = None) -> None:
        t = self.t
        self._arrivals.open(unreleased or self._releases.wirings[t], self.playing)
        self._machine.on[BarrierCue.OPENED]()
        self.since, self._all_in = now, math.inf
        if unreleased:
            self._releases.announce(t, unreleased)
        if self._scenario.faults:
            self._suffer_faults(now)
        self._arrivals.take_early(t, self._live, now)
        if self._network.lookahead or not self.awaited:
            self.advance(now)

    def _suffer_faults(self, now: float) -> None:
        """The scenario, and not the clock, says what becomes of a node that it silences."""
        self.standstill = self._faults.standstill(self.t, self._members)
        self._held_until = now + self.standstill
        for node in self._faults.silent(self.t) & self.playing.keys():
            self.drop([self.playing[node]])

    def _change_members(self, members: Bools) -> None:
        t, roster = self.t, self._roster
        leases = {node: roster.by_node[node] for node in np.flatnonzero(members).tolist()}
        staying = {node for node, lease in leases.items() if self.playing.get(node) is lease}
        if self.gathering:
            self._releases.gathered = t
            staying = {
                i for i, lease in leases.items() if self.played_last(i) and lease.caught_up == t - 1
            }
        left = sorted(set(np.flatnonzero(self._members).tolist()) - staying)
        joined = sorted(leases.keys() - staying) if t > 1 else []
        if left or joined or self.gathering or self._scheduled(t):
            new = [node for node in joined if not self.played_last(node)]
            events = self._faults.events(t, members, new)
            listed = [(node, lease.token, lease.address) for node, lease in leases.items()]
            opening = {"t": t, "seats": listed, "joined": joined, "left": left}
            opening["gathered"] = self._releases.gathered
            tokens = ((node, lease.process.token) for node, lease in leases.items())
            holders = holders_state(t, tokens) if self._scenario.private else {}
            self._journal.write((), events, opening=opening, **holders)
            self._changed_at = t
        for node in self._faults.crashes(t):
            if doomed := roster.by_node.get(node):
                self._send(doomed.token, Crash())
                roster.remove(doomed)
        self.playing, self._members, self._intact = leases, members, True
        told = self._releases
        told.address(leases)
        told.left, told.joined, told.share = tuple(left), set(joined), self._problem.share(members)

    def _close(self, now: float) -> None:
        told, network, reported = self._releases, self._network, self._arrivals.close(self._members)
        late, dropped, *_, relayed, suspects = reported
        played = Round(
            self.t,
            now - self._closed,
            max(max(self._all_in, self._held_until) - self._arrivals.first_at, 0.0),
            late,
            dropped + self.dropped,
            network.period > 0 and now > self._timetable.due(self.t + 1 + network.lookahead, now),
            told.share,
            self._members,
            mask(told.joined, self._nodes) if told.joined else self._nobody,
            *reported[2:8],
            told.received,
        )
        if relayed:
            self._journal.write([played], relayed=(relayed.keys, relayed.payloads))
        else:
            self._journal.write([played])
        told.recorded(played, relayed, suspects)
        assert self._layout
        self.environment.recorded(played, self._layout)
        if events := self.environment.take_events():
            self._journal.write((), events)
        self._live, self.dropped = played.live, 0
        self.t, self.since, self._closed = self.t + 1, now, now
