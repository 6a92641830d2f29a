"""A learner that follows moving constraints, with steps that do not shrink.

The mixer gives each node y, its estimate of the nodes' mean g (the idea of Tracking-ADMM). The
price is a proportional-integral control on y, and the decision takes a damped Newton step:

    λ ← λ̃ + 1.7 c y
    x ← Proj(x − (∇f + ∇gᵀ(λ + c y)) / (curvature + c ‖∇g‖²))

with λ and λ + c y clipped at 0 for an inequality. At rest y = 0 and the prices agree, whatever c.
"""

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.node.learners.base import TINY, Learner, Setup, row_sum, side_by_side
from dualcast.node.learners.model import PlantModel
from dualcast.node.learners.scales import Gain, PriceScale, price_floor

INTEGRAL_GAIN = 1.7  # with every node free to move, the loop is stable below 2
LARGEST_PUSH = 0.25  # of the price level: limits spikes, and wind-up while g = 0 is out of reach
SCALING_ROUNDS, SCALE_EVERY, SCALE_WEIGHT = 100, 4, 0.04
DEAREST, LEAST_SHARE, SHARE_DECAY = 3.0, 0.02, 0.98
LONGEST_STEP = 0.5
JOINER_STEP, JOINING_ROUNDS = 0.007, 150  # a joiner ramps in, so that the others can make way
MOST_HASTE, HASTE_GROWTH, HASTE_CUT = 3.0, 1.05, 0.5


class Tracking(Learner):
    """Its message is the price, the gain, the price scale and, as the tracked columns, g."""

    measurements = 2
    always_compared = False

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.tracked = self.m
        self.model = PlantModel(self.region, self.m)
        self.scale = PriceScale(self.batch, self.m)
        self.gain = Gain(self.batch, self.m)
        self.x = self.start(self._keep())
        self.price = np.zeros((self.batch, self.m))
        self._floor = price_floor(setup.senses)
        self._step = np.zeros((self.batch, self.p))
        self._haste = np.ones((self.batch, self.p))

    @property
    def duals(self) -> Floats:
        return self.price

    def points(self, t: int) -> Floats:
        return self.model.points(self.x)

    def observe(self, t: int, values: Floats) -> Floats:
        self.model.observe(values, self.price, self._step)
        sizes = self.model.sizes()
        self._reach = sizes[:, 1:]
        if t <= SCALING_ROUNDS or t % SCALE_EVERY == 0:
            self._contribute(t, sizes[:, :1])
        # A node that holds still cannot answer a price, so it must not wind one up.
        g = np.zeros_like(self.price) if self.model.surveying else self.model.g
        return side_by_side(self.price, self.gain.value, self.scale.agreed, g)

    def update(self, t: int, mixed: Floats) -> None:
        m = self.m
        agreed, gain, y = mixed[:, :m], mixed[:, m : 2 * m], mixed[:, 4 * m :]
        self.scale.adopt(mixed[:, 2 * m : 4 * m])
        push = gain * self.scale.price_of(y, LARGEST_PUSH)
        price = agreed + INTEGRAL_GAIN * push
        ahead = np.maximum(price + push, self._floor)
        price = np.maximum(price, self._floor)
        self.gain.adapt(gain, price - self.price, agreed - self.price, self.scale.level)
        self.price = price
        if not self.model.surveying:
            self._move(t, self.model.gradient(ahead), gain * self.scale.level)

    def _contribute(self, t: int, worth: Floats) -> None:
        # Once there is a price, a unit far dearer, such as load shedding, must not set the scale.
        paid = DEAREST * row_sum(np.abs(self.price) * self._reach)
        worth = np.minimum(worth, paid + max(LEAST_SHARE, SHARE_DECAY**t) * worth)
        self.scale.contribute(worth, self._reach, max(1 / t, SCALE_WEIGHT))

    def _move(self, t: int, gradient: Floats, level: Floats) -> None:
        # c |∂g| Σ|∂g| on the diagonal is at least c ∇g ∇gᵀ, whatever p is.
        coupling = level * self._reach / self.scale.reach
        stiffness = self.model.curvature
        for j in range(self.m):
            slopes = np.abs(self.model.slopes[:, 1 + j])
            stiffness = stiffness + coupling[:, j : j + 1] * slopes / self._haste
        joined = self.setup.first_round
        longest = JOINER_STEP if joined > 1 and t < joined + JOINING_ROUNDS else LONGEST_STEP
        stiffness = np.maximum(stiffness, np.abs(gradient) / longest + TINY)
        if not self.region.separable:  # its projection is right only for one step size
            stiffness = stiffness.max(axis=1, keepdims=True, initial=TINY)
        scale = self.region.scale
        x = self.region.project(self.x - scale * (gradient / stiffness), self._keep())
        step = (x - self.x) / scale
        # A coordinate that keeps going one way is far from its place, so it speeds up.
        haste = self._haste * (HASTE_CUT + (HASTE_GROWTH - HASTE_CUT) * (step * self._step > 0))
        self._haste = np.minimum(np.maximum(haste, 1.0), MOST_HASTE)
        self.x, self._step = x, step

    def _keep(self) -> float | Floats:
        """A probe can turn back at a box's wall; any other domain has to leave it room."""
        return 1.0 if self.region.separable else 1 - self.model.width
