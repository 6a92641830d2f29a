"""Algorithms 1 and 2 against a plain transcription of the paper, one node and round at a time."""

import numpy as np
import pytest
from support.learners import BOUND, Diamond, Quadratics, as_fleet, directed_weights

from dualcast import Ball, Box
from dualcast.core.errors import InputError
from dualcast.core.scenario.schema import LearnerSettings
from dualcast.node.learners.theorem import OnePoint, TwoPoint
from dualcast.node.round.batch import Batch

ROUNDS = 40
DOMAINS = [
    Box([-1, 0], [1, 3]),
    Box([2], [5]),
    Ball([1, -2, 0], 1.5),
    Box([0, 7, -1], [2, 7, 2]),  # one coordinate is fixed
    Diamond(),
    Box([-2, -2], [1, 0]),
]
NODES = range(len(DOMAINS))
SENSES = [("<=", "<="), ("==", "<="), ("<=", "=="), ("==",), ()]


def make(learner, keys, domain, senses=(), bound=BOUND):
    count = len(keys)
    return Batch(learner, LearnerSettings(), keys, [domain] * count, senses, [bound] * count)


class PaperNode:
    """A node's data in the paper's terms: the origin is its centre, and g holds inequalities."""

    def __init__(self, problem, i):
        self.problem, self.i, self.domain = problem, i, problem.domains[i]
        self.r, self.centre = self.domain.inner_radius, self.domain.centre
        box = isinstance(self.domain, Box)
        self.free = self.domain.upper > self.domain.lower if box else self.centre == self.centre
        self.p = self.free.sum()
        self.equalities = [j for j, sense in enumerate(problem.senses) if sense == "=="]
        self.m = len(problem.senses) + len(self.equalities)
        self._stream = make(TwoPoint, [(1, i)], self.domain).learner  # only its random numbers

    def u(self, t):
        u = np.zeros(len(self.free))
        u[self.free] = self._stream.direction(t)[0]
        return u

    def sample(self, t, x):
        f, *g = self.problem.at(self.i, t, self.centre + x)
        return f, np.array([*g, *(-g[j] for j in self.equalities)])

    def project(self, x, xi):
        return (1 - xi) * (self.domain.project(self.centre + x / (1 - xi)) - self.centre)

    def signed(self, q):
        duals = q[: len(self.problem.senses)].copy()
        duals[self.equalities] -= q[len(duals) :]
        return duals


def algorithm_1(nodes, theta1, theta2, theta3):
    m = nodes[0].m
    theta3 = theta3 if m else 1 / 4
    z = [0 * node.centre for node in nodes]
    x = [node.r / 2**theta3 * node.u(1) for node in nodes]
    q = [np.zeros(m) for _ in nodes]
    for t in range(2, ROUNDS + 2):
        yield [([n.centre + x[n.i]], n.signed(q[n.i])) for n in nodes]
        weights, before = directed_weights(t - 1, len(nodes)), list(q)
        beta, gamma, xi = 2 / t**theta2, 1 / t ** (1 - theta2), 1 / (t + 1) ** theta3
        for i, n in enumerate(nodes):
            alpha = n.r**2 / (4 * m * n.p**2 * BOUND**2 * t**theta1) if m else t ** (-3 / 4)
            delta, last_delta = n.r / (t + 1) ** theta3, n.r / t**theta3
            f, g = n.sample(t - 1, x[i])
            q_mixed = sum(weights[i, j] * before[j] for j in NODES)
            grad_f = n.p / last_delta * f * n.u(t - 1)
            grad_g = n.p / last_delta * np.outer(g, n.u(t - 1))
            z[i] = n.project(z[i] - alpha * (grad_f + grad_g.T @ q_mixed), xi)
            x[i] = z[i] + delta * n.u(t)
            q[i] = np.maximum((1 - beta * gamma) * q_mixed + gamma * g, 0)


def algorithm_2(nodes, kappa):
    x = [0 * node.centre for node in nodes]
    q = [np.zeros(node.m) for node in nodes]
    for t in range(2, ROUNDS + 2):
        probes = [x[n.i] + n.r / t * n.u(t - 1) for n in nodes]
        yield [(n.centre + np.array([x[n.i], probes[n.i]]), n.signed(q[n.i])) for n in nodes]
        weights, before = directed_weights(t - 1, len(nodes)), list(q)
        alpha, beta, gamma, xi = 1 / t**kappa, 1 / t**kappa, 1 / t ** (1 - kappa), 1 / (t + 1)
        for i, n in enumerate(nodes):
            (f, g), (f_probe, g_probe) = n.sample(t - 1, x[i]), n.sample(t - 1, probes[i])
            q_mixed = sum(weights[i, j] * before[j] for j in NODES)
            grad_f = n.p / (n.r / t) * (f_probe - f) * n.u(t - 1)
            grad_g = n.p / (n.r / t) * np.outer(g_probe - g, n.u(t - 1))
            moved = n.project(x[i] - alpha * (grad_f + grad_g.T @ q_mixed), xi)
            c = grad_g @ (moved - x[i]) + g
            x[i], q[i] = moved, np.maximum((1 - gamma * beta) * q_mixed + gamma * c, 0)


def assert_follows(transcription, parameters, senses, **settings):
    problem = Quadratics(DOMAINS, senses, sway=0.4)
    record = as_fleet(problem, ROUNDS, steps="theorem", **settings)
    expected = transcription([PaperNode(problem, i) for i in NODES], *parameters)
    for t, nodes in enumerate(expected, 1):
        for i, (points, duals) in enumerate(nodes):
            np.testing.assert_allclose(record[t, i].points, points, atol=1e-8, strict=True)
            np.testing.assert_allclose(record[t, i].duals, duals, atol=1e-8)
    assert t == ROUNDS
    assert np.any([played.duals for played in record.values()], axis=0).all()


@pytest.mark.parametrize("senses", SENSES)
def test_one_point_is_algorithm_1(senses):
    assert_follows(algorithm_1, (5 / 6, 1 / 6, 1 / 3), senses, kind="one-point")


@pytest.mark.parametrize("senses", SENSES)
def test_two_point_is_algorithm_2(senses):
    assert_follows(algorithm_2, (0.5,), senses, kind="two-point")


def test_the_exponents_can_be_set():
    thetas = {"theta1": 0.6, "theta2": 0.1, "theta3": 0.2}
    assert_follows(algorithm_1, thetas.values(), SENSES[0], kind="one-point", **thetas)
    assert_follows(algorithm_2, (0.7,), SENSES[0], kind="two-point", kappa=0.7)


@pytest.mark.parametrize("p", [1, 2, 5])
@pytest.mark.parametrize("learner", [OnePoint, TwoPoint])
def test_the_estimators_are_unbiased(learner, p):
    """Smoothing leaves a quadratic's gradient as it is, so that is the estimates' mean."""
    domain = Box([-1] * p, [2] * p)
    problem = Quadratics([domain], (), seed=p)
    hessian, least = problem.terms[0][:2]
    batch = make(learner, [(seed, 0) for seed in range(200)], domain)
    estimates = []
    for t in range(1, 201):  # with no update, every round samples about the centre
        away = batch.points(t) - least
        f = np.einsum("bki,ij,bkj->bk", away, hessian, away)
        batch.observe(t, f[..., None])
        if learner is OnePoint:
            estimates.append(batch.learner.descent(t, batch.learner.q))
        else:
            estimates.append((f[:, 1:] - f[:, :1]) * batch.learner.stretched(t))
    estimates, gradient = np.concatenate(estimates), 2 * hessian @ (domain.centre - least)
    error = estimates.std(axis=0) / len(estimates) ** 0.5
    assert (np.abs(estimates.mean(axis=0) - gradient) < 4 * error).all()
    assert error.max() < 0.03 * np.linalg.norm(gradient)


def test_one_point_theorem_steps_ask_for_the_bound_on_g():
    with pytest.raises(InputError, match="constraint_bound"):
        make(OnePoint, [(1, 0)], DOMAINS[0], ("<=",), bound=None)
