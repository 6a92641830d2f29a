"""Whether a node surveyed its plant through a meter that read far too high."""

import numpy as np

import dualcast.node.learners.parameters as tuned
from dualcast.node.learners.base import TINY, row_sum
from dualcast.node.learners.scales import PriceScale
from dualcast.node.learners.tracking.model import PlantModel


class SurveyCheck:
    """The sizes from the opening are a floor for good, as the plant may come to a flat spot.

    But an equality is linear, and has none. If its slope stays far under the floor, and the
    loss's does too, the meter has changed. Both floors must also be above the fleet's means, which
    tells it from a wind farm in a lull, whose costs are small.
    """

    def __init__(self, batch: int, senses: tuple[str, ...]) -> None:
        self._values = [0, 1 + senses.index("==")] if "==" in senses else []
        self._strikes = np.zeros((batch, 1), dtype=np.int64)

    def mend(self, model: PlantModel, scale: PriceScale) -> None:
        if not self._values:
            return
        slopes = row_sum(np.abs(model.slopes[:, self._values]))[..., 0]
        sizes = model.sizes()[:, self._values]
        shares = slopes / (sizes + TINY)
        low = (shares > tuned.NEGLIGIBLE) & (shares < tuned.FALSE_SURVEY)
        low &= sizes > scale.typical()[:, self._values]
        self._strikes = (self._strikes + 1) * low.all(axis=1, keepdims=True)
        if (false := self._strikes >= tuned.SURVEY_STRIKES).any():
            model.rescale(np.where(false, shares[:, 1:], 1.0))
