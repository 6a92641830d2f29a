"""Whether a higher price can still buy anything. If not, the price must not wind up."""

import numpy as np

import dualcast.node.learners.parameters as tuned
from dualcast.core.arrays import Floats
from dualcast.node.learners.base import TINY, row_sum
from dualcast.node.learners.regions import Region
from dualcast.node.learners.scales import PriceScale
from dualcast.node.learners.tracking.model import priced


def own_room(
    region: Region,
    x: Floats,
    keep: float | Floats,
    slopes: Floats,
    excess: Floats,
    scale: PriceScale,
) -> Floats:
    """(B, 1): by how many reaches this node could still cut the excess, at the end of its domain.

    Several limits are weighed as their prices are rising, so two that can each be met, but not
    together, also leave no room (Farkas's lemma). `excess` is in reaches.
    """
    direction = excess / (np.abs(excess).max(axis=1, keepdims=True, initial=0) + TINY)
    pull = priced(np.zeros_like(x), slopes, scale.level * direction)
    way = np.sign(pull) if region.separable else pull / (np.sqrt(row_sum(pull * pull)) + TINY)
    end = region.project(x - 2 * region.scale * way, keep)
    gained = row_sum(pull * (x - end) / region.scale)
    needed = row_sum(scale.worth * direction * direction)
    return np.where(needed > 0, np.clip(gained / (needed + TINY), 0, tuned.MOST_ROOM), 1.0)


def openness(room: Floats, excess: Floats, factor: Floats) -> Floats:
    """(B, 1): the factor on a rise of the price, given the nodes' mean room.

    The higher the price, and so the `factor` on c, the more room it takes to raise it further.
    """
    share = np.minimum(tuned.LEAST_ROOM * np.maximum(factor * factor, 1.0), tuned.AMPLE_ROOM)
    least = (share * np.abs(excess)).max(axis=1, keepdims=True, initial=0)
    gate: Floats = np.minimum(np.maximum(room / (least + 1e-30) - 1, 0.0), 1.0)
    return gate
