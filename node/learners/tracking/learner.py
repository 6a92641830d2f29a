"""A learner that follows moving constraints, with steps that do not shrink.

The mixer gives each node y, its estimate of the nodes' mean g (the idea of Tracking-ADMM). The
price is a proportional-integral control on y, and the decision takes a damped Newton step:

    λ ← λ̃ + 1.7 c y
    x ← Proj(x − (∇f + ∇gᵀ(λ + c y)) / (curvature + c ‖∇g‖²))

with λ and λ + c y clipped at 0 for an inequality. At rest y = 0 and the prices agree, whatever c.

c is `PriceScale` times `Gain`; the slopes and the curvature are `PlantModel`'s; and every number
is in ../parameters.py.
"""

import numpy as np

import dualcast.node.learners.parameters as tuned
from dualcast.core.arrays import Floats
from dualcast.node.learners.base import TINY, Learner, Setup, row_sum
from dualcast.node.learners.scales import PriceScale, price_floor
from dualcast.node.learners.tracking.gain import Gain
from dualcast.node.learners.tracking.model import PlantModel
from dualcast.node.learners.tracking.state import TrackingMessage, TrackingState


class Tracking(Learner):
    measurements = 2
    always_compared = False

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.tracked = self.m
        self.model = PlantModel(self.region, self.m)
        self.scale = PriceScale(self.batch, self.m)
        self.gain = Gain(self.batch, self.m)
        self.state = TrackingState(
            x=self.start(self._keep()),
            price=np.zeros((self.batch, self.m)),
            step=np.zeros((self.batch, self.p)),
            haste=np.ones((self.batch, self.p)),
        )
        self._floor = price_floor(setup.senses)

    @property
    def duals(self) -> Floats:
        return self.state.price

    def points(self, t: int) -> Floats:
        return self.model.points(self.state.x)

    def observe(self, t: int, values: Floats) -> Floats:
        state, model, scale = self.state, self.model, self.scale
        model.observe(values, state.price, state.step)
        sizes = model.sizes()
        self._reach = sizes[:, 1:]
        if t <= tuned.SCALING_ROUNDS or t % tuned.SCALE_EVERY == 0:
            self._contribute(t, sizes[:, :1])
        # A node that holds still cannot answer a price, so it must not wind one up.
        g = np.zeros_like(state.price) if model.surveying else model.g
        return TrackingMessage(state.price, self.gain.value, scale.worth, scale.reach, g).packed()

    def update(self, t: int, mixed: Floats) -> None:
        state, heard = self.state, TrackingMessage.unpacked(mixed)
        self.scale.adopt(heard.worth, heard.reach)
        push = heard.gain * self.scale.price_of(heard.excess, tuned.LARGEST_PUSH)  # c y
        price = heard.price + tuned.INTEGRAL_GAIN * push
        ahead = np.maximum(price + push, self._floor)
        price = np.maximum(price, self._floor)
        drift, dissent = price - state.price, heard.price - state.price
        self.gain.adapt(heard.gain, drift, dissent, self.scale.level)
        state.price = price
        if not self.model.surveying:
            gradient = self.model.gradient(ahead)
            self._move(gradient / self._stiffness(t, gradient, heard.gain * self.scale.level))

    def _contribute(self, t: int, worth: Floats) -> None:
        paid = tuned.DEAREST * row_sum(np.abs(self.state.price) * self._reach)
        worth = np.minimum(worth, paid + max(tuned.LEAST_SHARE, tuned.SHARE_DECAY**t) * worth)
        self.scale.contribute(worth, self._reach, max(1 / t, tuned.SCALE_WEIGHT))

    def _stiffness(self, t: int, gradient: Floats, level: Floats) -> Floats:
        """curvature + c ‖∇g‖², or more where the step would be too long."""
        # c |∂g| Σ|∂g| on the diagonal is at least c ∇g ∇gᵀ, whatever p is.
        coupling = level * self._reach / self.scale.divisor
        stiffness = self.model.curvature
        for j in range(self.m):
            slopes = np.abs(self.model.slopes[:, 1 + j])
            stiffness = stiffness + coupling[:, j : j + 1] * slopes / self.state.haste
        joined = self.setup.first_round
        joining = joined > 1 and t < joined + tuned.JOINING_ROUNDS
        longest = tuned.JOINER_STEP if joining else tuned.LONGEST_STEP
        stiffness = np.maximum(stiffness, np.abs(gradient) / longest + TINY)
        if not self.region.separable:  # its projection is right only for one step size
            stiffness = stiffness.max(axis=1, keepdims=True, initial=TINY)
        return stiffness

    def _move(self, descent: Floats) -> None:
        state, scale = self.state, self.region.scale
        x = self.region.project(state.x - scale * descent, self._keep())
        step = (x - state.x) / scale
        onward = step * state.step > 0
        haste = state.haste * (tuned.HASTE_CUT + (tuned.HASTE_GROWTH - tuned.HASTE_CUT) * onward)
        state.haste = np.minimum(np.maximum(haste, 1.0), tuned.MOST_HASTE)
        state.x, state.step = x, step

    def _keep(self) -> float | Floats:
        """A probe can turn back at a box's wall; any other domain has to leave it room."""
        return 1.0 if self.region.separable else 1 - self.model.width
