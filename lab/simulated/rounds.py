"""A fleet taken through rounds as the protocol takes real nodes. Simulate and replay share it."""

from collections.abc import Callable, Sequence

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.errors import RunError, overflowed
from dualcast.core.model.domains import Domain
from dualcast.core.model.plan import Plan
from dualcast.core.record.layout import Layout, mean_of
from dualcast.core.scenario.schema import Scenario
from dualcast.lab.simulated.nodes import Fleet
from dualcast.lab.simulated.transit import Lateness
from dualcast.node.learners.base import Learner
from dualcast.node.round.groups import Group

# As AllPlants.measure: (t, nodes, their points, share, how many to measure of each) -> values
Measure = Callable[[int, Ints, Floats, float, Ints | None], Floats]


class SimulatedRounds:
    def __init__(
        self, scenario: Scenario, learner: type[Learner], layout: Layout, domains: Sequence[Domain]
    ) -> None:
        self._layout = layout
        self.fleet = Fleet(
            learner,
            scenario.learner,
            [scenario.seed],
            domains,
            layout.all_senses,
            layout.bounds,
            layout.samples.tolist(),
            layout.extended,
            len(layout.pooled),
            scenario.faults,
            scenario.network.max_age,
        )
        self._columns: dict[Group, Ints] = {}
        self._present = np.ones(len(domains), dtype=np.bool_)

    def begin(self, t: int, members: Bools, joined: Bools) -> None:
        """Step into round t, whose members these are."""
        if t > 1:
            left = np.flatnonzero(self._present & (joined | ~members))
            self.fleet.advance(t - 1, left.tolist(), np.flatnonzero(joined).tolist())
            self._present = members

    def play(
        self,
        t: int,
        live: Bools,
        share: float,
        measure: Measure,
        plan: Plan,
        missed: Bools | None,
        late: Lateness,
    ) -> tuple[Floats, dict[int, bytes]]:
        """Measure and exchange. Return the round's entries and tapes."""

        def measure_live(group: Group, points: Floats) -> Floats:
            playing, counts = group.active & live[group.nodes], group.batch.counts
            if not playing.all():
                counts = playing * (group.batch.samples if counts is None else counts)
            return measure(t, group.nodes, points, share, counts)

        row, tapes = np.full(self._layout.width, np.nan), {}
        pooled = np.empty((len(live), len(self._layout.pooled)))
        for group, tape in self.fleet.play(t, measure_live, plan, missed, late).items():
            if group not in self._columns:
                self._columns = {g: self._layout.columns(g.nodes) for g in self.fleet.groups}
            playing = group.active & live[group.nodes]
            rows = slice(None) if playing.all() else playing
            played = group.batch.entries()[rows]
            if not np.isfinite(played).all():
                node = group.nodes[rows][np.isfinite(played).all(axis=1).argmin()]
                raise RunError(overflowed(node, t))
            columns = self._columns[group][rows]
            row[columns] = played[:, : columns.shape[1]]
            if pooled.size:
                pooled[group.nodes[rows]] = played[:, columns.shape[1] :]
            if tape and playing.all():
                tapes[int(group.nodes[0])] = tape
        if pooled.size:
            self._layout.pooled_duals(row)[:] = mean_of(pooled[live])
        return row, tapes
