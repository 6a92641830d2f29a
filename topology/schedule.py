"""A run's graphs: the plan of any round, for any membership."""

from collections.abc import Sequence

import numpy as np

from dualcast.core.arrays import Bools
from dualcast.core.model.plan import Plan
from dualcast.core.model.problem import Data
from dualcast.core.scenario.schema import TopologySettings
from dualcast.topology.bypass import without_absent
from dualcast.topology.graphs import make_graph
from dualcast.topology.weights import WEIGHTS


class Schedule:
    """`listed` holds the rounds of a graph file, each as the fields of a Plan."""

    def __init__(self, settings: TopologySettings, seed: int, listed: Sequence[Data] = ()) -> None:
        self._settings, self._listed = settings, listed
        self._graph = None if listed else make_graph(settings, seed)
        self._members = b""
        self._repeating: dict[int, Plan] = {}

    def cycle(self, members: Bools) -> int | None:
        """The rounds after which the plans repeat; None if they never do."""
        return self._graph.cycle(int(members.sum())) if self._graph else len(self._listed)

    def plan(self, t: int, members: Bools) -> Plan:
        """Round t's plan. One that repeats is the same object each time."""
        cycle = self.cycle(members)
        if cycle is None:
            return self._make(t - 1, members)
        if members.tobytes() != self._members:
            self._members, self._repeating = members.tobytes(), {}
        index = (t - 1) % cycle
        if index not in self._repeating:
            self._repeating[index] = self._make(index, members)
        return self._repeating[index]

    def _make(self, index: int, members: Bools) -> Plan:
        if not self._graph:
            return without_absent(Plan(**self._listed[index]), members)
        settings, ids = self._settings, np.flatnonzero(members)
        sources, targets = self._graph.edges(len(ids), index)
        return Plan(
            ids[sources], ids[targets], WEIGHTS[settings.weights](sources, targets, len(ids))
        )
