"""The broker's side of the protocol: the run, its watch on silence, and its end.

No sockets and no clock. Its states are the table RUN in `core/protocol/states.py`.
"""

import contextlib
import math
from collections.abc import Callable
from typing import Any

from dualcast.broker.barrier.barrier import Barrier
from dualcast.broker.barrier.plans import PlanFeed
from dualcast.broker.barrier.relay import Relayed
from dualcast.broker.faulty_links import FaultyLinks
from dualcast.broker.journal import Announcing, Journal
from dualcast.broker.membership.clients import Clients, MakeHistories
from dualcast.broker.membership.roster import Bundler, Roster, name_of, opened, parts_of
from dualcast.broker.status import Pace, describe_state, waiting_for
from dualcast.core.errors import DualcastError
from dualcast.core.model.environment import Environment
from dualcast.core.outcome import Event, Outcome, Watcher
from dualcast.core.protocol import messages as wire
from dualcast.core.protocol.machine import Machine
from dualcast.core.protocol.states import RUN, RunCue, RunState
from dualcast.core.record.reader import Record
from dualcast.core.scenario.schema import Fault

# Seconds for which Stop is repeated to those who have not said Bye.
FAREWELL = {"finished": 1.5, "failed": 0.7, "interrupted": 0.7}
DONE = RunState.DONE  # looked up once, as an enum's attributes are slow


class BrokerSession:
    def __init__(
        self,
        record: Record,
        journal: Journal,
        send: Callable[[bytes, wire.Message], None],
        watcher: Watcher,
        now: float,
        node_keys: dict[str, str] | None = None,
        launched: float | None = None,
        make_histories: MakeHistories | None = None,
        environment: Environment | None = None,
    ) -> None:
        self._environment = environment or Environment()
        self._scenario, self._problem = record.scenario, record.problem
        self._network, self._nodes = record.scenario.network, len(record.problem.names)
        self._links, self._bundler = None, Bundler(send)
        send = self._bundler.send
        if faults := [fault for fault in record.scenario.faults if fault.broker]:
            self._links = FaultyLinks(faults, record.scenario.seed, send, self._is_active)
            send = self._links.send
        self._journal, self._send, self._watcher = Announcing(journal, watcher), send, watcher
        self._record, self._node_keys = record, node_keys or {}
        self._make_histories = make_histories
        self._feed, self._pace = PlanFeed(self._nodes, send), Pace()
        self._began = self._ticked = self._tick_at = now
        self._launched = None if record.get("startup_seconds") else launched or now
        self.outcome: Outcome | None = None
        self._parted: set[int] = set()  # the nodes whose process has heard that the run is over
        opening = record.get("opening") if record.get("status") == "running" else None
        if opening or record.length:
            text = "the broker resumes from its record"
            self._journal.write((), [Event(record.length + 1, "resumed", None, text)])
        self._take_over(opening, now)

    @property
    def wake_at(self) -> float:
        delayed = self._links.wake_at if self._links else math.inf
        return min(self._tick_at, delayed, math.inf if self.outcome else self._barrier.wake_at)

    @property
    def done(self) -> bool:
        return self._machine.state is DONE

    def receive(
        self, token: bytes, role: str | None, message: wire.Message | None, now: float
    ) -> None:
        """`role` is that of the sender's key, if there are keys. An unreadable message is None."""
        if links := self._links:
            links.now = now
        if type(message) is not wire.Bundled or self.outcome:
            self._carry(token, role, message, now)
        else:
            self._clients.in_bundle = True
            for lease, inner in opened(token, message):
                self._carry(lease, role, inner, now)
            self._clients.in_bundle = False
            self.tick(now)
        self._bundler.flush()

    def tick(self, now: float) -> None:
        if self._links:
            self._links.now = now
            self._links.deliver_due()
        try:
            if now >= self._tick_at:
                self._tick_at = now + min(0.1, self._network.heartbeat / 2)
                self._machine.on[RunCue.WATCH](now)
            self._machine.on[RunCue.TICK](now)
        except DualcastError as error:
            self.end(Outcome.of(error), now)
        self._bundler.flush()

    def end(self, outcome: Outcome, now: float) -> None:
        self._machine.on[RunCue.ENDED](outcome, now)

    def conclude(self) -> None:
        """Write the outcome. Until then, a resumed broker still owes the nodes their Stop."""
        assert self.outcome
        with contextlib.suppress(DualcastError):
            untold = [node for node in range(self._nodes) if node not in self._parted]
            self._journal.write(status=self.outcome.status, error=self.outcome.error, untold=untold)

    def note(self, kind: str, node: int | None, text: str) -> None:
        """Record something that may happen again and again, once."""
        self._clients.note(kind, node, text)

    def state(self, now: float) -> dict[str, Any]:
        status = self.outcome.status if self.outcome else "running"
        state = describe_state(self._barrier, self._roster, self._feed, self._problem.names, now)
        about = {"name": self._scenario.name, "status": status, "rounds": self._scenario.rounds}
        return {**about, "rounds_per_second": self._pace.rate(), **state}

    def _take_over(self, opening: dict[str, Any] | None, now: float) -> None:
        """With the leases of an `opening`, whose nodes may be waiting; or else after a stop."""
        record, journal, histories = self._record, self._journal, None
        journal.write(status="running", error="", opening=opening)
        if not opening and self._make_histories and 0 < record.length < self._scenario.rounds:
            journal.foretold, histories = record.foretold(), self._make_histories(record)
            if histories.complaint:
                journal.note(Event(record.length + 1, "afresh", None, histories.complaint))
        self._feed.rewind()
        self._roster = roster = Roster()
        self._barrier = barrier = Barrier(
            self._scenario,
            self._problem,
            roster,
            self._feed,
            self._environment,
            journal,
            self._send,
            now,
        )
        self._clients = Clients(
            record,
            roster,
            self._feed,
            barrier,
            journal,
            self._send,
            self.end,
            self._node_keys,
            histories,
        )
        self._serve = self._clients.receive
        self._machine = Machine(RUN, self)
        last = next(record.rounds(record.length), None)
        relayed = record.get("relayed")
        barrier.resume(last, opening, relayed and Relayed(relayed[0], relayed[1], self._nodes), now)
        self._unheard = set(roster.processes)  # the inherited ones, until one of them is heard
        if self._links:
            for lease in roster.by_node.values():
                self._links.know(lease.token, lease.node)
        # Processes that knew an earlier broker may still be on their way back to this one.
        self._lingers = opening is not None and barrier.finished

    def _carry(
        self, token: bytes, role: str | None, message: wire.Message | None, now: float
    ) -> None:
        if links := self._links:
            links.receive(token, message, lambda: self._take(token, role, message, links.now))
        else:
            self._take(token, role, message, now)

    def _take(
        self, token: bytes, role: str | None, message: wire.Message | None, now: float
    ) -> None:
        if self._unheard and parts_of(token.removesuffix(wire.ECHO))[0] in self._unheard:
            self._unheard = set()
        try:
            self._machine.on[type(message)](token, role, message, now)
            self._notice_progress(now)
        except DualcastError as error:
            self.end(Outcome.of(error), now)

    def _is_active(self, fault: Fault) -> bool:
        """Before the first round and after the last, the links are sound."""
        barrier = self._barrier
        return fault.covers(barrier.t) and not (barrier.gathering or self.outcome)

    def _tell_status(self, token: bytes, role: str | None, _: wire.Query, now: float) -> None:
        self._send(token, wire.Status(self.state(now)))

    def _advance(self, now: float) -> None:
        self._barrier.advance(now)
        for event in self._environment.take_events():
            self._journal.note(event)
        self._notice_progress(now)

    def _keep_watch(self, now: float) -> None:
        barrier, network = self._barrier, self._network
        if (stall := now - self._ticked) > network.heartbeat:
            self._roster.excuse(stall, now)
            barrier.since = min(now, barrier.since + stall)
        self._ticked = now
        if self._all_were_killed(now):
            return self._take_over(None, now)
        # A plant that holds the interpreter cannot be reported as busy, so its silence must tell.
        overdue = now - barrier.since > (network.skip_after or math.inf)
        for process in self._roster.silent_since(now - 1.5 * network.heartbeat):
            if now - process.heard > network.dead_after + barrier.is_open * barrier.standstill:
                text = f"{name_of(process)} is dropped after {network.dead_after:g} s of silence"
                self._clients.dismiss(process, text, now)
            elif self._scenario.problem.plant_code:
                if not (overdue and barrier.awaits(process, barrier.t)):
                    self._send(process.token + wire.ECHO, wire.Beat(""))
            elif len(process.leases) > 1:  # a large batch may keep it busy for a while
                self._send(process.token + wire.ECHO, wire.Beat(""))
        for process in self._roster.silent_since(math.nextafter(self._began, math.inf)):
            barrier.remind(process, now)  # it has not been heard since the broker resumed
        self._clients.waiting = waiting_for(barrier, self._roster, self._feed, now)
        barrier.check_patience(now, self._clients.waiting)
        if not barrier.is_open and not barrier.gathering:
            for node in barrier.missing(now) - self._roster.by_node.keys():
                self._watcher.restart_due(node)
        self._pace.mark(barrier.t - 1, now)
        self._watcher.progress(barrier.t - 1, self._clients.explain_wait(now))

    def _all_were_killed(self, now: float) -> bool:
        """Whether the inherited leases are about to be dropped, with none of them ever heard."""
        if not (self._unheard and self._make_histories):
            return False
        silent = self._roster.silent_since(now - self._network.dead_after + 1e-9)
        return any(process.token in self._unheard for process in silent)

    def _notice_progress(self, now: float) -> None:
        if self._launched is not None and self._barrier.is_open:
            launched, self._launched = self._launched, None
            self._journal.write(startup_seconds=now - launched)
        if self._barrier.finished:
            self.end(Outcome("finished"), now)

    def _stop_all(self, outcome: Outcome, now: float) -> None:
        self.outcome, self._ended = outcome, now
        self._stop = wire.Stop(outcome.status, outcome.error)
        self._watcher.progress(self._barrier.t - 1, "")
        self._watcher.ending(outcome)
        self._say_farewell(now)

    def _say_farewell(self, now: float) -> None:
        for token in [*self._roster.processes, *filter(None, [self._feed.token])]:
            self._send(token, self._stop)
        self._notice_all_left()
        if now - self._ended > FAREWELL[self._stop.status]:
            self._machine.on[RunCue.TIMEOUT]()

    def _answer_with_stop(self, token: bytes, *_: object) -> None:
        if not token.endswith(wire.ECHO):
            self._send(token, self._stop)

    def _let_go(self, token: bytes, role: str | None, bye: wire.Bye, now: float) -> None:
        self._parted.update(bye.nodes)
        if process := self._roster.processes.get(token):
            for lease in list(process.leases.values()):
                self._roster.remove(lease)
        elif token == self._feed.token:
            self._feed.token = None
        self._notice_all_left()

    def _notice_all_left(self) -> None:
        if not (self._roster.by_token or self._feed.token or self._lingers):
            self._machine.on[RunCue.ALL_LEFT]()
