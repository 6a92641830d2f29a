"""Where a node measures: at its decision and a probe, or else once, at a dithered set-point."""

import numpy as np

import dualcast.node.learners.tracking.constants as const
from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.model.streams import Draws, Purpose
from dualcast.node.learners.base import Setup, pair, row_sum
from dualcast.node.learners.scales import NARROWEST_PROBE, PROBE_PER_ROOT_NOISE, NoiseGauge
from dualcast.node.learners.tracking.lag import is_elsewhere


class Points:
    """Both are wide in the `opening`, while the decision holds still, and then as √noise.
    A probe takes the coordinates in turn. Now and then it has no length, to show the noise."""

    def __init__(self, setup: Setup) -> None:
        self._region, self._samples = region, samples = setup.region, setup.samples
        batch, p = region.centre.shape
        self._draws = Draws(setup.keys, Purpose.EXPLORATION, lambda g, n: g.uniform(-1, 1, (n, p)))
        self.dithers: Bools = np.full((batch, 1), samples == 1)
        self.offset, self._p, self.age, self.repeats = np.zeros((batch, p)), p, 0, 0
        self.fit(np.ones((batch, 1)), 1.0)

    def fit(self, noise: Floats, response: float | Floats) -> None:
        box, self.any_dither = self._region.separable, bool(self.dithers.any())
        self.opening = self.age < 2 * self._p + self.dithers * const.OPENING_ROUNDS
        share = np.where(self.dithers, const.DITHER / np.sqrt(response), PROBE_PER_ROOT_NOISE)
        width = np.where(self.opening, 1.0, np.maximum(share * np.sqrt(noise), NARROWEST_PROBE))
        # A probe can turn back at a box's wall. Any other domain has to `keep` it room, at a cost.
        self.width = width = np.minimum(width, const.LONGEST / (1 + self.dithers) / (4 - 3 * box))
        self.keep = 1.0 if box else 1 - width
        self._sides = width, np.where(width > NARROWEST_PROBE, -width, width)

    def around(self, t: int, x: Floats, wanted: Ints) -> Floats:
        region, width = self._region, self.width
        self.decision = self.asked = here = (x - region.centre) / region.scale
        self.counts, self.probe = wanted, np.zeros(x.shape)
        self.repeating = NoiseGauge.due(self.age + 1 - 2 * self._p) or not self._p
        if not self.repeating:
            sweep, k = divmod(self.age - self.repeats, self._p)
            way, at = self._sides[sweep % 2], np.s_[:, k : k + 1]
            self.probe[at] = np.where(np.abs(here[at] + way) > 1, way / -2, way)
        self.age, self.repeats = self.age + 1, self.repeats + self.repeating
        if self.any_dither:
            if region.separable:
                width = np.where(self.opening | (np.abs(here) < 1 - 1e-9), 1, const.PINNED) * width
                here = np.minimum(np.maximum(here, width - 1), 1 - width)
            dither = width * self._draws.at(t) / (1 if region.separable else self._p**0.5)
            self.asked = np.where(self.dithers, here + dither, self.decision)
            x = np.where(self.dithers, region.centre + region.scale * self.asked, x)
            self.counts = np.where(self.dithers[:, 0], 1, wanted)
        points = pair(x, x + region.scale * self.probe)
        return points if self._samples == 2 else points[:, np.arange(self._samples) % 2]

    def locate(self, asked: Floats, reached: Floats) -> None:
        offsets = (reached[:, :2] - asked[:, :2]) / self._region.scale[:, None]
        self.offset = offsets[:, 0]
        if self.age == 1:  # a plant that lags answers no probe
            self.dithers |= is_elsewhere(offsets.reshape(len(asked), -1))
            self.any_dither = bool(self.dithers.any())

    def read(self, values: Floats) -> tuple[Floats, Floats]:
        """The mean reading at the point, and the rise to the probe. Those not taken are zeros."""
        first, second = values[:, 0], values[:, -1]
        if self._samples > 2:
            taken = np.maximum(self.counts[:, None] + 1 - np.arange(2)[:, None, None], 2) // 2
            sums = [row_sum(values[:, k::2].swapaxes(1, 2))[..., 0] for k in (0, 1)]
            first, second = np.where(self.dithers, first, sums[0] / taken[0]), sums[1] / taken[1]
        return first.copy("F"), np.subtract(second, first, order="F")
