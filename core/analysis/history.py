"""What the nodes played and measured, and the measures that every problem shares."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dualcast.core.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class History:
    """The arrays of a `Run` whose measurements are known, with the same meanings."""

    names: list[str]
    senses: tuple[str, ...]
    loss_unit: str
    constraint_units: tuple[str, ...]
    live: Bools
    decisions: list[Floats]
    reached: list[Floats]
    losses: Floats
    constraints: Floats
    duals: Floats
    optimal_losses: Floats | None
    optimal_multipliers: Floats | None
    pooled_duals: Floats  # (T, Problem.pooled), the live nodes' means
    optimal_details: Mapping[str, Any]  # as `Optima.details`
    pooled_worth: Floats | float = 0.0  # λ*·Σg of the limits that `constraints` leaves out

    @property
    def rounds(self) -> int:
        return len(self.live)

    @property
    def second_half(self) -> slice:
        """The rows in which the start is forgotten."""
        return slice(self.rounds // 2, None)

    @cached_property
    def lagging(self) -> bool:
        """Whether any plant has told of standing elsewhere than it was sent."""
        pairs = zip(self.decisions, self.reached, strict=True)
        return not all(a is b or np.array_equal(a, b, equal_nan=True) for a, b in pairs)

    @cached_property
    def total_loss(self) -> Floats:
        """(T,), over the live nodes."""
        total: Floats = np.nansum(self.losses, axis=1)
        return total

    @cached_property
    def totals(self) -> Floats:
        """(T, m), each constraint summed over the live nodes."""
        totals: Floats = np.nansum(self.constraints, axis=1)
        return totals

    @cached_property
    def excess_worth(self) -> Floats | float:
        """(T,): λ*·Σg, or 0 if the optimum's multipliers are not known."""
        if self.optimal_multipliers is None:
            return 0.0
        worth: Floats = (self.optimal_multipliers * self.totals).sum(axis=1) + self.pooled_worth
        return worth

    @cached_property
    def cost_gaps(self) -> Floats | None:
        """Each round's (loss + λ*·Σg) / optimal loss − 1; NaN where there is no optimum.

        Without the second term, a run that breaks its limits would look cheaper than the optimum.
        """
        optimal = self.optimal_losses
        if optimal is None or self.optimal_multipliers is None:
            return None
        above = self.total_loss + self.excess_worth - optimal
        gaps: Floats = above / np.where(optimal == 0, np.nan, np.abs(optimal))
        return gaps

    def late_mean(self, values: Floats | None) -> float | None:
        """Over the second half, of the values that are known."""
        if values is None or np.isnan(values[self.second_half]).all():
            return None
        return float(np.nanmean(values[self.second_half]))


def excess(totals: Floats, senses: tuple[str, ...]) -> Floats:
    """How far values (..., m) of the summed constraints break them, as the paper's norm."""
    equal = np.array([sense == "==" for sense in senses], dtype=np.bool_)
    broken = np.where(equal, totals, np.maximum(totals, 0))
    norm: Floats = np.sqrt((broken * broken).sum(axis=-1))
    return norm
