"""The model of a plant that is read once a round, and may be slow to follow."""

import numpy as np

import dualcast.node.learners.parameters as tuned
from dualcast.core.arrays import Floats, Ints
from dualcast.node.learners.tracking.lag import Lag
from dualcast.node.learners.tracking.model import LevelFilter, PlantModel, along, priced
from dualcast.node.learners.tracking.slopes import SlopeFilter
from dualcast.node.regions import Region


class DitheredModel(PlantModel):
    """The set-point is the decision plus a small random dither, whose echo shows the slopes.

    The plant trails its set-point, so g and the gradient are carried forward along the slopes to
    where it is heading (Smith's predictor). Thus the price loop sees a plant with no lag. A gap
    that lasts, as behind a moving load or at a ramp limit, fades from that correction, so the
    other nodes come to make up for it.
    """

    def __init__(self, region: Region, m: int) -> None:
        self._region = region
        batch, p = region.centre.shape
        self._filter, self._lag = SlopeFilter(batch, 1 + m, p), Lag(batch, 1 + m, p)
        self._level = LevelFilter(batch, m)
        self._age, self._opening = 0, tuned.OPENING_ROUNDS + 2 * p
        self._lasting_gap, self._lead, self._aim = np.zeros((3, batch, p))
        self._told: Floats | None = None
        self.slopes, self.curvature = self._filter.slopes, np.zeros((batch, p))
        self.g, self.noise = np.zeros((batch, m)), np.zeros((batch, 1 + m))
        self.counts = np.ones(batch, dtype=np.int64)
        self.surveying, self.width = p > 0, tuned.OPENING_DITHER

    def points(self, x: Floats, direction: Floats | None, wanted: Ints) -> Floats:
        assert direction is not None
        region, width = self._region, self.width
        self._decision = middle = (x - region.centre) / region.scale
        if region.separable:
            middle, direction = np.clip(middle, width - 1, 1 - width), np.sign(direction)
        self._dither = width * direction
        self._asked = middle + self._dither
        return (region.centre + region.scale * self._asked)[:, None]

    def locate(self, asked: Floats, reached: Floats) -> None:
        self._told = (reached[:, 0] - asked[:, 0]) / self._region.scale

    def observe(self, values: Floats, prices: Floats, step: Floats) -> None:
        reading, slope_filter, lag = values[:, 0], self._filter, self._lag
        self._age += 1
        position = lag.position(self._asked, self._told)
        slope_filter.update(position, reading, step, self._age <= self._opening)
        self.slopes = slope_filter.slopes
        lag.learn(reading, self.slopes, slope_filter.sizes)
        bend = priced(slope_filter.bends[:, 0], slope_filter.bends[:, 1:], prices)
        self.curvature = np.maximum(bend, tuned.CURVATURE_DECAY * self.curvature)

        gap = self._decision - position
        fading = tuned.GAP_FADING * lag.response
        self._lasting_gap = self._lasting_gap + fading * (
            gap + lag.echo(self._dither) - self._lasting_gap
        )
        self._lead, before = gap - self._lasting_gap, self._aim
        self._aim = position + self._lead
        g, slopes = reading[:, 1:] + along(self.slopes[:, 1:], self._lead), self.slopes[:, 1:]
        ratio = slope_filter.noise_ratio
        self.g = (
            g
            if self.surveying
            else self._level.filtered(g, self.g, slopes, self._aim - before, ratio)
        )

        self.surveying = self._age < self._opening and bool(step.size)
        if not self.surveying:
            width = np.maximum(tuned.DITHER_PER_ROOT_NOISE * np.sqrt(ratio), tuned.LEAST_DITHER)
            self.width = np.minimum(width / np.sqrt(lag.response), tuned.WIDEST_DITHER)

    def sizes(self) -> Floats:
        return self._filter.sizes

    def gradient(self, prices: Floats) -> Floats:
        return priced(self.slopes[:, 0] + self.curvature * self._lead, self.slopes[:, 1:], prices)
