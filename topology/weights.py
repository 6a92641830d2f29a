"""Rules that weigh a graph's edges. Both are doubly stochastic on an undirected graph."""

from collections.abc import Callable

import numpy as np

from dualcast.core.arrays import Floats, Ints

TOLERANCE = 1e-6  # lets 1/3 be typed as 0.3333333


def uniform(sources: Ints, targets: Ints, nodes: int) -> Floats:
    """The paper's 1/n."""
    return np.full(len(sources), 1 / max(nodes, 1))


def metropolis(sources: Ints, targets: Ints, nodes: int) -> Floats:
    """1 / (1 + the larger degree of the edge's two ends)."""
    degrees: Ints = np.maximum(np.bincount(sources)[sources], np.bincount(targets)[targets])
    return 1 / (1 + degrees)


WEIGHTS: dict[str, Callable[[Ints, Ints, int], Floats]] = {
    "uniform": uniform,
    "metropolis": metropolis,
}
