"""Many nodes in a process, in virtual time."""

import random

import pytest
from support.marks import further
from support.schedules import ROUNDS, as_real_plants, planned_faults, routes, strike
from support.virtual import World, scenario, simulated

from dualcast.lab.simulated.histories import RecordedHistories


def shards_of(rng, nodes):
    """Any ids together, and perhaps some alone."""
    places = [rng.randrange(rng.choice([1, 2, 3])) for _ in range(nodes)]
    shards = [[node for node in range(nodes) if places[node] == k] for k in range(3)]
    return [shard for shard in shards if len(shard) > 1]


@pytest.mark.parametrize("batch", [0, *map(further, range(1, 6))])
def test_any_grouping_gives_the_bits_of_simulate(batch, tmp_path):
    for seed in range(25 * batch, 25 * batch + 25):
        rng = random.Random(seed)
        nodes, start = rng.randint(3, 6), rng.randint(1, 8)
        faults = [
            {"kind": "loss", "probability": 0.3},
            {"kind": "duplicate", "probability": 0.3},
            {"kind": "delay", "seconds": 2.0, "nodes": [1]},
            {"kind": "delay", "seconds": 7.0, "jitter": 1.9, "start": start, "end": start + 3},
            {"kind": "partition", "nodes": [0], "start": start, "end": start + 2},
            {"kind": "pause", "node": 0, "round": start, "seconds": rng.choice([1.0, 12.0])},
            {"kind": "crash", "node": 2, "round": start, "restart": start + rng.randint(1, 4)},
            {"kind": "crash", "node": 1, "round": rng.randint(1, 12)},
            {"kind": "partition", "nodes": [0], "start": 9, "end": 10, "broker": True},
            {"kind": "meter", "node": 0, "start": start, "end": start + 2, "stuck": True},
            {"kind": "false_data", "node": 1, "start": start, "end": start + 2, "scale": 3},
        ]
        chosen = rng.sample(faults[: -3 if nodes == 3 else None], rng.randint(0, 3))
        timing = {"deadline": 5.0, "dead_after": 15.0, "patience": 600, **routes(rng)}
        learner = rng.choice(["tracking", "two-point"])
        source = scenario(nodes, 12, chosen, learner, max_age=rng.choice([0, 2, 50]), **timing)
        shards = shards_of(rng, nodes)
        world = World(source, seed, shards=shards, apart=rng.random() < 0.3)
        assert world.start_all().run(limit=900).outcome.status == "finished", (seed, world.outcome)
        assert world.entries() == simulated(source, tmp_path / str(seed)), (
            seed,
            source,
            world.shards,
        )


@pytest.mark.parametrize("batch", [0, *map(further, range(1, 4))])
def test_random_fault_schedules_neither_deadlock_nor_lose_or_double_a_round(batch):
    disturbed = 0
    for seed in range(75 * batch, 75 * batch + 75):
        rng = random.Random(seed)
        real = rng.random() < 0.2
        nodes = 3 if real else rng.randint(3, 6)
        source = scenario(
            nodes,
            faults=planned_faults(rng, nodes),
            learner="tracking" if real else rng.choice(["tracking", "two-point"]),
            period=rng.choice([0, 0, 0.3]),
            max_age=rng.choice([0, 2, 50]),
            skip_after=0.1,
            **routes(rng),
        )
        if real:
            as_real_plants(source, rng)
        losses = {"loss": rng.choice([0, 0.1]), "peer_loss": rng.choice([0, 0.2])}
        world = World(
            source, seed, shards=shards_of(rng, nodes), apart=rng.random() < 0.5, **losses
        )
        world.start_all()
        for t in sorted(rng.choices(range(1, ROUNDS), k=rng.randint(0, 4))):
            moment = world.to_round(t).now + rng.uniform(0, 0.05)
            strike(world.run(until=lambda w=world, m=moment: w.now >= m), rng)
        assert world.run().outcome.status == "finished", (seed, world.outcome)
        assert [row[0] for row in world.record.rows] == list(range(1, ROUNDS + 1)), seed
        assert world.replays(), seed
        disturbed += any(e.kind in ("dropped", "resumed") for e in world.record.events)
    assert disturbed > 15


@pytest.mark.further
def test_a_stopped_run_goes_on_in_any_other_grouping(tmp_path):
    faults = [
        {"kind": "loss", "probability": 0.2},
        {"kind": "delay", "seconds": 7.0, "jitter": 1.9, "nodes": [0]},
        {"kind": "crash", "node": 2, "round": 3, "restart": 6},
        {"kind": "crash", "node": 4, "round": 8, "restart": 11},
    ]
    for seed in range(24):
        rng = random.Random(seed)
        source = scenario(5, 14, faults, deadline=5.0, dead_after=15.0, patience=600, **routes(rng))
        world = World(source, seed, shards=shards_of(rng, 5), apart=seed % 3 == 0)
        world.make_histories = RecordedHistories
        world.start_all().to_round(rng.randint(1, 12))
        for actor in (world.broker, world.topology, *world.nodes.values()):
            actor.alive = False
        world.shards = {node: shard for shard in shards_of(rng, 5) for node in shard}
        assert world.start_all().run(limit=900).entries() == simulated(
            source, tmp_path / str(seed)
        ), seed


def test_a_killed_shard_takes_all_its_nodes_down_and_they_rejoin():
    world = World(scenario(5, 200), shards=[[0, 1, 2], [3, 4]]).start_all().to_round(2)
    world.nodes[0].alive = False
    world.start_node(0)
    rounds = list(world.run().record.rounds())
    assert {tuple(played.live) for played in rounds} == {(True,) * 5, (False,) * 3 + (True,) * 2}
    assert rounds[-1].live.all() and world.replays()
    assert "the process of nodes 0, 1, 2 is dropped" in world.record.events[0].text


def test_a_slow_plant_is_named_and_makes_no_message_late(tmp_path):
    world = World(scenario(4, dead_after=2), shards=[[0, 1], [2, 3]], apart=True)
    began = world.start_all().to_round(2).now
    world.nodes[2].plant_seconds = 5
    world.run(until=lambda: world.now > began + 3)
    assert world.broker.machine.state(world.now)["waiting_for"] == "node 2 to finish round 3"
    assert world.run().entries() == simulated(scenario(4), tmp_path)
