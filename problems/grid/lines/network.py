"""A grid's buses and branches as plain arrays, and the branches that a scenario trips."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.scenario.schema import Fault

Outage = tuple[int, ...]  # the branches that are tripped


class Network(NamedTuple):
    """Buses and branches are in file order. Branches name their buses by index."""

    buses: list[str]
    references: list[int]  # an island's first takes up its imbalance
    starts: Ints
    ends: Ints
    susceptances: Floats  # in any one unit; 0 for a branch out of service
    shifts: Floats  # MW, the flow that a phase shifter adds
    ratings: Floats  # MW; infinite for no limit
    patterns: Floats  # (k, buses); at a step, the buses take levels[step] @ patterns, in MW
    levels: Floats  # (steps, k)
    unit_buses: Ints  # (units,)

    def branch_name(self, branch: int) -> str:
        start, end = self.buses[self.starts[branch]], self.buses[self.ends[branch]]
        return f"branch {branch} (bus {start} to {end})"

    def closed(self, tripped: Outage = ()) -> Bools:
        closed: Bools = self.susceptances != 0
        closed[list(tripped)] = False
        return closed

    def islands(self, tripped: Outage = ()) -> Ints:
        """Each bus's island. Those with units come first, so that a trip keeps their numbers."""
        closed, roots = self.closed(tripped), np.arange(len(self.buses))
        ends = np.array([self.starts[closed], self.ends[closed]])
        while (ends := roots[ends[:, ends[0] != ends[1]]]).size:
            np.minimum.at(roots, ends.max(axis=0), ends.min(axis=0))
            while (roots != roots[roots]).any():
                roots = roots[roots]
        ranks = len(self.unit_buses) + np.arange(len(roots))
        np.minimum.at(ranks, roots[self.unit_buses], np.arange(len(self.unit_buses)))
        return np.unique(ranks[roots], return_inverse=True)[1]


def some_buses(names: Sequence[str], most: int = 8) -> str:
    """'bus 3', 'buses 1, 2' or 'buses 1, 2, ... (40 in all)'."""
    more = f", ... ({len(names):,} in all)" * (len(names) > most)
    return f"bus{'es' * (len(names) > 1)} {', '.join(names[:most])}{more}"


class Outages:
    """The run in spans of rounds, in each of which the same branches are tripped."""

    def __init__(self, faults: Sequence[Fault]) -> None:
        trips = [fault for fault in faults if fault.kind == "line"]
        self.firsts = sorted({1, *(t for trip in trips for t in (trip.round, trip.restart) if t)})
        self.tripped: list[Outage] = [
            tuple(sorted({f.branch for f in trips if f.round <= t < (f.restart or t + 1)}))
            for t in self.firsts
        ]

    def at(self, t: int) -> Outage:
        return self.tripped[bisect_right(self.firsts, t) - 1]
