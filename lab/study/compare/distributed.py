"""Many realisations of a distributed learner, each on graphs of its own."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.model.plan import Plan
from dualcast.core.model.problem import Data
from dualcast.core.scenario.schema import LearnerSettings, Scenario
from dualcast.lab.simulated.network import VirtualNetwork
from dualcast.lab.simulated.rounds import WholeFleet as Fleet
from dualcast.lab.study.compare.oracles import Oracle, sum_over_nodes
from dualcast.lab.study.compare.scaled import Informed
from dualcast.node.learners.base import Learner
from dualcast.node.round.batch import is_extended, samples_of
from dualcast.node.round.groups import Group
from dualcast.topology.schedule import Schedule

KEPT_PLANS = 32


class Networks:
    """Each realisation's graph and lost messages, as one graph on a Fleet's rows."""

    def __init__(
        self, scenario: Scenario, nodes: int, seeds: Sequence[int], listed: Sequence[Data] = ()
    ) -> None:
        self._seeds = seeds
        self._schedules = {seed: Schedule(scenario.topology, seed, listed) for seed in seeds}
        self._wires = [VirtualNetwork(replace(scenario, seed=seed), nodes) for seed in seeds]
        self._members = np.ones(nodes, dtype=np.bool_)
        self._cycle = self._schedules[seeds[0]].cycle(self._members)
        self._join = lru_cache(KEPT_PLANS if self._cycle else 0)(self._join_plans)

    def at(self, t: int) -> tuple[Plan, Bools | None]:
        plans, whole, order = self._join((t - 1) % self._cycle + 1 if self._cycle else t)
        missed = []
        for wires, plan in zip(self._wires, plans, strict=True):
            if (lost := wires.deliver(t, plan).missed) is None:  # no fault is active, for any seed
                return whole, None
            missed.append(lost)
        return whole, np.concatenate(missed)[order]

    def _join_plans(self, t: int) -> tuple[list[Plan], Plan, Ints]:
        drawn = {seed: each.plan(t, self._members) for seed, each in self._schedules.items()}
        plans = [drawn[seed] for seed in self._seeds]
        copies = len(plans)
        sources = np.concatenate([p.sources * copies + copy for copy, p in enumerate(plans)])
        targets = np.concatenate([p.targets * copies + copy for copy, p in enumerate(plans)])
        weights = np.concatenate([plan.weights for plan in plans])
        order = np.argsort(sources, kind="stable")
        return plans, Plan(sources[order], targets[order], weights[order]), order


class Distributed:
    """One learner's realisations."""

    def __init__(
        self,
        learner: type[Learner],
        settings: LearnerSettings,
        oracle: Oracle,
        seeds: Sequence[int],
    ) -> None:
        samples = [samples_of(learner, settings, most, i) for i, most in enumerate(oracle.allowed)]
        self._fleet = Fleet(
            learner,
            settings,
            seeds,
            oracle.domains,
            oracle.senses,
            oracle.bounds,
            samples or None,
            is_extended(learner, settings, oracle.tells),
            oracle.pooled,
        )
        self._oracle, self._copies = oracle, len(seeds)
        self.groups = self._fleet.groups

    def play(self, t: int, plan: Plan, missed: Bools | None) -> Floats:
        """Play round t, and give each realisation's true loss and constraints (R, 1 + m)."""
        played = []

        def measure(group: Group, points: Floats) -> Floats:
            seen, true = self._oracle.measure(t, group, points)
            if isinstance(learner := group.batch.learner, Informed):
                learner.told = self._oracle.gradients(t, group, learner.x)
            played.append(true[:, 0].copy())
            return seen

        self._fleet.play(t, measure, plan, missed)
        self._fleet.advance(t)
        return sum_over_nodes(self.groups, played, self._copies)
