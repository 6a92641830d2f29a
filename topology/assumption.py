"""The paper's Assumption 1, checked on a repeating sequence of plans."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from dualcast.core.arrays import Ints
from dualcast.core.errors import InputError
from dualcast.core.model.plan import Plan
from dualcast.topology.graphs import TOLERANCE


class Constants(NamedTuple):
    smallest_weight: float  # the paper's w
    window: int  # the paper's ι


def check_assumption(plans: Sequence[Plan], nodes: int) -> Constants:
    """Return the assumption's constants, or raise InputError with the round and node at fault."""
    smallest = min(_check_weights(plan, nodes, t) for t, plan in enumerate(plans, 1))
    twice = [*plans, *plans]  # a window may wrap round the end
    sources = np.concatenate([plan.sources for plan in twice])
    targets = np.concatenate([plan.targets for plan in twice])
    starts = np.cumsum([0, *(len(plan.sources) for plan in twice)])

    def unreached(first: int, window: int) -> int | None:
        edges = slice(starts[first], starts[first + window])
        return _unreached(sources[edges], targets[edges], nodes)

    if (node := unreached(0, len(plans))) is not None:
        rounds = "round 1" if len(plans) == 1 else f"rounds 1 to {len(plans)} together"
        raise InputError(
            f"in {rounds}, nothing that node 0 says can reach node {node}, so the graph "
            "is not strongly connected. Add edges that join them."
        )
    window = 1
    for first in range(len(plans)):
        while unreached(first, window) is not None:
            window += 1
    return Constants(smallest, window)


def _check_weights(plan: Plan, nodes: int, t: int) -> float:
    heard = np.bincount(plan.targets, plan.weights, nodes)
    spoken = np.bincount(plan.sources, plan.weights, nodes)
    # With no weight on itself a node can hand values on for ever without mixing them.
    if heard.max() > 1 - 2 * TOLERANCE:
        node = int(heard.argmax())
        raise InputError(
            f"in round {t}, the weights into node {node} add up to {heard[node]:g}. "
            "Lower them to less than 1; the rest is the node's own weight, which must be positive."
        )
    if (uneven := np.flatnonzero(np.abs(heard - spoken) > TOLERANCE)).size:
        node = int(uneven[0])
        raise InputError(
            f"in round {t}, the weights into node {node} add up to {heard[node]:.7g} but those "
            f"out of it to {spoken[node]:.7g}, so the matrix is not doubly stochastic. Give "
            "weights that balance, or list each edge both ways (topology.undirected = true)."
        )
    return float(np.concatenate((plan.weights, 1 - heard)).min())


def _unreached(sources: Ints, targets: Ints, nodes: int) -> int | None:
    """A node with no path to it from node 0, if there is one."""
    graph = coo_array((np.ones(len(sources)), (sources, targets)), shape=(nodes, nodes)).tocsr()
    # Balanced weights make every weakly connected part strongly connected, so one search will do.
    reached = breadth_first_order(graph, 0, directed=True, return_predecessors=False)
    return int(np.setdiff1d(np.arange(nodes), reached)[0]) if len(reached) < nodes else None
