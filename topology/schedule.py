"""A run's graphs: the plan of any round, for any membership."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from dualcast.core.arrays import Bools
from dualcast.core.model.plan import Plan
from dualcast.core.model.problem import Data
from dualcast.core.scenario.schema import TopologySettings
from dualcast.topology.graphs import TOLERANCE, WEIGHTS, make_graph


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


def without_absent(plan: Plan, members: Bools) -> Plan:
    """The plan on the members only, still doubly stochastic.

    Weight that went both ways along a link to an absent node returns to the neighbour. Weight that
    went one way through it is led past it: a -> absent -> b becomes a -> b. Were it dropped, b's
    values would count for more than a's, and the head of a broken ring would hear nobody.
    """
    if members.all():
        return plan
    into: dict[int, dict[int, float]] = defaultdict(dict)
    out_of: dict[int, dict[int, float]] = defaultdict(dict)
    for a, b, weight in zip(
        plan.sources.tolist(), plan.targets.tolist(), plan.weights.tolist(), strict=True
    ):
        out_of[a][b] = into[b][a] = weight
    for absent in np.flatnonzero(~members).tolist():
        heard, spoken = into.pop(absent, {}), out_of.pop(absent, {})
        for a in heard:
            del out_of[a][absent]
        for b in spoken:
            del into[b][absent]
        senders, receivers = _excess(heard, spoken), _excess(spoken, heard)
        total = sum(receivers.values())
        for a, sent in senders.items():
            for b, received in receivers.items():
                out_of[a][b] = into[b][a] = out_of[a].get(b, 0.0) + sent * received / total
    return Plan.of({(a, b): weight for a, row in out_of.items() for b, weight in row.items()})


def _excess(weights: dict[int, float], opposite: dict[int, float]) -> dict[int, float]:
    net = {node: weight - opposite.get(node, 0.0) for node, weight in weights.items()}
    return {node: weight for node, weight in net.items() if weight > TOLERANCE}
