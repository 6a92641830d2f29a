"""A grid's optima in hindsight."""

import numpy as np

from dualcast.core.analysis.stream import Live
from dualcast.core.analysis.terms import Optima, Undefined
from dualcast.core.arrays import Floats
from dualcast.problems.grid.lines.model import WiredGrid
from dualcast.problems.grid.model.system import PowerSystem
from dualcast.problems.grid.optimum.congested import CongestedMarket, Spans
from dualcast.problems.grid.optimum.fixed import best_fixed_dispatch
from dualcast.problems.grid.optimum.market import Market, Stretch

NO_PRICE = 1e-6  # of the highest price; the solver leaves less than this on a slack limit


def dynamic(problem: PowerSystem, live: Live, shares: Floats) -> Optima:
    """Multipliers are the price, in $/MWh, and the CO₂ price, in $/t. The path is in MW.

    With lines, the details are the `limits` that ever bind, as `DcModel` numbers them, and their
    `prices` (T, limits).
    """
    market = Market(problem, live, shares)
    congested = CongestedMarket(market, WiredGrid(problem)) if problem.settings.lines else None
    spans, shown = congested and Spans(congested), 1 if problem.co2_cap is None else 2
    losses, multipliers = np.empty(len(live)), np.zeros((len(live), shown))
    units, firsts = np.unique(market.owners, return_index=True)
    nodes = np.searchsorted(problem.offsets, units, side="right") - 1
    node_firsts = np.unique(nodes, return_index=True)[1]
    path, latest = 0.0, np.full((1, len(units)), np.nan)
    solved: Stretch | None = None
    binding: dict[int, Floats] = {}  # the prices (T,) of each limit that has had one
    for stretch in market.stretches():
        # A constant load poses one problem over and over.
        steady = not spans and _is_steady(stretch)
        rows = slice(1 if steady else None)
        if not (steady and solved and _is_repeat(stretch, solved)):
            cap = None if stretch.cap is None else stretch.cap[rows]
            fills, prices = (
                spans.solve(stretch)
                if spans
                else market.solve(stretch.offers, stretch.demand[rows], cap)
            )
            cost = stretch.offers.cost(fills)
            outputs = np.where(
                stretch.present[units], np.add.reduceat(fills, firsts, axis=1), np.nan
            )
            moves = np.diff(outputs, axis=0, prepend=latest)
            path += np.nansum(np.sqrt(np.add.reduceat(moves * moves, node_firsts, axis=1)))
            latest, solved = outputs[-1:], stretch if steady else None
        losses[stretch.rounds - 1] = stretch.base_cost + cost
        multipliers[stretch.rounds - 1] = prices[:, :shown]
        sizes = np.nan_to_num(np.abs(prices))
        priced = (sizes > NO_PRICE * sizes.max(axis=1, keepdims=True))[:, shown:]
        for k in np.flatnonzero(priced.any(axis=0)).tolist():
            if k not in binding:
                binding[k] = np.zeros(len(live))
            binding[k][stretch.rounds - 1] = np.where(priced[:, k], prices[:, shown + k], 0.0)
    if not congested:
        return Optima(losses, multipliers, float(path))
    ever, by_limit = sorted(binding), np.empty((len(binding), len(live)))
    for row, k in enumerate(ever):
        by_limit[row] = binding.pop(k)  # so that they are never in memory twice
    details = {"limits": congested.limits[ever], "prices": by_limit.T}
    return Optima(losses, multipliers, float(path), details)


def static(problem: PowerSystem, live: Live, shares: Floats) -> float:
    """The total loss of the best one decision that is feasible in every round."""
    market = Market(problem, live, shares)
    total = best_fixed_dispatch(market)
    if not problem.settings.lines:
        return total
    assert problem.network
    moving: list[Floats] = [problem.network.levels, problem.availability, shares]
    trips = any(1 < t <= len(live) for t in problem.outages.firsts)
    changes = trips or problem.settings.fuel_drift or market.members_change()
    if changes or any(np.ptp(each, axis=0).any() for each in moving):
        raise Undefined("with line limits, it is computed only for a grid that never changes")
    if np.isnan(loss := dynamic(problem, live[:1], shares[:1]).losses[0]):
        raise Undefined("no dispatch keeps within the line limits")
    return float(len(live) * loss)


def _is_steady(stretch: Stretch) -> bool:
    limits = [stretch.demand] if stretch.cap is None else [stretch.demand, stretch.cap]
    return all(len(array) == 1 for array in stretch.offers) and not np.ptp(limits, axis=1).any()


def _is_repeat(stretch: Stretch, earlier: Stretch) -> bool:
    pairs = zip(stretch.offers, earlier.offers, strict=True)
    return (
        stretch.demand[0] == earlier.demand[0]
        and (stretch.cap is None or earlier.cap is None or stretch.cap[0] == earlier.cap[0])
        and all(np.array_equal(*pair) for pair in [*pairs, (stretch.present, earlier.present)])
    )
