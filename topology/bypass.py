"""A listed graph without the nodes that are down."""

from collections import defaultdict

import numpy as np

from dualcast.core.arrays import Bools
from dualcast.core.model.plan import Plan
from dualcast.topology.weights import TOLERANCE


def without_absent(plan: Plan, members: Bools) -> Plan:
    """The plan on the members only, still doubly stochastic.

    Weight that went both ways along a link to an absent node returns to the neighbour. Weight that
    went one way through it is led past it: a -> absent -> b becomes a -> b. Were it dropped, b's
    values would count for more than a's, and the head of a broken ring would hear nobody.
    """
    if members.all():
        return plan
    into: dict[int, dict[int, float]] = defaultdict(dict)
    out_of: dict[int, dict[int, float]] = defaultdict(dict)
    for a, b, weight in zip(
        plan.sources.tolist(), plan.targets.tolist(), plan.weights.tolist(), strict=True
    ):
        out_of[a][b] = into[b][a] = weight
    for absent in np.flatnonzero(~members).tolist():
        heard, spoken = into.pop(absent, {}), out_of.pop(absent, {})
        for a in heard:
            del out_of[a][absent]
        for b in spoken:
            del into[b][absent]
        senders, receivers = _excess(heard, spoken), _excess(spoken, heard)
        total = sum(receivers.values())
        for a, sent in senders.items():
            for b, received in receivers.items():
                out_of[a][b] = into[b][a] = out_of[a].get(b, 0.0) + sent * received / total
    return Plan.of({(a, b): weight for a, row in out_of.items() for b, weight in row.items()})


def _excess(weights: dict[int, float], opposite: dict[int, float]) -> dict[int, float]:
    net = {node: weight - opposite.get(node, 0.0) for node, weight in weights.items()}
    return {node: weight for node, weight in net.items() if weight > TOLERANCE}
