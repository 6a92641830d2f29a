"""What a process has for its nodes, and what it tells the broker of each."""

from collections.abc import Sequence
from typing import NamedTuple

from dualcast.core.errors import InputError, cannot_receive
from dualcast.core.model.domains import Domain, describe
from dualcast.core.model.problem import Plants
from dualcast.core.protocol.messages import Ready, Welcome
from dualcast.core.scenario.schema import Scenario
from dualcast.node.learners.base import Learner
from dualcast.node.round.batch import Batch, is_extended, samples_of


class Station(NamedTuple):
    """One node's row of some plants."""

    node: int
    plants: Plants
    row: int = 0

    @property
    def domain(self) -> Domain:
        return self.plants.domains[self.row]

    @property
    def bound(self) -> float | None:
        return self.plants.constraint_bounds[self.row]


class Outfit(NamedTuple):
    welcome: Welcome
    scenario: Scenario
    learner: type[Learner]
    address: str  # at which the neighbours reach the process

    def batch(self, stations: Sequence[Station], first_round: int) -> Batch:
        """It fails if the learner cannot use these plants."""
        scenario, (node, plants, _) = self.scenario, stations[0]
        if scenario.problem.environment_code and not plants.receives:
            raise InputError(cannot_receive(node))
        return Batch(
            self.learner,
            scenario.learner,
            [(scenario.seed, station.node) for station in stations],
            [station.domain for station in stations],
            plants.senses,
            [station.bound for station in stations],
            first_round,
            samples_of(self.learner, scenario.learner, plants.allowed_samples, node),
            self.welcome.extended and is_extended(self.learner, scenario.learner, plants.tells),
            plants.pooled,
            scenario.faults,
        )

    def ready(self, station: Station, batch: Batch, caught_up: int) -> Ready:
        domain, bound = describe(station.domain), station.bound
        if self.scenario.private:
            domain, bound = {"kind": "private", "centre": [0.0] * len(station.domain.centre)}, None
        return Ready(
            self.address,
            domain,
            station.plants.senses,
            None if bound is None else float(bound),
            batch.samples,
            batch.learner.tracked,
            batch.extended,
            caught_up,
            station.plants.external,
        )
