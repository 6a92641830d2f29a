"""A problem's functions, measured for many realisations of one learner at once."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from dualcast.core.arrays import Floats, Ints
from dualcast.core.domains import Domain
from dualcast.core.problems.base import Plants, Problem
from dualcast.core.problems.paper import Paper
from dualcast.core.scenario.schema import Scenario
from dualcast.lab.fleet import Group
from dualcast.lab.plantroom import PlantRoom

NUDGE = 1e-6  # of a domain's scale, for a central difference


class Bench(ABC):
    """Rows are a Fleet's: node by node, and within a node realisation by realisation."""

    domains: Sequence[Domain]
    senses: tuple[str, ...]
    bounds: Sequence[float | None]

    @abstractmethod
    def measure(self, t: int, group: Group, points: Floats) -> tuple[Floats, Floats]:
        """Values (B, K, 1 + m) at playable points (B, K, p): as metered, and true."""

    def gradients(self, t: int, group: Group, x: Floats) -> Floats:
        """True gradients (B, 1 + m, p) at x (B, p), along the free coordinates."""
        region, p = group.batch.region, x.shape[1]
        if not p:
            return np.zeros((len(x), 1 + len(self.senses), 0))
        nudges = NUDGE * region.scale[:, None] * np.eye(p)
        points = region.playable(x[:, None] + np.concatenate((nudges, -nudges), axis=1))
        _, values = self.measure(t, group, points)
        # At an end of the domain one of the two points has stayed put.
        spans = (points[:, :p] - points[:, p:]).sum(axis=2, keepdims=True)
        slopes: Floats = ((values[:, :p] - values[:, p:]) / spans).swapaxes(1, 2)
        return slopes


class RoomBench(Bench):
    def __init__(self, scenario: Scenario, problem: Problem, stack: ExitStack) -> None:
        self._room = room = stack.enter_context(PlantRoom(scenario, problem))
        self.domains, self.senses, self.bounds = room.domains, room.senses, room.bounds


class SharedBench(RoomBench):
    """Built-in plants have no memory, so a node's realisations are just more points to them."""

    def __init__(self, scenario: Scenario, problem: Problem, stack: ExitStack, seed: int) -> None:
        super().__init__(scenario, problem, stack)
        self._problem, self._noise, self._seed = problem, scenario.problem.noise, seed
        self._plants: dict[tuple[bytes, float], Plants] = {}

    def measure(self, t: int, group: Group, points: Floats) -> tuple[Floats, Floats]:
        rows, count, p = points.shape
        shape = rows, count, 1 + len(self.senses)
        by_node = points.reshape(len(group.nodes), rows * count // len(group.nodes), p)
        true = self._metered(group.nodes, 0.0).measure(t, by_node, 1.0).reshape(shape)
        if not self._noise:
            return true, true
        return self._metered(group.nodes, self._noise).measure(t, by_node, 1.0).reshape(shape), true

    def _metered(self, nodes: Ints, noise: float) -> Plants:
        if (key := (nodes.tobytes(), noise)) not in self._plants:
            meters = {"noise": noise, "noise_seed": self._seed}
            briefs = [self._problem.brief(node) | meters for node in nodes.tolist()]
            self._plants[key] = self._problem.plants(briefs)
        return self._plants[key]


class PaperBench(RoomBench):
    """The paper's example by matrix products, many times faster than its plants' exact order."""

    def __init__(self, scenario: Scenario, problem: Paper, stack: ExitStack) -> None:
        super().__init__(scenario, problem, stack)
        self._plants = problem.plants([problem.brief(node) for node in range(len(problem.names))])

    def measure(self, t: int, group: Group, points: Floats) -> tuple[Floats, Floats]:
        roots, linear, constant = self._plants.coefficients(t)
        x = points.reshape(len(roots), -1, points.shape[2])
        values = x @ linear.mT + constant[:, None]
        for which in (0, 1):
            rows = x @ roots[:, which].mT
            values[..., which] += np.einsum("nkp,nkp->nk", rows, rows)
        values = values.reshape(*points.shape[:2], 2)
        return values, values

    def gradients(self, t: int, group: Group, x: Floats) -> Floats:
        roots, linear, _ = self._plants.coefficients(t)
        n, _, p = linear.shape
        hessians = (2 * roots.mT @ roots).reshape(n, 2 * p, p)
        slopes: Floats = x.reshape(n, -1, p) @ hessians.mT + linear.reshape(n, 1, 2 * p)
        return slopes.reshape(len(x), 2, p)


class OwnBench(RoomBench):
    """A user's plants may remember what they were asked, so each realisation has its own."""

    def __init__(self, scenario: Scenario, problem: Problem, stack: ExitStack, copies: int) -> None:
        super().__init__(scenario, problem, stack)
        others = (stack.enter_context(PlantRoom(scenario, problem)) for _ in range(copies - 1))
        self._rooms = [self._room, *others]

    def measure(self, t: int, group: Group, points: Floats) -> tuple[Floats, Floats]:
        values = np.empty((*points.shape[:2], 1 + len(self.senses)))
        nodes, copies = np.divmod(group.rows, len(self._rooms))
        for copy in set(copies.tolist()):
            own = copies == copy
            values[own] = self._rooms[copy].measure(t, nodes[own], points[own], 1.0)
        return values, values


def make_bench(
    scenario: Scenario, problem: Problem, stack: ExitStack, seeds: Sequence[int]
) -> Bench:
    """A bench for one realisation a seed, which lasts as long as the stack."""
    if scenario.problem.factory:
        return OwnBench(scenario, problem, stack, len(seeds))
    if isinstance(problem, Paper):
        return PaperBench(scenario, problem, stack)
    return SharedBench(scenario, problem, stack, seeds[0])


def sum_over_nodes(groups: Sequence[Group], values: Sequence[Floats], copies: int) -> Floats:
    """Each realisation's total (R, ...) of every group's values (B, ...)."""
    total = np.zeros((copies, *values[0].shape[1:]))
    for group, part in zip(groups, values, strict=True):
        if len(part) < copies:  # a user's own domain, which is batched row by row
            total[group.rows % copies] += part
        else:
            total += part.reshape(len(group.nodes), *total.shape).sum(axis=0)
    return total
