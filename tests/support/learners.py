"""Small quadratic problems, and two ways to run a learner on them: as a fleet, and node by node."""

from typing import NamedTuple

import numpy as np

from dualcast.core.model.plan import Plan
from dualcast.core.scenario.schema import LearnerSettings
from dualcast.lab.simulated.nodes import Fleet
from dualcast.node.consensus.links import Links
from dualcast.node.consensus.mixing import Mixer
from dualcast.node.learners import learner_class
from dualcast.node.round.batch import Batch
from dualcast.node.round.groups import gather

BOUND = 9.0


class Diamond:
    """A user's own domain: the points within 1 of (3, −1), in the 1-norm."""

    centre, inner_radius, outer_radius = np.array([3.0, -1.0]), 2**-0.5, 1.0

    def project(self, x):
        away = x - self.centre
        size = np.abs(away)
        if size.sum() <= 1:
            return x
        cut = max((size.sum() - 1) / 2, size.max() - 1)
        return self.centre + np.sign(away) * np.maximum(size - cut, 0)


class Quadratics:
    """f = (x − a)ᵀH(x − a) and g = A(x − centre) + b, for each node. `sway` moves them by round."""

    def __init__(self, domains, senses, seed=0, condition=5.0, sway=0.0, noisy=()):
        self.domains, self.senses, self.sway, self.noisy = domains, senses, sway, noisy
        rng, self.terms = np.random.default_rng(seed), []
        for domain in domains:
            p, m = len(domain.centre), len(senses)
            turn = np.linalg.qr(rng.normal(size=(p, p)))[0]
            hessian = turn * np.geomspace(1, condition, p) @ turn.T
            least = domain.centre + rng.uniform(-1.5, 1.5, p)
            self.terms.append((hessian, least, rng.normal(size=(m, p)), rng.uniform(0, 0.3, m)))

    def at(self, node, t, x):
        hessian, least, slopes, offsets = self.terms[node]
        x, shift = np.array(x), self.sway * np.sin(t + node)
        away = x - least - shift
        g = slopes @ (x - self.domains[node].centre) + offsets + shift
        return np.concatenate(([away @ hessian @ away], g))

    def measure(self, node, t, points):
        values = np.array([self.at(node, t, x) for x in points])
        if node in self.noisy:
            values += np.random.default_rng([node, t]).normal(0, 0.003, values.shape)
        return values


class Played(NamedTuple):
    points: np.ndarray
    values: np.ndarray
    duals: np.ndarray


def directed_weights(t, nodes):
    """A doubly stochastic matrix that is not symmetric, and differs from round to round."""
    rng, eye = np.random.default_rng(t), np.eye(nodes)
    return 0.5 * eye + 0.3 * np.roll(eye, 1, axis=0) + 0.2 * eye[rng.permutation(nodes)]


def plan_of(weights, members=None):
    members = np.arange(len(weights)) if members is None else np.array(members)
    pairs = [(i, j) for i, j in zip(*np.nonzero(weights), strict=True) if i != j]
    return Plan.of({(members[j], members[i]): weights[i, j] for i, j in pairs})


class Network:
    """Directed graphs of live nodes. `outage` is (node, first round out, first round back)."""

    def __init__(self, nodes, loss=0.0, outage=(0, 0, 0)):
        self.nodes, self.loss, self.outage = nodes, loss, outage

    def members(self, t):
        node, out, back = self.outage
        return [i for i in range(self.nodes) if not (i == node and out <= t < back)]

    def changes(self, t):
        """Who leaves and who joins after round t."""
        now, then = set(self.members(t)), set(self.members(t + 1))
        return sorted(now - then), sorted(then - now)

    def round(self, t):
        members = self.members(t)
        plan = plan_of(directed_weights(t, len(members)), members)
        return plan, np.random.default_rng([t, 1]).random(len(plan.sources)) < self.loss


def as_fleet(problem, rounds, network=None, **settings):
    """What each node played, by (round, node)."""
    settings, nodes = LearnerSettings(**settings), len(problem.domains)
    network, record = network or Network(nodes), {}
    fleet = Fleet(
        learner_class(settings), settings, [1], problem.domains, problem.senses, [BOUND] * nodes
    )
    for t in range(1, rounds + 1):
        messages = []
        for group in fleet.groups:
            points = group.batch.points(t)
            ids = group.nodes.tolist()
            values = np.array([problem.measure(i, t, x) for i, x in zip(ids, points, strict=True)])
            message, duals = group.batch.observe(t, values)
            assert np.isfinite(message).all()
            messages.append(message)
            for row in np.flatnonzero(group.active):
                record[t, ids[row]] = Played(points[row], values[row], duals[row])
        fleet.exchange(gather(fleet.groups, messages, fleet.size), *network.round(t))
        fleet.advance(t, *network.changes(t))
    return record


def node_by_node(problem, rounds, network, **settings):
    """The same as processes do it: each node has a batch and a mixer of its own."""
    settings, nodes, record = LearnerSettings(**settings), len(problem.domains), {}

    def begin(i, t):
        own = [(1, i)], [problem.domains[i]], problem.senses, [BOUND]
        batch = Batch(learner_class(settings), settings, *own, t)
        mixer = Mixer(1, nodes, batch.learner.tracked)
        if t > 1:
            mixer.begin_listening(0)
        return batch, mixer

    def links(plan, edges, peers):
        return Links(np.zeros(len(edges), int), peers[edges], plan.weights[edges, None])

    live = {i: begin(i, 1) for i in range(nodes)}
    for t in range(1, rounds + 1):
        (plan, missed), (left, joined), payloads = network.round(t), network.changes(t), {}
        for i, (batch, mixer) in live.items():
            points = batch.points(t)
            values = problem.measure(i, t, points[0])
            message, duals = batch.observe(t, values[None])
            record[t, i] = Played(points[0], values, duals[0])
            edges = np.flatnonzero(plan.sources == i)
            common, totals = mixer.send(message, links(plan, edges, plan.targets))
            payloads |= {e: [*common[0], *total] for e, total in zip(edges, totals, strict=True)}
        split, width = common.shape[1], common.shape[1] + totals.shape[1]
        for i, (batch, mixer) in live.items():
            edges = np.flatnonzero((plan.targets == i) & ~missed)
            came = np.array([payloads[e] for e in edges]).reshape(-1, width)
            inward = links(plan, edges, plan.sources)
            batch.update(t, mixer.receive(inward, came[:, :split], came[:, split:]))
            for peer in left:
                mixer.forget(peer)
        live = {i: live[i] for i in live if i not in left} | {i: begin(i, t + 1) for i in joined}
    return record
