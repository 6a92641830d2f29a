"""The price: proportional and integral control of y, from the neighbours' mean price λ̃.

    λ ← λ̃ + 1.7 c y,  and the step is taken at λ + c y,

both clipped at 0 for an inequality. At rest y = 0 and the prices agree, whatever c is. It is the
price's level over the limit's reach, times the stretch, by which late messages dilute a change.
A lasting y (the strain) is mostly trade between nodes, which a high c slows, so c then falls.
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

    def review(self, heard: Consensus, holding: Bools) -> None:
        trade = heard.strain / (heard.strain + const.SMALL)
        self._gain = heard.stretch - trade * (heard.stretch - 1)
        self._relief, self._moving = trade * heard.scale.level / 2, ~holding / heard.stretch

    def update(self, heard: Consensus) -> tuple[Floats, Floats]:
        """Gives λ + c y, and the c with which the step has to reckon."""
        price, y, usual = heard.shifted(heard.price, 1), heard.excess, heard.scale.level
        # A high price is its own level, so that it falls as quickly as it rose.
        high = np.minimum(np.maximum(np.abs(price), usual), 1e30 * usual)
        level = self._gain * high - np.minimum(self._relief, high / 2)
        self.pace = y / np.maximum(heard.scale.divisor, np.abs(y) / const.LARGEST_PUSH)
        push = rise = self._moving * level * self.pace
        if (wound := high > 2 * usual).any():
            # If the limits can be met, the nodes have room to cut all of λ·y (Farkas's lemma).
            least = row_sum(np.minimum(const.SMALL * high / (usual + TINY), 0.5) * price * y)
            rise = push * ~(in_any(wound) & (heard.room < least) & (push * price > 0))
        price = np.maximum(price + const.INTEGRAL_GAIN * rise, self._floor)
        ahead, self.price = np.maximum(price + push, self._floor), heard.shifted(price, -1)
        if self._slackens:  # limits with no price count as one, or many would freeze the node
            slack = ahead <= self._floor
            level, self.pace = level / np.where(slack, row_sum(1.0 * slack), 1), ~slack * self.pace
        return heard.shifted(ahead, -1), level / heard.scale.divisor
