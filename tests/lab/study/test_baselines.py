from contextlib import ExitStack

import numpy as np
import pytest

from dualcast.core.model.domains import Box
from dualcast.core.scenario.schema import LearnerSettings, Scenario, TopologySettings
from dualcast.lab.prepare import prepare
from dualcast.lab.study.compare.baselines import (
    AfterCaoLiu,
    ChenGiannakisOnePoint,
    ChenGiannakisTwoPoint,
    Joint,
)
from dualcast.lab.study.compare.distributed import Distributed, Networks
from dualcast.lab.study.compare.oracles import FormulaOracle, Oracle, SharedOracle
from dualcast.lab.study.compare.scaled import Informed, Scaled
from dualcast.lab.study.compare.search import runs_in_search, search

SETTINGS = LearnerSettings("two-point", "theorem")


class Bowls(Oracle):
    """Two nodes with f = ‖x − 1‖² and g = x₀ + x₁ − `room`."""

    domains, bounds = [Box([-2, -2], [2, 2])] * 2, [None] * 2

    def __init__(self, sense, room):
        self.senses, self.room = (sense,), room

    def measure(self, t, group, points):
        values = np.stack((np.square(points - 1).sum(axis=2), points.sum(axis=2) - self.room), 2)
        return values, values


@pytest.mark.parametrize(("sense", "room", "best"), [("<=", 1, 0.5), ("<=", 3, 1), ("==", 3, 1.5)])
@pytest.mark.parametrize(
    ("baseline", "constants", "within"),
    [
        (ChenGiannakisOnePoint, [0.003, 0.02, 0.4], 0.15),
        (ChenGiannakisTwoPoint, [0.02, 0.05, 0.01], 0.04),
        (AfterCaoLiu, [0.02, 1e-6, 0.01], 0.04),
    ],
)
def test_a_baseline_finds_the_constrained_optimum(baseline, constants, within, sense, room, best):
    learner = baseline(Joint(Bowls(sense, room), range(20)), np.tile(constants, (20, 1)))
    late = []
    for t in range(1, 701):
        learner.play(t)
        late.append(learner.x.mean(axis=0))
    assert np.mean(late[500:], axis=0) == pytest.approx([best] * 4, abs=within)


def test_one_step_of_bansap_by_hand():
    learner = ChenGiannakisTwoPoint(Joint(Bowls("<=", -1), [5]), np.array([[0.01, 0.5, 0.1]]))
    (u,) = Joint(Bowls("<=", -1), [5]).direction()
    learner.multipliers[:] = 3
    played = learner.play(1)
    x = -0.01 * (4 * (-2 * u.sum()) * u + 3)  # ∇f is −2 and ∇g is 1 in each coordinate
    assert learner.x[0] == pytest.approx(x)
    assert learner.multipliers[0] == pytest.approx([3 + 0.5 * (2 + x.sum())])
    assert played[0] == pytest.approx([4 + 0.1**2, 2])


def play(learner, constants, seed, rounds):
    ring = Scenario(topology=TopologySettings("ring"))
    player = Distributed(learner, SETTINGS, Bowls("==", 3), [seed], ring, np.array([constants]))
    networks = Networks(ring, 2, [seed])
    for t in range(1, rounds + 1):
        player.play(t, networks.at(t))
    (group,) = player.fleet.groups
    return group.batch.learner.x


def test_full_information_needs_no_luck_and_bandit_feedback_does():
    informed = [play(Informed, [0.3, 3, 0.01], seed, 200) for seed in (1, 2)]
    bandit = [play(Scaled, [0.3, 3, 0.01, 0.01], seed, 20) for seed in (1, 2)]
    assert np.array_equal(*informed) and not np.allclose(*bandit)
    assert informed[0] == pytest.approx(np.full((2, 2), 1.5), abs=0.01)


def test_the_fast_oracle_has_the_plants_values_and_their_gradients():
    prepared = prepare("paper", {"problem.nodes": 3})
    with ExitStack() as stack:
        fast = FormulaOracle(
            prepared.scenario, prepared.problem, stack, prepared.problem.analysis().formulas()
        )
        plain = SharedOracle(prepared.scenario, prepared.problem, stack, 1)
        (group,) = Distributed(Scaled, SETTINGS, fast, [1, 2], prepared.scenario).fleet.founders
        points = np.random.default_rng(0).uniform(-10, 10, (6, 2, 6))
        points[0, 0, 0] = 10  # a difference must not leave the box
        assert fast.measure(7, group, points)[1] == pytest.approx(
            plain.measure(7, group, points)[1]
        )
        slopes = [oracle.gradients(7, group, points[:, 0]) for oracle in (fast, plain)]
        assert slopes[0] == pytest.approx(slopes[1], abs=0.01)


def test_the_search_finds_a_minimum_keeps_its_budget_and_its_last_limit():
    tried = []

    def score(constants, realisations):
        tried.extend(constants)
        return np.square(np.log(constants / [3e-5, 40, 5])).sum(axis=1)

    found = search(np.array([[1e-8, 1], [1e-5, 1e2], [1e-4, 0.9]]), 16, score)
    assert np.abs(np.log(found.constants / [3e-5, 40, 0.9])).max() < 0.5
    assert len(tried) == runs_in_search(16) and np.max(tried, axis=0)[2] <= 0.9 + 1e-12


def test_one_lucky_run_does_not_win_the_search():
    def score(constants, realisations):
        size = np.log(constants[:, 0])
        return np.where(np.equal(realisations, 0), size, -size)

    first = []
    search(np.array([[1.0, 2.0]]), 16, lambda c, r: first.append(c) or score(c, r))
    assert search(np.array([[1.0, 2.0]]), 16, score).constants == first[-1].max() > first[-1].min()
