"""What can make an answer poor: each effect, the evidence against it, and how to switch it off.

Warnings name an effect only on its evidence, and `dualcast explain` simulates the run without it.
A problem lists its own in `Analysis.effects`; lab/results/checks adds those that any run may have.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dualcast.core.analysis.history import History
from dualcast.core.analysis.stream import Block
from dualcast.core.analysis.words import percent
from dualcast.core.arrays import Floats
from dualcast.core.scenario.schema import Scenario


class Variant(NamedTuple):
    """A scenario, and its problem's `data`."""

    scenario: Scenario
    data: dict[str, Any]

    def having(self, section: str, **keys: Any) -> "Variant":
        changed = replace(getattr(self.scenario, section), **keys)
        return self._replace(scenario=replace(self.scenario, **{section: changed}))


@dataclass(frozen=True, eq=False)
class Symptom:
    """The error that a warning tells of."""

    history: History
    error: Floats  # (T,), as a share of the limit or of the optimum
    tolerance: float
    of_limits: bool  # else of the loss

    @cached_property
    def level(self) -> float:
        """Its mean over the second half."""
        return float(self.error[self.history.second_half].mean())

    @cached_property
    def weights(self) -> Floats:
        """(T,): each late round's share of what is beyond the tolerance; 0 for the earlier ones."""
        late = np.arange(len(self.error)) >= self.history.second_half.start
        beyond = late * np.maximum(self.error - self.tolerance, 0)
        weights: Floats = beyond if beyond.any() else late * self.error
        return weights / (weights.sum() or 1.0)

    @property
    def is_constant(self) -> bool:
        """Whether it is there in most late rounds, as the harm of a standing flaw would be."""
        return bool(np.median(self.error[self.history.second_half]) > self.level / 3)

    def while_poor(self, measure: Callable[[Block], Floats], overlap: int = 0) -> Floats:
        """The mean by `weights`. `measure` gives a row for each round after the `overlap`."""
        return self.history.stream.total(
            lambda block: (self.weights[block.rows][overlap:] * measure(block).T).T,
            self.history.second_half,
            overlap,
        )


class Depth(IntEnum):
    """Without the deeper of two effects the other mostly does no harm, so it is blamed last."""

    FLAW = 0
    GRAPH = 1
    TASK = 2


class Effect(NamedTuple):
    """One that is in play."""

    name: str  # a noun phrase, with the key that sets it
    # The same run without it, and with all other draws as they were; or why there is none.
    without: Callable[[Variant], Variant] | str
    # What in the record shows that it is the cause, as a clause; empty if nothing does.
    evidence: Callable[[Symptom], str] = lambda symptom: ""
    mend: str = ""  # what to try if it is, as a noun phrase
    rounds: tuple[int, int] | None = None  # its first and last, unless it is always there
    depth: Depth = Depth.FLAW


def falls_behind(symptom: Symptom) -> str:
    """Evidence of lag: the plants stay on one side of their set-points, and as far as the error."""
    behind = np.abs(symptom.while_poor(lambda block: block.decisions - block.reached)).sum()
    share = behind / symptom.while_poor(lambda block: np.abs(block.reached)).sum()
    if symptom.is_constant and share >= symptom.level:
        return f"they stood {percent(share)} from their set-points, too slow to follow"
    return ""
