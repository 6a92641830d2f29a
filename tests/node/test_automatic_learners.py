"""The learners that scale themselves, on plants that are no grid."""

import numpy as np
import pytest
from scipy.optimize import minimize
from support.learners import Diamond, Network, Quadratics, as_fleet, directed_weights, plan_of

from dualcast import Ball, Box
from dualcast.core.scenario.schema import LearnerSettings
from dualcast.lab.simulated.rounds import Conditions, WholeFleet
from dualcast.node.learners import learner_class
from dualcast.node.round.groups import Decider, Recipe
from dualcast.problems.paper.plants import PaperPlants

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

KINDS = ["tracking", "two-point", "one-point"]
BOXES = [Box([-2] * p, [2] * p) for p in (1, 3, 3, 3)]
MIXED = [Box([-2, 1], [2, 1]), Ball([0, 0], 1), Diamond(), Box([-1] * 3, [1] * 3), Box([1], [1])]


def optimum(problem):
    """The least total loss, by a general solver."""
    domains = problem.domains
    cuts = np.cumsum([len(domain.centre) for domain in domains])[:-1]

    def total(z):
        return sum(problem.at(i, 1, x) for i, x in enumerate(np.split(z, cuts)))

    def room(z):
        slack = []
        for domain, x in zip(domains, np.split(z, cuts), strict=True):
            away = x - domain.centre
            if isinstance(domain, Box):
                slack += [*(x - domain.lower), *(domain.upper - x)]
            elif isinstance(domain, Ball):
                slack.append(domain.radius**2 - away @ away)
            else:
                slack += [1 - a * away[0] - b * away[1] for a in (-1, 1) for b in (-1, 1)]
        return slack

    constraints = [{"type": "ineq", "fun": room}] + [
        {"type": "eq" if sense == "==" else "ineq", "fun": lambda z, j=j: -total(z)[j]}
        for j, sense in enumerate(problem.senses, 1)
    ]
    start = np.concatenate([domain.centre for domain in domains])
    found = minimize(lambda z: total(z)[0], start, constraints=constraints, method="SLSQP")
    assert found.success
    return found.fun


def errors(problem, rounds, network=None, **settings):
    """Over the last 50 rounds: the loss relative to the optimum, and the worst mean violation."""
    record, nodes = as_fleet(problem, rounds, network, **settings), range(len(problem.domains))
    late = range(rounds - 49, rounds + 1)
    totals = [sum(problem.at(i, t, record[t, i].points[0]) for i in nodes) for t in late]
    loss, *g = np.mean(totals, axis=0)
    over = [abs(v) if sense == "==" else v for v, sense in zip(g, problem.senses, strict=True)]
    return abs(loss / optimum(problem) - 1), max([0, *over])


@pytest.mark.parametrize(
    "problem",
    [
        Quadratics(BOXES, ("==", "<=")),
        Quadratics(BOXES, ("<=", "=="), seed=1, condition=40),
        Quadratics(MIXED, ("==", "<="), seed=2),
        Quadratics(MIXED, (), seed=3),
    ],
    ids=["boxes", "strongly coupled coordinates", "every domain", "no constraints"],
)
def test_tracking_finds_the_optimum(problem):
    gap, violation = errors(problem, 700, kind="tracking")
    assert gap < 2e-3
    assert violation < 1e-4


def test_tracking_is_exact_again_after_lost_messages_and_an_outage():
    network = Network(len(BOXES), loss=0.3, outage=(1, 60, 100))
    gap, violation = errors(Quadratics(BOXES, ("==", "<=")), 700, network, kind="tracking")
    assert gap < 1e-3
    assert violation < 1e-4


@pytest.mark.parametrize(("kind", "most"), [("two-point", 0.05), ("one-point", 0.2)])
def test_automatic_steps_come_near_the_optimum(kind, most):
    gap, violation = errors(Quadratics(MIXED, ("==", "<="), seed=2), 1000, kind=kind)
    assert gap < most
    assert violation < most


class Rounded(Quadratics):
    def measure(self, node, t, points):
        return super().measure(node, t, points).round(3)


@pytest.mark.parametrize("kind", ["tracking", "two-point"])
@pytest.mark.parametrize(("plants", "noisy"), [(Rounded, ()), (Quadratics, range(4))])
def test_rounded_or_noisy_readings_widen_the_probe(kind, plants, noisy):
    problem = plants([Box([-2], [2])] * 4, ("==",), seed=4, noisy=noisy)
    gap, violation = errors(problem, 500, kind=kind)
    assert gap < 0.05
    assert violation < 0.03


@pytest.mark.parametrize("kind", KINDS)
def test_a_constraint_that_barely_binds_is_enforced(kind):
    problem = Quadratics([Box([-2], [2])] * 4, ("==",), seed=6)  # unconstrained, Σg is 0.76
    assert errors(problem, 800, kind=kind)[1] < 0.05


class Rescaled(Quadratics):
    """The same plants with x, f and each g in other units. Powers of 2 add no rounding."""

    LENGTH, VALUES = 2.0**10, np.array([2.0**-20, 2.0**12, 2.0**-7])

    def __init__(self, plain):
        boxes = [Box(self.LENGTH * box.lower, self.LENGTH * box.upper) for box in plain.domains]
        super().__init__(boxes, plain.senses)
        self.plain = plain

    def measure(self, node, t, points):
        return self.VALUES * self.plain.measure(node, t, points / self.LENGTH)


@pytest.mark.parametrize("kind", KINDS)
def test_a_change_of_units_changes_no_decision(kind):
    plain = Quadratics(BOXES, ("==", "<="), sway=0.01, noisy=(1,))
    first, second = (as_fleet(problem, 80, kind=kind) for problem in (plain, Rescaled(plain)))
    for place, played in first.items():
        np.testing.assert_allclose(second[place].points / Rescaled.LENGTH, played.points, atol=1e-9)


class Ring(Network):
    def round(self, t):
        eye = np.eye(self.nodes)
        return plan_of((eye + np.roll(eye, 1, axis=0) + np.roll(eye, -1, axis=0)) / 3), None


class OneProducer(Quadratics):
    """Only node 0 can move the constraint; the others add a load to it."""

    def at(self, node, t, x):
        return np.array([(x[0] - 0.1) ** 2, 0.02 - (x[0] if node == 0 else 0)])


@pytest.mark.parametrize("kind", KINDS)
def test_prices_stay_sane_far_from_the_nodes_that_set_their_scale(kind):
    record = as_fleet(OneProducer([Box([0], [1])] * 24, ("==",)), 60, Ring(24), kind=kind)
    # Twelve hops away the reach first arrives as 3⁻¹² of itself; dividing by that would give 10⁴.
    assert max(abs(played.duals[0]) for played in record.values()) < 100


def test_a_joiner_takes_on_its_neighbours_price_and_leaves_theirs_alone():
    problem = Quadratics([Box([-2], [2])] * 12, ("==",), seed=5)
    problem.terms[3] = (*problem.terms[3][:2], np.zeros((1, 1)), np.zeros(1))  # its g is 0
    record = as_fleet(problem, 302, Network(12, outage=(3, 100, 300)), kind="tracking")
    price = record[300, 0].duals[0]
    assert record[300, 3].duals[0] == 0
    for node in range(12):
        assert record[301, node].duals[0] == pytest.approx(price, rel=0.01)


@pytest.mark.parametrize(
    ("kind", "start", "most"),
    [("two-point", "centre", -0.5), ("two-point", "random", -0.4), ("one-point", "centre", 0)],
)
def test_automatic_steps_learn_the_papers_example(kind, start, most):
    """Its best fixed decision costs about −0.62 a node, and the centre 0."""
    nodes, settings = range(10), LearnerSettings(kind=kind, start=start)
    plants = PaperPlants([{"node": i, "dimension": 6, "seed": 1} for i in nodes])
    recipe = Recipe(learner_class(settings), settings, ("<=",))
    samples = recipe.learner.measurements
    fleet = WholeFleet(recipe, [Decider(i, 1, i, plants.domains[i], None, samples) for i in nodes])
    everyone, played = np.ones(10, bool), []
    calm = Conditions(everyone, everyone, everyone, plan_of(directed_weights(1, 10)))

    def measure(group, points):
        values = plants.measure(fleet.t, points, 1.0)
        played.append(values[:, 0].mean(axis=0))
        return values

    for t in range(1, 3001):
        fleet.play(t, calm, measure)
    loss, g = np.mean(played[-500:], axis=0)
    assert loss < most
    assert g < 0
