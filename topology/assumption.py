"""The paper's Assumption 1, checked on a repeating sequence of plans."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from dualcast.core.errors import InputError
from dualcast.core.plan import Plan

TOLERANCE = 1e-6  # lets 1/3 be typed as 0.3333333


class Constants(NamedTuple):
    smallest_weight: float  # the paper's w
    window: int  # the paper's ι


def check_assumption(plans: Sequence[Plan], nodes: int) -> Constants:
    """Return the assumption's constants, or raise InputError with the round and node at fault."""
    smallest = min(_check_weights(plan, nodes, t) for t, plan in enumerate(plans, 1))
    if gap := _unreachable(plans, nodes):
        rounds = "round 1" if len(plans) == 1 else f"rounds 1 to {len(plans)} together"
        raise InputError(
            f"in {rounds}, nothing that node {gap[0]} says can reach node {gap[1]}, so the graph "
            "is not strongly connected. Add edges that join them."
        )
    window, twice = 1, [*plans, *plans]
    for first in range(len(plans)):
        while _unreachable(twice[first : first + window], nodes):
            window += 1
    return Constants(smallest, window)


def _check_weights(plan: Plan, nodes: int, t: int) -> float:
    heard = np.bincount(plan.targets, plan.weights, nodes)
    spoken = np.bincount(plan.sources, plan.weights, nodes)
    if heard.max() > 1 + TOLERANCE:
        node = int(heard.argmax())
        raise InputError(
            f"in round {t}, the weights into node {node} add up to {heard[node]:g}. "
            "Lower them to at most 1; the rest is the node's own weight."
        )
    if (uneven := np.flatnonzero(np.abs(heard - spoken) > TOLERANCE)).size:
        node = int(uneven[0])
        raise InputError(
            f"in round {t}, the weights into node {node} add up to {heard[node]:g} but those out "
            f"of it to {spoken[node]:g}, so the matrix is not doubly stochastic. Give weights that "
            "balance, or list each edge both ways (topology.undirected = true does that)."
        )
    own = 1 - heard
    return float(np.concatenate((plan.weights, own[own > TOLERANCE])).min())


def _unreachable(plans: Sequence[Plan], nodes: int) -> tuple[int, int] | None:
    """A pair of nodes with no path from the first to the second, if there is one."""
    sources = np.concatenate([plan.sources for plan in plans])
    targets = np.concatenate([plan.targets for plan in plans])
    graph = coo_array((np.ones(len(sources)), (sources, targets)), shape=(nodes, nodes)).tocsr()
    # Balanced weights make every weakly connected part strongly connected, so one search will do.
    reached = breadth_first_order(graph, 0, directed=True, return_predecessors=False)
    missing = np.setdiff1d(np.arange(nodes), reached)
    return (0, int(missing[0])) if missing.size else None
