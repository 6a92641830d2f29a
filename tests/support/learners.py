"""Small quadratic problems, and two ways to run a learner on them: as a fleet, and node by node."""

from typing import NamedTuple

import numpy as np

from dualcast.core.model.faults import Fates
from dualcast.core.model.plan import Plan, link_keys
from dualcast.core.scenario.schema import LearnerSettings
from dualcast.lab.simulated.rounds import Conditions, WholeFleet
from dualcast.node.consensus.links import Links
from dualcast.node.learners import learner_class
from dualcast.node.round.batch import samples_of
from dualcast.node.round.edges import Edges
from dualcast.node.round.fleet import Fleet
from dualcast.node.round.groups import Decider, Recipe
from dualcast.node.round.inbox import Inbox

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

    def round(self, t):
        members = self.members(t)
        plan = plan_of(directed_weights(t, len(members)), members)
        return plan, np.random.default_rng([t, 1]).random(len(plan.sources)) < self.loss


def _learners(problem, settings):
    settings = LearnerSettings(**settings)
    recipe = Recipe(learner_class(settings), settings, problem.senses)
    samples = samples_of(recipe.learner, settings, None, 0)
    return recipe, [
        Decider(i, 1, i, each, BOUND, samples) for i, each in enumerate(problem.domains)
    ]


def _played(fleet, measured):
    """The round under way, by (round, node)."""
    return {
        (fleet.t, node): Played(*measured[node], entry[len(entry) - group.batch.learner.m :])
        for group, nodes, entries in fleet.entries()
        for node, entry in zip(nodes.tolist(), entries, strict=True)
    }


def as_fleet(problem, rounds, network=None, **settings):
    """What each node played, by (round, node)."""
    fleet, record, measured = WholeFleet(*_learners(problem, settings)), {}, {}
    network, before = network or Network(len(fleet.nodes)), np.zeros(len(fleet.nodes), bool)

    def measure(group, points):
        for node, x in zip(group.nodes[group.active], points[group.active], strict=True):
            measured[node] = x, problem.measure(node, fleet.t, x)
        return np.array([measured[node][1] for node in group.nodes])

    for t in range(1, rounds + 1):
        members, (plan, lost) = np.isin(fleet.nodes, network.members(t)), network.round(t)
        fates = None
        if lost is not None and lost.any():
            never = np.zeros_like(lost)
            fates = Fates(lost[plan.by_target], never, never, never.astype(int))
        fleet.play(t, Conditions(members, members & ~before, members, plan, fates), measure)
        assert np.isfinite(fleet.payloads()).all()
        record |= _played(fleet, measured)
        before = members
    return record


def node_by_node(problem, rounds, network, **settings):
    """The same as processes do it: each node is a fleet of one, and messages travel as bytes."""
    (recipe, deciders), live, record = _learners(problem, settings), {}, {}

    def edges_of(node, plan):
        out, into = plan.sources == node, plan.by_target[plan.targets[plan.by_target] == node]
        outward = Links(0 * plan.targets[out], plan.targets[out], plan.weights[out, None])
        inward = Links(0 * into, plan.sources[into], plan.weights[into, None])
        return Edges(outward, inward, link_keys(plan.sources[into], plan.targets[into]))

    for t in range(1, rounds + 1):
        members, (plan, lost) = network.members(t), network.round(t)
        left = sorted(live.keys() - members)
        live = {node: live.get(node) for node in members}
        for node, fleet in live.items():
            if fleet:
                fleet.begin(t, left=left)
            else:
                group = recipe.group([deciders[node]._replace(row=0)], t)
                tracked = group.batch.learner.tracked
                fleet = live[node] = Fleet(group.nodes, len(deciders), tracked, Inbox(0))
                fleet.begin(t, [group])
            (points,) = fleet.groups[0].batch.points(t)
            values = problem.measure(node, t, points)
            fleet.speak({fleet.groups[0]: values[None]}, edges_of(node, plan), None)
            record |= _played(fleet, {node: (points, values)})
        keys = link_keys(plan.sources, plan.targets)
        for node, fleet in live.items():
            out = np.flatnonzero(plan.sources == node)
            for edge, payload in zip(out, fleet.payloads(), strict=True):
                if not lost[edge]:
                    live[plan.targets[edge]].inbox.put(t, keys[edge].tobytes(), payload.tobytes())
        for fleet in live.values():
            fleet.close()
    return record
