"""What a process has for its nodes, and what it tells the broker of each."""

from collections.abc import Sequence
from typing import NamedTuple

from dualcast.core.arrays import Ints
from dualcast.core.errors import InputError, cannot_receive
from dualcast.core.model.domains import Domain, describe
from dualcast.core.model.problem import Plants
from dualcast.core.protocol.messages import Ready, Welcome
from dualcast.core.scenario.schema import Scenario
from dualcast.node.learners.base import Learner
from dualcast.node.round.batch import Batch, is_extended, samples_of
from dualcast.node.round.groups import Decider, Group, Recipe


class PlantRow(NamedTuple):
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

    def recipe(self, scenario: Scenario, learner: type[Learner], room: bool = True) -> Recipe:
        """Without `room` in the record, the entries are not extended."""
        plants, settings = self.plants, scenario.learner
        if scenario.problem.coupled_by and not plants.receives:
            raise InputError(cannot_receive(self.node))
        extended = room and is_extended(learner, settings, plants.tells)
        faults, metered = scenario.learner_faults, scenario.problem.metered(len(plants.senses))
        return Recipe(learner, settings, plants.senses, extended, plants.pooled, faults, metered)

    def decider(self, scenario: Scenario, learner: type[Learner], row: int) -> Decider:
        samples = samples_of(learner, scenario.learner, self.plants.allowed_samples, self.node)
        return Decider(row, scenario.seed, self.node, self.domain, self.bound, samples)


class Assignment(NamedTuple):
    welcome: Welcome
    scenario: Scenario
    learner: type[Learner]
    address: str  # at which the neighbours reach the process

    def group(self, plant_rows: Sequence[PlantRow], nodes: Ints, first_round: int) -> Group:
        """For some of the process's `nodes`. It fails if the learner cannot use their plants."""
        rows = nodes.searchsorted([each.node for each in plant_rows]).tolist()
        given, placed = (self.scenario, self.learner), zip(plant_rows, rows, strict=True)
        recipe = plant_rows[0].recipe(*given, self.welcome.extended)
        return recipe.group([each.decider(*given, row) for each, row in placed], first_round)

    def ready(self, plant_row: PlantRow, batch: Batch, caught_up: int) -> Ready:
        domain, bound = describe(plant_row.domain), plant_row.bound
        if self.scenario.private:
            domain, bound = (
                {"kind": "private", "centre": [0.0] * len(plant_row.domain.centre)},
                None,
            )
        return Ready(
            self.address,
            domain,
            plant_row.plants.senses,
            None if bound is None else float(bound),
            batch.samples,
            batch.tracked,
            batch.extended,
            caught_up,
            plant_row.plants.external,
        )
