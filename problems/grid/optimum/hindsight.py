"""A grid's optima in hindsight: each round's, and the best dispatch that never changes.

In that one, firm units hold their MW, and wind and solar their share.
Its unknowns are the parts, from 0 to 1, to which the segments are filled.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse

from dualcast.core.analysis.stream import Live
from dualcast.core.analysis.terms import Optima, Undefined
from dualcast.core.arrays import Floats
from dualcast.problems.grid.flow.models import require_solver
from dualcast.problems.grid.lines.model import WiredGrid
from dualcast.problems.grid.model.feasible import TOLERANCE
from dualcast.problems.grid.model.system import PowerSystem
from dualcast.problems.grid.optimum.congested import CongestedMarket, Spans
from dualcast.problems.grid.optimum.market import Market, Stretch
from dualcast.problems.grid.optimum.merit import Offers
from dualcast.problems.grid.optimum.solver import minimise

NO_PRICE = 1e-6  # of the highest price; the solver leaves less than this on a slack limit
NONE_FEASIBLE = "no fixed dispatch meets the load in every round"
NONE_UNDER_CAP = "no fixed dispatch meets the load and the cap in every round"
RANK = 1e-10  # singular values below this share of the largest are rounding
STRAIGHT = 1e-14  # and so is a bend below this share


def wired_market(market: Market, wired: WiredGrid, blind: bool = False) -> CongestedMarket:
    if not wired.grid.settings.is_ac:
        return CongestedMarket(market, wired)
    require_solver()
    from dualcast.problems.grid.optimum.lossy import LossyMarket

    return LossyMarket(market, wired, blind)


def dynamic(problem: PowerSystem, live: Live, shares: Floats) -> Optima:
    """Multipliers are the price, in $/MWh, and the CO₂ price, in $/t. The path is in MW.

    With lines, the details are the `limits` that ever bind, as `DcModel` numbers them, and their
    `prices` (T, limits). With AC they are also the `bus_prices` of the `priced_rounds`, between
    which those move in straight lines, and the cost (T,) of the `blind` dispatch of `LossyMarket`.
    """
    optima = _dynamic(problem, live, shares)
    if problem.settings.is_ac:
        with suppress(Undefined):
            optima.details["blind"] = _dynamic(problem, live, shares, blind=True).losses
        if (np.isnan(optima.losses) & ~np.isnan(optima.details.get("blind", np.nan))).any():
            raise Undefined("the search for the dispatch with losses met flows with no solution")
    return optima


def _dynamic(problem: PowerSystem, live: Live, shares: Floats, blind: bool = False) -> Optima:
    market, congested, at_buses = Market(problem, live, shares), None, []
    if problem.settings.lines or problem.settings.is_ac:
        congested = wired_market(market, WiredGrid(problem), blind)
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
            if spans:
                fills, prices, by_bus = spans.solve(stretch)
                at_buses.append(_corners(np.column_stack((stretch.rounds, np.nan_to_num(by_bus)))))
            else:
                fills, prices = market.solve(stretch.offers, stretch.demand[rows], cap)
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
    if congested.priced_buses:
        corners = np.vstack(at_buses)
        details |= {"priced_rounds": corners[:, 0], "bus_prices": corners[:, 1:]}
    return Optima(losses, multipliers, float(path), details)


def static(problem: PowerSystem, live: Live, shares: Floats) -> float:
    """The total loss of the best one decision that is feasible in every round."""
    market = Market(problem, live, shares)
    total = best_fixed_dispatch(market)
    if not (problem.settings.lines or problem.settings.is_ac):
        return total
    assert problem.network
    what = "line limits" if problem.settings.lines else "losses"
    moving: list[Floats] = [problem.network.levels, problem.availability, shares]
    trips = any(1 < t <= len(live) for t in problem.outages.firsts)
    changes = trips or problem.settings.fuel_drift or market.members_change()
    if changes or any(np.ptp(each, axis=0).any() for each in moving):
        raise Undefined(f"with {what}, it is computed only for a grid that never changes")
    if np.isnan(loss := _dynamic(problem, live[:1], shares[:1]).losses[0]):
        raise Undefined(f"with {what}, no dispatch is feasible")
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


def best_fixed_dispatch(market: Market) -> float:
    size = len(market.widths)
    base, linear, quadratic = 0.0, np.zeros(size), np.zeros(size)
    balance, caps = np.empty((0, size + 1)), np.empty((0, size + 1))  # coefficients, then limit
    for stretch in market.stretches():
        widths, slopes, curvatures = stretch.offers
        count = len(stretch.rounds)
        base += stretch.base_cost.sum()
        linear += count * (slopes * widths).mean(axis=0)
        quadratic += count * (curvatures * widths * widths).mean(axis=0)
        if len(widths) == 1 and np.ptp(stretch.demand) > market.slack:
            # A node that drops out in mid-round takes its part of the load with it.
            why = "the load changes" if np.ptp(stretch.parts) < TOLERANCE else "nodes were down"
            raise Undefined(f"{why}, so {NONE_FEASIBLE}")
        balance = _independent(np.vstack([balance, _rows(widths, stretch.demand)]), market.slack)
        if stretch.cap is not None:
            rows = _rows(widths * market.rates, stretch.cap)
            caps = _distinct(np.vstack([caps, _corners(rows)]))

    if len(balance) == 1 and len(caps) <= 1 and not market.grid.variable.size:
        return float(base + _by_merit_order(market, linear, quadratic, balance[0], caps))
    varying = market.owners[np.isin(market.owners, market.grid.variable)]
    if len(set(varying)) < len(varying):
        raise Undefined("it is not computed for wind or solar units whose cost has several pieces")
    return float(base + _by_solver(linear, quadratic, balance, caps))


def _rows(coefficients: Floats, limits: Floats) -> Floats:
    """One row for each round, or one for all if they have the same coefficients."""
    return np.column_stack([coefficients, limits if len(coefficients) > 1 else limits.min()])


def _independent(rows: Floats, slack: float) -> Floats:
    """The same equations in the fewest rows, or Undefined if they contradict one another."""
    if (rows == rows[0]).all():
        return rows[:1]
    left, sizes, _ = np.linalg.svd(rows[:, :-1], full_matrices=False)
    basis = left[:, sizes > RANK * sizes[0]]
    fewer: Floats = basis.T @ rows
    if np.abs(basis @ fewer[:, -1] - rows[:, -1]).max() > slack:
        raise Undefined(NONE_FEASIBLE)
    return fewer


def _corners(rows: Floats) -> Floats:
    """Without those that lie midway between their neighbours, which imply them."""
    kept = np.ones(len(rows), dtype=np.bool_)
    kept[1:-1] = (np.abs(np.diff(rows, 2, axis=0)) > STRAIGHT * np.abs(rows).max(axis=0)).any(
        axis=1
    )
    return rows[kept]


def _distinct(rows: Floats) -> Floats:
    return np.array(list({row.tobytes(): row for row in rows}.values()))


def _by_merit_order(
    market: Market, linear: Floats, quadratic: Floats, balance: Floats, caps: Floats
) -> float:
    """With one equation and no weather, its row is a multiple of the live segments' widths."""
    present = np.abs(balance[:-1]) > RANK * np.abs(balance[:-1]).max()
    widths = np.where(present, market.widths, 0.0)
    divisor = np.where(present, widths, 1.0)
    offers = Offers(widths[None], (linear / divisor)[None], (quadratic / divisor**2)[None])
    demand = balance[-1:] * (widths.sum() / balance[:-1].sum() if present.any() else 1.0)
    fills, _ = market.solve(offers, demand, caps[:, -1] if len(caps) else None)
    if np.isnan(fills).any():
        raise Undefined(NONE_UNDER_CAP if len(caps) else NONE_FEASIBLE)
    return float(offers.cost(fills)[0])


def _by_solver(linear: Floats, quadratic: Floats, balance: Floats, caps: Floats) -> float:
    size = len(linear)
    scale = float(np.abs(linear).sum() + quadratic.sum()) / size or 1.0
    rows = np.vstack([balance, caps])
    rows /= np.maximum(np.abs(rows[:, :-1]).max(axis=1, keepdims=True), 1e-6)
    identity = sparse.eye_array(size, format="csc")
    solution = minimise(
        sparse.diags_array(2 * quadratic / scale, format="csc"),
        linear / scale,
        sparse.vstack([sparse.csc_array(rows[:, :-1]), identity, -identity], format="csc"),
        np.concatenate([rows[:, -1], np.ones(size), np.zeros(size)]),
        len(balance),
    )
    if not solution:
        raise Undefined(NONE_UNDER_CAP if len(caps) else NONE_FEASIBLE)
    return float((linear + quadratic * solution[0]) @ solution[0])
