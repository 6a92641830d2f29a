import numpy as np
import pytest
from support.learners import directed_weights, plan_of

from dualcast.core.scenario.schema import TopologySettings
from dualcast.node.consensus.links import Layers, Links
from dualcast.node.consensus.mixing import LISTENING_ROUNDS, Mixer
from dualcast.topology.schedule import Schedule

NODES = 7


def both_ways(plan, came=None):
    order = plan.by_target if came is None else plan.by_target[came[plan.by_target]]
    weights = plan.weights[:, None]
    outward = Links(plan.sources, plan.targets, weights)
    return outward, Links(plan.targets[order], plan.sources[order], weights[order]), order


def exchange(mixer, message, plan, came=None):
    outward, inward, order = both_ways(plan, came)
    common, totals = mixer.send(message, outward)
    return mixer.receive(inward, np.hstack((common[inward.peers], totals[order])))


def test_a_missed_message_leaves_its_weight_with_the_receiver():
    weights, message = directed_weights(1, NODES), np.random.default_rng(0).random((NODES, 2))
    plan = plan_of(weights)
    came = ~((plan.sources == 2) & (plan.targets == 3))
    weights[3, 3], weights[3, 2] = weights[3, 3] + weights[3, 2], 0
    mixed = exchange(Mixer(NODES, NODES, 0), message, plan, came)
    np.testing.assert_allclose(mixed, weights @ message)


@pytest.mark.parametrize("nodes", [NODES, 300])  # totals are kept densely, and sparsely
def test_tracked_columns_reach_the_mean_whatever_is_lost(nodes):
    rng, mixer = np.random.default_rng(1), Mixer(nodes, nodes, 1)
    plans = [plan_of(directed_weights(t, nodes)) for t in range(3)]
    for t in range(300):
        if t < 50:
            message = rng.normal(size=(nodes, 1))
        plan = plans[t % 3]
        mixed = exchange(mixer, message, plan, rng.random(len(plan.sources)) > 0.3 * (t < 150))
    np.testing.assert_allclose(mixed, message.mean(), atol=1e-6)


def test_a_node_that_leaves_takes_its_part_of_the_mean_with_it():
    mixer, message = Mixer(NODES, NODES, 1), np.arange(NODES, dtype=float)[:, None] ** 2
    for t in range(20):
        exchange(mixer, message, plan_of(directed_weights(t, NODES)))
    mixer.forget(6, own_row=6)
    for t in range(150):
        mixed = exchange(mixer, message, plan_of(directed_weights(t, 6)))
    np.testing.assert_allclose(mixed[:6], message[:6].mean())


def test_a_listener_is_ignored_until_it_has_heard_someone_or_given_up():
    plan, message = plan_of(directed_weights(1, NODES)), np.full((NODES, 1), 5.0)
    message[2] = 0
    mixer = Mixer(NODES, NODES, 0)
    mixer.begin_listening(2)
    np.testing.assert_allclose(exchange(mixer, message, plan), 5)
    assert exchange(mixer, message, plan)[3] < 5

    mixer.begin_listening(2)
    heeded = [exchange(mixer, message, plan, plan.targets != 2)[3, 0] < 4.9 for _ in range(12)]
    assert heeded.index(True) == LISTENING_ROUNDS


def test_the_quick_way_for_a_large_fixed_graph_gives_the_same_bits():
    nodes, rng = 1000, np.random.default_rng(2)
    members = np.arange(nodes) != 17
    plan = Schedule(TopologySettings(probability=0.006), 1).plan(1, members)
    outward, inward, order = both_ways(plan)
    assert Layers.pays(inward)
    quick, plain = Mixer(nodes, nodes, 1), Mixer(nodes, nodes, 1)
    for t in range(6):
        if t == 3:
            quick.begin_listening(5)
            plain.begin_listening(5)
        message = rng.normal(size=(nodes, 4))
        mixed = quick.receive_from_rows(inward, quick.send(message, outward)[1][order])
        assert mixed.tobytes() == exchange(plain, message, plan).tobytes()
