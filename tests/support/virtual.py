"""The protocol's state machines on a fake network, in virtual time.

Messages pass through the real codec, and may be lost, doubled and reordered. Any process can be
frozen or killed, and the broker can die in the middle of sending.
"""

import heapq
import itertools
import math
import random
from pathlib import Path

import numpy as np

import dualcast
from dualcast.broker.session import BrokerSession
from dualcast.core.errors import DualcastError
from dualcast.core.outcome import Outcome, Watcher
from dualcast.core.packing import pack, unpack
from dualcast.core.protocol.codec import decode, encode
from dualcast.core.protocol.contact import Contact
from dualcast.core.record.format import from_row, to_row
from dualcast.core.record.layout import Layout
from dualcast.core.record.reader import Record
from dualcast.lab.prepare import prepare, revision_of
from dualcast.lab.simulated.replay import replay_record
from dualcast.node.learners import learner_class
from dualcast.node.session.assignment import Assignment
from dualcast.node.session.session import NodeSession
from dualcast.problems.custom.environment import open_environment
from dualcast.topology.planner import Planner


class Killed(BaseException):
    pass


class MemoryRecord:
    """Both ends of a record. It survives the broker, as the file does."""

    folder = Path()

    def __init__(self, prepared):
        self.scenario, self.problem = prepared.scenario, prepared.problem
        self.rows, self.events, self.values = [], [], {}
        self.describe(id=b"run", status="running", graph=prepared.graph)
        self.describe(revision=revision_of(self.scenario))

    length = property(lambda self: len(self.rows))
    layout = property(lambda self: self.get("layout") and Layout(**self.get("layout")))

    def get(self, key, default=None):
        return unpack(self.values[key]) if key in self.values else default

    def rounds(self, first=1, gaps=False):
        return (from_row(row, len(self.problem.names)) for row in self.rows[max(first - 1, 0) :])

    def foretold(self):
        return {e for e in self.events if e.round > self.length and e.kind != "resumed"}

    def describe(self, **values):
        self.values |= {key: pack(value) for key, value in values.items()}

    def write(self, rounds=(), events=(), **state):
        self.rows += map(to_row, rounds)
        self.events += events
        self.describe(**state)


class Actor:
    def __init__(self, world):
        self.world, self.alive, self.frozen_until, self.alarm = world, True, 0.0, math.inf

    def act(self, action):
        world = self.world
        if self.alive and world.now < self.frozen_until:
            world.at(self.frozen_until, lambda: self.act(action))
        elif self.alive:
            try:
                self.handle(action)
            except Killed:
                self.alive = False
            if self.alive and self.wake_at < self.alarm:
                when = self.alarm = max(self.wake_at, world.now + 1e-6)
                world.at(when, lambda: when == self.alarm and self.act(self.ring))

    def ring(self):
        self.alarm = math.inf
        self.machine.tick(self.world.now)


class Broker(Actor, Watcher):
    wake_at = property(lambda self: self.machine.wake_at)

    def __init__(self, world):
        super().__init__(world)
        self.sends_left = math.inf
        record, histories = world.record, world.make_histories
        own = record.scenario.problem.environment_code
        meter = None if own else open_environment(record.scenario, record.problem, record)
        self.machine = BrokerSession(
            record, record, self.send, self, world.now, make_histories=histories, environment=meter
        )

    def handle(self, action):
        action()
        if self.machine.done:
            self.machine.conclude()
            self.alive, self.world.outcome = False, self.machine.outcome

    def send(self, token, message):
        self.sends_left -= 1
        if self.sends_left < 0:
            self.world.after(self.world.rng.uniform(0, 0.5), self.world.start_broker)
            raise Killed
        self.world.carry(encode(message), lambda data: self.world.to_client(token, data))

    def restart_due(self, node):
        if not self.world.nodes[node].alive:
            self.world.start_node(node)


class Client(Actor):
    def __init__(self, world):
        super().__init__(world)
        self.contact = Contact("the test", world.record.scenario.network.patience, world.now)
        self.token = b"%d" % next(self.world.counter)
        self.world.clients[self.token] = self

    def to_broker(self, message):
        token = self.token
        self.world.carry(encode(message), lambda data: self.world.to_broker(token, data))


class Topology(Client):
    wake_at = property(lambda self: self.contact.beat_at)

    def __init__(self, world):
        super().__init__(world)
        self.machine = Planner(self.contact, self.to_broker)
        self.hear = self.machine.receive

    def handle(self, action):
        action()
        self.alive = not self.machine.outcome


class Node(Client):
    """A node process. `apart` gives each plant a pretended thread, so that one can be slow."""

    wake_at = property(lambda self: self.machine.wake_at)

    def __init__(self, world, nodes):
        super().__init__(world)
        self.apart, self.jobs = world.plants_apart, {}
        self.address, self.addresses = f"address {next(world.counter)}", {}
        self.plant_seconds = 0  # for its next measurement
        world.listeners[self.address] = self
        self.machine = NodeSession(nodes, self.contact, self)
        self.hear = self.machine.from_broker

    def handle(self, action):
        try:
            action()
        except DualcastError as error:
            self.machine.fail(error, self.world.now)
        self.alive = not self.machine.outcome

    def to_peer(self, peer, message):
        target, world = self.world.listeners[self.addresses[str(peer)]], self.world

        def arrive(data):
            target.act(lambda: target.machine.from_peer(decode(data), world.now))

        world.carry(encode(message), arrive, world.peer_loss)

    def assignment(self, welcome, scenario):
        return Assignment(welcome, scenario, learner_class(scenario.learner), self.address)

    def meet(self, addresses):
        self.addresses |= addresses

    def probe(self, peer):
        pass

    def pause(self, seconds):
        self.frozen_until = self.world.now + seconds

    def crash(self):
        raise Killed

    def clock(self):
        return self.world.now

    def plant_maker(self, node, brief):
        return lambda: Telling(self.world.record.problem.plants([brief]))

    def work(self, node, call, then, what, timeouts):
        world, seconds = self.world, self.plant_seconds * self.apart
        job, self.plant_seconds = object(), 0
        self.jobs[node] = job
        finish = lambda: self.jobs[node] is job and then(call(), world.now)  # noqa: E731
        world.after(seconds, lambda: self.act(finish))


class Telling:
    """Built-in plants whose readings end with the point, as those of users do."""

    def __init__(self, plants):
        self.plants = plants

    def __getattr__(self, name):
        return getattr(self.plants, name)

    def measure(self, t, points, share):
        values = self.plants.measure(t, points, share)
        return values if self.plants.tells else np.concatenate((values, points), axis=2)


class World:
    def __init__(
        self,
        scenario,
        seed=0,
        latency=(0.001, 0.02),
        loss=0.0,
        peer_loss=0.0,
        shards=(),
        apart=False,
    ):
        self.shards, self.plants_apart = {node: shard for shard in shards for node in shard}, apart
        self.record, self.rng = MemoryRecord(prepare(scenario)), random.Random(seed)
        self.latency, self.loss, self.peer_loss = latency, loss, peer_loss
        self.now, self.queue, self.counter = 0.0, [], itertools.count()
        self.clients, self.listeners, self.nodes = {}, {}, {}
        self.broker = self.topology = None
        self.outcome: Outcome | None = None
        self.make_histories = None  # without it, nodes begin afresh after a stop

    def start_all(self, within=0.3):
        starts = [self.start_broker, self.start_topology]
        starts += [
            lambda i=i: self.start_node(i)
            for i in range(len(self.record.problem.names))
            if self.shards.get(i, [i])[0] == i
        ]
        for start in starts:
            self.after(self.rng.uniform(0, within), start)
        return self

    def start_broker(self):
        self.broker = self._started(Broker(self))

    def start_topology(self):
        self.topology = self._started(Topology(self))

    def start_node(self, node):
        nodes = self.shards.get(node, [node])
        self.nodes |= dict.fromkeys(nodes, self._started(Node(self, nodes)))

    def _started(self, actor):
        self.after(0, lambda: actor.act(actor.ring))
        return actor

    def at(self, when, action):
        heapq.heappush(self.queue, (when, next(self.counter), action))

    def after(self, seconds, action):
        self.at(self.now + seconds, action)

    def carry(self, data, arrive, loss=None):
        chance, loss = self.rng.random(), self.loss if loss is None else loss
        for _ in range(0 if chance < loss else 2 if chance > 1 - self.loss else 1):
            self.after(self.rng.uniform(*self.latency), lambda: arrive(data))

    def to_broker(self, token, data):
        if broker := self.broker:
            broker.act(lambda: broker.machine.receive(token, None, decode(data), self.now))

    def to_client(self, token, data):
        if client := self.clients.get(token):
            client.act(lambda: token == client.token and client.hear(decode(data), self.now))

    def run(self, until=lambda: False, limit=300.0):
        """Go on until the run ends, or the condition holds."""
        while not self.outcome and not until():
            assert self.queue, "deadlock: nothing is left to happen"
            self.now, _, action = heapq.heappop(self.queue)
            assert self.now < limit, f"stuck after round {self.record.length}"
            action()
        return self

    def to_round(self, t):
        return self.run(until=lambda: self.record.length >= t)

    def replays(self):
        return replay_record(self.record, None, Watcher()).identical

    def entries(self):
        return [played.entries.tobytes() for played in self.record.rounds()]


def scenario(nodes=3, rounds=8, faults=(), learner="tracking", **network):
    return {
        "rounds": rounds,
        "problem": {"kind": "paper", "nodes": nodes, "dimension": 1},
        "learner": {"kind": learner},
        "network": {"deadline": 0.2, "dead_after": 1.0, "patience": 60, **network},
        "faults": list(faults),
    }


def simulated(source, folder):
    dualcast.simulate(source, folder, report=False)
    return [played.entries.tobytes() for played in Record(folder).rounds()]
