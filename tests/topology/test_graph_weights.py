import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dualcast.core.model.plan import Plan
from dualcast.core.registry import GRAPHS
from dualcast.core.scenario.schema import TopologySettings
from dualcast.topology.assumption import check_assumption
from dualcast.topology.schedule import Schedule, without_absent


def dense(plan, nodes):
    matrix = np.zeros((nodes, nodes))
    np.add.at(matrix, (plan.targets, plan.sources), plan.weights)
    return matrix + np.diag(1 - matrix.sum(axis=1))


def assert_sound(plan, members):
    pairs = list(zip(plan.sources.tolist(), plan.targets.tolist(), strict=True))
    assert pairs == sorted(set(pairs))
    assert all(a != b and members[a] and members[b] for a, b in pairs)
    matrix = dense(plan, len(members))
    np.testing.assert_allclose(matrix.sum(axis=0), 1, atol=1e-12)
    assert (plan.weights > 0).all() and (matrix.diagonal() > 0).all()


def memberships(least, most):
    sizes = st.integers(least, most)
    return sizes.flatmap(lambda n: st.lists(st.booleans(), min_size=n, max_size=n)).map(np.array)


def everyone(nodes):
    return np.ones(nodes, dtype=bool)


@pytest.mark.parametrize("weights", ["uniform", "metropolis"])
@pytest.mark.parametrize("kind", GRAPHS)
@settings(max_examples=40)
@given(members=memberships(1, 40), probability=st.floats(0, 1), seed=st.integers(0, 99))
def test_every_graph_is_doubly_stochastic_and_connected_for_any_membership(
    kind, weights, members, probability, seed
):
    nodes = len(members)
    schedule = Schedule(TopologySettings(kind, probability, weights=weights), seed)
    for present in (everyone(nodes), members, ~members):
        plans = [schedule.plan(t, present) for t in range(1, 7)]
        for plan in plans:
            assert_sound(plan, present)
        union = sum(dense(plan, nodes) for plan in plans)[np.ix_(present, present)]
        assert (np.linalg.matrix_power(union, nodes) > 0).all()


@given(memberships(2, 13), st.lists(st.floats(0.01, 0.33), min_size=1, max_size=3), st.data())
def test_a_listed_directed_graph_stays_doubly_stochastic_without_any_nodes(members, shares, data):
    nodes = len(members)
    orders = st.permutations(range(nodes))
    matrix = sum(share * np.eye(nodes)[data.draw(orders)] for share in shares)
    plan = Plan.of({(a, b): matrix[b, a] for b, a in np.argwhere(matrix).tolist() if a != b})
    assert_sound(without_absent(plan, members), members)


def test_a_one_way_ring_closes_round_an_absent_node():
    ring = Plan.of({(a, (a + 1) % 4): 0.5 for a in range(4)})
    closed = without_absent(ring, np.array([True, False, True, True]))
    assert (closed.sources.tolist(), closed.targets.tolist()) == ([0, 2, 3], [2, 3, 0])
    assert closed.weights.tolist() == [0.5] * 3


def test_the_random_graph_is_a_path_and_each_other_pair_at_the_stated_rate():
    schedule = Schedule(TopologySettings("random", 0.2), 1)
    rate = np.mean([dense(schedule.plan(t, everyone(8)), 8) > 0 for t in range(1, 1501)], axis=0)
    apart = np.abs(np.subtract.outer(np.arange(8), np.arange(8)))
    assert (rate[apart == 1] == 1).all()
    np.testing.assert_allclose(rate[apart > 1], 0.2, atol=0.04)


def test_a_graph_depends_on_seed_and_round_alone():
    def graph(seed, *rounds, redraw=True):
        schedule = Schedule(TopologySettings(redraw=redraw), seed)
        return [dense(schedule.plan(t, everyone(20)), 20).tolist() for t in rounds][-1]

    assert graph(1, 9) == graph(1, 3, 12, 9)
    assert graph(1, 8) != graph(1, 9) != graph(2, 9)
    assert graph(1, 8, redraw=False) == graph(1, 9, redraw=False)


def test_weights_are_those_of_their_definitions():
    def path(weights):
        return dense(Schedule(TopologySettings("path", weights=weights), 1).plan(1, everyone(4)), 4)

    np.testing.assert_allclose(path("metropolis")[0], [2 / 3, 1 / 3, 0, 0])
    np.testing.assert_allclose(path("uniform")[1], [1 / 4, 1 / 2, 1 / 4, 0])


def test_the_exponential_graph_averages_exactly_in_one_cycle():
    schedule = Schedule(TopologySettings("exponential"), 1)
    plans = [schedule.plan(t, everyone(16)) for t in range(1, 5)]
    np.testing.assert_allclose(np.linalg.multi_dot([dense(plan, 16) for plan in plans]), 1 / 16)
    assert check_assumption(plans, 16) == (0.5, 4)


def test_a_sparse_graph_of_many_nodes_needs_no_table_of_pairs():
    plan = Schedule(TopologySettings("random", 2e-5), 1).plan(1, everyone(100_000))
    assert len(plan.sources) == pytest.approx(400_000, rel=0.01)


def test_a_plan_finds_each_nodes_edges():
    plan = Plan.of({(2, 0): 0.1, (0, 2): 0.2, (0, 1): 0.3, (1, 0): 0.4})
    assert plan.sources.tolist() == plan.targets[plan.by_target].tolist() == [0, 0, 1, 2]
    assert plan.weights[plan.by_target].tolist() == [0.4, 0.1, 0.3, 0.2]
