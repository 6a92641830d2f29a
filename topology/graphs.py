"""Generated graphs on the nodes 0 to n − 1, as sorted (sources, targets)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dualcast.core.arrays import Ints
from dualcast.core.scenario.schema import TopologySettings
from dualcast.core.streams import Purpose, generator

Edges = tuple[Ints, Ints]


@dataclass(frozen=True)
class Draw:
    """What a graph may depend on. `index` counts the graphs of a run from 0."""

    nodes: int
    index: int
    seed: int
    probability: float


def path(draw: Draw) -> Edges:
    low = np.arange(max(draw.nodes - 1, 0))
    return both_ways(low, low + 1, draw.nodes)


def ring(draw: Draw) -> Edges:
    if draw.nodes < 3:
        return path(draw)
    each = np.arange(draw.nodes)
    return both_ways(each, (each + 1) % draw.nodes, draw.nodes)


def complete(draw: Draw) -> Edges:
    low, high = np.triu_indices(draw.nodes, 1)
    return both_ways(low, high, draw.nodes)


def exponential(draw: Draw) -> Edges:
    """Each node speaks to one other, 1, 2, 4, ... places ahead in turn."""
    if draw.nodes < 2:
        return path(draw)
    each = np.arange(draw.nodes)
    return each, (each + (1 << draw.index % _doublings(draw.nodes))) % draw.nodes


def random(draw: Draw) -> Edges:
    """The paper's: a path, and every other pair joined with the given probability."""
    n = draw.nodes
    if n < 3:
        return path(draw)
    rng = generator(draw.seed, Purpose.GRAPH, 0, draw.index)
    # Number the pairs off the path, row by row, and choose among them without listing them.
    row_starts = np.concatenate(([0], np.cumsum(np.arange(n - 2, 0, -1))))
    pairs = int(row_starts[-1])
    chosen = rng.choice(pairs, rng.binomial(pairs, draw.probability), replace=False, shuffle=False)
    low = np.searchsorted(row_starts, chosen, side="right") - 1
    high = chosen - row_starts[low] + low + 2
    along = np.arange(n - 1)
    return both_ways(np.concatenate((low, along)), np.concatenate((high, along + 1)), n)


GRAPHS: dict[str, Callable[[Draw], Edges]] = {
    "random": random,
    "path": path,
    "ring": ring,
    "complete": complete,
    "exponential": exponential,
}


def cycle_length(settings: TopologySettings, nodes: int) -> int | None:
    """The rounds after which the graphs repeat; None if they never do."""
    if settings.kind == "random" and settings.redraw:
        return None
    return _doublings(nodes) if settings.kind == "exponential" else 1


def both_ways(a: Ints, b: Ints, nodes: int) -> Edges:
    sources, targets = np.divmod(
        np.sort(np.concatenate((a * nodes + b, b * nodes + a))), max(nodes, 1)
    )
    return sources, targets


def _doublings(nodes: int) -> int:
    return max((nodes - 1).bit_length(), 1)
