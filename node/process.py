"""A node as a process: a `NodeSession` joined to sockets, a plant and the clock."""

import asyncio
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any

from dualcast.core.arrays import Floats
from dualcast.core.devices import DevicePlants, Devices, PlantsDown
from dualcast.core.domains import describe
from dualcast.core.errors import DualcastError, InputError, RunError, overdue
from dualcast.core.logs import log
from dualcast.core.outcome import Outcome
from dualcast.core.problem import Data, Plants, problem_class
from dualcast.core.record.past import Lived, Piece
from dualcast.core.record.private import PrivateWriter
from dualcast.core.scenario.schema import Scenario
from dualcast.core.wire.address import Address, address_of, listen, own_host_towards
from dualcast.core.wire.channel import make_context
from dualcast.core.wire.contact import Contact
from dualcast.core.wire.keys import Keys
from dualcast.core.wire.messages import Message, Welcome
from dualcast.core.wire.shell import Alarm, Ending
from dualcast.core.wire.uplink import Uplink, find_broker
from dualcast.node import signals
from dualcast.node.echo import start_echo
from dualcast.node.host import Equipment
from dualcast.node.learners import learner_class
from dualcast.node.learners.base import Learner
from dualcast.node.peers import Peers
from dualcast.node.session import NodeSession
from dualcast.problems.custom.plant import UserPlant
from dualcast.problems.custom.worker import Worker

MOST_SOCKETS = 8192
ANY = Address("", 0)


@dataclass(frozen=True)
class NodeOptions:
    broker: Address
    node: int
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
    return await NodeProcess(options, await find_broker(options.broker, options.patience)).serve()


class NodeProcess:
    def __init__(self, options: NodeOptions, six: bool) -> None:
        self._options, self._six, self._loop = options, six, asyncio.get_running_loop()
        contact = Contact(str(options.broker), options.patience, monotonic())
        self._session = NodeSession(options.node, contact, self)
        self._ending, self._alarm = Ending(self._interrupt), Alarm(self._ring)
        self._context = make_context(MOST_SOCKETS)
        self._peers: Peers | None = None
        self._worker: Worker | None = None
        self._plants: Plants | None = None
        self._devices: DevicePlants | None = None
        self._job: Future[Any] | None = None
        self._record: PrivateWriter | None = None
        self._address = ""
        self._uplink = self._connect()

    async def serve(self) -> Outcome:
        self._ring()
        try:
            await self._ending.wait()
        finally:
            self._alarm.cancel()
            if self._devices:  # first, and from here, as the worker may be in the midst of a round
                self._devices.close()
            for part in (self._uplink, self._peers, self._record):
                if part:
                    part.close()
            self._context.term()
            if self._worker:
                self._worker.close(
                    [self._plants.close] if self._options.plant and self._plants else ()
                )
        return self._session.outcome or Outcome("interrupted")

    def to_broker(self, message: Message) -> None:
        self._uplink.send(message)

    def to_peer(self, peer: int, data: bytes) -> None:
        if self._peers:
            self._peers.send(peer, data)

    def equip(self, welcome: Welcome, scenario: Scenario) -> None:
        options, self._timeout = self._options, scenario.network.plant_timeout
        self._may_be_skipped = scenario.network.skip_after is not None
        learner = self._learner(scenario)
        if scenario.network.route == "direct" and not self._address:
            self._address = self._listen(welcome)

        def finish(plants: Plants, now: float) -> None:
            self._plants = plants
            if scenario.private and not self._record:
                bound = plants.constraint_bounds[0]
                about = {"domain": describe(plants.domains[0]), "bound": bound}
                self._record = PrivateWriter(options.out, welcome.run, options.node, about)
                log.info("This node's measurements stay in %s.", self._record.path)
            self._session.equipped(Equipment(plants, learner, self._address), now)

        if options.devices:
            self._devices = options.devices.plants(scenario, [welcome.brief])
            self._worker = self._worker or Worker()
            finish(self._devices, monotonic())
        elif not options.plant:
            finish(problem_class(scenario.problem.kind).plants([welcome.brief]), monotonic())
        elif scenario.problem.kind != "custom":
            raise InputError(
                f"Node {options.node} was given --plant, but the scenario's problem is "
                f'"{scenario.problem.kind}". Leave it out, or set problem.kind = "custom".'
            )
        else:
            self._worker = Worker()
            start_echo(self._uplink)
            keywords = scenario.problem.keywords()
            make = partial(UserPlant, options.plant, options.node, self._worker.runner, keywords)
            self._work(make, finish, f"Making the plant of node {options.node}", 1)

    def measure(self, t: int, points: Floats, share: float) -> None:
        assert self._plants
        if self._worker:
            what = f"The plant of node {self._options.node}, in round {t},"
            measure = partial(self._plants.measure, t, points, share)
            timeouts = None if self._may_be_skipped else points.shape[1]
            self._work(measure, self._session.measured, what, timeouts)
        else:
            self._session.measured(self._plants.measure(t, points, share), monotonic())

    def catch_up(self, piece: Piece, take: Callable[[], None]) -> None:
        if self._record:
            self._record.adopt(piece)
        if self._worker:
            what = (
                f"The plant of node {self._options.node}, recalling round {piece.rounds[0].t} on,"
            )
            self._work(take, self._session.measured, what, len(piece.rounds))
        else:
            self._loop.call_soon(self._handle, self._catch_up_here, take)

    def keep(self, lived: Lived, tape: bytes, standing: Data) -> None:
        assert self._record
        self._record.write(lived, tape, standing)

    def kept(self, last: int) -> Iterator[Piece]:
        return self._record.past(last) if self._record else iter(())

    def meet(self, addresses: Mapping[str, str]) -> None:
        if self._peers:
            self._peers.meet(addresses)

    def probe(self, peer: int) -> None:
        if self._peers:
            self._peers.probe(peer)

    def reconnect(self) -> None:
        self._uplink.close()
        self._uplink = self._connect()
        if self._worker and not self._devices:
            start_echo(self._uplink)

    pause, crash = staticmethod(signals.pause), staticmethod(signals.crash)

    def _catch_up_here(self, take: Callable[[], None], now: float) -> None:
        take()
        self._session.measured(None, monotonic())

    def _await_device(self, causes: dict[int, str], now: float, said: str = "") -> None:
        assert self._devices
        if not (why := causes.get(self._options.node)):
            log.info("The device answers again.")
            return self._session.plant_up(now)
        if why != said:
            log.warning("This node is down: %s.", why)
        self._work(self._devices.retry, partial(self._await_device, said=why), "", None)

    def _connect(self) -> Uplink:
        deliver = partial(self._handle, self._session.from_broker)
        return Uplink(self._context, self._options.broker, self._six, self._options.keys, deliver)

    def _learner(self, scenario: Scenario) -> type[Learner]:
        own, node = self._options.learner, self._options.node
        if scenario.learner.is_own and not own:
            raise InputError(
                "This scenario's learner is the user's own, and the broker never sends code. "
                f"Start node {node} with --learner file.py:Class."
            )
        if own and not scenario.learner.is_own:
            raise InputError(
                f"Node {node} was given --learner, but the scenario's is {scenario.learner.kind}. "
                f'Leave it out, or set learner.kind = "{Path(own).name}" for the broker.'
            )
        return learner_class(replace(scenario.learner, kind=own or scenario.learner.kind))

    def _listen(self, welcome: Welcome) -> str:
        """Start listening for neighbours, and give the address that they are to dial."""
        options = self._options
        bind, advertise, keys = options.bind, options.advertise, options.keys
        own_host = own_host_towards(options.broker)
        host = bind.host or own_host
        if advertise.host and not bind.host and (keys or options.insecure):
            host = "::" if ":" in own_host + advertise.host else "0.0.0.0"
        listener = listen(Address(host, bind.port), bool(keys) or options.insecure)
        bound = address_of(listener)
        deliver = partial(self._handle, self._session.from_peer)
        self._peers = Peers(
            self._context, listener, keys, welcome.node_keys, deliver, self.to_broker
        )
        reached_at = advertise.host or (own_host if bound.is_wildcard else bound.host)
        return str(Address(reached_at, advertise.port or bound.port))

    def _work(
        self,
        call: Callable[[], Any],
        then: Callable[[Any, float], None],
        what: str,
        timeouts: int | None,
    ) -> None:
        """Run a call to the user's plant in its thread, so that this one can go on answering."""
        assert self._worker
        job = self._job = self._worker.submit(call)

        def conclude(_: None, now: float) -> None:
            if timer:
                timer.cancel()
            if job is self._job:
                self._job = None
                if not job.done():
                    raise RunError(overdue(what, self._timeout))
                if isinstance(down := job.exception(), PlantsDown):
                    self._session.plant_down(down.causes[self._options.node], now)
                    return self._await_device(down.causes, now)
                then(job.result(), now)

        def wake(_: Future[Any]) -> None:
            if not self._loop.is_closed():
                self._loop.call_soon_threadsafe(self._handle, conclude, None)

        timer = None
        if timeouts:
            timer = self._loop.call_later(timeouts * self._timeout, self._handle, conclude, None)
        job.add_done_callback(wake)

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
        self._handle(lambda _, now: self._session.tick(now), None)

    def _interrupt(self) -> None:
        self._handle(lambda *_: self._session.interrupt(), None)
