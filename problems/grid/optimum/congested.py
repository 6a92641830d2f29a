"""Dispatch within the line limits, by Clarabel: of one round, and of many from few solutions.

Few limits bind, so each enters the problem only once a solution has broken it.

Within a step of the load, the optimum moves in a straight line until another limit binds. So a
blend of two solutions is taken wherever its prices prove it optimal.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.problems.grid.lines.model import DcModel, WiredGrid
from dualcast.problems.grid.lines.network import both_ways
from dualcast.problems.grid.optimum.market import Market, Stretch
from dualcast.problems.grid.optimum.solver import minimise

BROKEN = 1e-8  # of a rating
MOST_ADDED = 40  # limits in one pass; the worst often relieve the others
TOLERANCE = 1e-10
OVERLOAD_PRICE = 1e3  # times the dearest offer, so that cost hardly counts beside an overload
GAP = 1e-8  # of the cost

Solved = tuple[Floats, Floats, Floats] | None  # fills, prices and `Cleared.bus_prices`


class Posed(NamedTuple):
    """One round of a `Stretch`."""

    model: DcModel
    widths: Floats
    slopes: Floats
    curvatures: Floats
    injections: Floats  # (buses,), with every unit at its minimum
    demand: float
    cap: float | None
    present: Bools  # (units,)
    t: int

    def equals(self, other: "Posed") -> bool:
        """But for the round's number."""
        return all(np.all(a == b) for a, b in zip(self[:-1], other[:-1], strict=True))


class Cleared(NamedTuple):
    fills: Floats
    prices: Floats  # of the balance and the cap, then of the limits known at the time
    loadings: Floats  # (2 · branches,), of each limit
    bus_prices: Floats = np.empty(0)  # where they do not follow from the others


class CongestedMarket:
    priced_buses = 0  # the length of `Cleared.bus_prices`

    def __init__(self, market: Market, wired: WiredGrid) -> None:
        self.market, self.wired = market, wired
        self.shown = 1 if market.grid.co2_cap is None else 2
        self.limits: Ints = wired.model_at(1).balances()  # grows
        self._buses = wired.network.unit_buses[market.owners]
        self._rows: tuple[DcModel, Floats, Floats] | None = None

    def pose(self, stretch: Stretch, row: int) -> Posed:
        wired, rounds = self.wired, stretch.rounds[row : row + 1]
        least = wired.at_buses((wired.grid.fleet.lower * stretch.present)[None])[0]
        widths, slopes, curvatures = (each[min(row, len(each) - 1)] for each in stretch.offers)
        return Posed(
            wired.model_at(int(rounds[0])),
            widths,
            slopes,
            curvatures,
            least - stretch.parts[row] * wired.demands(rounds)[0],
            float(stretch.demand[row]),
            None if stretch.cap is None else float(stretch.cap[row]),
            stretch.present,
            int(rounds[0]),
        )

    def solve(self, posed: Posed, elastic: bool = False) -> Cleared | None:
        """None if no dispatch is feasible. With `elastic`, lines may be overloaded at a price."""
        while solution := self._clear(posed, self.limits, *self._constraints(posed), elastic):
            injections = posed.injections + np.bincount(
                self._buses, solution[0], len(posed.injections)
            )
            carried = both_ways(posed.model.flows(injections[None])[0])
            if not self._add_broken(loadings := self.wired.ratings.shares(carried).ravel()):
                return Cleared(*solution, loadings)
        return None

    def is_optimal(self, posed: Posed, fills: Floats, prices: Floats) -> bool:
        """Whether the prices prove that of a feasible dispatch."""
        rows, constants = (part[: len(prices)] for part in self._constraints(posed))
        slopes, curvatures = posed.slopes + prices @ rows, posed.curvatures
        best = np.clip(-slopes / np.maximum(2 * curvatures, 1e-200), 0, posed.widths)
        regret = (slopes + curvatures * (fills + best)) * (fills - best)
        cost = np.abs((posed.slopes + posed.curvatures * fills) * fills).sum()
        return bool(regret.sum() - prices @ (rows @ fills + constants) <= GAP * cost)

    def _add_broken(self, loadings: Floats) -> bool:
        """Whether any limit is broken that was not known."""
        over = np.flatnonzero(loadings > 1 + BROKEN)
        broken = over[np.argsort(-loadings[over], kind="stable")]
        new = broken[~np.isin(broken, self.limits)]
        self.limits = np.concatenate((self.limits, new[:MOST_ADDED]))
        return bool(len(new))

    def _constraints(self, posed: Posed) -> tuple[Floats, Floats]:
        """rows @ fills + constants, in the order of the prices."""
        if (
            not self._rows
            or self._rows[0] is not posed.model
            or len(self._rows[2]) < len(self.limits)
        ):
            self._rows = posed.model, *posed.model.limits(self.limits, self.wired.slack)
        _, a, c = self._rows
        shares = np.array([-np.ones(len(self._buses)), self.market.rates])
        rows = np.vstack((shares[: self.shown], a[:, self._buses]))
        shown = [posed.demand, -(posed.cap or 0)][: self.shown]
        return rows, np.concatenate((shown, a @ posed.injections + c))

    def _clear(
        self,
        posed: Posed,
        limits: Ints,
        rows: Floats,
        constants: Floats,
        elastic: bool,
        bend: tuple[Floats, Floats] | None = None,
    ) -> tuple[Floats, Floats] | None:
        """The unknowns are the parts, from 0 to 1, to which the segments are filled.

        `bend` adds a cost with this Hessian, which is least at these fills.
        """
        on = np.flatnonzero(posed.widths > 0)
        widths = posed.widths[on]
        power = float(widths.mean()) if len(on) else 1.0
        linear, square = posed.slopes[on] * widths, 2 * posed.curvatures[on] * widths**2
        money = float(np.abs(linear).sum() + square.sum()) / max(len(on), 1) or 1.0
        equal = np.concatenate(([True, False][: self.shown], posed.model.is_balance(limits)))
        order = np.argsort(~equal, kind="stable")
        soft = np.flatnonzero(~equal[order] & elastic)
        size, dearest = len(on) + len(soft), np.abs(linear / widths).max(initial=0) + money / power
        # Below the coupled rows come the parts' upper bounds, and every unknown's lower.
        coupled, every = rows[order][:, on] * widths / power, np.arange(size)
        (down, across), top = coupled.nonzero(), len(order)
        entries = [
            (coupled[down, across], down, across),
            (-np.ones(len(soft)), soft, every[len(on) :]),
            (np.ones(len(on)), top + every[: len(on)], every[: len(on)]),
            (-np.ones(size), top + len(on) + every, every),
        ]
        squares = [(square / money, every[: len(on)], every[: len(on)])]
        if bend:
            linear = linear - (bend[0] @ bend[1])[on] * widths
            among = np.triu(bend[0][np.ix_(on, on)]) * np.outer(widths, widths) / money
            down, across = among.nonzero()
            squares.append((among[down, across], down, across))
        solution = minimise(
            _matrix(squares, (size, size)),
            np.append(linear, np.full(len(soft), OVERLOAD_PRICE * dearest * power)) / money,
            _matrix(entries, (top + len(on) + size, size)),
            np.concatenate((-constants[order] / power, np.ones(len(on)), np.zeros(size))),
            int(equal.sum()),
            TOLERANCE,
        )
        if not solution:
            return None
        fills, prices = np.zeros(len(posed.widths)), np.empty(len(order))
        fills[on] = np.clip(solution[0][: len(on)], 0, 1) * widths
        prices[order] = solution[1][: len(order)] * money / power
        return fills, prices


def _matrix(
    parts: list[tuple[Floats, Ints, Ints]], shape: tuple[int, int]
) -> "sparse.csc_array[np.float64]":
    """From values with their rows and columns. It is many times quicker than stacking blocks."""
    values, rows, columns = (np.concatenate(each) for each in zip(*parts, strict=True))
    return sparse.csc_array((values, (rows, columns)), shape)


class Spans:
    def __init__(self, market: CongestedMarket) -> None:
        self._market = market
        self._last: tuple[Posed, Solved] | None = None

    def solve(self, stretch: Stretch) -> tuple[Floats, Floats, Floats]:
        """Those of `Solved` for each round; NaN in one that cannot be met."""
        grid, rounds = self._market.market.grid, stretch.rounds
        solved: list[Solved] = [None] * len(rounds)
        begins = ((rounds - 1) % grid.rounds_per_step == 0) | np.isin(rounds, grid.outages.firsts)
        for first, end in pairwise(sorted({0, *np.flatnonzero(begins).tolist(), len(rounds)})):
            for row in (first, end - 1):
                solved[row] = self._exactly(self._market.pose(stretch, row))
            self._between(stretch, solved, first, end - 1)
        fills = np.full((len(rounds), stretch.offers.widths.shape[1]), np.nan)
        prices = np.full((len(rounds), self._width), np.nan)
        at_buses = np.full((len(rounds), self._market.priced_buses), np.nan)
        for row, each in enumerate(solved):
            if each:
                fills[row], prices[row], at_buses[row] = each[0], self._padded(each[1]), each[2]
        return fills, prices, at_buses

    @property
    def _width(self) -> int:
        return self._market.shown + len(self._market.limits)

    def _padded(self, prices: Floats) -> Floats:
        return np.append(prices, np.zeros(self._width - len(prices)))

    def _exactly(self, posed: Posed) -> Solved:
        """A constant load poses one problem over and over."""
        if not (self._last and posed.equals(self._last[0])):
            cleared = self._market.solve(posed)
            self._last = posed, cleared and (cleared.fills, cleared.prices, cleared.bus_prices)
        return self._last[1]

    def _between(self, stretch: Stretch, solved: list[Solved], first: int, last: int) -> None:
        if last - first < 2:
            return
        middle, a, b = (first + last) // 2, solved[first], solved[last]
        posed = self._market.pose(stretch, middle)
        if a and b:
            parts = np.linspace(0, 1, last - first + 1)[:, None]
            fills = a[0] + parts * (b[0] - a[0])
            prices = self._padded(a[1]) + parts * (self._padded(b[1]) - self._padded(a[1]))
            at_buses, half = a[2] + parts * (b[2] - a[2]), middle - first
            if a is b or self._market.is_optimal(posed, fills[half], prices[half]):
                solved[first + 1 : last] = list(zip(fills, prices, at_buses, strict=True))[1:-1]
                return
        solved[middle] = self._exactly(posed)
        self._between(stretch, solved, first, middle)
        self._between(stretch, solved, middle, last)
