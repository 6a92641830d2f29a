"""The checks behind a summary's warnings. Each compares like with like, so none has a unit."""

import numpy as np

from dualcast.lab.results.arrays import RunArrays, history_of
from dualcast.lab.results.checks.advice import advice
from dualcast.lab.results.checks.evidence import Evidence
from dualcast.lab.results.checks.limits import unmet_constraints
from dualcast.lab.results.checks.network import absent_nodes, stalls, unused_messages
from dualcast.lab.results.checks.optimality import shortfall


def warnings_of(run: RunArrays) -> list[dict[str, str]]:
    """Empty for a good run. Of one with no measurements, only the network is judged."""
    outside = list(filter(None, [unused_messages(run), absent_nodes(run), stalls(run)]))
    if not (run._live.rounds_up().any() and (history := history_of(run))):
        return [{"kind": kind, "text": text} for kind, text, _ in outside]
    evidence = Evidence(run, history)
    with np.errstate(all="ignore"):  # 0/0 is NaN, which passes no threshold
        unmet, out_of_reach = unmet_constraints(evidence)
        poor = None if out_of_reach else shortfall(evidence)  # else there is no optimum to reach
    found = [*outside, *filter(None, [unmet, poor])]
    return [
        {"kind": kind, "text": f"{text} {advice(evidence, kind)}" if advise else text}
        for kind, text, advise in evidence.analysis.warnings(history, found)
    ]
