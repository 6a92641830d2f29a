"""What a node learns of its plant: slopes, curvature, lag and noise, from its readings alone.

A probe gives a rise, and a dither the part of a reading that its level did not foresee. Either is

    slopes · Δx + bends · Δ(x²/2) + noise,

and revises the slopes as far as its variance allows. g is then carried along the slopes to where
the plant is heading (Smith's predictor), so the price sees no lag.
"""

import numpy as np

import dualcast.node.learners.tracking.constants as const
from dualcast.core.arrays import Bools, Floats
from dualcast.node.learners.base import TINY, Setup, row_sum
from dualcast.node.learners.scales import NOISE_MEMORY
from dualcast.node.learners.tracking.kalman import Levels, Slopes, weighed
from dualcast.node.learners.tracking.lag import Lag, largest
from dualcast.node.learners.tracking.points import Points


class Estimator:
    def __init__(self, setup: Setup) -> None:
        (batch, p), values = setup.region.centre.shape, 1 + len(setup.senses)
        self.points, self._levels = Points(setup), Levels(batch, 2 * p + values)
        self.filter, self._p = Slopes(np.zeros((batch, p)), setup.senses), p
        self.noise = np.full((batch, 1), const.SMALL)  # of a reading, in `_units`
        self.curvature, self._creep = np.zeros((batch, p)), np.zeros((batch, values, p))
        self._units = np.full((batch, values), np.inf)

    def observe(self, values: Floats, prices: Floats) -> None:
        points, model, dithers, p = self.points, self.filter, self.points.dithers, self._p
        reading, seen = points.read(values)
        if points.age == 1:
            model.anchor, self._last = points.decision.copy(), reading
            self.lag = Lag(points.asked + points.offset, reading.shape[1])
        position, aim = self._heading(reading) if points.any_dither else (points.decision,) * 2
        way, arc, self.g = points.probe, points.probe * points.probe / 2, reading[:, 1:]
        model.carry(move := (aim - model.anchor) * (measured := dithers | (way != 0)))
        if points.any_dither or self.noise.any() or self._levels.in_use:
            new = self._levels.innovation(np.hstack((position, position * position / 2, reading)))
            shift, turn = new[:, :p], new[:, p : 2 * p] - model.anchor * new[:, :p]
            smooth, new = dithers | (self.noise > 0) & ~points.opening, new[:, 2 * p :]
            g = reading - self._noise_in(new - model.rise(shift, turn), smooth)
            self.g = np.where(smooth, g + model.rise(aim - position, 0 * aim), reading)[:, 1:]
            way, arc = np.where(dithers, shift, way), np.where(dithers, turn, arc)
            seen = np.where(dithers, new, seen)
        change = self._revise(way, arc, seen)
        # A kink shows as a change of slope that the bends did not foresee.
        bends = model.bends + change * (move / (move * move + points.width**2))[:, None]
        if p > 1:  # a secant along a flat valley hides its steep sides
            bends = np.maximum(bends, model.bends)
        found = bends[:, 0] + weighed(prices, bends[:, 1:])
        np.maximum(found, const.KINK_DECAY * self.curvature, out=self.curvature, where=measured)

    def review(self, typical: Floats) -> Floats:
        """How far each value changes across the domain. The fleet's mean of that is `typical`."""
        self.filter.recalibrate(self.points.dithers & ~self.points.opening)
        slopes, bends = np.abs(self.filter.slopes), np.abs(self.filter.bends)
        sizes: Floats = row_sum(np.maximum(slopes, const.SMALL * bends))[..., 0]
        units = row_sum(np.maximum(slopes, bends))[..., 0] if self._p > 1 else sizes
        units = np.maximum(units, const.SMALL * typical)
        self._units = np.where(units > TINY, units, np.inf)
        self.points.fit(self.noise, self.lag.response)
        return sizes

    def gradient(self, prices: Floats) -> Floats:
        """Of f + gᵀλ at the decision."""
        slopes, moved = self.filter.slopes, self.points.decision - self.filter.anchor
        return np.asarray(slopes[:, 0] + self.curvature * moved + weighed(prices, slopes[:, 1:]))

    def _heading(self, reading: Floats) -> Floats:
        """Where each plant stands, and where it is going."""
        points, lag, before, x = self.points, self.lag, self.lag.response, self.points.decision
        lag.locate(points.asked, points.offset, reading - self._last, self._units)
        # Slopes that were found with another guess of the lag are as far off as that was.
        guessing, self._last = points.opening & points.dithers & ~lag.tells, reading
        self.filter.doubt += guessing * (lag.response / before - 1) ** 2
        return np.where(points.dithers, (lag.position, lag.aim(x, points.opening)), x)

    def _noise_in(self, unexplained: Floats, rows: Bools) -> Floats:
        """An outlier is no noise, but a jump of the load."""
        weight = np.maximum(const.LOW_NOISE / (const.LOW_NOISE + self.noise), const.LEAST_WEIGHT)
        jumped = largest(unexplained, self._units) > const.OUTLIER * self.noise
        return self._levels.follow(weight, jumped & ~self.points.opening, rows) * unexplained

    def _revise(self, way: Floats, arc: Floats, seen: Floats) -> Floats:
        """Learn the slopes and the noise from what was `seen`. Gives the slopes' change."""
        points, model, noise = self.points, self.filter, self.noise * self.noise
        surprise, variance = seen - model.rise(way, arc), model.variance(way, arc)
        if points.repeating or not seen.all():  # a probe that moves no reading shows its rounding
            error = np.minimum(largest(surprise * (points.repeating | (seen == 0)), self._units), 1)
            pace = 1 / min(points.repeats, NOISE_MEMORY) if points.repeating else error**2 > noise
            noise = noise + ~points.dithers * pace * (error * error - noise)
            self.noise = np.sqrt(noise)
        if not points.any_dither:
            return model.revise(surprise, variance + noise)
        # An outlier counts for less (Huber). If the slopes were wrong, the revisions keep coming.
        watching, variance = points.dithers & ~points.opening, variance + noise
        deviations = watching * largest(surprise, self._units) / np.sqrt(variance)
        change = model.revise(surprise, variance * np.maximum(deviations / const.OUTLIER, 1))
        shares = np.clip(watching[:, None] * change / self._units[..., None], -1, 1)
        self._creep += const.MEMORY * (shares - self._creep)
        creep = const.CREEP * (self._creep * self._creep).max(axis=1)
        model.doubt += np.minimum(creep, model.doubt * (model.doubt < 1)) * watching
        # The noise steps towards the median surprise, which a rare jump does not move.
        pace = 1 + watching * max(2 * const.MEMORY, const.OPENING_ROUNDS / (2 * points.age))
        stepped = self.noise * np.where(deviations > 1, pace, 1 / pace)
        self.noise = np.clip(stepped, 1e-9 * watching, 1)
        return change
