"""The model of a plant that answers at once: two or more readings, one coordinate a round."""

import numpy as np

from dualcast.core.arrays import Floats, Ints
from dualcast.node.learners.base import pair, row_sum
from dualcast.node.learners.parameters import (
    CURVATURE_DECAY,
    LEAST_MOVE,
    SLOPE_TOLERANCE,
    WIDEST_PROBE,
    WIDEST_ROUNDED_PROBE,
)
from dualcast.node.learners.regions import Region
from dualcast.node.learners.scales import NoiseGauge, PriceScale
from dualcast.node.learners.theorem import lagrangian
from dualcast.node.learners.tracking.model import LevelFilter, PlantModel, priced


class ProbedModel(PlantModel):
    """Slopes of f and g along each coordinate, and the curvature of f + gᵀλ.

    It opens with a *survey*: wide probes about a point held still, which show the plant's scale
    even from a flat spot. With p > 1 a second sweep measures each coordinate's own curvature,
    which secants miss once the others move too. Later probes are as narrow as the noise allows.
    With more than two readings, the point and the probe take turns, and each is averaged.
    """

    def __init__(self, region: Region, m: int, samples: int) -> None:
        self._region, self._samples = region, samples
        batch, self._p = region.centre.shape
        self._widest = WIDEST_PROBE if region.separable else WIDEST_ROUNDED_PROBE
        self._noise = NoiseGauge(batch, m, self._widest)
        self._survey_probes: int = 2 * self._p if self._p > 1 else self._p
        self._probes = self._rounds_since_survey = 0
        self._along: int | None = None  # the coordinate probed this round
        self._surveyed_sizes = np.zeros((batch, 1 + m), order="F")
        self._surveyed_bends = np.zeros((batch, 1 + m, self._p))
        self._anchor = np.zeros((batch, self._p))  # where each coordinate's slopes hold
        self._level = LevelFilter(batch, m)
        self.slopes = np.zeros((1 + m, batch, self._p)).swapaxes(0, 1)  # one block a value
        self.curvature = np.zeros((batch, self._p))
        self.g = np.zeros((batch, m))
        self.noise = np.zeros((batch, 1 + m))
        self.surveying, self.width = self._p > 0, self._widest

    def sizes(self) -> Floats:
        return np.maximum(row_sum(np.abs(self.slopes))[..., 0], self._surveyed_sizes)

    def rescale(self, factor: Floats) -> None:
        self._surveyed_sizes *= factor
        self._surveyed_bends *= factor[..., None]

    def gradient(self, prices: Floats) -> Floats:
        moved = self._position - self._anchor  # since each coordinate's probe
        return priced(self.slopes[:, 0] + self.curvature * moved, self.slopes[:, 1:], prices)

    def points(self, t: int, x: Floats, wanted: Ints) -> Floats:
        self.counts, points = wanted, self._point_and_probe(x)
        return points if self._samples == 2 else points[:, np.arange(self._samples) % 2]

    def locate(self, asked: Floats, reached: Floats) -> None:
        """It takes the plant to be where it was sent."""

    def _point_and_probe(self, x: Floats) -> Floats:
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

    def observe(self, values: Floats, prices: Floats, step: Floats, scale: PriceScale) -> None:
        if self._samples > 2:
            values = self._averaged(values)
        rise, g = np.subtract(values[:, 1], values[:, 0], order="F"), values[:, 0, 1:]
        if self._noise.noisy:
            g = self._level.filtered(g, self.g, self.slopes[:, 1:], step, self._noise.ratio[:, 1:])
        self.g = g
        if self._along is None:
            if self._p:
                flat = (self._surveyed_sizes > 0) & ~self.slopes.any(axis=2)
                self._noise.observe(rise, self.sizes() / self._p, flat)
                self.noise = self._noise.spread * np.sqrt(self.counts[:, None]) / 2
        elif self.surveying:
            self._survey(self._along, rise / self._probe)
        else:
            self._revise(self._along, rise / self._probe, prices)
        self._probes += self._along is not None
        self.surveying = self._probes < self._survey_probes
        self.width = self._widest if self.surveying else self._noise.probe

    def _averaged(self, values: Floats) -> Floats:
        """Readings that were not taken are zeros."""
        means = [
            row_sum(values[:, first::2].swapaxes(1, 2))[..., 0]
            / ((self.counts[:, None] + 1 - first) // 2)
            for first in (0, 1)
        ]
        return pair(*means)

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
