"""What a tracking node knows of its own plant, from probing one coordinate a round."""

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.node.learners.base import pair, row_sum
from dualcast.node.learners.parameters import (
    CURVATURE_DECAY,
    LEAST_LEVEL_WEIGHT,
    LEAST_MOVE,
    LEVEL_TOLERANCE,
    SLOPE_TOLERANCE,
    WIDEST_PROBE,
    WIDEST_ROUNDED_PROBE,
)
from dualcast.node.learners.scales import NoiseGauge
from dualcast.node.learners.theorem import lagrangian
from dualcast.node.regions import Region


class PlantModel:
    """Slopes of f and g along each coordinate, and the curvature of f + gᵀλ.

    It opens with a *survey*: wide probes about a point held still, which show the plant's scale
    even from a flat spot. With p > 1 a second sweep measures each coordinate's own curvature,
    which secants miss once the others move too. Later probes are as narrow as the noise allows.
    """

    def __init__(self, region: Region, m: int) -> None:
        self._region = region
        batch, self._p = region.centre.shape
        self._widest = WIDEST_PROBE if region.separable else WIDEST_ROUNDED_PROBE
        self._noise = NoiseGauge(batch, m, self._widest)
        self._survey_probes: int = 2 * self._p if self._p > 1 else self._p
        self._probes = self._rounds_since_survey = 0
        self._along: int | None = None  # the coordinate probed this round
        self._surveyed_sizes = np.zeros((batch, 1 + m), order="F")
        self._surveyed_bends = np.zeros((batch, 1 + m, self._p))
        self._anchor = np.zeros((batch, self._p))  # where each coordinate's slopes hold
        self._trend = np.zeros((batch, m))
        self.slopes = np.zeros((1 + m, batch, self._p)).swapaxes(0, 1)  # one block a value
        self.curvature = np.zeros((batch, self._p))
        self.g = np.zeros((batch, m))  # at the point played

    @property
    def surveying(self) -> bool:
        return self._probes < self._survey_probes

    @property
    def width(self) -> float | Floats:
        """Of the next probe."""
        return self._widest if self.surveying else self._noise.probe

    def sizes(self) -> Floats:
        """How far f and each g change across the region (B, 1 + m)."""
        return np.maximum(row_sum(np.abs(self.slopes))[..., 0], self._surveyed_sizes)

    def gradient(self, prices: Floats) -> Floats:
        """Of f + gᵀλ at the point played (B, p), allowing for moves made since each probe."""
        gradient: Floats = self.slopes[:, 0] + self.curvature * (self._position - self._anchor)
        for j in range(prices.shape[1]):
            gradient = gradient + prices[:, j : j + 1] * self.slopes[:, 1 + j]
        return gradient

    def points(self, x: Floats) -> Floats:
        self._position = (x - self._region.centre) / self._region.scale
        points = pair(x, x)
        self._rounds_since_survey += not self.surveying
        if not self._p or self._noise.due(self._rounds_since_survey):
            self._along = None
            return points
        sweep, k = divmod(self._probes, self._p)
        here, width = self._position[:, k : k + 1], self.width
        if self._noise.noisy and sweep % 2:
            # Wide probes take turns on the two sides. Narrow ones keep to one, which rounds a kink.
            width = np.where(self._noise.rows, -width, width)
        self._along, self._probe = k, np.where(np.abs(here + width) > 1, -width, width)
        if self.surveying and sweep:
            self._earlier_probe = earlier = self._probe
            self._probe = np.where(np.abs(here - earlier) > 1, earlier / 2, -earlier)
        points[:, 1, k : k + 1] += self._probe * self._region.scale[:, k : k + 1]
        return points

    def observe(self, values: Floats, prices: Floats, step: Floats) -> None:
        """Take the values at `points`, which lie one `step` on from the last round's."""
        rise, g = np.subtract(values[:, 1], values[:, 0], order="F"), values[:, 0, 1:]
        self.g = self._filtered(g, step) if self._noise.noisy else g
        if self._along is None:
            if self._p:
                flat = (self._surveyed_sizes > 0) & ~self.slopes.any(axis=2)
                self._noise.observe(rise, self.sizes() / self._p, flat)
            return
        if self.surveying:
            self._survey(self._along, rise / self._probe)
        else:
            self._revise(self._along, rise / self._probe, prices)
        self._probes += 1

    def _survey(self, k: int, slopes: Floats) -> None:
        if self._probes < self._p:
            self._surveyed_sizes += np.abs(slopes) / 2
        else:
            bends = 2 * (self.slopes[:, :, k] - slopes) / (self._earlier_probe - self._probe)
            slopes = slopes - bends * self._probe / 2
            self._surveyed_bends[:, :, k], self.curvature[:, k] = bends, np.maximum(bends[:, 0], 0)
        self.slopes[:, :, k], self._anchor[:, k] = slopes, self._position[:, k]

    def _revise(self, k: int, slopes: Floats, prices: Floats) -> None:
        column = np.s_[:, k : k + 1]
        here, anchor, before = self._position[column], self._anchor[column], self.curvature[column]
        change, moved = slopes - self.slopes[:, :, k], here - anchor
        bend = lagrangian(change, prices)
        secant = bend * moved / (moved * moved + LEAST_MOVE**2)
        curvature = np.maximum(secant, CURVATURE_DECAY * before)
        if self._noise.noisy:  # a running regression of the slopes on the probes' midpoints
            rows, half = self._noise.rows, self._probe / 2
            error = self._noise.ratio.max(axis=1, keepdims=True) / self._noise.probe
            weight = SLOPE_TOLERANCE / (SLOPE_TOLERANCE + error)
            weight = np.maximum(weight, self._p / (self._probes + self._p))
            moved = moved + half
            surprise = (bend - before * moved) * moved / (moved * moved + half * half)
            curvature = np.where(rows, np.maximum(before + weight * surprise, 0), curvature)
            slopes = np.where(rows, slopes - (1 - weight) * change, slopes)
            here = np.where(rows, anchor + weight * moved, here)
        if self._p > 1:
            curvature = np.maximum(curvature, lagrangian(self._surveyed_bends[:, :, k], prices))
        self.slopes[:, :, k], self._anchor[column], self.curvature[column] = slopes, here, curvature

    def _filtered(self, g: Floats, step: Floats) -> Floats:
        """An α–β filter, which follows a ramp and the node's own steps with no lag."""
        weight = LEVEL_TOLERANCE / (LEVEL_TOLERANCE + self._noise.ratio[:, 1:])
        weight = np.maximum(weight, LEAST_LEVEL_WEIGHT)
        surprise = g - self.g - self._trend - row_sum(self.slopes[:, 1:] * step[:, None])[..., 0]
        self._trend = self._trend + (weight < 1) * weight * weight / 2 * surprise
        filtered: Floats = g - (1 - weight) * surprise
        return filtered
