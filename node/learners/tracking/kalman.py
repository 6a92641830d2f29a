"""The two stages of the estimator's Kalman filter, in Friedland's form: levels, then slopes."""

import numpy as np

import dualcast.node.learners.tracking.constants as const
from dualcast.core.arrays import Bools, Floats
from dualcast.node.learners.base import TINY, row_sum


class Levels:
    """An α–β filter on the readings, and alike on x and x²/2. It takes out a moving load."""

    def __init__(self, batch: int, columns: int) -> None:
        (self._level, self._trend), self.in_use = np.zeros((2, batch, columns)), False
        self._begun = self._jumped = np.zeros((batch, 1), dtype=np.bool_)

    def innovation(self, series: Floats) -> Floats:
        self._series, self._new = series, self._begun * (series - self._level - self._trend)
        return self._new

    def follow(self, weight: Floats, jumped: Bools, rows: Bools) -> Floats:
        """Gives the share taken for noise. One jump moves the level, and a second the trend."""
        pace = np.where(jumped, self._jumped, weight * weight / (2 - weight))
        self._trend, noise = rows * (self._trend + pace * self._new), ~jumped * (1 - weight)
        self._level = self._series - noise * self._new
        self._begun, self._jumped, self.in_use = rows, jumped & rows, bool(rows.any())
        return noise


class Slopes:
    """Each value's slope and bend (B, 1 + m, p) along each coordinate, at the `anchor`.
    All share one covariance, so an error of the model leaves their ratio, the price, alone."""

    def __init__(self, anchor: Floats, senses: tuple[str, ...]) -> None:
        self._curved = np.array([[1.0], *([sense != "=="] for sense in senses)])
        self._straight, self._linear = 1 - self._curved.T, np.zeros((len(anchor), 1))
        self.slopes, self.bends = np.zeros((2, 1 + len(senses), *anchor.shape)).swapaxes(1, 2)
        self.anchor, self._both = anchor.copy(), np.zeros_like(anchor)
        self.doubt, self._bend_doubt = np.ones((2, *anchor.shape))  # variances

    def carry(self, move: Floats) -> None:
        self.anchor += move
        self.slopes += self.bends * move[:, None]
        both, squares = self._both + move * self._bend_doubt, move * move
        change = const.DRIFT**2 + const.PER_MOVE**2 * squares
        self.doubt += move * (self._both + both) + change
        self._both, self._bend_doubt = both, self._bend_doubt + change
        if move.shape[1] > 1:
            self.doubt += const.PER_OTHER_MOVE**2 * (row_sum(squares) - squares)

    def recalibrate(self, rows: Bools) -> None:
        """If an equality's slope has halved, the meter has changed. A dither shows no new bends."""
        before, self._linear = self._linear, row_sum(weighed(self._straight, np.abs(self.slopes)))
        halved = rows & (2 * self._linear < before)
        self.bends *= (np.where(halved, self._linear, 1) / np.where(halved, before, 1))[:, None]

    def rise(self, way: Floats, arc: Floats) -> Floats:
        """Of each value, over a change `way` of x and `arc` of x²/2."""
        return row_sum(self.slopes * way[:, None] + self.bends * arc[:, None])[..., 0]

    def variance(self, way: Floats, arc: Floats) -> Floats:
        """Of that rise, which `revise` then hears of."""
        self._by_slope = self.doubt * way + self._both * arc
        self._by_bend = self._both * way + self._bend_doubt * arc
        return row_sum(self._by_slope * way + self._by_bend * arc) + TINY

    def revise(self, surprise: Floats, variance: Floats) -> Floats:
        to_slope, to_bend = self._by_slope / variance, self._by_bend / variance
        change: Floats = surprise[..., None] * to_slope[:, None]
        self.slopes += change
        self.bends += surprise[..., None] * to_bend[:, None] * self._curved
        self.doubt -= to_slope * self._by_slope
        self._both -= to_slope * self._by_bend
        self._bend_doubt -= to_bend * self._by_bend
        return change


def weighed(prices: Floats, slopes: Floats) -> Floats:
    """Σ λⱼ slopesⱼ (B, p), of slopes (B, m, p)."""
    if prices.shape[1] == 1:
        return prices * slopes[:, 0]
    return row_sum((prices[..., None] * slopes).swapaxes(1, 2))[..., 0]
