"""The round barrier. No sockets and no clock: time comes in as an argument.

Its states are the table BARRIER in `core/wire/states.py`. Round t opens when its members and their
plan are known and its time has come, and closes when each member has arrived or been dropped.
Membership changes only at an opening.

Whatever a Release says is in the record before it is sent. So a resumed broker can only repeat
what the dead one said, and no round is lost or played twice.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dualcast.broker.arrivals import Arrivals, group, mask
from dualcast.broker.journal import Journal
from dualcast.broker.plans import PlanFeed, Wiring
from dualcast.broker.roster import Roster, Seat
from dualcast.core.arrays import Bools
from dualcast.core.errors import RunError, name_nodes, no_node_left, overdue
from dualcast.core.faults import FaultSchedule
from dualcast.core.outcome import Event
from dualcast.core.problem import Problem
from dualcast.core.record.format import Round
from dualcast.core.record.layout import Layout
from dualcast.core.scenario.schema import Scenario
from dualcast.core.wire.machine import Machine
from dualcast.core.wire.messages import Arrive, Crash, Message, Release
from dualcast.core.wire.states import BARRIER, BarrierCue, BarrierState, ClientCue, ClientState

RESTART_GRACE = 3  # times dead_after, for which a restart in the scenario is awaited
OPEN = BarrierState.OPEN  # looked up once, as an enum's attributes are slow


class Barrier:
    def __init__(
        self,
        scenario: Scenario,
        problem: Problem,
        roster: Roster,
        feed: PlanFeed,
        journal: Journal,
        send: Callable[[bytes, Message], None],
        now: float,
    ) -> None:
        self._scenario, self._network, self._problem = scenario, scenario.network, problem
        self._roster, self._feed, self._journal, self._send = roster, feed, journal, send
        self._faults = FaultSchedule(scenario.faults, scenario.seed)
        self._nodes = len(problem.names)
        self.t, self._machine = 1, Machine(BARRIER, self)
        self.playing: dict[int, Seat] = {}  # the members; between rounds, those who finished
        self.awaited: set[int] = set()
        self.since = now  # when the present wait began
        self.wake_at = self._all_in = math.inf
        self.dropped = 0  # messages that the broker itself dropped in this round
        self._members = self._nobody = mask((), self._nodes)
        self._joined: set[int] = set()
        self._left: tuple[int, ...] = ()
        self._wiring: Wiring | None = None
        self._told: Wiring | None = None  # the wiring that the members had before
        self._unheard: dict[int, tuple[int, ...]] = {}
        self._suspects: dict[int, tuple[int, ...]] = {}
        self._delivered: list[bytes] = []
        self._intact = False  # whether the last opening's members are all still playing
        self._origin: float | None = None  # when round 0 would have ended, had none been late

    def equip(self, layout: Layout, tracked: int) -> None:
        self._arrivals, self._measurements = (
            Arrivals(self._scenario, layout, tracked),
            int(layout.samples.max()),
        )

    def resume(
        self, last: Round | None, opening: dict[str, Any] | None, delivered: list[bytes], now: float
    ) -> None:
        """Carry on after the last recorded round. With no `opening`, all nodes start afresh."""
        self.t = last.t + 1 if last else 1
        if opening is None:
            return
        self._delivered = delivered
        if last:
            self._members, self._intact = last.members, bool((last.live == last.members).all())
            self._unheard = group(last.missed[:, ::-1])
        opened = opening["t"] == self.t
        for node, token, address in opening["seats"]:
            if opened or (last and last.live[node]):
                self.playing[node] = Seat(node, token, now, address)
                self._roster.add(self.playing[node], ClientCue.RESUMED)
        if opened:
            self._members, self._intact = mask(self.playing, self._nodes), True
            self._joined, self._left = set(opening["joined"]), tuple(opening["left"])
        # An opening that changed nothing was not written down, but may have been released.
        in_round = opened or (self._intact and not self._scheduled())
        self._machine.on[BarrierCue.RESUMED_IN_ROUND if in_round else BarrierCue.RESUMED]()
        self._share = self._problem.share(self._members)

    @property
    def is_open(self) -> bool:
        return self._machine.state is OPEN

    @property
    def gathering(self) -> bool:
        return self._machine.state is BarrierState.GATHERING

    @property
    def finished(self) -> bool:
        return self.t > self._scenario.rounds

    def arrive(self, seat: Seat, arrival: Arrive, now: float) -> bool:
        """False if the arrival is malformed."""
        if self._machine.state is not OPEN or self.playing.get(seat.node) is not seat:
            return True
        if arrival.t != self.t:
            self.remind(seat)
            return arrival.t == self.t - 1
        if seat.node in self.awaited:
            if not self._arrivals.add(seat.node, arrival):
                return False
            if len(self._arrivals.arrivals) == 1:
                self._first_arrival = now
            self.awaited.remove(seat.node)
            if not self.awaited:
                self.advance(now)
        return True

    def remind(self, seat: Seat) -> None:
        """Release a member again, as it may not have heard."""
        if self.is_open and seat.node in self.awaited and self.playing.get(seat.node) is seat:
            self._release(seat, whole=True)

    def drop(self, seat: Seat) -> None:
        self._roster.remove(seat)
        if self.playing.get(seat.node) is seat:
            del self.playing[seat.node]
            self.awaited.discard(seat.node)
            self._intact = False

    def advance(self, now: float) -> None:
        """Close and open whatever can be."""
        self.wake_at = math.inf
        self._machine.on[BarrierCue.ADVANCE](now)

    def missing(self, now: float) -> set[int]:
        """The nodes for which the opening of round t waits."""
        if self._machine.state is BarrierState.REOPENING:
            return set()
        if self.gathering:
            needed = [i for i in range(self._nodes) if self.t == 1 or not self._is_out(i)]
        elif not (needed := self._faults.restarts(self.t)):
            return set()
        elif now - self.since > RESTART_GRACE * self._network.dead_after:
            needed = [node for node in needed if node in self._roster.by_node]
        return set(needed) - self._roster.ready()

    def check_patience(self, now: float, waiting: str) -> None:
        network, waited = self._network, now - self.since
        if not self.is_open:
            # A node that is making its plant has a time limit of its own.
            making = any(seat.state is ClientState.SEATED for seat in self._roster.by_node.values())
            if waiting and waited > network.patience + making * network.plant_timeout:
                raise RunError(
                    f"Gave up after {waited:.0f} s of waiting for {waiting}. Start what is "
                    "missing, check its --broker and its log, or raise network.patience."
                )
            return
        allowed = self._measurements * network.plant_timeout + network.deadline + network.dead_after
        if self.awaited and waited > allowed + max(self._faults.pauses(self.t).values(), default=0):
            what = f"The plant of {name_nodes(self.awaited)}, in round {self.t},"
            raise RunError(overdue(what, network.plant_timeout))

    def _is_out(self, node: int) -> bool:
        return self._faults.outage(node, self.t) is not None

    def _scheduled(self) -> bool:
        faults = self._faults
        return bool(self._scenario.faults and (faults.notices(self.t) or faults.restarts(self.t)))

    def _try_to_close(self, now: float) -> None:
        if self.awaited:
            return
        self._all_in = min(self._all_in, now)
        if now < (due := self._all_in + self._arrivals.hold()):
            self.wake_at = due
        else:
            self._close(now)
            self._machine.on[BarrierCue.RECORDED](now)

    def _try_to_open(self, now: float) -> None:
        if self.finished or self.missing(now):
            return
        newcomers = len(self._roster.by_node) > len(self.playing)
        fixed = self._machine.state is BarrierState.REOPENING
        steady = fixed or (self._intact and not newcomers and not self._scheduled())
        members = self._members
        if not steady:
            present = [node for node in self._roster.ready() if not self._is_out(node)]
            if not present:
                if all(map(self._is_out, range(self._nodes))):
                    raise RunError(no_node_left(self.t))
                return
            members = mask(present, self._nodes)
        wiring = self._feed.get(self.t, members.tobytes(), now)
        if wiring is None:
            return
        if self._origin is None:
            self._origin, self._closed = now - (self.t - 1) * self._network.period, now
        if now < (due := self._origin + (self.t - 1) * self._network.period) - 1e-9:
            self.wake_at, self.since = due, now  # waiting for the clock tries nobody's patience
            return
        if not steady:
            self._change_members(members)
        self._told, self._wiring = self._wiring, wiring
        self._arrivals.open(self.t, wiring)
        self._machine.on[BarrierCue.OPENED]()
        self.since, self._first_arrival, self._all_in = now, now, math.inf
        self.awaited = set(self.playing)
        for seat in self.playing.values():
            self._release(seat, whole=False)
        if not self.awaited:  # all were dropped while a resumed broker waited for the plan
            self.wake_at = now

    def _change_members(self, members: Bools) -> None:
        t, roster = self.t, self._roster
        seats = {node: roster.by_node[node] for node in np.flatnonzero(members).tolist()}
        staying = {node for node, seat in seats.items() if self.playing.get(node) is seat}
        left = sorted(set(np.flatnonzero(self._members).tolist()) - staying)
        joined = sorted(seats.keys() - staying) if t > 1 else []
        if left or joined or self.gathering or self._scheduled():
            events = [Event(t, *notice) for notice in self._faults.notices(t)]
            if not self.gathering:
                events += [Event(t, "joined", node, f"node {node} joins") for node in joined]
            listed = [(node, seat.token, seat.address) for node, seat in seats.items()]
            opening = {"t": t, "seats": listed, "joined": joined, "left": left}
            self._journal.write((), events, opening=opening)
        for node in self._faults.crashes(t):
            if doomed := roster.by_node.get(node):
                self._send(doomed.token, Crash())
                roster.remove(doomed)
        self.playing, self._members, self._left = seats, members, tuple(left)
        self._joined, self._share = set(joined), self._problem.share(members)
        self._intact = True

    def _release(self, seat: Seat, whole: bool) -> None:
        assert self._wiring
        node, addresses = seat.node, None
        whole = whole or node in self._joined
        if self._network.route == "direct":
            # Only a node in its first round lacks the others' addresses.
            known = self.playing if self.t == 1 or node in self._joined else self._joined
            if known:
                addresses = {
                    str(i): self.playing[i].address or "" for i in known if i in self.playing
                }
        release = Release(
            self.t,
            self._share,
            self._wiring.links[node] if whole or self._wiring is not self._told else None,
            self._delivered[node] if self._delivered else b"",
            self._unheard.get(node, ()),
            self._left,
            addresses,
            self._suspects.get(node, ()),
        )
        self._send(seat.token, release)

    def _close(self, now: float) -> None:
        assert self._origin is not None
        arrived, period = self._arrivals, self._network.period
        complete = len(arrived.arrivals) == np.count_nonzero(self._members)
        live = self._members if complete else mask(arrived.arrivals, self._nodes)
        traffic = arrived.traffic(live)
        played = Round(
            self.t,
            now - self._closed,
            self._all_in - self._first_arrival,
            traffic.late,
            traffic.dropped + self.dropped,
            period > 0 and now > self._origin + self.t * period,
            self._share,
            self._members,
            mask(self._joined, self._nodes) if self._joined else self._nobody,
            live,
            traffic.missed,
            arrived.tapes(),
            arrived.entries(),
        )
        if traffic.delivered:
            self._journal.write([played], delivered=traffic.delivered)
        else:
            self._journal.write([played])
        self._unheard, self._suspects = group(played.missed[:, ::-1]), traffic.suspects
        self._delivered, self._left, self.dropped = traffic.delivered, (), 0
        self._joined = set()
        self.t, self.since, self._closed = self.t + 1, now, now
