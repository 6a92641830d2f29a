"""All of a run's plants in one process."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import TypeVar

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.errors import InputError, RunError, cannot_receive, mismatched_senses, overdue
from dualcast.core.model.domains import Domain, describe
from dualcast.core.model.problem import Plants, Problem
from dualcast.core.packing import unpack
from dualcast.core.record.layout import Layout
from dualcast.core.scenario.schema import LearnerSettings, Scenario
from dualcast.node.learners.base import Learner
from dualcast.node.round.batch import is_extended, samples_of
from dualcast.node.round.groups import Group
from dualcast.problems.custom.calling import Worker
from dualcast.problems.custom.plant import UserPlant

T = TypeVar("T")


class AllPlants(AbstractContextManager["AllPlants"]):
    def __init__(self, scenario: Scenario, problem: Problem) -> None:
        self._problem, self._factory = problem, scenario.problem.plant_code
        self._keywords = scenario.problem.keywords
        self._coupled = bool(scenario.problem.environment_code)
        self._timeout = scenario.network.plant_timeout
        self._worker = Worker() if self._factory else None
        self._own: dict[int, Plants] = {}
        self._batches: dict[bytes, Plants] = {}
        self._received: Sequence[bytes] = ()
        self._rejoined: set[int] = set()
        self._briefs = [problem.brief(node) for node in range(len(problem.names))]
        try:
            self._survey()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        if self._worker:
            self._worker.close(plant.close for plant in self._own.values())

    def remake(self, node: int) -> Plants | None:
        """Make a user's plant afresh, as a new process would."""
        if self._worker and self._factory:
            make = partial(UserPlant, self._factory, node, self._worker.runner, self._keywords())
            self._own[node] = self._within_time(
                self._worker, make, f"Making the plant of node {node}"
            )
        return self._own.get(node)

    def prepare(self, t: int, joined: Bools, received: Sequence[bytes]) -> None:
        """For round t: the nodes that are back, as in new processes; the environment's values."""
        if nodes := joined.nonzero()[0].tolist():
            for node in nodes:
                self.remake(node)
            self._rejoined.update(nodes)
            for key in [key for key in self._batches if joined[np.frombuffer(key, np.int64)].all()]:
                del self._batches[key]
        self._received = received
        for node, plant in self._own.items() if received else ():
            plant.receive(t, [unpack(received[node])])  # it sees that only if it is then measured

    def layout(self, learner: type[Learner], settings: LearnerSettings) -> Layout:
        samples = [samples_of(learner, settings, most, i) for i, most in enumerate(self.allowed)]
        extended = is_extended(learner, settings, self.tells)
        return Layout.of(
            list(map(describe, self.domains)),
            self.bounds,
            self.senses,
            samples,
            extended,
            self._problem.pooled,
        )

    def measure(
        self, t: int, nodes: Ints, points: Floats, share: float, counts: Ints | None = None
    ) -> Floats:
        """As `Plants.measure`, for nodes of one dimension. A user's is asked `counts` times."""
        if not self._worker:
            return self.batch(nodes).measure(t, points, share)
        values = np.zeros((*points.shape[:2], 1 + len(self.senses) + points.shape[2]))
        for row, node in enumerate(nodes.tolist()):
            if count := points.shape[1] if counts is None else int(counts[row]):
                call = partial(self._own[node].measure, t, points[row : row + 1, :count], share)
                what = f"The plant of node {node}, in round {t},"
                values[row, :count] = self._within_time(self._worker, call, what, count)
        return values

    def read(self, t: int, share: float, group: Group, points: Floats) -> Floats:
        """`measure`, for the nodes of a group that play."""
        if self._received and not self._worker:
            told = [unpack(self._received[node]) for node in group.nodes.tolist()]
            group.batch.totals = self.batch(group.nodes).receive(t, told)
        return self.measure(t, group.nodes, points, share, group.counts if self._worker else None)

    def recall(
        self, recorded: Callable[[], Floats], t: int, share: float, group: Group, points: Floats
    ) -> Floats:
        """`read` for a round of the past, as `Plants.recall`."""
        if not self._worker:
            return self.read(t, share, group, points)
        values = recorded()
        for row, (node, count) in enumerate(zip(group.nodes, group.counts.tolist(), strict=True)):
            if count:
                asked = points[row : row + 1, :count]
                call = partial(self._own[node].recall, t, asked, share, values[row : row + 1])
                what = f"The plant of node {node}, recalling round {t},"
                self._within_time(self._worker, call, what, count)
        return values

    def batch(self, nodes: Ints) -> Plants:
        key = nodes.tobytes()
        if key not in self._batches:
            self._batches[key] = self._problem.plants([self._briefs[node] for node in nodes])
            if self._rejoined.issuperset(nodes.tolist()):
                self._batches[key].restart()
        return self._batches[key]

    def _survey(self) -> None:
        alike = defaultdict(list)
        for node, brief in enumerate(self._briefs):
            alike[node if self._factory else brief["dimension"]].append(node)
        found: dict[int, tuple[Domain, float | None, int | None]] = {}
        for nodes in alike.values():
            plants = self.remake(nodes[0]) or self.batch(np.array(nodes))
            if found and plants.senses != self.senses:
                raise InputError(mismatched_senses(nodes[0], plants.senses, 0, self.senses))
            if self._coupled and not plants.receives:
                raise InputError(cannot_receive(nodes[0]))
            self.senses: tuple[str, ...] = plants.senses
            self.tells = plants.tells
            for node, domain, bound in zip(
                nodes, plants.domains, plants.constraint_bounds, strict=True
            ):
                found[node] = domain, bound, plants.allowed_samples
        self.domains = [found[node][0] for node in sorted(found)]
        self.bounds = [found[node][1] for node in sorted(found)]
        self.allowed = [found[node][2] for node in sorted(found)]

    def _within_time(self, worker: Worker, call: Callable[[], T], what: str, count: int = 1) -> T:
        try:
            return worker.submit(call).result(count * self._timeout)
        except TimeoutError:
            raise RunError(overdue(what, self._timeout)) from None
