"""Late messages, faults on the broker's links, lookahead and slow plants, in virtual time."""

import pytest
from support.marks import further
from support.virtual import World, scenario, simulated

FAR = {"kind": "delay", "seconds": 0.04, "broker": True}
CRASH = {"kind": "crash", "node": 1, "round": 20, "restart": 35}
LATE = {"kind": "delay", "seconds": 0.7, "jitter": 0.45}
AHEAD_BY_RELAY = {"route": "relay", "lookahead": 4}


def played(source, **world):
    return World(source, latency=(0.0005, 0.0005), **world).start_all().run()


def seconds(world):
    return sum(each.seconds for each in world.record.rounds())


@pytest.mark.parametrize("network", [{}, {"route": "relay"}, {"lookahead": 4}, AHEAD_BY_RELAY])
@pytest.mark.parametrize("learner", ["tracking", further("two-point")])
def test_late_messages_give_the_bits_of_the_simulation(network, learner, tmp_path):
    faults = [LATE, CRASH, {"kind": "loss", "probability": 0.2}]
    faults += [{"kind": "duplicate", "probability": 0.3}]
    source = scenario(4, 60, faults, learner, max_age=4, **network)
    world = World(source).start_all().run()
    assert world.entries() == simulated(source, tmp_path)
    assert sum(len(each.stale) for each in world.record.rounds()) > 100
    assert sum(each.late for each in world.record.rounds()) > 5
    assert world.replays()


def test_a_delay_to_the_broker_is_paid_twice_a_round():
    assert seconds(played(scenario(rounds=50, faults=[FAR]))) == pytest.approx(50 * 0.0815, 0.02)


def test_lookahead_hides_the_delay_and_changes_no_bit(tmp_path):
    source = scenario(rounds=200, faults=[FAR, CRASH])
    lockstep, ahead = played(source), played(scenario(3, 200, [FAR, CRASH], lookahead=20))
    assert ahead.entries() == lockstep.entries() == simulated(source, tmp_path)
    assert seconds(ahead) < seconds(lockstep) / 8


def test_lookahead_keeps_a_period_shorter_than_the_round_trip():
    world = played(scenario(rounds=200, faults=[FAR], lookahead=10, period=0.02))
    assert seconds(world) == pytest.approx(200 * 0.02 + 0.06, abs=0.03)
    assert not any(each.overrun for each in world.record.rounds())


@pytest.mark.parametrize("lookahead", [0, 5])
def test_loss_to_the_broker_costs_time_and_nothing_else(lookahead, tmp_path):
    lossy = {"kind": "loss", "probability": 0.2, "broker": True}
    source = scenario(rounds=100, faults=[lossy], lookahead=lookahead, deadline=1, dead_after=10)
    world = played(source)
    assert world.entries() == simulated(source, tmp_path)
    assert 0.5 < seconds(world) < 10


@pytest.mark.parametrize("network", [{}, {"route": "relay"}, {"lookahead": 4}, AHEAD_BY_RELAY])
def test_a_node_cut_off_from_the_broker_is_down_until_that_heals(network, tmp_path):
    cut = {"kind": "partition", "nodes": [2], "start": 10, "end": 19, "broker": True}
    source = scenario(rounds=30, faults=[cut], **network)
    world = played(source)
    assert [each.t for each in world.record.rounds() if not each.live[2]] == list(range(10, 20))
    assert world.entries() == simulated(source, tmp_path)


def test_messages_from_rounds_that_their_sender_never_reported_are_recorded():
    world = World(scenario(rounds=60, lookahead=8), latency=(0.001, 0.001)).start_all().to_round(20)
    world.nodes[1].to_broker = lambda message: None
    rounds = list(world.run().record.rounds())
    assert sum(bool(each.orphans) for each in rounds) > 3
    assert not rounds[-1].members[1]
    assert world.replays()


@pytest.mark.parametrize("shards", [[], [[0, 3], [1, 2]]])
def test_lookahead_by_relay_replays_after_a_death_that_nobody_planned(shards):
    orphaned = 0
    for seed in range(8):
        source = scenario(4, 40, [LATE] * (seed % 2), max_age=4, **AHEAD_BY_RELAY)
        world = World(source, seed, shards=shards).start_all().to_round(10)
        moment = world.now + world.rng.uniform(0, 0.1)
        world.run(until=lambda w=world, m=moment: w.now >= m).nodes[1].alive = False
        rounds = list(world.run().record.rounds())
        assert world.outcome.status == "finished" and len(rounds) == 40, seed
        assert all(each.live[[0, 3]].all() for each in rounds) and not rounds[-1].members[1], seed
        assert world.replays(), seed
        orphaned += any(each.orphans for each in rounds)
    assert orphaned  # or no death has come between a node's messages and its report


@pytest.mark.parametrize("network", [{}, {"route": "relay"}, {"lookahead": 4}, AHEAD_BY_RELAY])
def test_a_slow_plant_costs_only_its_own_rounds(network):
    source = scenario(rounds=100, period=0.05, deadline=5, skip_after=0.2, **network)
    world = World(source, latency=(0.001, 0.001), apart=True).start_all().to_round(10)
    world.nodes[1].plant_seconds = 3
    rounds = list(world.run().record.rounds())
    assert max(each.seconds for each in rounds) < 0.3
    assert all(each.live[[0, 2]].all() for each in rounds)
    assert 55 < sum(not each.live[1] for each in rounds) < 65
    assert rounds[-1].live.all() and world.replays()


def test_a_node_whose_plant_never_answers_is_still_told_to_stop():
    world = World(scenario(rounds=50, skip_after=0.2), apart=True).start_all().to_round(10)
    world.nodes[1].plant_seconds = 1e6
    assert world.run().outcome.status == "finished"
    assert world.nodes[1].machine.outcome.status == "finished"
