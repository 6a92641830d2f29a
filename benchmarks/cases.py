"""Read every installed case, and check its optimum against the solver.

    python benchmarks/cases.py [PART OF A NAME]

Exit status 1 if a case crashes the reader or the two optima differ.
"""

import sys
import time
from collections import Counter

import clarabel
import numpy as np
from scipy import sparse

from dualcast.core.errors import InputError
from dualcast.core.scenario.loader import load_scenario
from dualcast.problems.grid.files.cases import case_names, find_case
from dualcast.problems.grid.optimum.hindsight import dynamic
from dualcast.problems.grid.problem import Grid

AGREEMENT = 1e-6
REASONS = {
    "has no costs": "no costs",
    "is not a MATPOWER case": "not a case",
    "MW short": "load above capacity",
    "MW over": "load below the minimums",
    "not convex": "cost not convex",
}


def solver_optimum(grid: Grid) -> float:
    fleet = grid.fleet
    size = fleet.widths.size
    identity = sparse.identity(size, format="csc")
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        sparse.diags(2 * fleet.curvatures.ravel(), format="csc"),
        fleet.slopes.ravel(),
        sparse.vstack([np.ones((1, size)), identity, -identity], format="csc"),
        np.concatenate([grid.load - fleet.lower.sum(), fleet.widths.ravel(), np.zeros(size)]),
        [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(2 * size)],
        settings,
    ).solve()
    return float(solution.obj_val + fleet.cost.sum())


def examine(name: str) -> tuple[str, str]:
    """The outcome, and a line of detail."""
    started = time.perf_counter()
    try:
        grid = Grid.build(load_scenario(name))
    except InputError as error:
        message = str(error).replace(str(find_case(name)), name)
        reason = next((word for part, word in REASONS.items() if part in message), "other")
        return f"refused: {reason}", message
    seconds = time.perf_counter() - started
    ours = dynamic(grid, np.ones((1, len(grid.names)), dtype=bool), np.ones(1)).losses[0]
    gap = abs(ours - solver_optimum(grid)) / max(abs(ours), 1)
    detail = f"{len(grid.names):,} units, {grid.load[0]:,.3f} MW, {ours:,.2f} $/h"
    outcome = "loaded" if gap < AGREEMENT else "WRONG"
    return outcome, f"{detail}, {gap:.0e} from the solver, read in {seconds:.2f} s"


def main() -> int:
    outcomes: Counter[str] = Counter()
    for name in case_names():
        if all(part in name for part in sys.argv[1:]):
            outcome, detail = examine(name)
            outcomes[outcome] += 1
            print(f"{name:36} {outcome}: {detail}", flush=True)
    print()
    for outcome, count in outcomes.most_common():
        print(f"{count:4} {outcome}")
    return int("WRONG" in outcomes or not outcomes)


if __name__ == "__main__":
    sys.exit(main())
