"""Slopes and curvatures from one reading a round."""

import numpy as np

import dualcast.node.learners.parameters as tuned
from dualcast.core.arrays import Floats
from dualcast.node.learners.base import TINY, row_sum
from dualcast.node.learners.tracking.model import along


class SlopeFilter:
    """A Kalman filter on each value's slope and curvature along each coordinate.

    It measures the second difference of the last three readings, in which a steady drift of the
    load or of the costs cancels. All of a node's values share one gain. So an error of the model
    bends their slopes alike, and leaves the price, which is their ratio, as it was.
    """

    def __init__(self, batch: int, values: int, p: int) -> None:
        self._p, self._diagonal = p, np.arange(2 * p)
        self._state = np.zeros((batch, values, 2 * p))  # slopes, then curvatures
        self._covariance = np.zeros((batch, 2 * p, 2 * p))  # as shares of each value's size
        self._covariance[:, self._diagonal, self._diagonal] = [tuned.FIRST_SLOPE**2] * p + [
            tuned.FIRST_BEND**2
        ] * p
        self._past: list[tuple[Floats, Floats]] = []  # the last two positions and readings
        self._spread = np.zeros((batch, values))  # the median surprise
        self._least_sizes = np.zeros((batch, values))
        self._rounds = 0
        self.sizes = np.zeros((batch, values))
        self.noise_ratio = np.full((batch, 1), tuned.FIRST_NOISE)  # of one reading to its size

    @property
    def slopes(self) -> Floats:
        return self._state[..., : self._p]

    @property
    def bends(self) -> Floats:
        return self._state[..., self._p :]

    def update(self, position: Floats, reading: Floats, step: Floats, opening: bool) -> None:
        """`step` is the decision's own move, without the dither."""
        past, self._past = self._past, [*self._past[-1:], (position, reading.copy())]
        if len(past) < 2 or not self._p:
            return
        (earlier, earliest_reading), (last, last_reading) = past
        self._predict(position - last, step)
        a, b = last - position, earlier - position
        shape = np.concatenate((b - 2 * a, b * b / 2 - a * a), axis=1)
        surprise = (
            (reading - last_reading) - (last_reading - earliest_reading) - along(self._state, shape)
        )
        cross = along(self._covariance, shape)
        expected = row_sum(cross * shape)
        variance = expected + 6 * self.noise_ratio**2 + tuned.MISFIT**2 * row_sum(a * a + b * b)
        if not opening:
            # A jump of the load looks like a change of slope, so one round may tell only so much.
            change = _largest(surprise, self.sizes) * np.sqrt(row_sum(cross[:, : self._p] ** 2))
            variance = np.maximum(variance, change / tuned.LARGEST_REVISION)
        gain = cross / variance
        self._state = self._state + surprise[..., None] * gain[:, None]
        self._covariance = (
            self._covariance - cross[:, None] * cross[..., None] / variance[..., None]
        )
        found = row_sum(np.abs(self.slopes))[..., 0]
        if opening:
            self._least_sizes = (
                found + tuned.OPENING_DITHER * 2 * row_sum(np.abs(self.bends))[..., 0]
            ) / 2
        self.sizes = np.maximum(found, self._least_sizes)
        self._gauge(np.abs(surprise), opening)

    def _predict(self, move: Floats, step: Floats) -> None:
        p, state, covariance = self._p, self._state, self._covariance
        state[..., :p] += state[..., p:] * move[:, None]
        covariance[:, :p] += move[..., None] * covariance[:, p:]
        covariance[..., :p] += covariance[..., p:] * move[:, None]
        moved = row_sum(step * step)
        covariance[:, self._diagonal[:p], self._diagonal[:p]] += (
            tuned.SLOPE_DRIFT**2 + tuned.SLOPE_PER_MOVE**2 * moved
        )
        covariance[:, self._diagonal[p:], self._diagonal[p:]] += (
            tuned.BEND_DRIFT**2 + tuned.BEND_PER_MOVE**2 * moved
        )

    def _gauge(self, surprise: Floats, opening: bool) -> None:
        """The spread steps towards the median surprise, so a rare jump does not count as noise."""
        self._rounds += 1
        if opening:
            self._spread = np.maximum(surprise, self._spread * (self._rounds > 2 * self._p + 1) / 2)
            return
        pace = 1 + max(tuned.NOISE_PACE, tuned.FIRST_NOISE_PACE / (self._rounds - 2 * self._p))
        spread = np.where(surprise > self._spread, self._spread * pace, self._spread / pace)
        self._spread = np.maximum(spread, tuned.LEAST_NOISE * self.sizes)
        # A second difference has √6 times the noise of a reading, and its median is 0.67 of that.
        self.noise_ratio = np.minimum(_largest(self._spread, self.sizes) / 1.65, 1.0)


def _largest(amounts: Floats, sizes: Floats) -> Floats:
    """(B, 1), as a share of the size, over the values that the node can move at all."""
    shares = np.abs(amounts) / np.where(
        sizes > tuned.NEGLIGIBLE * np.abs(amounts) + TINY, sizes, np.inf
    )
    largest: Floats = shares.max(axis=1, keepdims=True)
    return largest
