"""The links of one round that touch a batch of nodes."""

from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Ints
from dualcast.core.model.plan import Plan, link_ends
from dualcast.node.consensus.links import Links


class Edges(NamedTuple):
    outward: Links
    inward: Links
    in_keys: Ints  # rising; see `link_keys`
    order: Ints | None = None  # if no link leaves the batch: each in-link's place in `outward`

    @classmethod
    def whole(cls, plan: Plan) -> "Edges":
        """For a batch of all the nodes."""
        order, weights = plan.by_target, plan.weights[:, None]
        inward = Links(plan.targets.take(order), plan.sources.take(order), weights.take(order, 0))
        return cls(Links(plan.sources, plan.targets, weights), inward, plan.rising_keys, order)

    @classmethod
    def unpack(cls, packed: tuple[bytes, ...], row_of: Ints) -> "Edges":
        """From `Release.links`."""
        keys = np.frombuffer(packed[0] + packed[2], np.int64)
        weights = np.frombuffer(packed[1] + packed[3])[:, None]
        (sources, targets), k = link_ends(keys), len(packed[0]) // 8
        inward = Links(row_of.take(targets[:k]), sources[:k], weights[:k])
        return cls(Links(row_of.take(sources[k:]), targets[k:], weights[k:]), inward, keys[:k])
