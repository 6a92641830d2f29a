"""The model of a plant that is read once a round, and may be slow to follow."""

import numpy as np

import dualcast.node.learners.parameters as tuned
from dualcast.core.arrays import Floats, Ints
from dualcast.core.model.streams import Draws, Purpose
from dualcast.node.learners.base import Setup
from dualcast.node.learners.scales import PriceScale
from dualcast.node.learners.tracking.lag import Lag
from dualcast.node.learners.tracking.model import LevelFilter, PlantModel, along, priced
from dualcast.node.learners.tracking.slopes import SlopeFilter


class DitheredModel(PlantModel):
    """The set-point is the decision plus a small random dither, whose echo shows the slopes.

    The plant trails its set-point, so g and the gradient are carried forward along the slopes to
    where it is heading (Smith's predictor). Thus the price loop sees a plant with no lag. A gap
    that lasts, as behind a moving load or at a ramp limit, fades from that correction, so the
    other nodes come to make up for it.
    """

    def __init__(self, setup: Setup) -> None:
        self._region = region = setup.region
        m = len(setup.senses)
        batch, p = region.centre.shape
        self._filter, self._lag = SlopeFilter(batch, 1 + m, p), Lag(batch, 1 + m, p)
        # Not just ±1: two levels would show no curvature.
        self._dithers = Draws(
            setup.keys, Purpose.EXPLORATION, lambda rng, n: rng.uniform(-1, 1, (n, p))
        )
        self._level = LevelFilter(batch, m)
        self._age, self._opening = 0, tuned.OPENING_ROUNDS + 2 * p
        self._lasting_gap, self._lead, self._aim = np.zeros((3, batch, p))
        self._told: Floats | None = None
        self._is_opening = np.full((batch, 1), p > 0)
        self._belief, self._step = np.ones((batch, p)), np.zeros((batch, p))
        self.slopes, self.curvature = self._filter.slopes, np.zeros((batch, p))
        self.g, self.noise = np.zeros((batch, m)), np.zeros((batch, 1 + m))
        self.counts = np.ones(batch, dtype=np.int64)
        self.surveying, self.width = p > 0, tuned.OPENING_DITHER

    def points(self, t: int, x: Floats, wanted: Ints) -> Floats:
        region, width = self._region, self.width
        self._decision = middle = (x - region.centre) / region.scale
        if region.separable:
            pinned = (np.abs(middle) > 1 - 1e-9) & ~self._is_opening
            width = np.where(pinned, tuned.PINNED_DITHER * width, width)
            middle = np.clip(middle, width - 1, 1 - width)
        else:
            width = width / x.shape[1] ** 0.5
        self._dither = width * self._dithers.at(t)
        self._asked = middle + self._dither
        return (region.centre + region.scale * self._asked)[:, None]

    def locate(self, asked: Floats, reached: Floats) -> None:
        self._told = (reached[:, 0] - asked[:, 0]) / self._region.scale

    def observe(self, values: Floats, prices: Floats, step: Floats, scale: PriceScale) -> None:
        reading, slope_filter, lag = values[:, 0], self._filter, self._lag
        self._age += 1
        position = lag.position(self._asked, self._told)
        slope_filter.update(position, reading, step, self._is_opening, scale.typical())
        self.slopes = slope_filter.slopes
        lag.learn(
            reading,
            self.slopes,
            slope_filter.units,
            np.where(self._is_opening, tuned.OPENING_LAG_MEMORY, tuned.LAG_MEMORY),
        )
        bend = priced(slope_filter.bends[:, 0], slope_filter.bends[:, 1:], prices)
        # A kink left behind still shows as a steep curvature, until the decision turns back.
        self._belief = np.where(step * self._step > 0, tuned.KINK_FADING * self._belief, 1.0)
        smooth = tuned.SMOOTH_BEND * slope_filter.sizes[:, :1]
        bend, self._step = np.minimum(bend, smooth + self._belief * bend), step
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
        smoothed = self._level.filtered(
            g, self.g, slopes, self._aim - before, ~self._is_opening * ratio
        )
        self.g = smoothed
        if self._age >= self._opening:
            self._is_opening &= ~slope_filter.fits & (
                self._age < self._opening + tuned.LONGEST_OPENING
            )
            width = np.maximum(tuned.DITHER_PER_ROOT_NOISE * np.sqrt(ratio), tuned.LEAST_DITHER)
            width = np.minimum(width / np.sqrt(lag.response), tuned.WIDEST_DITHER)
            self.width = np.where(self._is_opening, tuned.OPENING_DITHER, width)
            self.surveying = self._is_opening.copy() if self._is_opening.any() else False

    def sizes(self) -> Floats:
        return self._filter.sizes

    def rescale(self, factor: Floats) -> None:
        self._filter.least_sizes *= factor

    def gradient(self, prices: Floats) -> Floats:
        return priced(self.slopes[:, 0] + self.curvature * self._lead, self.slopes[:, 1:], prices)
