"""A grid's rounds as problems of dispatch among the nodes that were live."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dualcast.core.analysis.stream import Live
from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.problems.grid.model.feasible import TOLERANCE
from dualcast.problems.grid.model.generators import at_rounds
from dualcast.problems.grid.model.system import PowerSystem
from dualcast.problems.grid.optimum.merit import Offers, clear, clear_under_cap

CHUNK, MOST_ROUNDS = 1 << 16, 4096  # numbers and rounds in one array


@dataclass(frozen=True)
class Stretch:
    """Rounds with the same members. Demand, cap and offers lie above the units' minimums."""

    rounds: Ints
    present: Bools  # (units,)
    parts: Floats  # of the load that they hold: 1, unless a node with a share died in the round
    offers: Offers
    base_cost: Floats
    demand: Floats
    cap: Floats | None


class Market:
    def __init__(self, grid: PowerSystem, live: Live, shares: Floats) -> None:
        self.grid, self._live, self._shares = grid, live, shares
        self._prices = grid.fuel_prices()
        self.slack = TOLERANCE * float(grid.capacities.sum())
        # Segments with no width are dropped; one is kept so that no array is empty.
        self._kept = np.union1d(np.flatnonzero(grid.fleet.widths), [0])
        self.owners: Ints = self._kept // grid.fleet.widths.shape[1]
        self.rates: Floats = grid.fleet.rates.ravel()[self._kept]
        self.widths: Floats = grid.fleet.widths.ravel()[self._kept]

    def stretches(self) -> Iterator[Stretch]:
        for rounds in self._chunks():
            members = self._live[rounds[0] - 1]
            parts = self._shares[rounds - 1] * self.grid.weights[members].sum()
            yield self.stretch(rounds, members, parts)

    def members_change(self) -> bool:
        return any((self._live[int(each[0]) - 1] != self._live[0]).any() for each in self._chunks())

    def stretch(self, rounds: Ints, members: Bools, parts: Floats) -> Stretch:
        grid, fleet = self.grid, self.grid.fleet
        present = np.repeat(members, np.diff(grid.offsets))
        factors = self._prices.over(rounds) if self._prices else np.ones((1, len(present)))
        widths = grid.widths_at(rounds).reshape(-1, fleet.widths.size)[:, self._kept]
        offers = Offers(
            widths * present[self.owners],
            fleet.slopes.ravel()[self._kept] * factors[:, self.owners],
            fleet.curvatures.ravel()[self._kept] * factors[:, self.owners],
        )
        load = at_rounds(grid.load, rounds, grid.rounds_per_step)
        served = np.ones(len(rounds)) if grid.settings.has_meter else parts
        return Stretch(
            rounds,
            present,
            served,
            offers,
            base_cost=np.broadcast_to(factors @ (fleet.cost * present), rounds.shape),
            demand=served * load - fleet.lower @ present,
            cap=None if grid.co2_cap is None else parts * grid.co2_cap - fleet.co2 @ present,
        )

    def solve(self, offers: Offers, demand: Floats, cap: Floats | None) -> tuple[Floats, Floats]:
        """The fills and the multipliers (rounds, m); NaN in a round that cannot be met."""
        if cap is None:
            fills, *prices = clear(offers, demand)
        else:
            fills, *prices = clear_under_cap(offers, demand, self.rates, cap, self.slack)
        multipliers = np.transpose(prices)
        unmet = (demand < -self.slack) | (demand > offers.widths.sum(axis=1) + self.slack)
        fills[unmet] = multipliers[unmet] = np.nan
        return fills, multipliers

    def _chunks(self) -> Iterator[Ints]:
        size = min(max(8, CHUNK // self.grid.fleet.widths.size), MOST_ROUNDS)
        first = 0
        while first < len(self._live):
            rows = self._live[first : first + size]
            changed = (rows != rows[0]).any(axis=1)
            last = first + int(changed.argmax() if changed.any() else len(rows))
            yield np.arange(first + 1, last + 1)
            first = last
