"""Slopes and curvatures from one reading a round."""

import numpy as np

import dualcast.node.learners.parameters as tuned
from dualcast.core.arrays import Bools, Floats
from dualcast.node.learners.base import TINY, in_any, row_sum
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
        self.least_sizes = np.zeros((batch, values))
        self._rounds, self._seen = np.zeros((batch, 1)), np.zeros((batch, values))
        self._in_step, self._surprises = np.zeros((batch, values, p)), np.zeros((batch, values))
        self._bends = np.zeros((batch, p))
        self.sizes, self.units = np.zeros((2, batch, values))
        self.noise_ratio = np.full((batch, 1), tuned.FIRST_NOISE)  # of one reading to its size

    @property
    def slopes(self) -> Floats:
        return self._state[..., : self._p]

    @property
    def bends(self) -> Floats:
        return self._state[..., self._p :]

    def update(
        self, position: Floats, reading: Floats, step: Floats, opening: Bools, typical: Floats
    ) -> None:
        """`step` is the decision's own move. Rows that are `opening` forget quickly."""
        past, self._past = self._past, [*self._past[-1:], (position, reading.copy())]
        if len(past) < 2 or not self._p:
            return
        (earlier, earliest_reading), (last, last_reading) = past
        self._predict(position - last, step, opening)
        a, b = last - position, earlier - position
        shape = np.concatenate((b - 2 * a, b * b / 2 - a * a), axis=1)
        seen = (reading - last_reading) - (last_reading - earliest_reading)
        surprise = seen - along(self._state, shape)
        cross = along(self._covariance, shape)
        variance = (
            row_sum(cross * shape)
            + 6 * self.noise_ratio**2
            + tuned.MISFIT**2 * row_sum(a * a + b * b)
        )
        # A jump of the load looks like a change of slope, so one round may tell only so much.
        change = _largest(surprise, self.units) * np.sqrt(row_sum(cross[:, : self._p] ** 2))
        variance = np.maximum(variance, ~opening * change / tuned.LARGEST_REVISION)
        self._state = self._state + surprise[..., None] * (cross / variance)[:, None]
        self._covariance -= cross[:, None] * cross[..., None] / variance[..., None]
        found = row_sum(np.abs(self.slopes))[..., 0]
        surveyed = found / 2 + along(np.abs(self.bends), np.abs(a))
        self.least_sizes = self.least_sizes + opening * tuned.FIT_WEIGHT * (
            surveyed - self.least_sizes
        )
        self.sizes = np.maximum(found, self.least_sizes)
        # A value that the node can hardly move now is judged on the fleet's scale.
        self.units = np.maximum(self.sizes, tuned.LEAST_SIZE * typical)
        self._gauge(np.abs(seen), np.abs(surprise), opening)
        self._doubt(surprise, shape[:, : self._p])

    @property
    def fits(self) -> Bools:
        """(B, 1): whether the slopes have lately foretold most of what was read."""
        return ~in_any(self._spread > tuned.GOOD_FIT * self._seen)

    def _predict(self, move: Floats, step: Floats, opening: Bools) -> None:
        p, state, covariance = self._p, self._state, self._covariance
        # A kink's curvature does not reach beyond the kink, so it may turn a slope only so far.
        units = np.where(opening, np.inf, self.units)[..., None]
        state[..., p:] = np.clip(
            state[..., p:], -tuned.STEEPEST_BEND * units, tuned.STEEPEST_BEND * units
        )
        state[..., :p] += np.clip(
            state[..., p:] * move[:, None], -tuned.LARGEST_TURN * units, tuned.LARGEST_TURN * units
        )
        covariance[:, :p] += move[..., None] * covariance[:, p:]
        covariance[..., :p] += covariance[..., p:] * move[:, None]
        moved = row_sum(step * step) + opening * tuned.OPENING_DOUBT**2 / p
        covariance[:, self._diagonal[:p], self._diagonal[:p]] += (
            tuned.SLOPE_DRIFT**2 + tuned.SLOPE_PER_MOVE**2 * moved
        )
        covariance[:, self._diagonal[p:], self._diagonal[p:]] += (
            tuned.BEND_DRIFT**2 + tuned.BEND_PER_MOVE**2 * moved
        )

    def _doubt(self, surprise: Floats, bend: Floats) -> None:
        """Widen the covariance where the model is likely to be wrong, so that it learns anew."""
        p, diagonal, keep = self._p, self._diagonal, tuned.DOUBT_MEMORY
        # A steep curvature is a kink, and ends as abruptly as it began.
        steep = _largest(np.abs(self.bends).max(axis=2), self.units) - tuned.SMOOTH_BEND
        self._covariance[:, diagonal[p:], diagonal[p:]] += (
            tuned.KINK_DOUBT * np.maximum(steep, 0)
        ) ** 2
        # Surprises that keep step with the moves are no noise, but an error in the slopes.
        self._in_step = keep * self._in_step + surprise[..., None] * bend[:, None]
        self._surprises = keep * self._surprises + surprise * surprise
        self._bends = keep * self._bends + bend * bend
        errors = self._in_step / (self._bends[:, None] + TINY)
        explained = row_sum(errors * self._in_step)[..., 0] / (self._surprises + TINY)
        found = explained > tuned.EXPLAINED + (p - 1) * (1 - keep)
        error = _largest(np.abs(errors).max(axis=2) * found, self.units)
        self._covariance[:, diagonal[:p], diagonal[:p]] += (tuned.ERROR_DOUBT * error) ** 2

    def _gauge(self, seen: Floats, surprise: Floats, opening: Bools) -> None:
        """The spread steps towards the median surprise, so a rare jump does not count as noise."""
        self._rounds += ~opening
        pace = 1 + np.maximum(tuned.NOISE_PACE, tuned.FIRST_NOISE_PACE / (self._rounds + 10))
        spread = np.where(surprise > self._spread, self._spread * pace, self._spread / pace)
        spread = np.where(
            opening, self._spread + tuned.FIT_WEIGHT * (surprise - self._spread), spread
        )
        self._seen += tuned.FIT_WEIGHT * (seen - self._seen)
        self._spread = np.maximum(spread, tuned.LEAST_NOISE * self.units)
        # A second difference has √6 times the noise of a reading, and its median is 0.67 of that.
        ratio = np.minimum(_largest(self._spread, self.units) / 1.65, 1.0)
        self.noise_ratio = np.where(opening, tuned.FIRST_NOISE, ratio)


def _largest(amounts: Floats, sizes: Floats) -> Floats:
    """(B, 1), as a share of the size, over the values that the node can move at all."""
    shares = np.abs(amounts) / np.where(
        sizes > tuned.NEGLIGIBLE * np.abs(amounts) + TINY, sizes, np.inf
    )
    largest: Floats = shares.max(axis=1, keepdims=True)
    return largest
