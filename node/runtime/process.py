"""A process that holds one node or many: a session joined to sockets, plants and the clock."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any

from dualcast.core.errors import DualcastError, InputError, RunError, name_nodes, overdue
from dualcast.core.logs import log
from dualcast.core.model.devices import Devices
from dualcast.core.model.domains import describe
from dualcast.core.model.problem import Data, Plants
from dualcast.core.outcome import Outcome
from dualcast.core.protocol.codec import encode
from dualcast.core.protocol.contact import Contact
from dualcast.core.protocol.messages import Duals, Message, Welcome
from dualcast.core.record.private import PrivateWriter
from dualcast.core.scenario.schema import Scenario
from dualcast.core.transport.address import (
    Address,
    address_of,
    listen,
    own_host_towards,
    wildcard_for,
)
from dualcast.core.transport.channel import make_context
from dualcast.core.transport.keys import Keys, node_role
from dualcast.core.transport.loop import Alarm, Ending
from dualcast.core.transport.uplink import Uplink, find_broker
from dualcast.node.learners import learner_class
from dualcast.node.learners.base import Learner
from dualcast.node.runtime import signals
from dualcast.node.runtime.echo import start_echo
from dualcast.node.runtime.peers import Peers
from dualcast.node.runtime.threads import PlantThread, close_all
from dualcast.node.session.assignment import Assignment, PlantRow
from dualcast.node.session.session import NodeSession
from dualcast.problems.custom.plant import UserPlant

MOST_SOCKETS = 8192
LARGEST_ALONE, LARGEST_SHARED = 1 << 26, 1 << 30  # bytes of a frame from a peer
ANY = Address("", 0)


@dataclass(frozen=True)
class NodeOptions:
    broker: Address
    nodes: Sequence[int]  # in rising order
    plant: str | None = None
    learner: str | None = None
    bind: Address = ANY
    advertise: Address = ANY
    keys: Keys | None = None
    insecure: bool = False
    patience: float = 300.0
    out: Path = Path()  # for a private record
    devices: Devices | None = None


async def serve_node(options: NodeOptions) -> Outcome:
    await find_broker(options.broker, options.patience)
    return await NodeProcess(options).serve()


class NodeProcess:
    def __init__(self, options: NodeOptions) -> None:
        self._options, self._loop = options, asyncio.get_running_loop()
        self._contact = Contact(str(options.broker), options.patience, monotonic())
        self._ending, self._alarm = Ending(self._interrupt), Alarm(self._ring)
        self._context = make_context(MOST_SOCKETS)
        self._peers: Peers | None = None
        self._threads: dict[int, PlantThread] = {}
        self._records: dict[int, PrivateWriter] = {}
        self._address, self._shared = "", len(options.nodes) > 1
        self.apart = bool(options.plant or options.devices)
        self._session = NodeSession(options.nodes, self._contact, self)

    async def serve(self) -> Outcome:
        self._connect()
        self._ring()
        try:
            await self._ending.wait()
        finally:
            self._alarm.cancel()
            if self._options.devices:  # first, for the sake of their fallback
                close_all(self._threads)
            for part in (self._uplink, self._peers, *self._records.values()):
                if part:
                    part.close()
            self._context.term()
            close_all(self._threads)
        return self._session.outcome or Outcome("interrupted")

    clock = staticmethod(monotonic)
    pause, crash = staticmethod(signals.pause), staticmethod(signals.crash)

    def to_broker(self, message: Message) -> None:
        self._uplink.send(message)

    def to_peer(self, peer: int, message: Duals) -> None:
        if self._peers:
            self._peers.send(peer, encode(message))

    def assignment(self, welcome: Welcome, scenario: Scenario) -> Assignment:
        self._run, self._scenario, learner = welcome.run, scenario, self._learner(scenario)
        if self._options.plant and scenario.problem.kind != "custom":
            raise InputError(
                f"{self._name.capitalize()} was given --plant, but the scenario's problem is "
                f'"{scenario.problem.kind}". Leave it out, or set problem.kind = "custom".'
            )
        if scenario.network.route == "direct" and not self._address:
            self._address = self._listen(welcome)
        self._uplink.make_room(scenario.network.frames_passed_on(welcome.nodes))
        return Assignment(welcome, scenario, learner, self._address)

    def plant_maker(self, node: int, brief: Data) -> Callable[[], Plants]:
        if node in self._threads:
            self._threads[node].abandon()
        options = self._options
        thread = self._threads[node] = PlantThread()
        if options.devices:
            return thread.keeping(partial(options.devices.plants, self._scenario, [brief]))
        assert options.plant
        keywords = self._scenario.problem.keywords()
        return thread.keeping(
            partial(UserPlant, options.plant, node, thread.worker.runner, keywords)
        )

    def work(
        self,
        node: int,
        call: Callable[[], Any],
        then: Callable[[Any, float], None],
        what: str,
        timeouts: int | None,
    ) -> None:
        """A plant with a thread is called there, so that this one can go on answering."""
        if not (thread := self._threads.get(node)):
            self._loop.call_soon(self._handle, lambda *_: then(call(), monotonic()), None)
            return
        job = thread.job = thread.worker.submit(call)
        limit = self._scenario.network.plant_timeout

        def conclude(_: None, now: float) -> None:
            if timer:
                timer.cancel()
            if job is thread.job:
                thread.job = None
                if not job.done():
                    raise RunError(overdue(what, limit))
                then(job.result(), now)

        def wake(_: Future[Any]) -> None:
            if not self._loop.is_closed():
                self._loop.call_soon_threadsafe(self._handle, conclude, None)

        timer = None
        if timeouts:
            timer = self._loop.call_later(timeouts * limit, self._handle, conclude, None)
        job.add_done_callback(wake)

    def private_record(self, plant_row: PlantRow) -> PrivateWriter:
        if (node := plant_row.node) not in self._records:
            about = {"domain": describe(plant_row.domain), "bound": plant_row.bound}
            self._records[node] = PrivateWriter(
                self._options.out, self._run, node, about, lambda: self._uplink.token
            )
            log.info("The measurements of node %d stay in %s.", node, self._records[node].path)
        return self._records[node]

    def meet(self, addresses: Mapping[str, str]) -> None:
        if self._peers:
            self._peers.meet(addresses)

    def probe(self, peer: int) -> None:
        if self._peers:
            self._peers.probe(peer)

    @property
    def _name(self) -> str:
        nodes = self._options.nodes
        return f"the process of {name_nodes(nodes)}" if self._shared else f"node {nodes[0]}"

    def _connect(self) -> None:
        options, deliver = self._options, partial(self._handle, self._session.from_broker)
        self._uplink = Uplink(self._context, options.broker, options.keys, deliver)
        if options.plant or self._shared:
            start_echo(self._uplink)

    def _learner(self, scenario: Scenario) -> type[Learner]:
        own = self._options.learner
        if scenario.learner.is_own and not own:
            raise InputError(
                "This scenario's learner is the user's own, and the broker never sends code. "
                f"Start {self._name} with --learner file.py:Class."
            )
        if own and not scenario.learner.is_own:
            raise InputError(
                f"{self._name.capitalize()} was given --learner, but the scenario's is "
                f"{scenario.learner.kind}. "
                f'Leave it out, or set learner.kind = "{Path(own).name}" for the broker.'
            )
        return learner_class(replace(scenario.learner, kind=own or scenario.learner.kind))

    def _listen(self, welcome: Welcome) -> str:
        """Start listening for neighbours, and give the address that they are to dial."""
        options = self._options
        bind, advertise, keys = options.bind, options.advertise, options.keys
        own_host = own_host_towards(self._uplink.reached)
        host, exposed = bind.host or own_host, bool(keys) or options.insecure
        if bind.host == "0.0.0.0" or (exposed and advertise.host and not bind.host):
            host = wildcard_for(own_host, advertise.host)
        listener = listen(Address(host, bind.port), exposed, preferred=own_host)
        bound = address_of(listener)
        deliver = partial(self._handle, self._session.from_peer)
        largest = LARGEST_SHARED if self._shared else LARGEST_ALONE
        self._peers = Peers(
            self._context, listener, keys, welcome.node_keys, largest, deliver, self.to_broker
        )
        reached_at = advertise.host or (own_host if bound.is_wildcard else bound.host)
        role = f"{keys.role}@" if keys and keys.role != node_role(options.nodes[0]) else ""
        return f"{role}{Address(reached_at, advertise.port or bound.port)}"

    def _handle(self, event: Callable[[Any, float], None], value: Any) -> None:
        session = self._session
        if session.outcome:
            return
        try:
            event(value, monotonic())
        except DualcastError as error:
            session.fail(error, monotonic())
        if session.outcome:
            self._ending.finish()
        else:
            self._alarm.by(session.wake_at)

    def _ring(self) -> None:
        if self._peers:
            self._peers.reader.drain()  # what has come is in time, however busy this process was
        self._uplink.reader.drain()
        self._handle(lambda _, now: self._session.tick(now), None)

    def _interrupt(self) -> None:
        self._handle(lambda *_: self._session.interrupt(), None)
