"""The broker's side of the protocol: registration, liveness, the end. No sockets and no clock."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from dualcast.broker import registration
from dualcast.broker.barrier import Barrier
from dualcast.broker.journal import Announcing, Journal
from dualcast.broker.plans import PlanFeed
from dualcast.broker.roster import Claim, Roster, Seat
from dualcast.broker.status import Pace, describe_state, waiting_for
from dualcast.core.errors import DualcastError
from dualcast.core.outcome import Event, Outcome, Watcher
from dualcast.core.record.layout import Layout
from dualcast.core.record.reader import Record
from dualcast.core.scenario.convert import to_table
from dualcast.core.wire import messages as wire
from dualcast.core.wire.keys import node_role

# Seconds for which Stop is repeated to those who have not said Bye.
FAREWELL = {"finished": 1.5, "failed": 0.7, "interrupted": 0.7}
SAY_AFTER = 1.0  # a shorter wait needs no explaining
MOST_NOTED = 1000


class BrokerSession:
    def __init__(
        self,
        record: Record,
        journal: Journal,
        send: Callable[[bytes, wire.Message], None],
        watcher: Watcher,
        now: float,
        node_keys: tuple[str, ...] = (),
        launched: float | None = None,
    ) -> None:
        self._scenario, self._problem = record.scenario, record.problem
        self._network, self._nodes = record.scenario.network, len(record.problem.names)
        self._journal, self._send, self._watcher = Announcing(journal, watcher), send, watcher
        self._run, self._graph, self._node_keys = record.get("id"), record.get("graph"), node_keys
        self._table = to_table(record.scenario)
        self._roster, self._feed = Roster(), PlanFeed(self._nodes, send)
        self._barrier = Barrier(
            self._scenario, self._problem, self._roster, self._feed, self._journal, send, now
        )
        self._readies: dict[int, wire.Ready] = {}
        self._noted: set[str] = set()
        self._pace, self._waiting = Pace(), ""
        self._began = self._ticked = self._tick_at = now
        self._launched = None if record.get("startup_seconds") else launched or now
        self._stop: wire.Stop | None = None
        self.outcome: Outcome | None = None
        self.done = False
        self._layout: Layout | None = None
        if record.layout:
            self._equip(record.layout, record.get("tracked"))
        last = next(record.rounds(record.length), None)
        opening = record.get("opening") if record.get("status") == "running" else None
        self._barrier.resume(last, opening, record.get("delivered", []), now)
        # Processes that knew an earlier broker may still be on their way back to this one.
        self._lingers = opening is not None and self._barrier.finished
        resumed = [Event(self._barrier.t, "resumed", None, "the broker resumes from its record")]
        self._journal.write(
            (), resumed if opening or last else (), status="running", error="", opening=opening
        )

    @property
    def wake_at(self) -> float:
        return min(self._tick_at, math.inf if self._stop else self._barrier.wake_at)

    def receive(
        self, token: bytes, role: str | None, message: wire.Message | None, now: float
    ) -> None:
        """`role` is that of the sender's key, if there are keys. An unreadable message is None."""
        try:
            seat = self._roster.by_token.get(token)
            if type(message) is wire.Query:
                self._send(token, wire.Status(self.state(now)))
            elif self._stop:
                self._part(token, seat, message, self._stop)
            elif seat and role in (None, node_role(seat.node)):
                self._from_node(seat, message, now)
            elif token == self._feed.token and role in (None, "topology"):
                self._from_topology(token, message, now)
            else:
                self._from_stranger(token, role, message, now)
            self._notice_progress(now)
        except DualcastError as error:
            self.end(Outcome.of(error), now)

    def tick(self, now: float) -> None:
        try:
            if now >= self._tick_at:
                self._tick_at = now + min(0.1, self._network.heartbeat / 2)
                if self._stop:
                    self._say_farewell(self._stop, now)
                else:
                    self._keep_watch(now)
            if not self._stop:
                self._barrier.advance(now)
                self._notice_progress(now)
        except DualcastError as error:
            self.end(Outcome.of(error), now)

    def end(self, outcome: Outcome, now: float) -> None:
        if self._stop:
            return
        self.outcome, self._ended = outcome, now
        self._stop = wire.Stop(outcome.status, outcome.error)
        self._watcher.progress(self._barrier.t - 1, "")
        self._watcher.ending(outcome)
        self._say_farewell(self._stop, now)

    def conclude(self) -> None:
        """Write the outcome. Until then, a resumed broker still owes the nodes their Stop."""
        assert self.outcome
        with contextlib.suppress(DualcastError):
            self._journal.write(status=self.outcome.status, error=self.outcome.error)

    def note(self, kind: str, node: int | None, text: str) -> None:
        """Record something that may happen again and again, once."""
        if text not in self._noted and len(self._noted) < MOST_NOTED:
            self._noted.add(text)
            with contextlib.suppress(DualcastError):  # the round's own write will tell
                self._event(kind, node, text)

    def state(self, now: float) -> dict[str, Any]:
        status = self.outcome.status if self.outcome else "running"
        state = describe_state(self._barrier, self._roster, self._feed, self._problem.names, now)
        about = {"name": self._scenario.name, "status": status, "rounds": self._scenario.rounds}
        return {**about, "rounds_per_second": self._pace.rate(), **state}

    def _from_node(self, seat: Seat, message: wire.Message | None, now: float) -> None:
        barrier, node = self._barrier, seat.node
        if type(message) is wire.Arrive:
            repeated = node not in barrier.awaited
            if not barrier.arrive(seat, message, now):
                barrier.dropped += 1
                text = f"node {node} reports numbers of the wrong length, or that are not finite"
                self.note("malformed", node, f"{text}; check its --learner")
                return
            if repeated:
                self._answer(seat.token, now)
        elif type(message) is wire.Beat:
            self._answer(seat.token, now)
        elif type(message) is wire.Hello:
            self._welcome(seat.token, node)
        elif type(message) is wire.Ready and registration.well_formed(message):
            self._admit(seat, message, now)
        elif type(message) is wire.Unreachable and (peer := self._roster.by_node.get(message.peer)):
            text = f"node {node} cannot reach node {peer.node} at {peer.address}"
            mend = "check the firewall and that node's --advertise, or use the relay route"
            self.note("unreachable", peer.node, f"{text}: {message.cause[:80]}; {mend}")
        elif type(message) is wire.Fail and not message.bad_input:
            self.end(Outcome("failed", message.text), now)
        elif type(message) is wire.Fail:  # that node's options are wrong, not the run
            self._send(seat.token, wire.Stop("refused", message.text))
            self._dismiss(seat, f"node {node} cannot take part. {message.text}", now)
        elif type(message) is wire.Bye:
            self._dismiss(seat, f"node {node} has left", now)
        else:
            barrier.dropped += 1
            return
        seat.heard = now

    def _from_topology(self, token: bytes, message: wire.Message | None, now: float) -> None:
        self._feed.heard = now
        if type(message) is wire.Plans and self._feed.take(message):
            self._barrier.advance(now)
        elif type(message) is wire.Beat:
            self._answer(token, now)
        elif type(message) is wire.Offer:
            self._from_stranger(token, None, message, now)
        else:
            self._barrier.dropped += 1

    def _from_stranger(
        self, token: bytes, role: str | None, message: wire.Message | None, now: float
    ) -> None:
        if type(message) is wire.Hello:
            self._claim(token, role, message.node, now)
        elif type(message) is wire.Offer and role not in (None, "topology"):
            self._refuse(token, f"The key of {role} cannot be used for the topology service.")
        elif type(message) is wire.Offer:
            if self._feed.token not in (None, token):
                self.note("topology", None, "a new topology service takes over")
            network, settings = self._network, self._table["topology"]
            timing = network.heartbeat, network.patience
            self._send(token, wire.Graphs(settings, self._scenario.seed, self._graph, *timing))
            self._feed.connect(token, now)
            self._barrier.advance(now)
        elif token.endswith(wire.ECHO):
            seat = self._roster.by_token.get(token[:-1])
            if seat and role in (None, node_role(seat.node)):
                seat.heard = now
        elif type(message) in (wire.Arrive, wire.Ready, wire.Beat, wire.Plans, wire.Fail):
            self._send(token, wire.Rejoin())
        elif type(message) is not wire.Bye:
            self._barrier.dropped += 1

    def _claim(self, token: bytes, role: str | None, node: int, now: float) -> None:
        if not 0 <= node < self._nodes:
            self._refuse(
                token, f"There is no node {node}. Give an --id from 0 to {self._nodes - 1}."
            )
        elif role not in (None, node_role(node)):
            self._refuse(token, f"The key of {role} cannot be used for node {node}. Give its own.")
        elif (claim := self._roster.claim(node, token, now)) is Claim.GRANTED:
            self._welcome(token, node)
        elif claim is Claim.PENDING:
            self._send(token, wire.Beat(f"the earlier process of node {node} to be found dead"))
        else:
            self._refuse(token, f"A live process is node {node} already. Give another --id.")

    def _welcome(self, token: bytes, node: int) -> None:
        brief = self._problem.brief(node)
        self._send(token, wire.Welcome(self._run, self._table, self._nodes, brief, self._node_keys))

    def _admit(self, seat: Seat, ready: wire.Ready, now: float) -> None:
        if seat.address is not None:
            self._barrier.remind(seat)
            self._answer(seat.token, now)
            return
        if self._layout and not registration.fits(ready, seat.node, self._layout, self._tracked):
            text = (
                f"Node {seat.node} has another domain, constraints or learner than it began with."
            )
            self._refuse(seat.token, f"{text} Give it the same --plant and --learner.")
            self._barrier.drop(seat)
            return
        seat.address = ready.address
        if self._barrier.gathering:
            self._barrier.since = now
        if not self._layout:
            self._readies[seat.node] = ready
            if len(self._readies) == self._nodes == len(self._roster.ready()):
                layout = registration.make_layout(self._readies)
                self._journal.describe(layout=asdict(layout), tracked=ready.tracked)
                self._equip(layout, ready.tracked)
        self._barrier.advance(now)

    def _equip(self, layout: Layout, tracked: int) -> None:
        self._layout, self._tracked, self._readies = layout, tracked, {}
        self._barrier.equip(layout, tracked)

    def _refuse(self, token: bytes, text: str) -> None:
        self._send(token, wire.Stop("refused", f"The broker refuses this process. {text}"))
        self.note("refused", None, f"a process is refused. {text}")

    def _dismiss(self, seat: Seat, text: str, now: float) -> None:
        self._event("dropped", seat.node, text)
        self._barrier.drop(seat)
        self._barrier.advance(now)

    def _event(self, kind: str, node: int | None, text: str) -> None:
        self._journal.write((), [Event(self._barrier.t, kind, node, text)])

    def _answer(self, token: bytes, now: float) -> None:
        self._send(token, wire.Beat(self._waiting if now - self._barrier.since > SAY_AFTER else ""))

    def _keep_watch(self, now: float) -> None:
        barrier, network = self._barrier, self._network
        if (stall := now - self._ticked) > network.heartbeat:
            self._roster.excuse(stall, now)
            barrier.since = min(now, barrier.since + stall)
        self._ticked = now
        for seat in self._roster.silent_since(now - 1.5 * network.heartbeat):
            if now - seat.heard > network.dead_after:
                silence = f"{network.dead_after:g} s of silence"
                self._dismiss(seat, f"node {seat.node} is dropped after {silence}", now)
            elif self._scenario.problem.plant_code:
                self._send(seat.token + wire.ECHO, wire.Beat(""))
        for seat in self._roster.silent_since(math.nextafter(self._began, math.inf)):
            barrier.remind(seat)  # it has not been heard since the broker resumed
        self._waiting = waiting_for(barrier, self._roster, self._feed, now)
        barrier.check_patience(now, self._waiting)
        if not barrier.is_open and not barrier.gathering:
            for node in barrier.missing(now) - self._roster.by_node.keys():
                self._watcher.restart_due(node)
        self._pace.mark(barrier.t - 1, now)
        self._watcher.progress(
            barrier.t - 1, self._waiting if now - barrier.since > SAY_AFTER else ""
        )

    def _notice_progress(self, now: float) -> None:
        if self._launched is not None and self._barrier.is_open:
            launched, self._launched = self._launched, None
            self._journal.write(startup_seconds=now - launched)
        if self._barrier.finished:
            self.end(Outcome("finished"), now)

    def _part(
        self, token: bytes, seat: Seat | None, message: wire.Message | None, stop: wire.Stop
    ) -> None:
        if type(message) is not wire.Bye:
            if type(message) is not wire.Stop and not token.endswith(wire.ECHO):
                self._send(token, stop)
        elif seat:
            self._roster.remove(seat)
        elif token == self._feed.token:
            self._feed.token = None
        self.done = self.done or not (self._roster.by_token or self._feed.token or self._lingers)

    def _say_farewell(self, stop: wire.Stop, now: float) -> None:
        tokens = [*self._roster.by_token, *filter(None, [self._feed.token])]
        for token in tokens:
            self._send(token, stop)
        self.done = not (tokens or self._lingers) or now - self._ended > FAREWELL[stop.status]
