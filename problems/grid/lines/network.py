"""A grid's buses and branches as plain arrays, and the branches that a scenario trips."""

from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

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
    # (branches, 2): the most MW, forwards and backwards, that the limits on its angle allow
    angle_limits: Floats | None = None
    ac: dict[str, Any] | None = None  # `AcData`, if the scenario asks for it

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


class AcData(NamedTuple):
    """What the AC model adds. Impedances and voltages are per unit, and angles in radians."""

    base: float  # MVA
    load: float  # Σ Pd, at which the reactive loads hold
    reactive_loads: Floats  # this and the next nine are (buses,)
    conductances: Floats  # MW that a shunt takes at 1 p.u.
    susceptances: Floats  # MVAr that it gives
    regulated: Bools  # whether a unit there holds the voltage
    set_points: Floats
    fixed_mvar: Floats  # of the units, where they do not
    first_sizes: Floats  # the case's voltages, from which a solve starts
    first_angles: Floats
    lowest: Floats
    highest: Floats
    resistances: Floats  # this and the rest are (branches,)
    reactances: Floats
    charging: Floats
    taps: Floats
    shifts: Floats


class Ratings:
    """What each branch may carry: its rating, or less where its angle is limited."""

    def __init__(self, network: Network) -> None:
        angles = np.full((1, 2), np.inf) if network.angle_limits is None else network.angle_limits
        self._both = np.array(np.broadcast_arrays(network.ratings[:, None], angles))
        self.bounds: Floats = self._both.min(axis=0)  # MW (branches, 2)
        self.rated: Bools = np.isfinite(self.bounds).any(axis=1) & (network.susceptances != 0)
        # An angle limit may forbid one direction, and so give no size to measure an excess by.
        forbidden, other = self.bounds <= 0, np.abs(self.bounds[:, ::-1])
        self._sizes = np.where(forbidden, np.where(other < np.inf, other, 0) + 1, self.bounds)
        self._idle = np.where(forbidden, 1 - np.minimum(self.bounds, 0) / self._sizes, 0.0)

    @cached_property
    def spare(self) -> Floats:
        """(2, branches, 2): how far above the bounds the ratings lie, and the angle limits."""
        limited = np.isfinite(self.bounds)
        spare: Floats = self._both - np.where(limited, self.bounds, 0)
        spare[0, ~limited] = 0
        return spare

    def shares(self, carried: Floats, branches: Ints | slice = slice(None)) -> Floats:
        """The loadings of what is carried (..., branches, 2); 1 is at the bound."""
        loadings: Floats = carried / self._sizes[branches] + self._idle[branches]
        return loadings


def both_ways(mw: Floats) -> Floats:
    return np.stack((mw, -mw), axis=-1)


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
