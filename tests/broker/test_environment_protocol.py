"""The barrier's wait for an environment, on a fake network in virtual time."""

import asyncio
from concurrent.futures import Future

import pytest
from support import virtual
from support.problems.coupled import CRASHES, coupled

from dualcast.broker.session import BrokerSession
from dualcast.problems.custom.environment import SteppedEnvironment
from dualcast.problems.custom.plant import UserPlant

NETWORK = {"network.deadline": 5, "network.dead_after": 4, "network.patience": 10}


class SlowWorker:
    runner = None

    def __init__(self, world, seconds):
        self.world, self.seconds = world, seconds

    def submit(self, call):
        job = Future()
        self.world.after(self.seconds, lambda: job.set_result(call()))
        return job


@pytest.fixture
def start(monkeypatch):
    """Gives a world whose environment takes so many seconds for each call."""

    def plant_maker(node, _, brief):
        factory = node.world.record.scenario.problem.factory
        return lambda: UserPlant(factory, brief["node"], asyncio.Runner(), {})

    def start(path, seconds, **options):
        world = virtual.World(path, apart=True, **options)

        def session(record, *arguments, **keywords):
            def wake():
                world.broker.act(world.broker.ring)

            worker = SlowWorker(world, seconds)
            environment = SteppedEnvironment(record.scenario, 3, Frozen(record), worker, wake)
            return BrokerSession(record, *arguments, **keywords | {"environment": environment})

        monkeypatch.setattr(virtual, "BrokerSession", session)
        return world.start_all()

    monkeypatch.setattr(virtual.Node, "plant_maker", plant_maker)
    return start


class Frozen:
    """A record as it was when a broker opened it."""

    def __init__(self, record):
        self.length, self.layout = record.length, record.layout
        self.rounds = list(record.rounds()).copy


@pytest.mark.parametrize("route", ["direct", "relay"])
@pytest.mark.parametrize("seed", range(2))
def test_a_broker_that_dies_while_it_sends_changes_nothing(tmp_path, start, route, seed):
    path = coupled(tmp_path, {**NETWORK, "faults": CRASHES, "network.route": route})
    world = start(path, 0.03, seed=seed, loss=0.05)
    for t in (2, 7 + seed, 15):
        world.to_round(t).broker.sends_left = world.rng.randrange(5)
    assert world.run().outcome.status == "finished"
    assert [each.kind for each in world.record.events].count("resumed") == 3
    assert world.entries() == virtual.simulated(path, tmp_path / "out")


def test_a_slow_one_tries_nobodys_patience_and_drops_no_node(tmp_path, start):
    path = coupled(tmp_path, {**NETWORK, "rounds": 3, "network.skip_after": 1})
    world = start(path, 15).run()
    assert world.outcome.status == "finished" and world.now > 60 and not world.record.events


def test_one_that_hangs_ends_the_run_and_the_nodes_are_told_why(tmp_path, start):
    world = start(coupled(tmp_path, {**NETWORK, "network.plant_timeout": 20}), 1e6).run()
    assert "Making the environment took longer than 20 s" in world.outcome.error
    assert all(world.outcome.error in node.machine.outcome.error for node in world.nodes.values())
