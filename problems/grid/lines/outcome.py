"""What a run did on the network: its flows, and the prices at the buses."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from dualcast.core.analysis.history import History
from dualcast.core.arrays import Floats, Ints
from dualcast.problems.grid.lines.model import DcModel
from dualcast.problems.grid.lines.wired import WiredGrid
from dualcast.problems.grid.system import BALANCE

CHUNK = 1 << 20  # numbers in one array
NONE = np.empty(0, dtype=np.int64)


class LineOutcome:
    def __init__(self, wired: WiredGrid, run: History) -> None:
        self.wired, self.run = wired, run

    def flows(self, first: int = 0) -> Iterator[tuple[slice, Floats]]:
        """Some rows at a time, from row `first` on. The reference bus takes up any imbalance."""
        for rows, model in self._chunks(first):
            yield rows, model.flows(self._injections(rows))

    def all_flows(self) -> Floats:
        flows = np.empty((self.run.rounds, len(self.wired.network.starts)))
        for rows, part in self.flows():
            flows[rows] = part
        return flows

    def overload(self) -> float:
        """The worst line's flow above its rating, as a share of it; the second half's mean."""
        ratings = self.wired.network.ratings
        if not np.isfinite(ratings).any():
            return 0.0
        late = self.flows(self.run.second_half.start)
        worst = np.concatenate([(np.abs(flows) / ratings).max(axis=1) for _, flows in late])
        return float(np.maximum(worst - 1, 0).mean())

    def bus_prices(self) -> Floats:
        run, watched = self.run, self.wired.grid.watched
        price = np.nansum(run.duals[..., BALANCE], axis=1) / np.maximum(run.live.sum(axis=1), 1)
        return self._at_buses(price, watched["limits"] if watched else NONE, run.pooled_duals)

    def optimal_bus_prices(self) -> Floats | None:
        multipliers = self.run.optimal_multipliers
        if multipliers is None:
            return None
        return self._at_buses(multipliers[:, BALANCE], *self._optimal_prices)

    def worth(self) -> Floats:
        """(T,): what the lines' excess over their ratings is worth at the optimum's prices."""
        (limits, prices), worth = self._optimal_prices, np.zeros(self.run.rounds)
        for rows, model in self._chunks() if len(limits) else ():
            a, c = model.limits(limits, self.wired.slack)
            worth[rows] = (prices[rows] * (self._injections(rows) @ a.T + c)).sum(axis=1)
        return worth

    @property
    def _optimal_prices(self) -> tuple[Ints, Floats]:
        details = self.run.optimal_details
        return details.get("limits", NONE), details.get("prices", np.empty((self.run.rounds, 0)))

    @cached_property
    def _outputs(self) -> Floats:
        return np.nan_to_num(np.hstack(self.run.reached), copy=False)

    def _injections(self, rows: slice) -> Floats:
        rounds = np.arange(rows.start, rows.stop) + 1
        return self.wired.at_buses(self._outputs[rows]) - self.wired.demands(rounds)

    def _at_buses(self, price: Floats, limits: Ints, prices: Floats) -> Floats:
        """NaN at a bus that no unit can reach."""
        network = self.wired.network
        at_buses = np.empty((self.run.rounds, len(network.buses)))
        for rows, model in self._chunks():
            congestion = prices[rows] @ model.limits(limits, self.wired.slack)[0]
            served = np.isin(model.islands, model.islands[network.unit_buses])
            at_buses[rows] = np.where(served, price[rows, None] - congestion, np.nan)
        return at_buses

    def _chunks(self, first: int = 0) -> Iterator[tuple[slice, DcModel]]:
        wired, end = self.wired, self.run.rounds
        size = max(1, CHUNK // (len(wired.network.starts) + len(wired.network.buses)))
        trips = (t - 1 for t in wired.outages.firsts if first < t - 1 < end)
        for start, stop in pairwise(sorted({*range(first, end, size), *trips, end})):
            yield slice(start, stop), wired.model_at(start + 1)
