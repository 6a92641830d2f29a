"""What the tests of tracking's parts share."""

import numpy as np

from dualcast.core.model.domains import Box
from dualcast.core.scenario.schema import LearnerSettings
from dualcast.node.learners.base import Setup
from dualcast.node.learners.regions import Boxes


def setup(nodes=1, p=1, senses=("==",), samples=2):
    """On [−1, 1]ᵖ, where a half-width is 1, so that slopes are plain derivatives."""
    region = Boxes([Box(-np.ones(p), np.ones(p))] * nodes)
    keys = [(1, node) for node in range(nodes)]
    return Setup(region, senses, np.ones((nodes, 1)), keys, LearnerSettings(), samples=samples)
