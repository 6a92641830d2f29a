"""The factor by which tracking slows its price on a graph that mixes slowly."""

import numpy as np

from dualcast.core.arrays import Bools, Floats
from dualcast.node.learners.base import TINY
from dualcast.node.learners.parameters import (
    AT_REST,
    CONCORD,
    CONCORD_ROUNDS,
    DISSENT_WEIGHT,
    GAIN_MEMORY,
    GAIN_RATE,
    LEAST_GAIN,
    LOW_GAIN,
    POOLED_DISSENT_WEIGHT,
    STUCK_GAIN,
)


class Gain:
    """A factor on c, at most 1 and averaged among the nodes, for graphs that mix slowly.

    There, trading output between distant nodes pulls their prices apart, in proportion to c, and
    that stalls the trade. So the factor falls while a price keeps differing from the neighbours'
    (dissent), and returns to 1 while it moves (drift), which shows an imbalance, or is at rest.

    A lie is dissent too, and a long one leaves the factor very low. So a low factor returns at once
    if the price has long been moving together with the neighbours'.
    """

    def __init__(self, batch: int, m: int, pooled: int) -> None:
        self._weight = np.repeat([DISSENT_WEIGHT, POOLED_DISSENT_WEIGHT], [m - pooled, pooled])
        self.value = np.ones((batch, m))
        self._drift, self._dissent = np.zeros((2, batch, m))
        self._concord = np.zeros((batch, m), dtype=np.int64)  # rounds on end

    def adapt(self, mixed: Floats, drift: Floats, dissent: Floats, level: Floats) -> None:
        self._drift = self._drift + GAIN_MEMORY * (drift - self._drift)
        self._dissent = self._dissent + GAIN_MEMORY * (dissent - self._dissent)
        rest = AT_REST * level + TINY
        up = np.abs(self._drift) + rest
        down = self._weight * np.abs(self._dissent) + rest * mixed
        value = mixed * (1 + GAIN_RATE * (up - down) / (up + down))
        together = np.abs(self._drift) > CONCORD * np.abs(self._dissent) + rest * mixed
        self._concord = (self._concord + 1) * (together & (mixed < LOW_GAIN))
        value = np.where(self._concord > CONCORD_ROUNDS, 1.0, value)
        self.value = np.minimum(np.maximum(value, LEAST_GAIN), 1.0)

    def forget(self, false: Bools) -> None:
        """Start afresh where a price is false, since its dissent would be remembered for long."""
        if false.any():
            self.value[false], self._drift[false], self._dissent[false] = 1.0, 0.0, 0.0

    def lower(self, rows: Bools) -> None:
        """For nodes stuck between two limits, which will have much to trade afterwards."""
        self.value = np.where(rows, np.minimum(self.value, STUCK_GAIN), self.value)
