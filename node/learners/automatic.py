"""Algorithms 1 and 2 with steps taken from what they measure. The theorems do not cover these.

The structure is the paper's: a projected step against an estimate of ∇f + ∇gᵀq̃ from a random
direction, and a step of the mixed multipliers along the node's own g.
"""

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.node.learners.base import TINY, Learner, Setup, pair, row_sum
from dualcast.node.learners.scales import NoiseGauge, PriceScale, price_floor
from dualcast.node.learners.theorem import lagrangian

FIRST_STEP = 0.005
FADE = 0.02  # of the largest squared slope, added each round, so that α falls at least as 1/√t
FIRST_LEAK, LEAK_DECAY = 0.03, 0.99  # βγ forgets a bad start, then vanishes to leave no bias
SETTLING_ROUNDS = 200
WIDEST_PROBE = 0.4
SECOND_PROBE_AGE = 3  # the two rounds before it gauge the noise
TYPICAL_DECAY = 0.9
OPENING_DITHERS = (0.2, -0.2, 0.0)
DITHER = 0.1
BASELINE_WEIGHT = 0.5


class Automatic(Learner):
    """What the two share. With s the measured slope of f + gᵀq̃ along u, and c from `PriceScale`:

    x ← Proj(x − α s u),  α = (farthest distance from the start) / √Σs²  (DoG: Ivgi et al., 2023)
    q ← (1 − βγ) q̃ + c (ascent · g / √(t + 10) + damping · (g − last round's g))

    An equality has one signed multiplier. The damping stands in for the paper's ∇̂g (x' − x); it
    stops linear costs from circling the optimum.
    """

    ascent: float
    damping: float

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.x = self._origin = self.start()
        self.q = np.zeros((self.batch, self.m))
        self.price_columns = slice(self.m)
        self.scale = PriceScale(self.batch, self.m)
        # The curvature, which keeps c from vanishing with the slopes where g barely binds.
        self.least_sizes = np.zeros((self.batch, 1 + self.m))
        self._floor = price_floor(setup.senses)
        self._squares, self._largest = np.full((2, self.batch, 1), TINY)
        self._farthest = np.full((self.batch, 1), FIRST_STEP**2)  # squared
        self._slopes: Floats | None = None  # (B, 1 + m), along this round's direction
        self._g = self._last_g = self.q

    @property
    def duals(self) -> Floats:
        return self.q

    def message(self, t: int, g: Floats, slopes: Floats | None) -> Floats:
        """Keep the round's findings for `update`, and give q with the scales."""
        self._last_g = g if t == self.setup.first_round else self._g
        self._g, self._slopes = g, slopes
        if slopes is not None and (t <= SETTLING_ROUNDS or t % 8 == 0):
            # The weight dies away: while c differs, the nodes enforce a weighted sum of the g's.
            weight = 4 / (t + 3) * min(1, SETTLING_ROUNDS / t)
            sizes = np.maximum(self.p**0.5 * np.abs(slopes), self.least_sizes)
            self.scale.contribute(sizes[:, :1], sizes[:, 1:], weight)
        return np.concatenate((self.q, self.scale.worth, self.scale.reach), axis=1)

    def stride(self, slope: Floats) -> Floats:
        """α s (B, 1): how far to go against the round's direction."""
        square = slope * slope
        self._largest = np.maximum(self._largest, square)
        self._squares = self._squares + square + FADE * self._largest
        away = (self.x - self._origin) / self.region.scale
        self._farthest = np.maximum(self._farthest, row_sum(away * away))
        stride: Floats = slope * np.sqrt(self._farthest / self._squares)
        return stride

    def ascend(self, t: int, mixed: Floats) -> None:
        self.scale.adopt(mixed[:, self.m : 2 * self.m], mixed[:, 2 * self.m :])
        excess = (self.ascent * (t + 10) ** -0.5 + self.damping) * self._g
        step = self.scale.price_of(excess - self.damping * self._last_g, 1.0)
        kept = 1 - FIRST_LEAK * LEAK_DECAY**t
        self.q = np.maximum(kept * mixed[:, : self.m] + step, self._floor)


class AutoTwoPoint(Automatic):
    """The probe is as narrow as the noise allows. The domain is not shrunk: a probe that would
    leave it is projected back, which halves the slope seen there and keeps its sign.

    The first two probes are wide and opposite, to show the curvature.
    """

    measurements = 2
    ascent, damping = 0.6, 1.0

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.noise = NoiseGauge(self.batch, self.m, WIDEST_PROBE)
        self._typical = np.zeros((self.batch, 1 + self.m))

    def points(self, t: int) -> Floats:
        age = t - self.setup.first_round
        self._repeating = self.noise.due(age)
        if self._repeating:
            return pair(self.x, self.x)
        self._probe = self.noise.probe if age > SECOND_PROBE_AGE else WIDEST_PROBE
        self._u: Floats = (
            -self._u if age == SECOND_PROBE_AGE else self.region.scale * self.direction(t)
        )
        return pair(self.x, self.x + self._probe * self._u)

    def observe(self, t: int, values: Floats) -> Floats:
        rise, g = values[:, 1] - values[:, 0], values[:, 0, 1:]
        if not self._repeating:
            slopes, age = rise / self._probe, t - self.setup.first_round
            if age == 0:
                self._chord = slopes
            elif age == SECOND_PROBE_AGE:
                self.least_sizes = np.abs(self._chord + slopes) / WIDEST_PROBE
            return self.message(t, g, slopes)
        flat = np.zeros(rise.shape, dtype=np.bool_)
        if self._slopes is not None:
            self._typical = np.maximum(np.abs(self._slopes), TYPICAL_DECAY * self._typical)
            inside = np.abs(self.x - self.region.centre) < (1 - self._probe) * self.region.scale
            flat = (self._slopes == 0) & (self._typical > 0) & inside.all(axis=1, keepdims=True)
        self.noise.observe(rise, self._typical, flat)
        return self.message(t, g, None)

    def update(self, t: int, mixed: Floats) -> None:
        if self._slopes is not None:
            stride = self.stride(lagrangian(self._slopes, mixed[:, : self.m]))
            self.x = self.region.project(self.x - stride * self._u)
        self.ascend(t, mixed)


class AutoOnePoint(Automatic):
    """Slopes are measured against a running mean of the values, which takes out their level.

    `x` is the paper's z. The point played is δ = 0.1 t^(−1/3) away from it, after three opening
    rounds along one line, which show the curvature.
    """

    measurements = 1
    ascent, damping = 0.3, 0.3

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._delta = OPENING_DITHERS[0]
        self.x = self._origin = self.start(1 - self._delta)
        self._u = self.region.scale * self.direction(setup.first_round)
        self._opening: list[Floats] = []

    def points(self, t: int) -> Floats:
        age = t - self.setup.first_round
        if age < len(OPENING_DITHERS):
            self._delta = OPENING_DITHERS[age]
        else:
            self._delta = DITHER * (age + 1) ** (-1 / 3)
            self._u = self.region.scale * self.direction(t)
        return (self.x + self._delta * self._u)[:, None]

    def observe(self, t: int, values: Floats) -> Floats:
        played, slopes = values[:, 0], None
        if len(self._opening) == len(OPENING_DITHERS):
            rise = played - self._baseline
            self._baseline: Floats = self._baseline + BASELINE_WEIGHT * rise
            slopes = rise / self._delta
        else:
            self._opening.append(played.copy())
            if not self._delta:
                ahead, behind, self._baseline = self._opening
                self.least_sizes = np.abs(ahead + behind - 2 * played) / OPENING_DITHERS[0] ** 2
        return self.message(t, played[:, 1:], slopes)

    def update(self, t: int, mixed: Floats) -> None:
        if self._slopes is not None:
            stride = self.stride(lagrangian(self._slopes, mixed[:, : self.m]))
            # A longer step would drown the next dither in its own effect.
            stride = np.minimum(np.maximum(stride, -self._delta), self._delta)
            self.x = self.region.project(self.x - stride * self._u, 1 - self._delta)
        self.ascend(t, mixed)
