"""Clarabel, for least ½ x @ hessian @ x + linear · x such that rows @ x ≤ limits."""

import clarabel
import numpy as np
from scipy import sparse

from dualcast.core.analysis.solved import require_optimum
from dualcast.core.arrays import Floats


def minimise(
    hessian: "sparse.csc_array[np.float64]",
    linear: Floats,
    rows: "sparse.csc_array[np.float64]",
    limits: Floats,
    equalities: int,
    tolerance: float = 1e-8,
) -> tuple[Floats, Floats] | None:
    """x and the rows' multipliers; None if no x is feasible.

    The equalities are the first rows. Of the Hessian, only the upper triangle is given.
    """
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(limits) - equalities)]
    solution = clarabel.DefaultSolver(hessian, linear, rows, limits, cones, settings).solve()
    if "PrimalInfeasible" in str(solution.status):
        return None
    require_optimum(solution)
    return np.array(solution.x), np.array(solution.z)
