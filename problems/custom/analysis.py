"""Hindsight for a user's own plants: only what their `optimum` function tells."""

import math
import traceback
from collections.abc import Iterable
from typing import Any

import numpy as np

from dualcast.core.analysis.base import Analysis
from dualcast.core.analysis.stream import Live
from dualcast.core.analysis.terms import Optima, Undefined
from dualcast.core.arrays import Floats
from dualcast.core.errors import InputError
from dualcast.core.usercode import load_object
from dualcast.problems.custom.calling import check_keywords, names_keyword


class CustomAnalysis(Analysis):
    def __init__(
        self, optimum: str | None, keywords: dict[str, Any], received: Iterable[list[Any]] | None
    ) -> None:
        """`received` is each round's values from the environment, if there is one."""
        self._optimum, self._keywords, self._received = optimum, keywords, received

    def dynamic(self, live: Live, shares: Floats) -> Optima:
        if self._optimum is None:
            raise Undefined("the scenario names no problem.optimum")
        if not live.all():
            raise Undefined("nodes were down, and problem.optimum speaks for all of them together")
        try:
            function = load_object(self._optimum)
        except InputError as error:
            raise Undefined(f"problem.optimum could not be loaded: {error}".rstrip(".")) from error
        asks = self._received is not None and names_keyword(function, "received")
        keywords = self._keywords | ({"received": None} if asks else {})
        received = iter(self._received or ())
        try:
            check_keywords(function, keywords, "problem.optimum")
        except InputError as error:
            raise Undefined(str(error).rstrip(".")) from None
        losses = np.empty(len(live))
        for t in range(1, len(live) + 1):
            if asks:
                keywords["received"] = next(received)
            try:
                result = function(t, **keywords)
            except (Exception, SystemExit) as error:
                cause = traceback.format_exception_only(error)[-1].strip()
                raise Undefined(f"{self._optimum} raised in round {t}: {cause}") from error
            losses[t - 1] = loss = _number(result)
            if not math.isfinite(loss):
                raise Undefined(
                    f"{self._optimum} gave {result!r} in round {t}, not a finite number"
                )
        return Optima(losses)

    def static(self, live: Live, shares: Floats) -> float:
        raise Undefined("the best fixed decision of a user's own plants is not known")


def _number(result: object) -> float:
    try:
        return float(np.asarray(result, dtype=np.float64).item())
    except (TypeError, ValueError):
        return math.nan
