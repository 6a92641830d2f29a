"""What a tracking node knows of its own plant, from probing one coordinate a round."""

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.node.learners.base import pair, row_sum
from dualcast.node.learners.scales import NoiseGauge
from dualcast.node.regions import Region

WIDEST_PROBE = 0.4
WIDEST_ROUNDED_PROBE = 0.1  # a domain that is no box is shrunk by the probe, at a cost
LEAST_MOVE = 1e-8
CURVATURE_DECAY = 0.6
SLOPE_TOLERANCE = 0.02  # slopes with more noise than this share are averaged over rounds
LEVEL_TOLERANCE = 1e-3  # the same for g, as a share of its slope
LEAST_LEVEL_WEIGHT = 0.25


class PlantModel:
    """Slopes of f and g along each coordinate, and the curvature of f + gᵀλ.

    The first sweep over the coordinates is wide, to see the plant's scale even from a flat spot.
    Later probes are as narrow as the noise allows.
    """

    def __init__(self, region: Region, m: int) -> None:
        self._region = region
        batch, self._p = region.centre.shape
        self._widest = WIDEST_PROBE if region.separable else WIDEST_ROUNDED_PROBE
        self._noise = NoiseGauge(batch, m, self._widest)
        self._age = self._probes = 0
        self._along: int | None = None  # the coordinate probed this round
        self._first_sizes = np.zeros((batch, 1 + m))
        self._trend = np.zeros((batch, m))
        self.slopes = np.zeros((batch, 1 + m, self._p))
        self.curvature = np.zeros((batch, self._p))
        self.anchor = np.zeros((batch, self._p))  # where each coordinate's slopes hold
        self.g = np.zeros((batch, m))  # at the point played

    @property
    def width(self) -> float | Floats:
        """Of the next probe."""
        return self._widest if self._probes < self._p else self._noise.probe

    def sizes(self) -> Floats:
        """How far f and each g change across the region (B, 1 + m)."""
        return np.maximum(row_sum(np.abs(self.slopes))[..., 0], self._first_sizes)

    def points(self, x: Floats) -> Floats:
        self._position = (x - self._region.centre) / self._region.scale
        if not self._p or (self._probes >= self._p and self._noise.due(self._age)):
            self._along = None
            return pair(x, x)
        sweep, k = divmod(self._probes, self._p)
        self._along, width = k, self.width
        if self._noise.noisy and sweep % 2:
            # Wide probes take turns on the two sides. Narrow ones keep to one, which rounds a kink.
            width = np.where(self._noisy_rows, -width, width)
        self._probe = np.where(np.abs(self._position[:, k : k + 1] + width) > 1, -width, width)
        points = pair(x, x)
        points[:, 1, k : k + 1] += self._probe * self._region.scale[:, k : k + 1]
        return points

    def observe(self, values: Floats, prices: Floats, step: Floats) -> None:
        """Take the values at `points`, which lie one `step` on from the last round's."""
        self._age += 1
        rise, g = values[:, 1] - values[:, 0], values[:, 0, 1:]
        self.g = self._filtered(g, step) if self._noise.noisy else g
        if self._along is None:
            self._noise.observe(rise, self.sizes() / max(self._p, 1))
            self._noisy_rows = self._noise.ratio.any(axis=1, keepdims=True)
            return
        k, slopes = self._along, rise / self._probe
        here = self._position[:, k : k + 1]
        if self._probes >= self._p:
            self._revise(k, slopes, here, prices)
        else:
            self._first_sizes += np.abs(slopes) / 2
            self.slopes[:, :, k], self.anchor[:, k : k + 1] = slopes, here
        self._probes += 1

    def gradient(self, prices: Floats) -> Floats:
        """Of f + gᵀλ at the point played (B, p), allowing for moves made since each probe."""
        gradient: Floats = self.slopes[:, 0] + self.curvature * (self._position - self.anchor)
        for j in range(prices.shape[1]):
            gradient = gradient + prices[:, j : j + 1] * self.slopes[:, 1 + j]
        return gradient

    def _revise(self, k: int, slopes: Floats, here: Floats, prices: Floats) -> None:
        anchor, curvature = self.anchor[:, k : k + 1], self.curvature[:, k : k + 1]
        change, moved = slopes - self.slopes[:, :, k], here - anchor
        bend = change[:, :1] + row_sum(change[:, 1:] * prices)
        # A kink shows as a steep secant, which is let go slowly so that the steps close in on it.
        secant = bend * moved / (moved * moved + LEAST_MOVE**2)
        revised = np.maximum(secant, CURVATURE_DECAY * curvature)
        if self._noise.noisy:
            # A running regression of the slopes on the probes' midpoints.
            rows, half = self._noisy_rows, self._probe / 2
            error = self._noise.ratio.max(axis=1, keepdims=True) / self._noise.probe
            weight = SLOPE_TOLERANCE / (SLOPE_TOLERANCE + error)
            weight = np.maximum(weight, self._p / (self._probes + self._p))
            moved = moved + half
            surprise = (bend - curvature * moved) * moved / (moved * moved + half * half)
            revised = np.where(rows, np.maximum(curvature + weight * surprise, 0), revised)
            slopes = np.where(rows, slopes - (1 - weight) * change, slopes)
            here = np.where(rows, anchor + weight * moved, here)
        self.slopes[:, :, k], anchor[:], curvature[:] = slopes, here, revised

    def _filtered(self, g: Floats, step: Floats) -> Floats:
        """An α–β filter, which follows a ramp and the node's own steps with no lag."""
        weight = LEVEL_TOLERANCE / (LEVEL_TOLERANCE + self._noise.ratio[:, 1:])
        weight = np.maximum(weight, LEAST_LEVEL_WEIGHT)
        surprise = g - self.g - self._trend - row_sum(self.slopes[:, 1:] * step[:, None])[..., 0]
        self._trend = self._trend + (weight < 1) * weight * weight / 2 * surprise
        filtered: Floats = g - (1 - weight) * surprise
        return filtered
