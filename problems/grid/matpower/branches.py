"""The network of a MATPOWER case."""

import numpy as np

from dualcast.problems.grid.lines.network import Network
from dualcast.problems.grid.matpower.casefile import BUS_PD, CaseFile

BUS_ID, BUS_TYPE, BUS_GS = 0, 1, 4
FROM, TO, REACTANCE, RATE_A, TAP, SHIFT, STATUS = 0, 1, 3, 5, 8, 9, 10
REFERENCE, ISOLATED = 3, 4


def read_network(case: CaseFile) -> Network | None:
    """Its patterns are each bus's share of Pd, and Gs. The levels and units' buses are to come."""
    bus, branch, base = (case.table(name) for name in ("bus", "branch", "baseMVA"))
    if bus is None or branch is None:
        return None
    index = {number: k for k, number in enumerate(bus[:, BUS_ID].tolist())}
    starts, ends = (np.array([index[n] for n in branch[:, c].tolist()]) for c in (FROM, TO))
    on = bus[:, BUS_TYPE] != ISOLATED
    closed = (branch[:, STATUS] > 0) & on[starts] & on[ends]
    susceptances = closed / (branch[:, REACTANCE] * np.where(branch[:, TAP], branch[:, TAP], 1))
    demands = on * bus[:, BUS_PD]
    return Network(
        [f"{number:.15g}" for number in index],
        np.flatnonzero(bus[:, BUS_TYPE] == REFERENCE).tolist(),
        starts,
        ends,
        susceptances,
        -susceptances * np.radians(branch[:, SHIFT]) * (100 if base is None else base.item()),
        np.where(branch[:, RATE_A] > 0, branch[:, RATE_A], np.inf),
        np.array([demands / demands.sum(), on * bus[:, BUS_GS]]),
        np.empty((0, 2)),
        np.empty(0, np.int64),
    )
