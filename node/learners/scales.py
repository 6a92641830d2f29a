"""Scales that the automatic learners measure, so that no step depends on a plant's units.

Lengths are shares of the region's `scale`. A *slope* is a value's change over one such length,
so it has the value's own unit.
"""

import numpy as np

from dualcast.core.arrays import Bools, Floats
from dualcast.node.learners.base import TINY, row_sum, side_by_side

NARROWEST_PROBE = 1e-4
PROBE_PER_ROOT_NOISE = 2.0  # balances the noise, which falls with the probe, against its bias
NOISE_EVERY = 64
NOISE_MEMORY = 8
ROUNDING_NOISE = 5e-4
LEAST_WORTH = 1e-30  # where no loss has a slope, any price level serves but 0
LEAST_REACH = 1e-150
BORROWED_WORTH = 0.01
LEAST_GAIN, GAIN_RATE, GAIN_MEMORY = 1e-3, 0.01, 0.1
DISSENT_WEIGHT = 0.3
AT_REST = 1e-5  # of the price level, a round


class NoiseGauge:
    """Finds the metering noise by measuring one point twice, now and then, and sizes the probe."""

    def __init__(self, batch: int, m: int, widest: float) -> None:
        self._widest, self._samples = widest, 0
        self._variance = np.zeros((batch, 1 + m))
        self.ratio = np.zeros((batch, 1 + m))  # of the noise to the slope, below 1
        self._rounded = np.zeros((batch, 1 + m), dtype=np.bool_)
        self.rows = np.zeros((batch, 1), dtype=np.bool_)  # those with any noise
        self.noisy = False  # whether any row is; only for skipping work, as rows are independent
        self.probe = np.full((batch, 1), NARROWEST_PROBE)

    @staticmethod
    def due(age: int) -> bool:
        """At ages 1, 2, 4, ... and then at even intervals."""
        return age > 0 and (age % NOISE_EVERY == 0 or age & (age - 1) == 0)

    def observe(self, difference: Floats, slopes: Floats, flat: Bools) -> None:
        """Take the difference between two readings, and the typical slopes; all are (B, 1 + m).

        `flat` marks values that a wide probe moved and the last one did not. They may be rounded,
        which repeating a measurement cannot show, so they count as slightly noisy from then on.
        """
        self._rounded |= flat
        self._samples += 1
        self._variance += (difference * difference - self._variance) / min(
            self._samples, NOISE_MEMORY
        )
        spread = np.sqrt(self._variance)
        self.ratio = np.maximum(spread / (slopes + spread + TINY), ROUNDING_NOISE * self._rounded)
        self.rows = (self.ratio > 0).max(axis=1, keepdims=True)
        self.noisy = bool(self.rows.any())
        wanted = PROBE_PER_ROOT_NOISE * np.sqrt(self.ratio.max(axis=1, keepdims=True))
        self.probe = np.clip(wanted, NARROWEST_PROBE, self._widest)


class PriceScale:
    """What the nodes agree, by averaging, about each constraint's price.

    For each constraint, its *reach* is the nodes' mean slope of g, and its *worth* their mean
    slope of f. Worth over reach is the *level*, a typical price. A node that cannot move a
    constraint adds to neither, so the level is sound wherever a little of both has arrived.
    """

    def __init__(self, batch: int, m: int) -> None:
        self._m = m
        self.agreed = np.zeros((batch, 2 * m))  # worth, then reach: columns of the message
        self.level = np.zeros((batch, m))
        self.reach = np.full((batch, m), LEAST_REACH)

    def contribute(self, loss_slope: Floats, reach: Floats, weight: float) -> None:
        """Move this node's estimate towards its own slopes, (B, 1) and (B, m)."""
        if self._m > 1:  # a plant with no cost of its own still feels the other prices
            loss_slope = loss_slope + BORROWED_WORTH / self._m * row_sum(self.level * reach)
        own = side_by_side((loss_slope + LEAST_WORTH) * np.sign(reach), reach)
        self.agreed = self.agreed + weight * (own - self.agreed)

    def adopt(self, mixed: Floats) -> None:
        self.agreed, self.reach = mixed, mixed[:, self._m :] + LEAST_REACH
        self.level = mixed[:, : self._m] / self.reach

    def price_of(self, excess: Floats, most: float) -> Floats:
        """c·excess with c = level / reach, but never more than `most` levels either way."""
        price: Floats = self.level * (excess / np.maximum(self.reach, np.abs(excess) / most))
        return price


class Gain:
    """A factor on c, at most 1 and averaged among the nodes, for graphs that mix slowly.

    There, trading output between distant nodes pulls their prices apart, in proportion to c, and
    that stalls the trade. So the factor falls while a price keeps differing from the neighbours'
    (dissent), and returns to 1 while it moves (drift), which shows an imbalance, or is at rest.
    """

    def __init__(self, batch: int, m: int) -> None:
        self.value = np.ones((batch, m))
        self._drift, self._dissent = np.zeros((2, batch, m))

    def adapt(self, mixed: Floats, drift: Floats, dissent: Floats, level: Floats) -> None:
        self._drift = self._drift + GAIN_MEMORY * (drift - self._drift)
        self._dissent = self._dissent + GAIN_MEMORY * (dissent - self._dissent)
        rest = AT_REST * level + TINY
        up = np.abs(self._drift) + rest
        down = DISSENT_WEIGHT * np.abs(self._dissent) + rest * mixed
        value = mixed * (1 + GAIN_RATE * (up - down) / (up + down))
        self.value = np.minimum(np.maximum(value, LEAST_GAIN), 1.0)


def price_floor(senses: tuple[str, ...]) -> Floats:
    """The least multiplier of each constraint: an equality's is signed."""
    return np.array([-np.inf if sense == "==" else 0.0 for sense in senses])
