"""Dispatch that covers the losses of an AC power flow, by sequential quadratic programming.

Each step solves the flow at the last dispatch, and clears a market in which the balance and the
limits are replaced by their tangents there. The losses' curvature is that of Σ r · flow² in the
DC model; it sets only the pace, and not the answer. Voltages stay at the case's set-points.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dualcast.core.analysis.terms import Undefined
from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.problems.grid.flow.ac import AcFlow, AcFlows
from dualcast.problems.grid.lines.model import DcModel, WiredGrid
from dualcast.problems.grid.lines.network import AcData
from dualcast.problems.grid.optimum.congested import Cleared, CongestedMarket, Posed
from dualcast.problems.grid.optimum.market import Market

MOST_STEPS = 60
MOST_RETREATS = 8  # halvings of a step that led to no solution
SETTLED, EXACT = 1e-5, 3e-7  # a last step's gain, of the cost; its tangents' error, of the range
SWING = 0.5  # a step that takes back this much of the last brings more damping
LEAST_DAMPING = 0.1  # of the price, over the fleet's range
BLEND_GAP = 2e-5  # of the cost


class NoFlow(Exception):
    """The power flow has no solution there."""


class Tangents(NamedTuple):
    """Of the balance, and then of the known limits. A line has one for each of its facets."""

    slopes: Floats  # (1 + k, buses)
    values: Floats  # (1 + k,)
    places: Ints  # (k,), among the known limits


class LossyMarket(CongestedMarket):
    """If `blind`, the tangents are the DC model's. That finds where the nodes come to rest."""

    def __init__(self, market: Market, wired: WiredGrid, blind: bool = False) -> None:
        assert market.grid.co2_cap is None  # only cases have AC data, and they have no CO₂ rates
        super().__init__(market, wired)
        self._flow, self._blind = AcFlow(wired), blind
        self._enforced = bool(wired.grid.settings.lines)
        self.limits = self.limits if self._enforced else self.limits[:0]
        self.priced_buses = 0 if blind else len(wired.network.buses)
        self._last: Cleared | None = None
        self._bend = lru_cache(1)(self._curvature)

    def solve(self, posed: Posed, elastic: bool = False) -> Cleared | None:
        """None also if every way to it leads through dispatches whose flow has no solution."""
        for start in self._starts(posed):
            with suppress(NoFlow):
                return self._descend(posed, start, elastic)
        return None

    def is_optimal(self, posed: Posed, fills: Floats, prices: Floats) -> bool:
        if not (best := self.solve(posed)):
            return False
        gap = abs(_cost(posed, fills) - _cost(posed, best.fills))
        return gap <= BLEND_GAP * _size(posed, fills, 0.0)

    def _starts(self, posed: Posed) -> Iterator[Floats]:
        """The last optimum, all units alike, and the lossless optimum."""
        if self._last:
            yield np.minimum(self._last.fills, posed.widths)
        yield np.clip(posed.demand / (posed.widths.sum() or 1.0), 0, 1) * posed.widths
        if lossless := CongestedMarket(self.market, self.wired).solve(posed, elastic=True):
            yield lossless.fills

    def _descend(self, posed: Posed, start: Floats, elastic: bool) -> Cleared | None:
        fills, flows = self._towards(posed, start, start, 1)
        price = abs(self._last.prices[0]) if self._last else float(np.abs(posed.slopes).mean())
        power, damping, step = float(posed.widths.sum()) or 1.0, 0.0, np.zeros(len(fills))
        for _ in range(MOST_STEPS):
            tangents, before = self._tangents(posed, fills, flows), fills
            bend = damping / power * np.eye(len(fills))
            bend += 0.0 if self._blind else self._bend(posed.model)
            within, solution = self._step(posed, fills, tangents, price * bend)
            if not solution:
                return None
            fills, flows = self._towards(posed, fills, solution[0], MOST_RETREATS)
            prices, loadings = solution[1], np.empty(0)
            if self._enforced:
                loadings = posed.model.ratings.shares(flows.carried()[0]).ravel()
            price, step, earlier = abs(prices[0]), fills - before, step
            if self._add_broken(loadings):
                continue
            # The tangents hold once they foretell where the step ends.
            foretold = tangents.values + tangents.slopes[:, self._buses] @ step
            erred = np.abs(self._values(flows)[0] - foretold).max()
            gain = abs(_cost(posed, fills) - _cost(posed, before))
            settled = erred <= EXACT * power and gain <= SETTLED * _size(posed, fills, price)
            if settled and fills is solution[0]:  # and not short of it, after a retreat
                break
            if step @ earlier < -SWING * (earlier @ earlier):
                damping = 2 * damping + LEAST_DAMPING
        else:
            if within:  # otherwise no dispatch is feasible, and the nearest need not be exact
                raise Undefined("the dispatch with losses did not settle")
        cleared = self._cleared(fills, prices, loadings, tangents)
        self._last = cleared if within else self._last
        return cleared if within or elastic else None

    def _step(
        self, posed: Posed, fills: Floats, tangents: Tangents, bend: Floats
    ) -> tuple[bool, tuple[Floats, Floats] | None]:
        """Whether the tangents can all be kept to, and the dispatch that comes nearest."""
        rows = tangents.slopes[:, self._buses]
        constants, limits = tangents.values - rows @ fills, self.limits[tangents.places]
        clear = partial(self._clear, posed, limits, rows, constants, bend=(bend, fills))
        within = clear(elastic=False)
        return bool(within), within or clear(elastic=True)

    def _cleared(
        self, fills: Floats, prices: Floats, loadings: Floats, tangents: Tangents
    ) -> Cleared:
        by_limit = np.bincount(tangents.places, prices[1:], len(self.limits))
        at_buses = -prices @ tangents.slopes[:, : self.priced_buses]
        return Cleared(fills, np.append(prices[0], by_limit), loadings, at_buses)

    def _towards(
        self, posed: Posed, fills: Floats, aim: Floats, tries: int
    ) -> tuple[Floats, AcFlows]:
        for _ in range(tries):
            flows = self._flow.solve(np.array([posed.t]), self._outputs(posed, aim))
            if not np.isnan(flows.shortfall[0]):
                return aim, flows
            aim = (fills + aim) / 2
        raise NoFlow

    def _outputs(self, posed: Posed, fills: Floats) -> Floats:
        above = np.bincount(self.market.owners, fills, len(posed.present))
        return np.where(posed.present, self.wired.grid.fleet.lower + above, np.nan)[None]

    def _values(self, flows: AcFlows) -> tuple[Floats, Ints, Bools]:
        """As in `Tangents`, and which of the islands' balances and the lines' facets those are."""
        excess = flows.excess(self.limits, self.wired.slack)[0]
        of_lines = ~flows.model.is_balance(self.limits)
        lines, places = np.flatnonzero(of_lines), np.arange(len(self.limits))
        if len(lines) and not self._blind:
            facets = flows.facets[:, 0].reshape(3, -1)[:, self.limits[lines]]
            excess = np.append(excess[~of_lines], excess[lines] + facets - facets.max(axis=0))
            places = np.append(places[~of_lines], np.tile(lines, 3))
        kept = np.isfinite(excess)
        return np.append(flows.shortfall, excess[kept]), places[kept], kept

    def _tangents(self, posed: Posed, fills: Floats, flows: AcFlows) -> Tangents:
        model, slack, limits = posed.model, self.wired.slack, self.limits
        (values, places, kept), everywhere = self._values(flows), np.ones((1, len(slack)))
        if self._blind:
            slopes = np.vstack((-everywhere, model.limits(limits, slack)[0]))
            return Tangents(slopes, values, places)
        balances = model.is_balance(limits)
        slopes = self._flow.circuit(model).slopes(
            flows.phasors[0],
            self._flow.running(self._outputs(posed, fills))[0],
            np.vstack((everywhere, model.members(limits[balances]))),
            limits[~balances],
        )[np.append(True, kept)]
        slopes[1:] += np.outer(model.by_imbalance(limits[places], slack), slopes[0])
        return Tangents(slopes, values, places)

    def _curvature(self, model: DcModel) -> Floats:
        """The losses' second derivatives (segments, segments), in MW a MW²."""
        assert model.network.ac
        ac = AcData(**model.network.ac)
        buses, places = np.unique(self._buses, return_inverse=True)
        single = sparse.eye_array(len(model.islands), format="csr")[buses].toarray()
        factors = model.flows(single) - model.flows(0 * single[:1])
        by_bus: Floats = 2 * (factors * np.abs(ac.resistances) / ac.base) @ factors.T
        return by_bus[np.ix_(places, places)]


def _cost(posed: Posed, fills: Floats) -> float:
    return float((posed.slopes + posed.curvatures * fills) @ fills)


def _size(posed: Posed, fills: Floats, price: float) -> float:
    """Of the cost above the minimums. It is not 0 where all that runs is free."""
    least = 1e-3 * (np.abs(posed.slopes).mean() + price) * posed.widths.sum()
    return float(np.abs(posed.slopes + posed.curvatures * fills) @ fills + least)
