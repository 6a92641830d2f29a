"""The whole protocol, under faults, with no sockets."""

import random

import pytest
from support.marks import further
from support.schedules import ROUNDS, as_real_plants, planned_faults, routes, strike
from support.virtual import Node, World, scenario, simulated


@pytest.mark.parametrize("batch", [0, *map(further, range(1, 20)), 20, further(21)])
def test_random_fault_schedules_neither_deadlock_nor_lose_or_double_a_round(batch):
    disturbed = 0
    for seed in range(50 * batch, 50 * batch + 50):
        rng = random.Random(seed)
        real = seed >= 1000
        nodes = 3 if real else rng.randint(2, 4)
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
        world = World(source, seed, apart=True, **losses).start_all()
        for t in sorted(rng.choices(range(1, ROUNDS), k=rng.randint(0, 4))):
            moment = world.to_round(t).now + rng.uniform(0, 0.05)
            strike(world.run(until=lambda w=world, m=moment: w.now >= m), rng)
        assert world.run().outcome.status == "finished", (seed, world.outcome)
        assert [row[0] for row in world.record.rows] == list(range(1, ROUNDS + 1)), seed
        assert world.replays(), seed
        disturbed += any(e.kind in ("dropped", "resumed") for e in world.record.events)
    assert disturbed > 12


@pytest.mark.parametrize("route", ["direct", "relay"])
def test_the_numbers_do_not_depend_on_the_order_of_events_or_on_deaths_of_services(route, tmp_path):
    faults = [
        {"kind": "loss", "probability": 0.2},
        {"kind": "crash", "node": 1, "round": 3, "restart": 6},
        {"kind": "crash", "node": 3, "round": 1, "restart": 2},
    ]
    source = scenario(4, faults=faults, route=route, deadline=30, dead_after=5)
    expected, resumed = simulated(source, tmp_path), 0
    for seed in range(40):
        world = World(source, seed, latency=(0, 0.3), loss=0.1).start_all()
        world.run(until=lambda w=world: w.broker and w.topology)
        world.broker.sends_left = 3 * seed
        world.to_round(seed % ROUNDS).topology.alive = False
        world.start_topology()
        assert world.run().entries() == expected, seed
        resumed += any(event.kind == "resumed" for event in world.record.events)
    assert resumed > 10


@pytest.mark.parametrize(("route", "hops"), [("direct", 3), ("relay", 2)])
@pytest.mark.parametrize("delay", [0, 0.02])
def test_a_round_takes_its_hops_plus_the_injected_delay(route, hops, delay):
    source = scenario(faults=[{"kind": "delay", "seconds": delay}], route=route)
    world = World(source, latency=(0.005, 0.005)).start_all().run()
    seconds = [played.seconds for played in world.record.rounds()]
    assert seconds == pytest.approx([hops * 0.005 + delay] * ROUNDS, abs=1e-4)


def test_an_injected_loss_costs_no_wait():
    source = scenario(faults=[{"kind": "loss", "probability": 0.5}], deadline=5)
    rounds = list(World(source).start_all().run().record.rounds())
    assert sum(len(played.missed) for played in rounds) > 5
    assert max(played.seconds for played in rounds) < 0.1


def test_a_period_does_not_drift_and_overruns_are_counted():
    world = World(scenario(rounds=40, period=0.25, dead_after=5)).start_all()
    began = world.to_round(1).now
    world.to_round(10)
    world.nodes[0].frozen_until = world.now + 0.8
    assert world.to_round(40).now - began == pytest.approx(39 * 0.25, abs=0.06)
    assert [played.t for played in world.record.rounds() if played.overrun] == [11, 12]


def test_a_period_longer_than_the_patience_survives_a_death_between_rounds():
    world = World(scenario(rounds=2, period=100)).start_all().to_round(1)
    world.run(until=lambda: world.now > 80).nodes[0].alive = False
    assert world.run().outcome.status == "finished"


def test_a_second_live_process_is_refused_and_a_successor_of_a_dead_one_is_admitted():
    world = World(scenario(rounds=200)).start_all().to_round(2)
    impostor = world._started(Node(world, [1]))
    world.run(until=lambda: not impostor.alive)
    assert "A live process is node 1 already" in impostor.machine.outcome.error
    world.nodes[1].alive = False
    world.start_node(1)
    rounds = list(world.run().record.rounds())
    assert sum(played.joined.sum() for played in rounds) == 1
    assert rounds[-1].live.all()


def test_a_stalled_broker_drops_nobody():
    world = World(scenario()).start_all().to_round(2)
    world.broker.frozen_until = world.now + 20
    assert all(played.live.all() for played in world.run().record.rounds())


def test_the_broker_gives_up_on_a_node_that_never_starts_and_names_it():
    world = World(scenario())
    for start in (world.start_broker, world.start_topology, lambda: world.start_node(1)):
        start()
    assert "waiting for nodes 0, 2 to start" in world.run().outcome.error
    assert "nodes 0, 2" in world.nodes[1].machine.outcome.error


def test_a_node_gives_up_on_a_dead_broker():
    world = World(scenario()).start_all().to_round(2)
    world.broker.alive, world.topology.alive, node = False, False, world.nodes[0]
    world.run(until=lambda: not node.alive)
    assert "60 s of silence from the broker" in node.machine.outcome.error


def test_a_run_that_loses_every_node_waits_for_one_and_goes_on():
    world = World(scenario()).start_all().to_round(2)
    for node in world.nodes.values():
        node.alive = False
    world.after(5, lambda: world.start_node(2))
    assert world.run().outcome.status == "finished"
    assert list(world.record.rounds())[-1].live.tolist() == [False, False, True]
    assert world.replays()
