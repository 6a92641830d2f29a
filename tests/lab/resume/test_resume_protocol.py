"""The broker and the nodes take up a stopped run, on a virtual network that loses and reorders."""

import pytest
from support.resuming import CRASHES, DELAY, LOSS
from support.virtual import World, scenario, simulated

from dualcast.core.outcome import Outcome
from dualcast.lab.simulated import histories as histories
from dualcast.lab.simulated.histories import RecordedHistories

FAULTS = [LOSS, *CRASHES, DELAY | {"seconds": 1.0, "jitter": 0.5}]  # none just in time
NETWORKS = {"direct": {}, "relay": {"route": "relay"}, "lookahead": {"lookahead": 3}}


def started(source, seed, **options):
    world = World(source, seed, **options)
    world.make_histories = RecordedHistories
    return world.start_all()


def kill_all(world):
    for actor in (world.broker, *world.clients.values()):
        actor.alive = False
    world.queue.clear()  # what is under way goes with the connections


def kinds(world):
    return [event.kind for event in world.record.events]


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(histories, "PIECE", 4)


@pytest.mark.parametrize("network", NETWORKS.values(), ids=NETWORKS)
def test_all_may_be_killed_at_any_moment(network, tmp_path):
    source = scenario(4, 28, FAULTS, deadline=0.4, **network)
    expected = simulated(source, tmp_path)
    for seed in range(3):
        world = started(source, seed)
        for t in sorted(world.rng.sample(range(1, 27), 4)):
            world.to_round(t)
            moment = world.now + world.rng.choice([0, 0.01, 0.03])
            world.run(until=lambda world=world, moment=moment: world.now >= moment)
            kill_all(world)
            world.start_all()
        assert world.run().outcome == Outcome("finished")
        assert world.entries() == expected, seed
        assert kinds(world).count("crash") == len(CRASHES) and "afresh" not in kinds(world)


def test_pieces_of_the_past_may_be_lost_or_doubled(tmp_path):
    source = scenario(3, 30, route="relay", dead_after=5.0)
    expected = simulated(source, tmp_path)
    for seed in range(3):
        world = started(source, seed, loss=0.1).to_round(20)
        kill_all(world)
        assert world.start_all().run().entries() == expected


def test_nodes_that_come_back_too_late_for_their_leases_catch_up_as_well(tmp_path):
    source = scenario(3, 12, route="relay")
    world = started(source, 0).to_round(6)
    world.broker.alive = False
    for node in world.nodes.values():
        node.pause(3.0)
    world.start_broker()
    assert world.run().entries() == simulated(source, tmp_path)


def test_a_node_that_cannot_catch_up_joins_afresh_alone():
    class Tampered(RecordedHistories):
        def piece(self, node, index):
            return super().piece(2 if node == 1 else node, index)

    world = started(scenario(3, 12), 0).to_round(6)
    kill_all(world)
    world.make_histories = Tampered
    assert world.start_all().run().replays()
    assert [(e.round, e.node) for e in world.record.events if e.kind == "afresh"] == [(7, 1)]
    assert next(world.record.rounds(7)).joined.tolist() == [False, True, False]
