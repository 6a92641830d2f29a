"""Tracking follows moving limits, with steps that do not shrink. This joins its four parts."""

import numpy as np

import dualcast.node.learners.tracking.constants as const
from dualcast.core.arrays import Floats
from dualcast.core.scenario.schema import LearnerSettings
from dualcast.node.learners.base import TINY, PacedLearner, Setup
from dualcast.node.learners.tracking.consensus import Consensus
from dualcast.node.learners.tracking.controller import Controller
from dualcast.node.learners.tracking.estimator import Estimator
from dualcast.node.learners.tracking.kalman import weighed
from dualcast.node.learners.tracking.step import Step


class Tracking(PacedLearner):
    measurements = 2
    always_compared = False
    revision = 3

    @classmethod
    def most_samples(cls, settings: LearnerSettings) -> int:
        return settings.samples if isinstance(settings.samples, int) else const.MOST_SAMPLES

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.tracked, self.price_columns = self.m, slice(self.m)
        self.estimator, self.consensus = Estimator(setup), Consensus(setup)
        self.controller, self._points = Controller(setup), self.estimator.points
        self.step = Step(self.region, self.start(self._points.keep), setup.first_round > 1)
        self._wanted = np.full(self.batch, 2 if self.settings.samples == "auto" else setup.samples)

    @property
    def duals(self) -> Floats:
        return self.controller.price

    def points(self, t: int) -> Floats:
        points, self.counts = self._points.around(t, self.step.x, self._wanted), self._points.counts
        return points

    def locate(self, asked: Floats, reached: Floats) -> None:
        self._points.locate(asked, reached)

    def observe(self, t: int, values: Floats) -> Floats:
        self.estimator.observe(values, self.duals)
        young = (age := self._points.age) <= 2 * (self.p + const.OPENING_ROUNDS)
        self._reviewed = 1 if young else const.REVIEW_EVERY * (age % const.REVIEW_EVERY == 0)
        if self._reviewed:
            self._review(age)
        return self.consensus.message(t, self.duals, self.estimator.g)

    def update(self, t: int, mixed: Floats) -> None:
        plant, heard, points = self.estimator, self.consensus, self._points
        heard.hear(mixed, self.ages, self._reviewed)
        if self._reviewed:
            self.controller.review(heard, points.opening, plant.filter.slopes)
            self.step.review(points.age, self._reviewed, points.keep, points.opening)
        price, c = self.controller.update(heard)
        coupling, curvature = weighed(c * heard.reach, heard.slopes), self.p * plant.curvature
        self.step.move(plant.gradient(price), curvature, coupling, self.controller.pace)

    def _review(self, age: int) -> None:
        plant, heard, typical = self.estimator, self.consensus, self.consensus.scale.typical()
        sizes, slopes, need = plant.review(typical), plant.filter.slopes[:, 1:], heard.need
        if self.settings.samples == "auto":  # readings go where the noise is (Neyman's allocation)
            need = plant.noise * np.sqrt(self.counts[:, None]) * sizes[:, :1] * (age > 2 * self.p)
            mean = np.maximum(heard.need, const.LOW_NOISE * typical[:, :1] + TINY)
            extra = np.rint(const.EXTRA_SAMPLES * need / np.maximum(mean, const.LOW_NOISE * need))
            self._wanted = np.minimum(2 + extra[:, 0], self.setup.samples).astype(np.int64)
        room = self.step.room(weighed(self.duals, slopes), self._points.keep)
        heard.offer(age, slopes, sizes, room, need)
