"""What a run did on the network: its flows, and the prices at the buses.

A large grid's flows would not fit in memory, so all is worked out some rounds at a time.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dualcast.core.analysis.history import History
from dualcast.core.analysis.stream import EVERY
from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.problems.grid.flow.base import Flows, PowerFlow
from dualcast.problems.grid.lines.model import DcModel, WiredGrid
from dualcast.problems.grid.lines.network import both_ways
from dualcast.problems.grid.model.system import BALANCE

CHUNK = 1 << 20  # numbers in one array
NONE = np.empty(0, dtype=np.int64)
LEAST_ISLAND = 0.01  # of the load; it gives a size to an island that has none

Parts = Iterator[tuple[slice, Floats]]  # some rows at a time


class Loadings(NamedTuple):
    """Flows as shares of the ratings, either way. All but `worst` have one for each branch."""

    worst: Floats  # (T,); NaN in a round whose flow has no solution
    peak: Floats  # of the second half, as are the next three
    mean: Floats
    excess: Floats  # the mean above 1
    flow: Floats  # the mean, in MW
    last: Floats


class Strays(NamedTuple):
    """In each round, the island that is furthest out of balance with the others."""

    share: Floats  # of its load
    surplus: Floats  # MW
    bus: Ints  # one of its buses


class Priced(NamedTuple):
    """Multipliers: of the balance (T,), and of limits as `DcModel` numbers them."""

    balance: Floats
    limits: Ints
    prices: Callable[[slice], Floats]  # (rows, limits), of a few rows
    at_buses: Callable[[slice], Floats] | None = None  # if they do not follow from those


class LineOutcome:
    def __init__(self, wired: WiredGrid, flow: PowerFlow, run: History) -> None:
        self.wired, self.network, self._flow, self.run = wired, wired.network, flow, run
        self.unit = "MVA" if wired.grid.settings.is_ac else "MW"  # of the ratings
        self.enforced = bool(wired.grid.settings.lines)
        self.rated: Bools = wired.ratings.rated

    def solved(self) -> Iterator[tuple[slice, Flows]]:
        return ((rows, self._solve(rows)) for rows, _ in self._chunks())

    def flows(self) -> Parts:
        """The reference bus takes up any imbalance."""
        return ((rows, flows.mw) for rows, flows in self.solved())

    def loadings_of(self, branches: Ints) -> Floats:
        """(T, branches), of a few rated ones."""
        loadings = np.empty((self.run.rounds, len(branches)))
        for rows, flows in self.solved():
            loadings[rows] = flows.loadings(branches)
        return loadings

    @cached_property
    def loadings(self) -> Loadings:
        worst, half = np.empty(self.run.rounds), self.run.second_half.start
        peak, total, excess, flow, last = np.zeros((5, len(self.rated)))
        for rows, flows in self.solved():
            shares = flows.loadings()
            worst[rows], last = shares.max(axis=1, initial=0), shares[-1].copy()
            if rows.start >= half:
                known = ~np.isnan(worst[rows])
                peak = np.maximum(peak, (shares := shares[known]).max(axis=0, initial=0))
                total += shares.sum(axis=0)
                excess += np.maximum(shares - 1, 0).sum(axis=0)
                flow += flows.mw[known].sum(axis=0)
        late = np.count_nonzero(~np.isnan(worst[half:])) or np.nan
        return Loadings(worst, peak, total / late, excess / late, flow / late, last)

    @cached_property
    def limits(self) -> Ints:
        """Of each branch's two limits, the one that its mean flow is nearer to."""
        ways = self.wired.ratings.shares(both_ways(self.loadings.flow)).argmax(axis=1)
        limits: Ints = 2 * np.arange(len(ways)) + ways
        return limits

    @cached_property
    def ratings(self) -> Floats:
        """The MW that those limits allow; NaN for none."""
        bounds = self.wired.ratings.bounds.ravel()[self.limits]
        return np.where(self.rated & np.isfinite(bounds), bounds, np.nan)

    @cached_property
    def ranked(self) -> Ints:
        """The rated branches: the most overloaded first, and then the most loaded."""
        order = np.lexsort((-self.loadings.mean.round(4), -self.loadings.excess.round(4)))
        return order[self.rated[order]]

    def overloads(self) -> Floats:
        """(T,): the worst line's flow above its rating, as a share of it."""
        if not self.rated.any():
            return np.zeros(self.run.rounds)
        return np.maximum(self.loadings.worst - 1, 0)

    def strays(self) -> Strays:
        share, surplus = np.zeros((2, self.run.rounds))
        bus = np.zeros(self.run.rounds, dtype=np.int64)
        for rows, model in self._chunks():
            if not model.islands.any():
                continue
            order = np.argsort(model.islands, kind="stable")
            firsts = np.unique(model.islands[order], return_index=True)[1]
            nets, loads = (
                np.add.reduceat(each[:, order], firsts, axis=1)
                for each in (self._solve(rows).surplus, np.abs(self._demands(rows)))
            )
            # What the whole grid lacks is its imbalance, which is told of apart.
            others = nets - nets.sum(axis=1, keepdims=True)
            crossing = np.clip(nets, np.minimum(others, 0), np.maximum(others, 0))
            sizes = np.maximum(loads, LEAST_ISLAND * loads.sum(axis=1, keepdims=True))
            shares = np.abs(crossing) / np.where(sizes > 0, sizes, np.inf)
            worst = np.arange(len(nets)), shares.argmax(axis=1)
            share[rows], surplus[rows] = shares[worst], crossing[worst]
            bus[rows] = order[firsts][worst[1]]
        return Strays(share, surplus, bus)

    @cached_property
    def nodes(self) -> Priced:
        """The live nodes' mean multipliers."""
        run, watched = self.run, self.wired.grid.watched
        up, limits = run.live.counts(), watched["limits"] if watched else NONE
        price = run.tally.price / np.where(up, up, np.nan)
        return Priced(price, limits, lambda rows: run.stream.read(rows).pooled_duals)

    @cached_property
    def optimum(self) -> Priced | None:
        multipliers, details = self.run.optimal_multipliers, self.run.optimal_details
        if multipliers is None:
            return None
        prices = details.get("prices", np.empty((self.run.rounds, 0)))
        balance, limits = multipliers[:, BALANCE], details.get("limits", NONE)

        def at_buses(rows: slice) -> Floats:
            rounds, known = np.arange(rows.start, rows.stop) + 1, details["priced_rounds"]
            found = [np.interp(rounds, known, each) for each in details["bus_prices"].T]
            return np.where(np.isnan(balance[rows, None]), np.nan, np.transpose(found))

        return Priced(
            balance, limits, prices.__getitem__, at_buses if "bus_prices" in details else None
        )

    def bus_prices(self, priced: Priced, span: slice = EVERY) -> Parts:
        """NaN at a bus that no unit can reach."""
        for rows, model in self._chunks(span):
            if priced.at_buses:
                prices = priced.at_buses(rows)
            else:
                factors = model.limits(priced.limits, self.wired.slack)[0]
                prices = priced.balance[rows, None] - priced.prices(rows) @ factors
            served = np.isin(model.islands, model.islands[self.network.unit_buses])
            yield rows, np.where(served, prices, np.nan)

    def mean_bus_prices(self, priced: Priced) -> Floats:
        """(buses,), over those rounds of the second half in which they are known."""
        total, known = np.zeros((2, len(self.network.buses)))
        for _, prices in self.bus_prices(priced, self.run.second_half):
            total += np.nansum(prices, axis=0)
            known += (~np.isnan(prices)).sum(axis=0)
        return total / np.where(known, known, np.nan)

    def late_prices(self, priced: Priced) -> Parts:
        """Those of the limits, over the second half."""
        return ((rows, priced.prices(rows)) for rows, _ in self._chunks(self.run.second_half))

    def worth(self) -> Floats:
        """(T,): what the lines' excess over their ratings is worth at the optimum's prices."""
        assert self.optimum
        (_, limits, prices, _), worth = self.optimum, np.zeros(self.run.rounds)
        for rows, flows in self.solved() if len(limits) else ():
            worth[rows] = (prices(rows) * flows.excess(limits, self.wired.slack)).sum(axis=1)
        return worth

    def gathered(self, parts: Parts, columns: Ints | slice = slice(None)) -> Floats:
        """Those columns of all the rounds."""
        whole = np.empty((0, 0))
        for rows, part in parts:
            if not rows.start:
                whole = np.empty((self.run.rounds, part[:, columns].shape[1]))
            whole[rows] = part[:, columns]
        return whole

    def _demands(self, rows: slice) -> Floats:
        return self.wired.demands(np.arange(rows.start, rows.stop) + 1)

    def _solve(self, rows: slice) -> Flows:
        block = self.run.stream.read(rows)
        return self._flow.solve(block.rounds, block.reached)

    def _chunks(self, span: slice = EVERY) -> Iterator[tuple[slice, DcModel]]:
        """None spans a trip, or the middle of the run. `span` is all of it, or its second half."""
        wired, end = self.wired, self.run.rounds
        size = max(1, CHUNK // (len(self.network.starts) + len(self.network.buses)))
        size = min(size, self.run.stream.stride)
        trips = (t - 1 for t in wired.outages.firsts if t - 1 < end)
        cuts = {*range(0, end, size), *trips, self.run.second_half.start, end}
        for start, stop in pairwise(sorted(cut for cut in cuts if cut >= (span.start or 0))):
            yield slice(start, stop), wired.model_at(start + 1)
