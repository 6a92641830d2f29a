"""Whether what Clarabel found may be called an optimum."""

from typing import Any

from dualcast.core.analysis.terms import Undefined

ROUGHEST = 1e-6  # of the residuals and the gap; Clarabel's own `AlmostSolved` allows 1e-4


def require_optimum(solution: Any) -> None:
    if (status := str(solution.status)) == "Solved":
        return
    if status != "AlmostSolved":
        raise Undefined(f"the solver ended with the status {status}")
    gap = abs(solution.obj_val - solution.obj_val_dual) / max(abs(solution.obj_val), 1)
    for error in (solution.r_prim, solution.r_dual, gap):
        if not error <= ROUGHEST:
            raise Undefined(f"the solver stopped short of an optimum, with an error of {error:.1g}")
