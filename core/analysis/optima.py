"""What scoring asks of a problem in hindsight."""

from dataclasses import dataclass, field
from typing import Any

from dualcast.core.arrays import Floats


class Undefined(Exception):
    """A score does not exist for this run. The message is the reason, as a clause."""


@dataclass(frozen=True)
class Optima:
    """Each round's optimum over the nodes live in it; NaN in a round with no feasible decision."""

    losses: Floats  # (T,)
    multipliers: Floats | None = None  # (T, m)
    path_length: float | None = None  # the paper's V of the optimal decisions
    details: dict[str, Any] = field(default_factory=dict)  # arrays for the problem's own use
