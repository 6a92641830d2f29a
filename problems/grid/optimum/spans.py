"""Many rounds' dispatch within the line limits, from few solutions.

Within a step of the load, the optimum moves in a straight line until another limit binds. So a
blend of two solutions is taken wherever its prices prove it optimal.
"""

from itertools import pairwise

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.problems.grid.optimum.congested import CongestedMarket, Posed
from dualcast.problems.grid.optimum.market import Stretch

GAP = 1e-8  # of the cost

Solved = tuple[Floats, Floats] | None  # fills and prices


class Spans:
    def __init__(self, market: CongestedMarket) -> None:
        self._market = market
        self._last: tuple[Posed, Solved] | None = None

    def solve(self, stretch: Stretch) -> tuple[Floats, Floats]:
        """The fills and prices of each round; NaN in one that cannot be met."""
        grid, rounds = self._market.market.grid, stretch.rounds
        solved: list[Solved] = [None] * len(rounds)
        begins = ((rounds - 1) % grid.rounds_per_step == 0) | np.isin(rounds, grid.outages.firsts)
        for first, end in pairwise(sorted({0, *np.flatnonzero(begins).tolist(), len(rounds)})):
            for row in (first, end - 1):
                solved[row] = self._exactly(self._market.pose(stretch, row))
            self._between(stretch, solved, first, end - 1)
        fills = np.full((len(rounds), stretch.offers.widths.shape[1]), np.nan)
        prices = np.full((len(rounds), self._width), np.nan)
        for row, each in enumerate(solved):
            if each:
                fills[row], prices[row] = each[0], self._padded(each[1])
        return fills, prices

    @property
    def _width(self) -> int:
        return self._market.shown + len(self._market.limits)

    def _padded(self, prices: Floats) -> Floats:
        return np.append(prices, np.zeros(self._width - len(prices)))

    def _exactly(self, posed: Posed) -> Solved:
        """A constant load poses one problem over and over."""
        if not (self._last and posed.equals(self._last[0])):
            cleared = self._market.solve(posed)
            self._last = posed, cleared and (cleared.fills, cleared.prices)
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
            blend = fills[middle - first]
            cost = np.abs((posed.slopes + posed.curvatures * blend) * blend).sum()
            if a is b or self._market.gap(posed, blend, prices[middle - first]) <= GAP * cost:
                solved[first + 1 : last] = zip(fills[1:-1], prices[1:-1], strict=True)
                return
        solved[middle] = self._exactly(posed)
        self._between(stretch, solved, first, middle)
        self._between(stretch, solved, middle, last)
