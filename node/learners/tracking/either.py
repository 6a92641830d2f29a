"""The model of a batch in which some plants have turned out to lag."""

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.node.learners.scales import PriceScale
from dualcast.node.learners.tracking.model import PlantModel


class EitherModel(PlantModel):
    """A plant that lags answers no probe, so its row has the one-reading model from then on."""

    def __init__(self, lagging: Bools, dithered: PlantModel, probed: PlantModel) -> None:
        self._lagging, self._models = lagging[:, 0], (dithered, probed)

    def points(self, t: int, x: Floats, wanted: Ints) -> Floats:
        self.counts = np.where(self._lagging, 1, wanted)
        return self._chosen(*(model.points(t, x, wanted) for model in self._models))

    def locate(self, asked: Floats, reached: Floats) -> None:
        self._models[0].locate(asked, reached)

    def observe(self, values: Floats, prices: Floats, step: Floats, scale: PriceScale) -> None:
        dithered, probed = self._models
        dithered.observe(values, prices, step, scale)
        probed.observe(values * ~self._lagging[:, None, None], prices, step, scale)
        for name in ("slopes", "curvature", "g", "noise"):
            setattr(self, name, self._chosen(getattr(dithered, name), getattr(probed, name)))
        rows = self._lagging[:, None]
        self.surveying = np.where(rows, dithered.surveying, probed.surveying)
        self.width = np.where(rows, dithered.width, probed.width)

    def sizes(self) -> Floats:
        return self._chosen(*(model.sizes() for model in self._models))

    def rescale(self, factor: Floats) -> None:
        for model in self._models:
            model.rescale(factor)

    def gradient(self, prices: Floats) -> Floats:
        return self._chosen(*(model.gradient(prices) for model in self._models))

    def _chosen(self, dithered: Floats, probed: Floats) -> Floats:
        return np.where(self._lagging.reshape(-1, *[1] * (probed.ndim - 1)), dithered, probed)
