"""What the nodes agree on, by averaging: the price, its scale, and y, the mean of their g.

y is tracked: a node holds its own g, plus all that it has received, less all that it has sent.
News can be slow in two ways, and both are measured:

    stretch = 1 + 0.8 × the messages' age. So much of y is on its way that a node holds 1 / stretch.
    mixing  = the rounds that a pulse takes to spread. Where they are many, as on a ring, a node
              sends y + θ × (what it last sent), with θ near 1, if the limit has a price to trade.

Each other limit has β × the first equality taken out, with β the nodes' mean slope of it along
the equality's (Gram–Schmidt). Otherwise a CO₂ cap's price and the balance's chase each other.
"""

import numpy as np

import dualcast.node.learners.tracking.constants as const
from dualcast.core.arrays import Floats
from dualcast.node.learners.base import Setup, row_sum, side_by_side
from dualcast.node.learners.scales import PriceScale


class Consensus:
    def __init__(self, setup: Setup) -> None:
        batch, m, senses = len(setup.keys), len(setup.senses), setup.senses
        self._m, self.scale, few = m, PriceScale(batch, m), m - setup.pooled  # lines come apart
        self._couples = few > 1 and "==" in senses[:few]
        self._first = slice(k := senses.index("==") if self._couples else 0, k + 1)
        self._others = (np.arange(m) < few) & (np.arange(m) != k)
        self.price, self.excess, self.strain, self._beta, self._ahead = np.zeros((5, batch, m))
        self._overlap, self.stretch = np.zeros((batch, m * self._couples)), np.ones((batch, 1))
        self.room, self._unsettled, self.mixing = np.zeros((3, batch, 1))
        self.need = np.zeros((batch, int(setup.settings.samples == "auto")))
        self._pulse = self._kick = np.array([[i * i * 2**0.5 % 1] for _, i in setup.keys])

    def apart(self, g: Floats) -> Floats:
        """Values (B, m) or their slopes (B, m, p), without the balance."""
        beta = self._beta if g.ndim == 2 else self._beta[..., None]
        return g - beta * g[:, self._first] if self._couples else g

    def shifted(self, prices: Floats, sign: int) -> Floats:
        """The prices of the limits when `apart`; with a sign of −1, the way back."""
        if self._couples:
            prices = prices.copy()
            prices[:, self._first] += sign * row_sum(self._beta * prices)
        return prices

    def offer(self, age: int, slopes: Floats, sizes: Floats, room: Floats, need: Floats) -> None:
        """Move what is agreed towards this node's own slopes of g, and sizes of f and g."""
        weight = max(const.REVIEW_EVERY * const.MEMORY, 1 / age)
        self.room, self.need = (self.room + room) / 2, self.need + weight * (need - self.need)
        self.slopes = np.abs(self.apart(slopes))
        self.reach = sizes[:, 1:] + row_sum(self.slopes - np.abs(slopes))[..., 0]
        # Once there are prices, a far dearer unit, such as load shedding, counts as what they pay.
        paid = row_sum(np.abs(self.price) * sizes[:, 1:])
        paid += max(const.SMALL, 1 - const.MEMORY * age / const.REVIEW_EVERY) * sizes[:, :1]
        self.scale.contribute(np.minimum(sizes[:, :1], paid), self.reach, weight)
        if self._couples:
            overlap = self._others * row_sum(slopes * np.sign(slopes[:, self._first]))[..., 0]
            self._overlap = self._overlap + weight * (overlap - self._overlap)

    def message(self, t: int, price: Floats, g: Floats) -> Floats:
        if t % const.EPOCH == 0:
            self._pulse, self.mixing, self._unsettled = self._kick, self._unsettled, 0 * self._kick
        averaged = price, self.scale.worth, self.scale.reach, self.room, self._pulse, self.need
        return side_by_side(*averaged, self._overlap, g + self._ahead)

    def hear(self, mixed: Floats, ages: Floats | None, rounds: int) -> None:
        """`rounds` have passed since the last review, if another is due; else it is 0."""
        m, k, end, before = self._m, 3 * self._m + 2, mixed.shape[1] - self._m, self._pulse
        self.price, self.room = mixed[:, :m], mixed[:, k - 2 : k - 1]
        self._pulse = mixed[:, k - 1 : k]
        self.need, sent = mixed[:, k : k + self.need.shape[1]], mixed[:, end:]
        self._overlap = mixed[:, end - self._overlap.shape[1] : end]
        self.scale.adopt(mixed[:, m : 2 * m], mixed[:, 2 * m : 3 * m])
        if self._couples:  # a little of the balance stays in, in case a limit is nothing else
            self._beta = (1 - const.SMALL) * self._overlap / self.scale.divisor[:, self._first]
        stretch = 1.0 if ages is None else 1 + const.STRETCH_PER_AGE * ages
        self.stretch += const.MEMORY * (stretch - self.stretch)
        self.excess = self.apart(self.stretch * (sent - self._ahead))  # y
        if rounds:
            strain = np.minimum(np.abs(self.excess) / self.scale.divisor, 1.0)
            self.strain += rounds * const.MEMORY * (strain - self.strain)
            spreading = np.abs(self._pulse - before) > const.SETTLED
            self._unsettled += rounds * spreading / self.stretch
            self.mixing = np.maximum(self.mixing, self._unsettled)
            # Momentum rings with late messages or one-way links, so delay and strain take it away.
            quick = const.QUICK_MIXING / np.maximum(self.mixing, const.QUICK_MIXING)
            self._theta = np.maximum(1 - quick * np.sqrt(quick) - self.strain, 0) / self.stretch**2
        self._ahead = self._theta * sent * (np.abs(self.price) > const.SMALL * self.scale.level)
