"""Scales that the automatic learners measure, so that no step depends on a plant's units."""

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.node.learners.base import TINY

NOISE_EVERY = 64
LEAST_PROBE, MOST_PROBE = 1e-4, 0.4


class NoiseGauge:
    """Finds the metering noise by measuring one point twice now and then, and sizes probes by it."""

    def __init__(self, batch: int, m: int, first_round: int, reach: float) -> None:
        self._first_round, self._reach = first_round, reach
        self._samples = 0
        self._variance = np.zeros((batch, 1 + m))
        self.spread = np.zeros((batch, 1 + m))  # of the difference between two measurements
        self.noisy = False  # in any row
        self.probe = np.full((batch, 1), LEAST_PROBE)  # as a share of the region's scale

    def due(self, t: int) -> bool:
        age = t - self._first_round
        return age % NOISE_EVERY == 0 or age in (2, 6, 14, 30)

    def observe(self, difference: Floats, sizes: Floats) -> None:
        """`sizes` (B, 1 + m) are how far the values change across the region."""
        self._samples += 1
        self._variance += (difference * difference - self._variance) / min(self._samples, 8)
        self.spread = np.sqrt(self._variance)
        self.noisy = bool(self.spread.any())
        ratio = (self.spread / (sizes + self.spread + TINY)).max(axis=1, keepdims=True)
        self.probe = np.clip(self._reach * np.sqrt(ratio), LEAST_PROBE, MOST_PROBE)


def exchange_rate(sizes: Floats) -> Floats:
    """c (B, m): the price step that one unit of each constraint is worth.

    `sizes` (B, 1 + m) are the nodes' mean |∇f·r| and |∇g·r|. Their ratio is a typical price, and
    c moves the price by that much for a constraint that is off by a typical node's reach.
    """
    loss, constraints = sizes[:, :1], sizes[:, 1:]
    squares = constraints * constraints
    rate: Floats = (loss + (loss == 0)) / np.where(squares > 0, squares, np.inf)
    return rate
