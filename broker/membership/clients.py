"""What the broker does with each client's messages while the run goes on.

No sockets and no clock. CLIENT in `core/protocol/states.py` picks the method. One that raises
`Malformed` has its message counted as dropped, and that message is no sign of a node's life.
"""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import NamedTuple, Protocol

from dualcast.broker.barrier.barrier import Barrier
from dualcast.broker.barrier.plans import PlanFeed
from dualcast.broker.journal import Announcing
from dualcast.broker.membership import registration
from dualcast.broker.membership.roster import Claim, Lease, Process, Roster, name_of, parts_of
from dualcast.core.outcome import Event, Outcome
from dualcast.core.protocol import messages as wire
from dualcast.core.protocol.codec import Malformed
from dualcast.core.protocol.machine import bind
from dualcast.core.protocol.states import CLIENT, ClientCue, ClientState
from dualcast.core.record.layout import Layout
from dualcast.core.record.reader import Record
from dualcast.core.record.space import warn_once_laid_out
from dualcast.core.scenario.convert import to_table
from dualcast.core.transport.keys import held_by

SAY_AFTER = 1.0  # a shorter wait needs no explaining


class Histories(Protocol):
    """The nodes', as a stopped run's broker sees them. The layer above works them out."""

    private: bool  # the nodes keep their own
    complaint: str  # why there are none, if so

    def pieces(self, node: int) -> int: ...

    def piece(self, node: int, index: int) -> bytes:
        """A packed `Piece`."""


MakeHistories = Callable[[Record], Histories]


class Sender(NamedTuple):
    """A client with no lease."""

    token: bytes
    role: str | None  # that of its key, if there are keys


class Clients:
    def __init__(
        self,
        record: Record,
        roster: Roster,
        feed: PlanFeed,
        barrier: Barrier,
        journal: Announcing,
        send: Callable[[bytes, wire.Message], None],
        end: Callable[[Outcome, float], None],
        node_keys: dict[str, str],
        histories: Histories | None,
    ) -> None:
        self._scenario, self._problem = record.scenario, record.problem
        self._nodes, self._table = len(record.problem.names), to_table(record.scenario)
        for key in record.scenario.problem.withheld:
            self._table["problem"].pop(key, None)
        self._run, self._graph, self._node_keys = record.get("id"), record.get("graph"), node_keys
        self._roster, self._feed, self._barrier = roster, feed, barrier
        self._journal, self._send, self._end = journal, send, end
        self._rows = {state: bind(row, self) for state, row in CLIENT.items()}
        self._from_process = self._rows[ClientState.PROCESS]
        self.in_bundle = False  # then the barrier is asked once, after the last message
        self.waiting = ""  # who held up the run at the last look
        self._readies: dict[int, wire.Ready] = {}
        self._laid_out = partial(warn_once_laid_out, record)
        self._histories, self._layout = histories, record.layout
        self._tracked: int | None = record.get("tracked")  # a simulation's record does not say
        if self._layout and self._tracked is not None:
            self._equip(self._layout, self._tracked)

    def receive(
        self, token: bytes, role: str | None, message: wire.Message | None, now: float
    ) -> None:
        try:
            lease = self._roster.by_token.get(token)
            if lease and (role is None or lease.node in held_by(role)):
                self._rows[lease.state][type(message)](lease, message, now)
                lease.process.heard = now
                return
            if not lease and (process := self._process(token, role)):
                self._from_process[type(message)](process, message, now)
                process.heard = now
                return
            state = ClientState.ECHO if token.endswith(wire.ECHO) else ClientState.STRANGER
            if token == self._feed.token and role in (None, "topology"):
                state, self._feed.heard = ClientState.TOPOLOGY, now
            self._rows[state][type(message)](Sender(token, role), message, now)
        except Malformed:
            self._barrier.dropped += 1

    def dismiss(self, client: Lease | Process, text: str, now: float) -> None:
        self._barrier.drop(_leases(client), text)
        self._advance(now)

    def note(self, kind: str, node: int | None, text: str) -> None:
        self._journal.note(Event(self._barrier.t, kind, node, text))

    def explain_wait(self, now: float) -> str:
        return self.waiting if now - self._barrier.since > SAY_AFTER else ""

    def _advance(self, now: float) -> None:
        if not self.in_bundle:
            self._barrier.advance(now)

    def _process(self, token: bytes, role: str | None) -> Process | None:
        process = self._roster.processes.get(token)
        allowed = process and (role is None or process.leases.keys() <= held_by(role))
        return process if allowed else None

    def _claim(self, sender: Sender, hello: wire.Hello, now: float) -> None:
        (token, role), node = sender, hello.node
        if parts_of(token)[1] != node:
            raise Malformed("a node speaks in its process's bundles")
        if not 0 <= node < self._nodes:
            self._refuse(
                token, f"There is no node {node}. Give an --id from 0 to {self._nodes - 1}."
            )
        elif role is not None and node not in held_by(role):
            self._refuse(token, f"The key of {role} cannot be used for node {node}. Give its own.")
        elif not self._succeeds(node, token, now):
            return
        elif (claim := self._roster.claim(node, token, now)) is Claim.GRANTED:
            self._welcome(self._roster.by_node[node], hello, now)
        elif claim is Claim.PENDING:
            self._send(token, wire.Beat(f"the earlier process of node {node} to be found dead"))
        else:
            self._refuse(token, f"A live process is node {node} already. Give another --id.")

    def _succeeds(self, node: int, token: bytes, now: float) -> bool:
        """In one process, a node's later incarnation replaces an earlier. False for an earlier."""
        own, _, incarnation = parts_of(token)
        if (holder := self._roster.by_node.get(node)) and holder.process.token == own:
            if incarnation <= holder.incarnation:
                return False
            self.dismiss(holder, f"node {node} has left", now)
        return True

    def _welcome(self, lease: Lease, hello: wire.Hello, now: float) -> None:
        table, keys = ({}, {}) if hello.again else (self._table, self._node_keys)
        brief = self._problem.brief(lease.node)
        past, kept = self._past_of(lease.node), bool(self._histories and self._histories.private)
        extended = not self._layout or self._layout.extended
        welcome = wire.Welcome(
            self._run, table, self._nodes, brief, keys, past, kept, extended, lease.founding
        )
        self._send(lease.token, welcome)

    def _past_of(self, node: int) -> int:
        """The round up to which a node can catch up; 0 if it cannot."""
        histories, barrier = self._histories, self._barrier
        known = histories and (histories.private or histories.pieces(node))
        return barrier.t - 1 if known and barrier.played_last(node) else 0

    def _tell_past(self, lease: Lease, recall: wire.Recall, now: float) -> None:
        histories, node, packed = self._histories, lease.node, b""
        if histories and self._past_of(node) and 0 <= recall.piece < histories.pieces(node):
            packed, self._barrier.since = histories.piece(node, recall.piece), now
        self._send(lease.token, wire.Past(recall.piece, packed))

    def _admit(self, lease: Lease, ready: wire.Ready, now: float) -> None:
        if not registration.well_formed(ready):
            raise Malformed("no description of a plant")
        tracked = ready.tracked if self._tracked is None else self._tracked
        if self._layout and not registration.fits(ready, lease.node, self._layout, tracked):
            text = (
                f"Node {lease.node} has another domain, constraints or learner than it began with."
            )
            self._refuse(lease.token, f"{text} Give it the same --plant, --learner and --modbus.")
            self._barrier.drop([lease])
            return
        if self._layout and self._tracked is None:
            self._journal.describe(tracked=tracked)
            self._equip(self._layout, tracked)
        if ready.caught_up != self._past_of(lease.node) > 0:
            text = (
                f"node {lease.node} could not catch up, so its learner begins afresh; see its log"
            )
            self.note("afresh", lease.node, text)
        lease.address, lease.caught_up = ready.address, ready.caught_up
        self._roster.move(lease, ClientCue.PLANT_FITS)
        if self._barrier.gathering:
            self._barrier.since = now
        if not self._layout:
            self._readies[lease.node] = ready
            if len(self._readies) == self._nodes == len(self._roster.ready):
                layout = registration.make_layout(self._readies, self._problem.pooled)
                self._journal.describe(layout=asdict(layout), tracked=ready.tracked)
                self._laid_out(layout)
                self._equip(layout, ready.tracked)
        self._advance(now)

    def _equip(self, layout: Layout, tracked: int) -> None:
        self._layout, self._tracked, self._readies = layout, tracked, {}
        self._barrier.equip(layout)

    def _remind(self, lease: Lease, ready: wire.Ready, now: float) -> None:
        if not registration.well_formed(ready):
            raise Malformed("no description of a plant")
        self._barrier.remind(lease.process, now)
        self._answer(lease, ready, now)

    def _take_arrival(self, process: Process, arrival: wire.Arrive, now: float) -> None:
        repeated, process.measuring = not self._barrier.awaits(process, arrival.t), ()
        if not self._barrier.arrive(process, arrival, now):
            text = f"{name_of(process)} reports numbers of the wrong length, or that are not finite"
            self.note("malformed", min(process.leases), f"{text}; check its --learner")
            raise Malformed(text)
        if repeated:
            self._answer(process, arrival, now)

    def _pass_on(self, process: Process, duals: wire.Duals, now: float) -> None:
        if len(duals.keys) % 8:
            raise Malformed("no keys")
        self._barrier.pass_on(process, duals)

    def _note_working(self, process: Process, working: wire.Working, now: float) -> None:
        process.measuring = working.nodes
        self._answer(process, working, now)

    def _note_unreachable(self, client: Process, report: wire.Unreachable, now: float) -> None:
        if not (peer := self._roster.by_node.get(report.peer)):
            raise Malformed("no such peer")
        text = f"{name_of(client)} cannot reach node {peer.node} at {peer.address}"
        mend = "check the firewall and that node's --advertise, or use the relay route"
        self.note("unreachable", peer.node, f"{text}: {report.cause[:80]}; {mend}")

    def _take_failure(self, client: Process, failure: wire.Fail, now: float) -> None:
        if failure.bad_input:  # that process's options are wrong, not the run
            self._send(client.token, wire.Stop("refused", failure.text))
            self.dismiss(client, f"{name_of(client)} cannot take part. {failure.text}", now)
        else:
            self._end(Outcome("failed", failure.text), now)

    def _let_go(self, client: Process, _: wire.Bye, now: float) -> None:
        self.dismiss(client, f"{name_of(client)} has left", now)

    def _skip(self, lease: Lease, busy: wire.Busy, now: float) -> None:
        if busy.down and self._layout and self._layout.external:
            self._send(lease.token, wire.Rejoin())
            return self.dismiss(lease, f"node {lease.node} is down: {busy.down[:300]}", now)
        if not (seconds := self._scenario.network.skip_after):
            raise Malformed("no node may be skipped")
        self._send(lease.token, wire.Rejoin())
        text = f"its plant has been busy with round {busy.t} for {seconds:g} s"
        self.dismiss(lease, f"node {lease.node} is skipped, as {text}", now)

    def _take_echo(self, sender: Sender, _: object, now: float) -> None:
        if process := self._process(sender.token[:-1], sender.role):
            process.heard = now

    def _take_offer(self, sender: Sender, _: wire.Offer, now: float) -> None:
        token, role = sender
        if role not in (None, "topology"):
            self._refuse(token, f"The key of {role} cannot be used for the topology service.")
            return
        if self._feed.token not in (None, token):
            self.note("topology", None, "a new topology service takes over")
        network, settings = self._scenario.network, self._table["topology"]
        timing = network.heartbeat, network.patience
        self._send(token, wire.Graphs(settings, self._scenario.seed, self._graph, *timing))
        self._feed.connect(token, now)
        self._barrier.advance(now)

    def _take_plans(self, _: Sender, plans: wire.Plans, now: float) -> None:
        if not self._feed.take(plans):
            raise Malformed("no plans over the members")
        self._barrier.advance(now)

    def _answer(self, client: Lease | Process | Sender, _: object, now: float) -> None:
        self._send(client.token, wire.Beat(self.explain_wait(now)))

    def _rejoin(self, sender: Sender, *_: object) -> None:
        self._send(sender.token, wire.Rejoin())

    def _reject(self, *_: object) -> None:
        raise Malformed("not a message that this client may send")

    def _refuse(self, token: bytes, text: str) -> None:
        self._send(token, wire.Stop("refused", f"The broker refuses this process. {text}"))
        self.note("refused", None, f"a process is refused. {text}")


def _leases(client: Lease | Process) -> list[Lease]:
    return [client] if isinstance(client, Lease) else list(client.leases.values())
