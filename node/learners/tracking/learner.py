"""A learner that follows moving constraints, with steps that do not shrink.

The mixer gives each node y, its estimate of the nodes' mean g (the idea of Tracking-ADMM). The
price is a proportional-integral control on y, and the decision takes a damped Newton step:

    λ ← λ̃ + 1.7 c y
    x ← Proj(x − (∇f + ∇gᵀ(λ + c y)) / (curvature + c ‖∇g‖²))

with λ and λ + c y clipped at 0 for an inequality. At rest y = 0 and the prices agree, whatever c.

Late messages *stretch* both averages. Most of y is then on its way, so a node holds only
1 / stretch of the mean, and most of a change in λ is averaged away against older prices. c grows
by the stretch, which undoes one of the two. Undoing both would stall the trade between the nodes.

c is `PriceScale` times `Gain` times the stretch; the slopes and the curvature are `PlantModel`'s;
and every number is in ../parameters.py.
"""

import numpy as np

import dualcast.node.learners.parameters as tuned
from dualcast.core.arrays import Bools, Floats
from dualcast.core.scenario.schema import LearnerSettings
from dualcast.node.learners.base import TINY, PacedLearner, Setup, in_any, row_sum
from dualcast.node.learners.scales import PriceScale, price_floor
from dualcast.node.learners.tracking.dithered import DitheredModel
from dualcast.node.learners.tracking.either import EitherModel
from dualcast.node.learners.tracking.gain import Gain
from dualcast.node.learners.tracking.headroom import openness, own_room
from dualcast.node.learners.tracking.lag import is_elsewhere
from dualcast.node.learners.tracking.model import PlantModel, priced
from dualcast.node.learners.tracking.probing import ProbedModel
from dualcast.node.learners.tracking.state import TrackingMessage, TrackingState
from dualcast.node.learners.tracking.survey import SurveyCheck


class Tracking(PacedLearner):
    measurements = 2
    always_compared = False
    revision = 2

    @classmethod
    def most_samples(cls, settings: LearnerSettings) -> int:
        return settings.samples if isinstance(settings.samples, int) else tuned.MOST_SAMPLES

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.tracked, self.price_columns = self.m, TrackingMessage.price_columns(self.m)
        self.model: PlantModel = DitheredModel(self.setup)
        if setup.samples > 1:
            self.model = ProbedModel(self.region, self.m, setup.samples)
        self.scale = PriceScale(self.batch, self.m)
        self.gain = Gain(self.batch, self.m, setup.pooled)
        self.state = TrackingState(
            x=self.start(self._keep()),
            price=np.zeros((self.batch, self.m)),
            step=np.zeros((self.batch, self.p)),
            haste=np.ones((self.batch, self.p)),
            room=np.ones((self.batch, 1)),
            need=np.zeros((self.batch, 1)),
            stretch=np.ones((self.batch, 1)),
        )
        self._survey = SurveyCheck(self.batch, setup.senses)
        self._floor = price_floor(setup.senses)
        self._chooses = self.settings.samples == "auto"
        self._wanted = np.full(self.batch, 2 if self._chooses else setup.samples)
        self._unsure = setup.samples > 1  # whether the plants lag, until the first round shows it
        self._lagging: Bools = np.zeros((self.batch, 1), dtype=np.bool_)

    @property
    def duals(self) -> Floats:
        return self.state.price

    def points(self, t: int) -> Floats:
        points = self.model.points(t, self.state.x, self._wanted)
        self.counts = self.model.counts
        return points

    def locate(self, asked: Floats, reached: Floats) -> None:
        if self._unsure:
            offsets = (reached[:, :2] - asked[:, :2]) / self.region.scale[:, None]
            self._lagging = is_elsewhere(offsets.reshape(self.batch, -1))
        self.model.locate(asked, reached)

    def observe(self, t: int, values: Floats) -> Floats:
        state, model, scale = self.state, self.model, self.scale
        model.observe(values, state.price, state.step, scale)
        if t % tuned.SURVEY_EVERY == 0:
            self._survey.mend(model, scale)
        sizes = model.sizes()
        self._reach = sizes[:, 1:]
        if t <= tuned.SCALING_ROUNDS or t % tuned.SCALE_EVERY == 0:
            self._contribute(t, sizes[:, :1])
        # A node that holds still cannot answer a price, so it must not wind one up.
        g = model.g if model.surveying is False else np.where(model.surveying, 0.0, model.g)
        return TrackingMessage(
            state.room, state.need, state.price, self.gain.value, scale.worth, scale.reach, g
        ).packed()

    def update(self, t: int, mixed: Floats) -> None:
        heard = TrackingMessage.unpacked(mixed)
        self.scale.adopt(heard.worth, heard.reach)
        state = self.state
        stretch = 1.0 if self.ages is None else 1 + tuned.STRETCH_PER_AGE * self.ages
        state.stretch = state.stretch + tuned.AGE_WEIGHT * (stretch - state.stretch)
        # A price far above the level raises c, so that it can fall as quickly as it must.
        factor = heard.gain
        if t > tuned.SCALING_ROUNDS:
            level = self.scale.level + TINY
            levels = np.minimum(np.abs(heard.price), tuned.MOST_SURPLUS * level) / level
            factor = np.maximum(factor, levels - tuned.HIGH_PRICE)
        ahead = self._move_price(t, heard, factor)
        if self.model.surveying is not True:
            gradient = self.model.gradient(ahead)
            factor = state.stretch * factor * self._counted(ahead)
            self._move(gradient / self._stiffness(t, gradient, factor))
        if self._chooses:
            self._choose_samples(heard.need)
        if self._unsure and self._lagging.any():
            self.model = EitherModel(self._lagging, DitheredModel(self.setup), self.model)
        self._unsure = False

    def _move_price(self, t: int, heard: TrackingMessage, factor: Floats) -> Floats:
        """λ ← λ̃ + 1.7 c y, unless that can buy nothing. Gives λ + c y."""
        state, scale = self.state, self.scale
        push = scale.price_of(state.stretch * heard.excess, tuned.LARGEST_PUSH)
        rising = push * heard.price > 0
        push = push * np.where(rising, heard.gain, factor)  # c y
        gate = openness(heard.room, rising * heard.excess / scale.divisor, factor)
        price = heard.price + tuned.INTEGRAL_GAIN * np.where(rising, gate * push, push)
        ahead = np.maximum(price + push, self._floor)
        price = np.maximum(price, self._floor)
        # Late prices trail a moving one, which is no dissent, so the drift counts for more.
        drift = state.stretch * (price - state.price)
        self.gain.adapt(heard.gain, drift, heard.price - state.price, scale.level)
        self.gain.forget(factor > tuned.FALSE_PRICE)
        if self.m > 1:
            self.gain.lower((gate < 1) & ((factor > heard.gain).sum(axis=1, keepdims=True) > 1))
        state.price, state.room = price, heard.room
        if t % tuned.ROOM_EVERY == 0:
            live = heard.gain * np.where(price > self._floor, heard.excess, 0) / scale.divisor
            room = own_room(
                self.region, state.x, self._keep(), self.model.slopes[:, 1:], live, scale
            )
            state.room = heard.room + tuned.ROOM_WEIGHT * (room - heard.room)
        return ahead

    def _choose_samples(self, mean_need: Floats) -> None:
        """Readings go where the noise is, in proportion to it (Neyman's allocation)."""
        sizes = (self.scale.typical() if self.m else self.model.sizes()) + TINY
        need = np.minimum(self.model.noise, sizes * tuned.MOST_NEED) / sizes
        need = need.max(axis=1, keepdims=True)
        self.state.need = mean_need + tuned.NEED_WEIGHT * (need - mean_need)
        extra = tuned.EXTRA_SAMPLES * need / np.maximum(self.state.need, tuned.LEAST_NEED)
        self._wanted = np.minimum(2 + np.rint(extra[:, 0]), self.setup.samples).astype(np.int64)

    def _contribute(self, t: int, worth: Floats) -> None:
        scale, prices = self.scale, np.abs(self.state.price)
        paid = tuned.DEAREST * row_sum(prices * self._reach)
        worth = np.minimum(worth, paid + max(tuned.LEAST_SHARE, tuned.SHARE_DECAY**t) * worth)
        weight: float | Floats = max(1 / t, tuned.SCALE_WEIGHT)
        if t > tuned.SCALING_ROUNDS:
            stale = scale.worth > tuned.STALE_LEVEL * row_sum(prices * scale.reach)
            weight = np.where(in_any(stale), tuned.STALE_WEIGHT, weight)
        early = self.model.surveying is not False and self.model.surveying & (
            self.counts[:, None] == 1
        )
        scale.contribute(worth, self._reach, weight, early)

    def _counted(self, ahead: Floats) -> Floats | float:
        """Limits with no price count as one between them, or many would freeze the node."""
        if not self.setup.pooled:
            return 1.0
        slack = ahead <= self._floor
        return np.where(slack, 1 / np.maximum(slack.sum(axis=1, keepdims=True), 1), 1.0)

    def _stiffness(self, t: int, gradient: Floats, factor: Floats) -> Floats:
        """curvature + c ‖∇g‖², or more where the step would be too long."""
        # c |∂g| Σ|∂g| on the diagonal is at least c ∇g ∇gᵀ, whatever p is.
        coupling = factor * self.scale.level * self._reach / self.scale.divisor
        slopes = np.abs(self.model.slopes[:, 1:])
        stiffness = priced(self.model.curvature, slopes, coupling, self.state.haste)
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
        if self.model.surveying is not False:
            x = np.where(self.model.surveying, state.x, x)
        step = (x - state.x) / scale
        onward = step * state.step > 0
        haste = state.haste * (tuned.HASTE_CUT + (tuned.HASTE_GROWTH - tuned.HASTE_CUT) * onward)
        state.haste = np.minimum(np.maximum(haste, 1.0), tuned.MOST_HASTE)
        state.x, state.step = x, step

    def _keep(self) -> float | Floats:
        """A probe can turn back at a box's wall; any other domain has to leave it room."""
        return 1.0 if self.region.separable else 1 - self.model.width
