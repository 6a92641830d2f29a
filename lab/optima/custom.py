"""Hindsight for a user's own plants: only what their `optimum` function tells."""

import math
import traceback

import numpy as np

from dualcast.core.arrays import Bools, Floats
from dualcast.core.errors import InputError
from dualcast.core.problems.custom import Custom
from dualcast.core.usercode import load_object
from dualcast.lab.optima.base import Optima, Undefined


def dynamic(problem: Custom, live: Bools, shares: Floats) -> Optima:
    if problem.optimum is None:
        raise Undefined("the scenario names no problem.optimum")
    if not live.all():
        raise Undefined("nodes were down, and problem.optimum speaks for all of them together")
    try:
        function = load_object(problem.optimum)
    except InputError as error:
        raise Undefined(f"problem.optimum could not be loaded: {error}".rstrip(".")) from error
    losses = np.empty(len(live))
    for t in range(1, len(live) + 1):
        try:
            result = function(t)
        except (Exception, SystemExit) as error:
            cause = traceback.format_exception_only(error)[-1].strip()
            raise Undefined(f"{problem.optimum} raised in round {t}: {cause}") from error
        losses[t - 1] = loss = _number(result)
        if not math.isfinite(loss):
            raise Undefined(f"{problem.optimum} gave {result!r} in round {t}, not a finite number")
    return Optima(losses)


def static(problem: Custom, live: Bools, shares: Floats) -> float:
    raise Undefined("the best fixed decision of a user's own plants is not known")


def _number(result: object) -> float:
    try:
        return float(np.asarray(result, dtype=np.float64).item())
    except (TypeError, ValueError):
        return math.nan
