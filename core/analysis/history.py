"""What the nodes played and measured, and the measures that every problem shares."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dualcast.core.analysis.stream import Presence, Stream, Tally
from dualcast.core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class History:
    """A `Run` whose measurements are known.

    It holds a few numbers for each round, and a few for each node. All that has both a round and a
    node is read from the `stream`.
    """

    names: list[str]
    senses: tuple[str, ...]
    loss_unit: str
    constraint_units: tuple[str, ...]
    dimensions: Ints  # (n,), each node's p
    live: Presence
    stream: Stream
    tally: Tally
    optimal_losses: Floats | None
    optimal_multipliers: Floats | None
    optimal_details: Mapping[str, Any]  # as `Optima.details`
    received: Callable[[], Iterator[list[Any]]]  # round by round, as `Run.received`
    pooled_worth: Floats | float = 0.0  # λ*·Σg of the limits that `totals` leaves out

    @property
    def rounds(self) -> int:
        return len(self.live)

    @property
    def second_half(self) -> slice:
        """The rows in which the start is forgotten."""
        return slice(self.rounds // 2, None)

    @property
    def lagging(self) -> bool:
        """Whether any plant has told of standing elsewhere than it was sent."""
        return bool(self.tally.behind.any())

    @property
    def total_loss(self) -> Floats:
        """(T,), over the live nodes."""
        return self.tally.loss

    @property
    def totals(self) -> Floats:
        """(T, m), each constraint summed over the live nodes."""
        return self.tally.constraints

    @property
    def excess_worth(self) -> Floats | float:
        """(T,): λ*·Σg, or 0 if the optimum's multipliers are not known."""
        if self.optimal_multipliers is None:
            return 0.0
        worth: Floats = (self.optimal_multipliers * self.totals).sum(axis=1) + self.pooled_worth
        return worth

    @property
    def cost_gaps(self) -> Floats | None:
        """Each round's (loss + λ*·Σg) / optimal loss − 1; NaN where there is no optimum.

        Without the second term, a run that breaks its limits would look cheaper than the optimum.
        """
        optimal = self.optimal_losses
        if optimal is None or self.optimal_multipliers is None:
            return None
        above = self.total_loss + self.excess_worth - optimal
        return above / np.where(optimal == 0, np.nan, np.abs(optimal))

    def late_mean(self, values: Floats | None) -> float | None:
        """Over the second half, of the values that are known."""
        if values is None or np.isnan(values[self.second_half]).all():
            return None
        return float(np.nanmean(values[self.second_half]))


def excess(totals: Iterable[Floats], senses: tuple[str, ...]) -> Floats:
    """How far the summed constraints break their limits, as the paper's norm.

    `totals` gives the values of one constraint after another, so that many take no more memory.
    """
    squares: Any = 0.0
    for values, sense in zip(totals, senses, strict=True):
        squares += np.square(values if sense == "==" else np.maximum(values, 0))
    norm: Floats = np.sqrt(squares)
    return norm
