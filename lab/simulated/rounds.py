"""All of a run's nodes as one fleet, through which `simulate`, `replay` and `compare` play."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.model.domains import Domain
from dualcast.core.model.faults import Fates
from dualcast.core.model.plan import Plan
from dualcast.core.record.layout import Layout, mean_of
from dualcast.core.scenario.schema import Scenario
from dualcast.node.learners.base import Learner
from dualcast.node.round.edges import Edges
from dualcast.node.round.fleet import Fleet
from dualcast.node.round.groups import Decider, Group, Recipe
from dualcast.node.round.inbox import Inbox, Verdict

Measure = Callable[[Group, Floats], Floats]  # the values at a group's points


class Conditions(NamedTuple):
    """What the network does in a round. The masks are over the rows, and as in a `Round`."""

    members: Bools
    joined: Bools
    live: Bools
    plan: Plan
    fates: Fates | None = None  # in the order `plan.by_target`
    silent: Sequence[int] = ()  # the members that everyone knows not to be live


class WholeFleet(Fleet):
    def __init__(self, recipe: Recipe, deciders: Sequence[Decider], max_age: int = 0) -> None:
        self._recipe, self._deciders = recipe, deciders
        self.founders, rows = recipe.groups(deciders, 1), len(deciders)
        tracked = self.founders[0].batch.tracked
        super().__init__(np.arange(rows), rows, tracked, Inbox(max_age))
        self._plan: Plan | None = None
        self._members = np.zeros(rows, dtype=np.bool_)
        self._columns: dict[Group, Ints] = {}

    @classmethod
    def of(
        cls, scenario: Scenario, learner: type[Learner], layout: Layout, domains: Sequence[Domain]
    ) -> "WholeFleet":
        shared = layout.all_senses, layout.extended, len(layout.pooled), scenario.learner_faults
        metered = scenario.problem.metered(len(layout.all_senses))
        own = enumerate(zip(domains, layout.bounds, layout.samples.tolist(), strict=True))
        deciders = [Decider(node, scenario.seed, node, *each) for node, each in own]
        recipe = Recipe(learner, scenario.learner, *shared, metered)
        return cls(recipe, deciders, scenario.network.max_age)

    def play(self, t: int, conditions: Conditions, measure: Measure) -> Verdict:
        members, joined, live, plan, fates, silent = conditions
        if members is self._members:
            self.begin(t)
        else:
            left = np.flatnonzero(self._members & (joined | ~members)).tolist()
            joining = [self._deciders[row] for row in np.flatnonzero(joined).tolist()]
            self.begin(t, self._recipe.groups(joining, t) if t > 1 else self.founders, left)
            self._members = members
        if live is not members or t == 1:
            self.leave(np.flatnonzero(~live).tolist())
        if silent:
            self.silence(silent)
        if plan is not self._plan:
            self._plan, self._whole = plan, Edges.whole(plan)
        if not self.groups:  # the round passes with nobody in it
            return Verdict()
        self.speak({g: measure(g, g.batch.points(t)) for g in self.groups}, self._whole, fates)
        return self.close()

    def recorded(self, layout: Layout) -> tuple[Floats, dict[int, bytes]]:
        """The entries and tapes of the round last played, as in a `Round`."""
        row, tapes = np.full(layout.width, np.nan), {}
        pooled = np.empty((len(self.nodes), len(layout.pooled)))
        for group, nodes, entries in self.entries():
            if not np.isfinite(entries).all():
                raise self.overflow(nodes, entries)
            if group not in self._columns:
                self._columns = {each: layout.columns(each.nodes) for each in self.groups}
            columns = self._columns[group] if group.whole else self._columns[group][group.active]
            row[columns] = entries[:, : columns.shape[1]]
            if pooled.size:
                pooled[nodes] = entries[:, columns.shape[1] :]
            if tape := group.batch.take_tape():
                tapes[int(nodes[0])] = tape
        if pooled.size:
            layout.pooled_duals(row)[:] = mean_of(pooled[self.playing])
        return row, tapes
