"""What holds for each built-in learner."""

import numpy as np
import pytest
from support.learners import Diamond, Network, Quadratics, as_fleet, node_by_node

from dualcast import Ball, Box
from dualcast.core.registry import LEARNERS
from dualcast.node.learners.regions import Balls, Boxes, OwnRegion

BUILT_IN = [{"kind": kind, "steps": steps} for kind, steps in LEARNERS]
BUILT_IN += [{"kind": "tracking", "steps": "auto", "samples": samples} for samples in (1, 5)]
pytestmark = [
    pytest.mark.parametrize(
        "learner", BUILT_IN, ids=lambda keys: "-".join(map(str, keys.values()))
    ),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

# In pairs, so that batches hold several rows. Sums of 8 or more terms are added in another order.
DOMAINS = [
    *[Box([0], [2]), Box([-3], [-1])],
    *[Box([-1] * 9, [1] * 9), Box([0] * 9, range(1, 10))],
    *[Box([0, 5, 0], [1, 5, 2]), Box([4, 0, 0], [4, 3, 1])],
    *[Ball([1, 1], 1), Ball([0, -4], 2)],
    *[Box([1], [1]), Box([2], [2])],
    Diamond(),
]


@pytest.mark.parametrize("senses", [(), ("==",), ("<=", "==")])
def test_a_node_has_the_same_bits_alone_and_in_a_fleet(learner, senses):
    problem = Quadratics(DOMAINS, senses, sway=0.05, noisy=(1, 2, 7))
    network = Network(len(DOMAINS), loss=0.2, outage=(0, 25, 32))
    together = as_fleet(problem, 45, network, **learner)
    alone = node_by_node(problem, 45, network, **learner)
    assert together.keys() == alone.keys()
    for place, played in together.items():
        assert [a.tobytes() for a in played] == [a.tobytes() for a in alone[place]], place


def is_inside(domain, x):
    if isinstance(domain, Box):
        return (domain.lower <= x).all() and (x <= domain.upper).all()
    if isinstance(domain, Ball):
        return np.linalg.norm(x - domain.centre) <= domain.radius
    return np.abs(x - domain.centre).sum() <= 1 + 1e-15  # its own projection rounds


@pytest.mark.parametrize("start", ["centre", "random"])
def test_a_round_measures_its_budget_of_points_inside_the_domain(learner, start):
    problem = Quadratics(DOMAINS, ("==", "<="), sway=3.0, noisy=(1, 2, 7, 10))
    record = as_fleet(problem, 60, start=start, **learner)
    for (_, node), played in record.items():
        assert len(played.points) == learner.get(
            "samples", 1 if learner["kind"] == "one-point" else 2
        )
        assert played.duals[1] >= 0
        assert all(is_inside(DOMAINS[node], point) for point in played.points)


def test_only_automatic_two_point_needs_its_probes_brought_back_inside(learner, monkeypatch):
    """The others' estimates would be wrong if the last safeguard moved their points."""
    moved = []

    def watch(playable):
        def watched(region, points):
            inside = playable(region, points)
            if inside.shape == points.shape:
                moved.append(np.abs(inside - points).max())
            return inside

        return watched

    for region in (Boxes, Balls, OwnRegion):
        monkeypatch.setattr(region, "playable", watch(region.playable))
    problem = Quadratics(DOMAINS, ("==",), sway=3.0, noisy=(1, 2, 7, 10))
    as_fleet(problem, 60, start="random", **learner)
    assert (max(moved) > 1e-12) == (learner == {"kind": "two-point", "steps": "auto"})


class Constant(Quadratics):
    def at(self, node, t, x):
        return np.array([0.0, 1.0, 0.0])


def test_plants_that_no_decision_moves_leave_all_finite(learner):
    record = as_fleet(Constant(DOMAINS, ("==", "<=")), 40, **learner)
    assert all(np.isfinite(part).all() for played in record.values() for part in played)
