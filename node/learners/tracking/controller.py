"""The price: proportional and integral control of y, from the neighbours' mean price λ̃.

    λ ← λ̃ + 1.7 c y,  and the step is taken at λ + c y,

both clipped at 0 for an inequality. At rest y = 0 and the prices agree, whatever c is. It is the
price's level over the limit's reach, times the stretch, by which late messages dilute a change.
A lasting y (the strain) is mostly trade between nodes, which high gains slow, so they fall.
"""

import numpy as np

import dualcast.node.learners.tracking.constants as const
from dualcast.core.arrays import Bools, Floats
from dualcast.node.learners.base import TINY, Setup, in_any, row_sum
from dualcast.node.learners.scales import price_floor
from dualcast.node.learners.tracking.consensus import Consensus


class Controller:
    def __init__(self, setup: Setup) -> None:
        self.price = np.zeros((len(setup.keys), len(setup.senses)))
        self._floor, self._slackens = price_floor(setup.senses), "<=" in setup.senses
        self._balance = (self._floor < 0) & ((self._floor < 0).cumsum() == 1)

    def review(self, heard: Consensus, holding: Bools, slopes: Floats) -> None:
        """The balance's first price is the node's own marginal cost, so x need not leap."""
        if (unset := self._balance & ~holding & (heard.price == 0)).any():
            cost = -row_sum(slopes[:, :1] * slopes[:, 1:]) / (row_sum(slopes[:, 1:] ** 2) + TINY)
            usual = heard.scale.level
            heard.price = np.where(unset, np.clip(cost[..., 0], -usual, usual), heard.price)
        trade, self._moving = heard.strain**2 / (heard.strain**2 + const.SMALL**2), ~holding
        self._gain = heard.stretch - trade * (1 - const.LEAST_STRETCH) * (heard.stretch - 1)
        self._integral = const.INTEGRAL_GAIN * (1 - const.RELIEF * trade)

    def update(self, heard: Consensus) -> tuple[Floats, Floats]:
        """Gives λ + c y, and the c with which the step has to reckon."""
        price, y, usual = heard.shifted(heard.price, 1), heard.excess, heard.scale.level
        # A high price is its own level, so that it falls as quickly as it rose.
        high = np.minimum(np.maximum(np.abs(price), usual), 1e30 * usual)
        reach = heard.scale.divisor / self._gain
        self.pace = y / np.maximum(reach * heard.stretch, np.abs(y) / const.LARGEST_PUSH)
        push = rise = self._moving * high * self.pace
        if (wound := high > 2 * usual).any():
            # If the limits can be met, the nodes have room to cut all of λ·y (Farkas's lemma).
            least = row_sum(np.minimum(const.SMALL * high / (usual + TINY), 0.5) * price * y)
            rise = push * ~(in_any(wound) & (heard.room < least) & (push * price > 0))
        price = np.maximum(price + self._integral * rise, self._floor)
        ahead, self.price = np.maximum(price + push, self._floor), heard.shifted(price, -1)
        if self._slackens:  # limits with no price count as one, or many would freeze the node
            slack = ahead <= self._floor
            reach, self.pace = reach * np.where(slack, row_sum(1.0 * slack), 1), ~slack * self.pace
        return heard.shifted(ahead, -1), high / reach
