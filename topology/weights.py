"""Rules that weigh a graph's edges. Both are doubly stochastic on an undirected graph."""

from collections.abc import Callable

import numpy as np

from dualcast.core.arrays import Floats, Ints


def uniform(sources: Ints, targets: Ints, nodes: int) -> Floats:
    """The paper's 1/n."""
    return np.full(len(sources), 1 / max(nodes, 1))


def metropolis(sources: Ints, targets: Ints, nodes: int) -> Floats:
    """1 / (1 + the larger degree of the edge's two ends)."""
    return 1 / (1 + np.maximum(np.bincount(sources)[sources], np.bincount(targets)[targets]))


WEIGHTS: dict[str, Callable[[Ints, Ints, int], Floats]] = {
    "uniform": uniform,
    "metropolis": metropolis,
}
