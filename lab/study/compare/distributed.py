"""Many realisations of a distributed learner as one fleet: row = node × R + realisation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.model.faults import Fates, FaultSchedule
from dualcast.core.model.plan import Plan
from dualcast.core.model.problem import Data
from dualcast.core.scenario.schema import LearnerSettings, Scenario
from dualcast.lab.simulated.network import VirtualNetwork
from dualcast.lab.simulated.rounds import Conditions, WholeFleet
from dualcast.lab.study.compare.oracles import Oracle, sum_over_nodes
from dualcast.lab.study.compare.scaled import Informed, Scaled
from dualcast.node.learners.base import Learner
from dualcast.node.round.batch import is_extended, samples_of
from dualcast.node.round.groups import Decider, Group, Recipe
from dualcast.topology.schedule import Schedule

KEPT_PLANS = 32


def members_vary(scenario: Scenario) -> bool:
    """Whether the seed may decide who plays: a dropped node wakes by a clock that delays move."""
    faults, dead_after = FaultSchedule.of(scenario), scenario.network.dead_after
    pauses = (each for fault in scenario.faults for each in faults.pauses(fault.round).values())
    delayed = any(fault.kind == "delay" and not fault.broker for fault in scenario.faults)
    return delayed and any(seconds > dead_after for seconds in pauses)


class Networks:
    """Each realisation's graphs and faults, on one fleet's rows. If `members_vary`, give one."""

    def __init__(
        self, scenario: Scenario, nodes: int, seeds: Sequence[int], listed: Sequence[Data] = ()
    ) -> None:
        self._seeds, self._first = seeds, VirtualNetwork(replace(scenario, seed=seeds[0]), nodes)
        self._schedules = {seed: Schedule(scenario.topology, seed, listed) for seed in seeds}
        self._faults = {
            seed: FaultSchedule(scenario.faults, seed, scenario.network) for seed in seeds
        }
        self._members: Bools | None = None

    def at(self, t: int) -> Conditions:
        """Ask for each round in turn."""
        seeds, copies = self._seeds, len(self._seeds)
        if (members := self._first.membership(t)) is not self._members:
            self._members, self._rows = members, members.repeat(copies)
            self._cycle = self._schedules[seeds[0]].cycle(members)
            self._join = lru_cache(KEPT_PLANS if self._cycle else 0)(self._join_plans)
        plans, whole, order = self._join((t - 1) % self._cycle + 1 if self._cycle else t)
        _, joined, live, _, fates, silent = self._first.conditions(t, plans[seeds[0]])
        if fates and copies > 1:  # a fault is active for every seed, or for none
            drawn = {
                seed: self._faults[seed].fates(t, plan.sources, plan.targets) or fates
                for seed, plan in plans.items()
            }
            places = order.take(whole.by_target)
            masks = zip(*(drawn[seed][:-1] for seed in seeds), strict=True)
            fates = Fates._make([*(np.concatenate(each).take(places) for each in masks), 0.0])
        playing = self._rows if live is members else live.repeat(copies)
        silent = [node * copies + copy for node in silent for copy in range(copies)]
        return Conditions(self._rows, joined.repeat(copies), playing, whole, fates, silent)

    def _join_plans(self, t: int) -> tuple[dict[int, Plan], Plan, Ints]:
        assert self._members is not None
        drawn = {seed: each.plan(t, self._members) for seed, each in self._schedules.items()}
        plans = [drawn[seed] for seed in self._seeds]
        sources = _on_rows([plan.sources for plan in plans])
        targets = _on_rows([plan.targets for plan in plans])
        weights = np.concatenate([plan.weights for plan in plans])
        order = np.argsort(sources, kind="stable")
        return drawn, Plan(sources[order], targets[order], weights[order]), order


def _on_rows(nodes: Sequence[Ints]) -> Ints:
    """From some nodes of each realisation."""
    return np.concatenate([each * len(nodes) + copy for copy, each in enumerate(nodes)])


class Searched(Recipe):
    """It gives a `Scaled` learner its constants, also when its node comes back."""

    constants: Floats | None = None  # a row for each realisation

    def group(self, alike: Sequence[Decider], first_round: int) -> Group:
        group = super().group(alike, first_round)
        if self.constants is not None and isinstance(learner := group.batch.learner, Scaled):
            learner.use(self.constants[group.rows % len(self.constants)])
        return group


class Distributed:
    """One learner's realisations."""

    def __init__(
        self,
        learner: type[Learner],
        settings: LearnerSettings,
        oracle: Oracle,
        seeds: Sequence[int],
        scenario: Scenario,
        constants: Floats | None = None,
    ) -> None:
        allowed = oracle.allowed or [None] * len(oracle.domains)
        samples = [samples_of(learner, settings, most, i) for i, most in enumerate(allowed)]
        extended = is_extended(learner, settings, oracle.tells)
        faults, metered = scenario.learner_faults, scenario.problem.metered(len(oracle.senses))
        recipe = Searched(
            learner, settings, oracle.senses, extended, oracle.pooled, faults, metered
        )
        recipe.constants = constants
        self.fleet = WholeFleet(recipe, oracle.deciders(seeds, samples), scenario.network.max_age)
        self._oracle, self._copies = oracle, len(seeds)
        self._members: Bools | None = None

    def play(self, t: int, conditions: Conditions) -> Floats:
        """Play round t, and give each realisation's true loss and constraints (R, 1 + m)."""
        oracle, copies, played = self._oracle, self._copies, []
        if conditions.members is not self._members:
            self._members = conditions.members
            oracle.regroup(t, conditions.members[::copies], conditions.joined[::copies])

        def measure(group: Group, points: Floats) -> Floats:
            seen, true = oracle.measure(t, group, points)
            if isinstance(learner := group.batch.learner, Informed):
                learner.told = oracle.gradients(t, group, learner.x)
            own = true[:, 0]
            played.append(own.copy() if group.whole else np.where(group.active[:, None], own, 0))
            group.batch.take_tape()
            return seen

        self.fleet.play(t, conditions, measure)
        if not played:
            return np.zeros((copies, 1 + len(oracle.senses)))
        return oracle.finish(t, sum_over_nodes(self.fleet.groups, played, copies))
