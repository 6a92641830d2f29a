"""Generated graphs on the nodes 0 to n − 1, as sorted (sources, targets), and their weights.

Both rules of weighing are doubly stochastic on an undirected graph.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from pkgutil import resolve_name

import numpy as np

from dualcast.core.arrays import Floats, Ints
from dualcast.core.model.streams import Purpose, generator
from dualcast.core.registry import GRAPHS
from dualcast.core.scenario.schema import TopologySettings

Edges = tuple[Ints, Ints]
SAMPLED_GRAPHS = 32
TOLERANCE = 1e-6  # lets 1/3 be typed as 0.3333333


class Graph(ABC):
    """A kind of graph. Its edges must make a doubly stochastic matrix under either weight rule."""

    def __init__(self, settings: TopologySettings, seed: int) -> None:
        self.settings, self.seed = settings, seed

    @abstractmethod
    def edges(self, nodes: int, index: int) -> Edges:
        """The graph of round `index` + 1."""

    @abstractmethod
    def cycle(self, nodes: int) -> int | None:
        """The rounds after which the graphs repeat; None if they never do."""

    def links(self, nodes: int) -> int:
        """About how many edges a round has. A dense graph is not drawn to find out."""
        return len(self.edges(nodes, 0)[0])

    def peers(self, nodes: int, rounds: int) -> int:
        """About how many others a node speaks to in a whole run. This counts them in a sample."""
        distinct = min(self.cycle(nodes) or rounds, rounds)
        sample = [self.edges(nodes, index) for index in range(min(distinct, SAMPLED_GRAPHS))]
        links = np.unique(
            np.concatenate([sources * nodes + targets for sources, targets in sample])
        )
        return min(nodes - 1, math.ceil(len(links) / nodes * distinct / len(sample)))


class FixedGraph(Graph):
    def cycle(self, nodes: int) -> int:
        return 1


class PathGraph(FixedGraph):
    def edges(self, nodes: int, index: int) -> Edges:
        return _path(nodes)


class RingGraph(FixedGraph):
    def edges(self, nodes: int, index: int) -> Edges:
        each = np.arange(nodes)
        return both_ways(each, (each + 1) % nodes, nodes) if nodes > 2 else _path(nodes)


class CompleteGraph(FixedGraph):
    def edges(self, nodes: int, index: int) -> Edges:
        return both_ways(*np.triu_indices(nodes, 1), nodes)

    def links(self, nodes: int) -> int:
        return nodes * (nodes - 1)

    def peers(self, nodes: int, rounds: int) -> int:
        return nodes - 1


class ExponentialGraph(Graph):
    """Each node speaks to one other, 1, 2, 4, ... places ahead in turn."""

    def edges(self, nodes: int, index: int) -> Edges:
        if nodes < 2:
            return _path(nodes)
        each = np.arange(nodes)
        return each, (each + (1 << index % self.cycle(nodes))) % nodes

    def cycle(self, nodes: int) -> int:
        return max((nodes - 1).bit_length(), 1)


class RandomGraph(Graph):
    """The paper's: a path, and every other pair joined with the given probability."""

    def edges(self, nodes: int, index: int) -> Edges:
        n = nodes
        if n < 3:
            return _path(n)
        rng = generator(self.seed, Purpose.GRAPH, 0, index)
        # Number the pairs off the path, row by row, and choose among them without listing them.
        row_starts = np.concatenate(([0], np.cumsum(np.arange(n - 2, 0, -1))))
        pairs = int(row_starts[-1])
        chosen = rng.choice(
            pairs, rng.binomial(pairs, self.settings.probability), replace=False, shuffle=False
        )
        low = np.searchsorted(row_starts, chosen, side="right") - 1
        high = chosen - row_starts[low] + low + 2
        along = np.arange(n - 1)
        return both_ways(np.concatenate((low, along)), np.concatenate((high, along + 1)), n)

    def cycle(self, nodes: int) -> int | None:
        return None if self.settings.redraw else 1

    def links(self, nodes: int) -> int:
        return round((nodes - 1) * (2 + (nodes - 2) * self.settings.probability))

    def peers(self, nodes: int, rounds: int) -> int:
        never = (1 - self.settings.probability) ** (self.cycle(nodes) or rounds)
        return min(nodes - 1, 2 + round((nodes - 1) * (1 - never)))


def make_graph(settings: TopologySettings, seed: int) -> Graph:
    graph: Graph = resolve_name(GRAPHS[settings.kind])(settings, seed)
    return graph


def both_ways(a: Ints, b: Ints, nodes: int) -> Edges:
    sources, targets = np.divmod(
        np.sort(np.concatenate((a * nodes + b, b * nodes + a))), max(nodes, 1)
    )
    return sources, targets


def _path(nodes: int) -> Edges:
    low = np.arange(max(nodes - 1, 0))
    return both_ways(low, low + 1, nodes)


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
