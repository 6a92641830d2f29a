"""MATPOWER's DC model, whose flows are linear in what the buses inject, and a grid placed on it."""

from functools import lru_cache, partial

import numpy as np

from dualcast.core.arrays import Floats, Ints
from dualcast.core.errors import InputError
from dualcast.problems.grid.lines.network import Network, Outage, Ratings, both_ways
from dualcast.problems.grid.model.generators import at_rounds
from dualcast.problems.grid.model.system import PowerSystem

SINGULAR = 1e-14  # a pivot, as a share of the largest susceptance
MODELS_KEPT = 8


class DcModel:
    """The network with some branches tripped.

    Its *limits* have the form a · injections + c ≤ 0, and are numbered. 2k and 2k + 1 are branch
    k's `Ratings`, forwards and backwards. 2 · branches + i is the balance of island i, an equality.
    """

    def __init__(self, network: Network, tripped: Outage = ()) -> None:
        from scipy import sparse  # slow to import, and most grids have no network
        from scipy.sparse.linalg import splu

        self.network, self.ratings = network, Ratings(network)
        size, self._branches = len(network.buses), len(network.starts)
        self.closed = closed = network.closed(tripped)
        rows = np.tile(np.flatnonzero(closed), 2)
        buses = np.concatenate((network.starts[closed], network.ends[closed]))
        signs = np.repeat([1.0, -1.0], closed.sum())
        incidence = sparse.csr_array((signs, (rows, buses)), shape=(self._branches, size))
        self.islands = network.islands(tripped)
        order = np.array([*network.references, *network.unit_buses, *range(size)], dtype=np.int64)
        self.references: Ints = order[np.unique(self.islands[order], return_index=True)[1]]
        self._free = np.setdiff1d(np.arange(size), self.references)
        self._by_angle = (sparse.diags_array(network.susceptances) @ incidence)[:, self._free]
        try:
            self._factors = splu((incidence[:, self._free].T @ self._by_angle).tocsc())
            pivot = np.abs(self._factors.U.diagonal()).min(initial=np.inf)
        except RuntimeError:
            pivot = 0.0
        if pivot <= SINGULAR * np.abs(network.susceptances).max():
            raise InputError(
                "no flows follow from the lines' reactances: some cancel, or are out of all range. "
                "Check the negative and the extreme ones."
            )
        shifts = network.shifts * closed
        self._circulating = shifts - self._driven((incidence.T @ shifts)[None])[0]

    def flows(self, injections: Floats) -> Floats:
        """MW (T, branches) from each branch's first bus, of injections (T, buses)."""
        flows: Floats = self._driven(injections) + self._circulating
        return flows

    def flows_of(self, branches: Ints, injections: Floats) -> Floats:
        """The same, of a few branches."""
        flows: Floats = injections @ self._shift_factors(branches).T + self._circulating[branches]
        return flows

    def is_balance(self, limits: Ints) -> np.ndarray:
        return limits >= 2 * self._branches

    def balances(self) -> Ints:
        """The limits of the islands with units, but for the first: the whole balance covers it."""
        last = self.islands[self.network.unit_buses].max()
        return 2 * self._branches + np.arange(1, last + 1, dtype=np.int64)

    def limits(self, limits: Ints, slack: Floats) -> tuple[Floats, Floats]:
        """a (K, buses) and c (K,), where an imbalance is spread over the buses as `slack` is."""
        of_lines = ~self.is_balance(limits)
        branches, signs = limits[of_lines] // 2, 1 - 2 * (limits[of_lines] % 2)
        a, c = np.zeros((len(limits), len(self.islands))), np.zeros(len(limits))
        a[of_lines] = signs[:, None] * self._shift_factors(branches)
        c[of_lines] = signs * self._circulating[branches]
        a[~of_lines] = -self.members(limits[~of_lines])
        return a - (a @ slack)[:, None], c - self.bounds(limits)

    def members(self, balances: Ints) -> Floats:
        """(balances, buses): 1 for the buses of each one's island."""
        marks: Floats = 1.0 * (self.islands == balances[:, None] - 2 * self._branches)
        return marks

    def bounds(self, limits: Ints) -> Floats:
        """The MW that each allows; 0 for a balance."""
        return np.append(self.ratings.bounds, 0.0)[np.minimum(limits, 2 * self._branches)]

    def by_imbalance(self, limits: Ints, slack: Floats) -> Floats:
        """What each limit gains if `slack` covers a MW of shortfall, and not the reference bus."""
        by_island = -np.bincount(self.islands, slack)
        every: Floats = np.append(both_ways(self._driven(slack[None])), by_island)
        return every[limits]

    def _shift_factors(self, branches: Ints) -> Floats:
        factors = np.zeros((len(branches), len(self.islands)))
        if len(branches) and len(self._free):
            factors[:, self._free] = self._factors.solve(self._by_angle[branches].toarray().T).T
        return factors

    def _driven(self, injections: Floats) -> Floats:
        angles = self._factors.solve(np.asfortranarray(injections[:, self._free].T))
        driven: Floats = (self._by_angle @ angles).T
        return driven


class WiredGrid:
    def __init__(self, grid: PowerSystem) -> None:
        assert grid.network
        self.grid, self.network, self.outages = grid, grid.network, grid.outages
        self.ratings = Ratings(grid.network)
        self.model = lru_cache(MODELS_KEPT)(partial(DcModel, grid.network))
        # Line limits are stated as if all units shared any imbalance. That keeps them apart from
        # the balance, whose price is then the units' mean.
        ranges = grid.fleet.upper - grid.fleet.lower
        spread = ranges if ranges.any() else np.ones(len(ranges))
        self.slack = self.at_buses(spread[None] / spread.sum())[0]

    def model_at(self, t: int) -> DcModel:
        return self.model(self.outages.at(t))

    def at_buses(self, outputs: Floats) -> Floats:
        """(T, buses), of the units' outputs (T, units)."""
        sums = np.zeros((len(self.network.buses), len(outputs)))
        np.add.at(sums, self.network.unit_buses, outputs.T)
        return sums.T

    def demands(self, rounds: Ints) -> Floats:
        """MW (T, buses)"""
        levels = at_rounds(self.network.levels, rounds, self.grid.rounds_per_step)
        return levels @ self.network.patterns
