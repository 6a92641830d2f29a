"""A problem's functions, measured for many realisations of one learner at once."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from dualcast.core.analysis.base import Formulas
from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.errors import InputError
from dualcast.core.model.domains import Domain
from dualcast.core.model.problem import Plants, Problem
from dualcast.core.packing import unpack
from dualcast.core.scenario.schema import Scenario
from dualcast.lab.simulated.plants import AllPlants
from dualcast.node.round.groups import Decider, Group
from dualcast.problems.custom.environment import Points, open_environment

NUDGE = 1e-6  # of a domain's scale, for a central difference
SAME_PLACE = 1e-9  # a point reached that is off by a smaller share is the set-point, rounded


class Oracle(ABC):
    """Rows are a Fleet's: node by node, and within a node realisation by realisation."""

    domains: Sequence[Domain]
    senses: tuple[str, ...]
    bounds: Sequence[float | None]
    allowed: Sequence[int | None] = ()  # each node's `Plants.allowed_samples`; empty for no limits
    tells = False  # as `Plants.tells`
    pooled = 0  # as `Problem.pooled`
    remembers = False  # then it serves one learner only
    lagged = False  # whether a plant has yet stood elsewhere than it was told

    def deciders(self, seeds: Sequence[int], samples: Sequence[int]) -> list[Decider]:
        """`samples` is each node's K."""
        nodes = enumerate(zip(self.domains, self.bounds, samples, strict=True))
        return [
            Decider(node * len(seeds) + copy, seed, node, *own)
            for node, own in nodes
            for copy, seed in enumerate(seeds)
        ]

    def regroup(self, t: int, members: Bools, joined: Bools) -> None:  # noqa: B027 - optional
        """Nodes have come or gone with round t."""

    @abstractmethod
    def measure(self, t: int, group: Group, points: Floats) -> tuple[Floats, Floats]:
        """Values (B, K, 1 + m) at playable points (B, K, p): as metered, and true.

        With `tells`, both are taken at the point reached, and the metered ones end with it.
        """

    def finish(self, t: int, sums: Floats) -> Floats:
        """The round's true sums (R, 1 + m), given those of the values at the points played."""
        return sums

    def gradients(self, t: int, group: Group, x: Floats) -> Floats:
        """True gradients (B, 1 + m, p) at x (B, p), along the free coordinates."""
        region, p = group.batch.region, x.shape[1]
        if not p:
            return np.zeros((len(x), 1 + len(self.senses), 0))
        nudges = NUDGE * region.scale[:, None] * np.eye(p)
        points = region.playable(x[:, None] + np.concatenate((nudges, -nudges), axis=1))
        _, values = self.measure(t, group, points)
        if self.lagged:
            raise InputError(
                f"By round {t} a plant has lagged, so it cannot give true gradients. Use --only "
                "to leave out full-information and the chen-giannakis learners, which need them."
            )
        # At an end of the domain one of the two points has stayed put.
        spans = (points[:, :p] - points[:, p:]).sum(axis=2, keepdims=True)
        slopes: Floats = ((values[:, :p] - values[:, p:]) / spans).swapaxes(1, 2)
        return slopes


class PlantOracle(Oracle):
    """Takes the domains and constraints from the problem's plants."""

    def __init__(self, scenario: Scenario, problem: Problem, stack: ExitStack) -> None:
        self._all_plants = plants = stack.enter_context(AllPlants(scenario, problem))
        self.domains, self.senses, self.bounds = plants.domains, plants.senses, plants.bounds
        self.allowed, self.tells, self.pooled = plants.allowed, plants.tells, problem.pooled
        self._problem, self._share = problem, 1.0

    def regroup(self, t: int, members: Bools, joined: Bools) -> None:
        self._share = self._problem.share(members)


class SharedOracle(PlantOracle):
    """For built-in plants with no memory: a node's realisations are just more points to them."""

    def __init__(self, scenario: Scenario, problem: Problem, stack: ExitStack, seed: int) -> None:
        super().__init__(scenario, problem, stack)
        self._seed = seed
        self._plants: dict[tuple[bytes, int | None], Plants] = {}

    def measure(self, t: int, group: Group, points: Floats) -> tuple[Floats, Floats]:
        rows, count, p = points.shape
        shape = rows, count, 1 + len(self.senses)
        by_node = points.reshape(len(group.nodes), rows * count // len(group.nodes), p)
        true = self._metered(group.nodes, None).measure(t, by_node, self._share).reshape(shape)
        if not self._problem.noisy:
            return true, true
        seen = self._metered(group.nodes, self._seed).measure(t, by_node, self._share)
        return seen.reshape(shape), true

    def _metered(self, nodes: Ints, noise_seed: int | None) -> Plants:
        problem = self._problem
        if (key := (nodes.tobytes(), noise_seed)) not in self._plants:
            briefs = [problem.with_noise(problem.brief(i), noise_seed) for i in nodes.tolist()]
            self._plants[key] = problem.plants(briefs)
        return self._plants[key]


class LaggingOracle(PlantOracle):
    """For built-in plants that follow their set-points: each row has a plant of its own."""

    remembers = True

    def __init__(
        self, scenario: Scenario, problem: Problem, stack: ExitStack, seeds: Sequence[int]
    ) -> None:
        super().__init__(scenario, problem, stack)
        self._seeds = seeds
        self._plants: dict[tuple[Group, bool], Plants] = {}

    def measure(self, t: int, group: Group, points: Floats) -> tuple[Floats, Floats]:
        seen = true = self._metered(group, False).measure(t, points, self._share)
        if self._problem.noisy:  # twins: the same set-points take them to the same place
            seen = self._metered(group, True).measure(t, points, self._share)
        return seen, true[..., : 1 + len(self.senses)]

    def _metered(self, group: Group, noisy: bool) -> Plants:
        problem, seeds = self._problem, self._seeds
        if (group, noisy) not in self._plants:
            briefs = [
                problem.with_noise(problem.brief(node), seeds[copy] if noisy else None)
                for node, copy in (divmod(row, len(seeds)) for row in group.rows.tolist())
            ]
            self._plants[group, noisy] = problem.plants(briefs)
            if group.batch.learner.setup.first_round > 1:
                self._plants[group, noisy].restart()
        return self._plants[group, noisy]


class SiteOracle(LaggingOracle):
    """For built-in plants whose sums are read from meters. Each realisation has its own."""

    def __init__(
        self, scenario: Scenario, problem: Problem, stack: ExitStack, seeds: Sequence[int]
    ) -> None:
        super().__init__(scenario, problem, stack, seeds)
        own = (problem.environment(replace(scenario, seed=seed)) for seed in seeds)
        self._meters = [meter for meter in own if meter]
        self._has_meter = scenario.problem.metered(len(self.senses))
        self._firsts = np.cumsum([0, *(len(domain.centre) for domain in self.domains)])
        self._stood = np.full((len(seeds), self._firsts[-1]), np.nan)

    def measure(self, t: int, group: Group, points: Floats) -> tuple[Floats, Floats]:
        nodes, copies = np.divmod(group.rows, len(self._seeds))
        told = [unpack(self._meters[k].values[i]) for i, k in zip(nodes, copies, strict=True)]
        group.batch.totals = self._metered(group, False).receive(t, told)
        seen, true = super().measure(t, group, points)
        p, up = points.shape[2], group.active
        places = copies[up, None], self._firsts[nodes[up], None] + np.arange(p)
        reached = (seen[:, 0, -p:] if self.tells else points[:, 0])[up]
        earlier = self._stood[places]  # the first point counts
        self._stood[places] = np.where(np.isnan(earlier), reached, earlier)
        return seen, true

    def finish(self, t: int, sums: Floats) -> Floats:
        for meter, stood, own in zip(self._meters, self._stood, sums, strict=True):
            own[1:] = np.where(self._has_meter, np.nan_to_num(meter.follow(t, stood)), own[1:])
            meter.take_events()
        self._stood[:] = np.nan
        return sums


class FormulaOracle(PlantOracle):
    """For a problem that offers its formulas."""

    def __init__(
        self, scenario: Scenario, problem: Problem, stack: ExitStack, formulas: Formulas
    ) -> None:
        super().__init__(scenario, problem, stack)
        self._formulas = formulas

    def measure(self, t: int, group: Group, points: Floats) -> tuple[Floats, Floats]:
        values = self._of_group(self._formulas.values, t, group, points)
        values = values.reshape(*points.shape[:2], -1)
        return values, values

    def gradients(self, t: int, group: Group, x: Floats) -> Floats:
        return self._of_group(self._formulas.gradients, t, group, x).reshape(len(x), -1, x.shape[1])

    def _of_group(
        self, formula: Callable[[int, Floats], Floats], t: int, group: Group, points: Floats
    ) -> Floats:
        by_node = points.reshape(len(group.nodes), -1, points.shape[-1])
        if len(by_node) == len(self.domains):
            return formula(t, by_node)
        everyone = np.zeros((len(self.domains), *by_node.shape[1:]))
        everyone[group.nodes] = by_node
        return formula(t, everyone)[group.nodes]


class OwnOracle(PlantOracle):
    """A user's plants and environment may have a memory, so each realisation has its own."""

    remembers = True

    def __init__(self, scenario: Scenario, problem: Problem, stack: ExitStack, copies: int) -> None:
        super().__init__(scenario, problem, stack)
        others = (stack.enter_context(AllPlants(scenario, problem)) for _ in range(copies - 1))
        self._copies, self._t = [self._all_plants, *others], 0
        self._nobody = np.zeros(len(self.domains), dtype=np.bool_)
        self._environments = [
            stack.enter_context(closing(open_environment(scenario, problem)))
            for _ in range(copies if scenario.problem.environment_code else 0)
        ]
        self._stood: list[Points] = [[None] * len(self.domains) for _ in self._environments]

    def regroup(self, t: int, members: Bools, joined: Bools) -> None:
        for plants in self._copies:
            plants.prepare(t, joined, ())

    def measure(self, t: int, group: Group, points: Floats) -> tuple[Floats, Floats]:
        while self._environments and self._t < t:
            self._step()
        width, counts = 1 + len(self.senses), group.batch.counts
        taken = group.active * (points.shape[1] if counts is None else counts)
        values = np.empty((*points.shape[:2], width + points.shape[2]))
        nodes, copies = np.divmod(group.rows, len(self._copies))
        for copy in set(copies.tolist()):
            own = copies == copy
            values[own] = self._copies[copy].measure(t, nodes[own], points[own], 1.0, taken[own])
        for row in np.flatnonzero(group.active) if self._environments else ():
            if (stood := self._stood[copies[row]])[nodes[row]] is None:  # the first point counts
                stood[nodes[row]] = values[row, 0, width:].copy()
        if counts is None and not self.lagged:  # with counts, some points go unmeasured
            gap = np.abs(values[..., width:] - points)[group.active].max(initial=0)
            self.lagged = bool(gap > SAME_PLACE * np.abs(points).max(initial=0))
        return values, values[..., :width]

    def _step(self) -> None:
        self._t += 1
        for copy, environment in enumerate(self._environments):
            environment.points = self._stood[copy]
            self._stood[copy] = [None] * len(self.domains)
            environment.wait(self._t)
            self._copies[copy].prepare(self._t, self._nobody, environment.values)


def make_oracle(
    scenario: Scenario, problem: Problem, stack: ExitStack, seeds: Sequence[int]
) -> Oracle:
    """An oracle for one realisation a seed, which lasts as long as the stack."""
    if scenario.problem.plant_code:
        return OwnOracle(scenario, problem, stack, len(seeds))
    if scenario.problem.coupled_by:
        return SiteOracle(scenario, problem, stack, seeds)
    first = problem.plants([problem.brief(0)])
    if first.tells or first.allowed_samples:
        return LaggingOracle(scenario, problem, stack, seeds)
    if formulas := problem.analysis().formulas():
        return FormulaOracle(scenario, problem, stack, formulas)
    return SharedOracle(scenario, problem, stack, seeds[0])


def sum_over_nodes(groups: Sequence[Group], values: Sequence[Floats], copies: int) -> Floats:
    """Each realisation's total (R, ...) of every group's values (B, ...)."""
    total = np.zeros((copies, *values[0].shape[1:]))
    for group, part in zip(groups, values, strict=True):
        if len(part) < copies:  # a user's own domain, which is batched row by row
            total[group.rows % copies] += part
        else:
            total += part.reshape(len(group.nodes), *total.shape).sum(axis=0)
    return total
