"""Nodes that were mostly down. The others make up for them, so no score shows it."""

import numpy as np

from dualcast.core.analysis.concerns import Concern
from dualcast.core.errors import name_nodes
from dualcast.lab.results.arrays import RunArrays


def absent_nodes(run: RunArrays) -> Concern | None:
    crashed = {fault.node for fault in run.scenario.faults if fault.kind == "crash"}
    first = run.rounds // 2
    up = run._live.rounds_up(slice(first, None))
    if not (absent := set(np.flatnonzero(up < (run.rounds - first) / 2).tolist()) - crashed):
        return None
    mend = "The events in summary.json say why."
    if run.scenario.network.skip_after:
        mend += " If a plant was only slow, raise `network.skip_after`."
    return Concern(
        "absent_nodes",
        f"For most of the second half, the run went on without {name_nodes(absent)}, so the scores "
        f"are those of the others. {mend}",
    )
