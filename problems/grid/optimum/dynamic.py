"""A grid's optima in hindsight."""

import numpy as np

from dualcast.core.analysis.optima import Optima
from dualcast.core.arrays import Bools, Floats
from dualcast.problems.grid.optimum.fixed import best_fixed_dispatch
from dualcast.problems.grid.optimum.market import Market, Stretch
from dualcast.problems.grid.system import PowerSystem


def dynamic(problem: PowerSystem, live: Bools, shares: Floats) -> Optima:
    """Multipliers are the price, in $/MWh, and the CO₂ price, in $/t. The path is in MW."""
    market = Market(problem, live, shares)
    losses = np.empty(len(live))
    multipliers = np.empty((len(live), 1 if problem.co2_cap is None else 2))
    units, firsts = np.unique(market.owners, return_index=True)
    nodes = np.searchsorted(problem.offsets, units, side="right") - 1
    node_firsts = np.unique(nodes, return_index=True)[1]
    path, latest = 0.0, np.full((1, len(units)), np.nan)
    solved: Stretch | None = None
    for stretch in market.stretches():
        # A constant load poses one problem over and over.
        steady = _is_steady(stretch)
        rows = slice(1 if steady else None)
        if not (steady and solved and _is_repeat(stretch, solved)):
            cap = None if stretch.cap is None else stretch.cap[rows]
            fills, prices = market.solve(stretch.offers, stretch.demand[rows], cap)
            cost = stretch.offers.cost(fills)
            outputs = np.where(
                stretch.present[units], np.add.reduceat(fills, firsts, axis=1), np.nan
            )
            moves = np.diff(outputs, axis=0, prepend=latest)
            path += np.nansum(np.sqrt(np.add.reduceat(moves * moves, node_firsts, axis=1)))
            latest, solved = outputs[-1:], stretch if steady else None
        losses[stretch.rounds - 1] = stretch.base_cost + cost
        multipliers[stretch.rounds - 1] = prices
    return Optima(losses, multipliers, float(path))


def static(problem: PowerSystem, live: Bools, shares: Floats) -> float:
    """The total loss of the best one decision that is feasible in every round."""
    return best_fixed_dispatch(Market(problem, live, shares))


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
