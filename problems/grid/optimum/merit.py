"""Exact lossless dispatch for many rounds at once, by merit order.

Each round fills segments 0 ≤ d ≤ width so that Σ d = demand, at least Σ (slope + curvature·d)·d.
Arrays are (rounds, segments), or (1, segments) where all rounds are alike.
"""

from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Floats, Ints

FLAT = 1e-9  # a marginal cost that rises by less than this share of itself counts as constant
GAP = 1e-12  # between the bounds on a capped optimum, as a share of it
TINY = 1e-300
MAX_PASSES = 200


class Offers(NamedTuple):
    widths: Floats
    slopes: Floats
    curvatures: Floats

    def rows(self, index: Ints) -> "Offers":
        return Offers(*(array[index] if len(array) > 1 else array for array in self))

    def cost(self, fills: Floats) -> Floats:
        total: Floats = ((self.slopes + self.curvatures * fills) * fills).sum(axis=1)
        return total


def clear(offers: Offers, demand: Floats) -> tuple[Floats, Floats]:
    """The fills and the price. Segments that tie share in proportion to their widths."""
    widths, slopes, curvatures = np.broadcast_arrays(*offers)
    rise = 2 * curvatures * widths
    curved = rise > FLAT * np.abs(slopes)
    response = np.divide(0.5, curvatures, out=np.zeros(rise.shape), where=curved)  # MW for $1/MWh
    ending = curved.any(axis=0)

    # The supply curve bends or jumps at these prices.
    prices = np.hstack([slopes, (slopes + rise)[:, ending]])
    order = np.argsort(prices, axis=1)
    prices = np.take_along_axis(prices, order, axis=1)
    jumps = np.hstack([np.where(curved, 0.0, widths), np.zeros_like(rise[:, ending])])
    gains = np.take_along_axis(jumps, order, axis=1)
    if ending.any():
        bends = np.take_along_axis(np.hstack([response, -response[:, ending]]), order, axis=1)
        gains[:, 1:] += np.maximum(bends.cumsum(axis=1)[:, :-1], 0) * np.diff(prices, axis=1)
    supply = gains.cumsum(axis=1)
    # At a corner, this takes the price of the last MW served, or else of the first on offer.
    wanted = np.clip(demand[:, None], np.finfo(float).tiny, supply[:, -1:] * (1 - 1e-14))
    reached = (supply < wanted).sum(axis=1, keepdims=True)
    high = np.take_along_axis(prices, reached, axis=1)
    low = np.take_along_axis(prices, np.maximum(reached - 1, 0), axis=1)

    # Blending the dispatches on either side meets the demand in spite of rounding in those sums.
    def offered(price: Floats) -> Floats:
        fills: Floats = np.where(
            curved, np.clip((price - slopes) * response, 0, widths), widths * (slopes <= price)
        )
        return fills

    at_high = offered(high)
    below_high = np.where(~curved & (slopes == high), 0.0, at_high)
    on_jump = (below_high.sum(axis=1, keepdims=True) <= demand[:, None]) | (low == high)
    start = np.where(on_jump, below_high, offered(low))
    change = np.where(on_jump, at_high, below_high) - start
    room = change.sum(axis=1, keepdims=True)
    missing = demand[:, None] - start.sum(axis=1, keepdims=True)
    part = np.divide(np.clip(missing, 0, room), room, out=np.zeros(room.shape), where=room > 0)
    return start + part * change, np.where(on_jump, high, low + part * (high - low))[:, 0]


def clear_under_cap(
    offers: Offers, demand: Floats, rates: Floats, cap: Floats, slack: float
) -> tuple[Floats, Floats, Floats]:
    """The fills, the price and the CO₂ price, with Σ rates·d ≤ cap; NaN where that cannot be.

    A round over its cap keeps a dirty dispatch and a clean one, whose blend meets the cap. A levy
    on CO₂ yields a third, which replaces one of them and bounds the optimum from below. The next
    levy is Newton's, or where that leaves the bracket, the one at which the two cost the same.
    """
    fills, price = clear(offers, demand)
    co2_price = np.zeros(len(demand))
    over = np.flatnonzero(fills @ rates > cap + slack)
    if not over.size:
        return fills, price, co2_price
    by_co2 = Offers(offers.rows(over).widths, rates[None], np.zeros((1, len(rates))))
    clean, _ = clear(by_co2, demand[over])
    possible = clean @ rates <= cap[over] + slack
    for array in (fills, price, co2_price):
        array[over[~possible]] = np.nan
    over, clean = over[possible], clean[possible]
    dirty, cap = fills[over], np.maximum(cap[over], clean @ rates)
    low, high = np.zeros(len(over)), np.full(len(over), np.inf)  # the levies behind dirty and clean
    newton = _newton_step(offers.rows(over), dirty, rates, cap)

    for _ in range(MAX_PASSES):
        if not over.size:
            break
        own = offers.rows(over)
        saved = np.maximum((dirty - clean) @ rates, TINY)
        even = np.maximum(own.cost(clean) - own.cost(dirty), 0) / saved
        # Where the marginal units emit alike, Newton's levy is so vast that costs round away.
        ceiling = np.where(high < np.inf, high, 2 * even)
        levy = np.where((low < newton) & (newton < ceiling), newton, even)
        levied = own._replace(slopes=own.slopes + levy[:, None] * rates)
        third, price[over] = clear(levied, demand[over])
        is_clean = third @ rates <= cap
        clean[is_clean], high[is_clean] = third[is_clean], levy[is_clean]
        dirty[~is_clean], low[~is_clean] = third[~is_clean], levy[~is_clean]

        part = (cap - clean @ rates) / np.maximum((dirty - clean) @ rates, TINY)
        blend = clean + np.clip(part, 0, 1)[:, None] * (dirty - clean)
        fills[over], co2_price[over] = blend, levy
        value = levied.cost(blend)
        going = value - levied.cost(third) > GAP * np.abs(value)
        newton = levy + _newton_step(own, third, rates, cap)
        over, clean, dirty, cap = over[going], clean[going], dirty[going], cap[going]
        low, high, newton = low[going], high[going], newton[going]
    return fills, price, co2_price


def _newton_step(offers: Offers, fills: Floats, rates: Floats, cap: Floats) -> Floats:
    """The rise in the levy that meets the cap if no segment fills or empties; NaN if none does."""
    partial = (fills > 0) & (fills < offers.widths)
    # A partly filled straight segment sets the price, as a very responsive curved one would.
    stiffness = np.maximum(offers.curvatures, FLAT * offers.curvatures.max(axis=1, keepdims=True))
    with np.errstate(all="ignore"):
        response = partial * (0.5 / stiffness)
        mean_rate = response @ rates / response.sum(axis=1)
        fall = (response * (rates - mean_rate[:, None]) ** 2).sum(axis=1)
        step: Floats = (fills @ rates - cap) / fall
    return step
