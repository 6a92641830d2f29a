"""What a site's meter showed in a run, and with AC, its losses and voltages."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dualcast.core.analysis.history import History
from dualcast.core.arrays import Bools, Floats
from dualcast.problems.grid.lines.network import AcData
from dualcast.problems.grid.lines.outcome import LineOutcome, Parts
from dualcast.problems.grid.model.system import PowerSystem

SLACK = 1e-4  # per unit; a set-point often lies on a limit, but for rounding


class Shown(NamedTuple):
    """Of each round, as read in the next. So the last round has none."""

    mw: Floats  # NaN where there is none
    old: Bools  # whether it was an earlier reading again


class Electrics(NamedTuple):
    losses: Floats  # (T,), as are the next three; NaN where the flow has no solution
    lowest: Floats
    highest: Floats
    outside: Bools  # whether any voltage was outside its limits
    least: Floats  # (buses,), over the second half, as is the next
    most: Floats


class SiteOutcome:
    def __init__(self, grid: PowerSystem, run: History, lines: LineOutcome | None) -> None:
        self.grid, self.run, self.lines = grid, run, lines
        self.ac = AcData(**grid.network.ac) if grid.network and grid.network.ac else None

    @cached_property
    def shown(self) -> Shown:
        mw, old = np.full(self.run.rounds, np.nan), np.zeros(self.run.rounds, np.bool_)
        for row, values in zip(range(-1, len(mw) - 1), self.run.received(), strict=False):
            if reading := next(filter(None, values), None):
                mw[row], old[row] = reading["imbalance"], reading["round"] != row + 1
        return Shown(mw, old)

    def voltages(self) -> Parts:
        assert self.lines
        solved = ((rows, flows.voltages) for rows, flows in self.lines.solved())
        return ((rows, voltages) for rows, voltages in solved if voltages is not None)

    @cached_property
    def electrics(self) -> Electrics | None:
        if not (self.ac and self.lines):
            return None
        losses, lowest, highest = np.empty((3, self.run.rounds))
        outside = np.empty(self.run.rounds, np.bool_)
        least = most = np.full(len(self.ac.lowest), np.nan)
        for rows, flows in self.lines.solved():
            voltages = flows.voltages
            assert voltages is not None
            losses[rows] = flows.losses
            lowest[rows], highest[rows] = np.fmin.reduce(voltages, 1), np.fmax.reduce(voltages, 1)
            outside[rows] = (self.beyond(voltages) > 0).any(axis=1)
            if rows.start >= self.run.second_half.start:
                least = np.fmin(least, np.fmin.reduce(voltages))
                most = np.fmax(most, np.fmax.reduce(voltages))
        return Electrics(losses, lowest, highest, outside, least, most)

    def beyond(self, voltages: Floats) -> Floats:
        """How far they (..., buses) lie outside their limits; 0 or less if they do not."""
        assert self.ac
        return np.maximum(self.ac.lowest - voltages, voltages - self.ac.highest) - SLACK


def loss_factor_gaps(run: History) -> Floats | None:
    """(T,): the part of the cost gap that is due to not knowing where the losses arise."""
    blind, optimal = run.optimal_details.get("blind"), run.optimal_losses
    if blind is None or optimal is None:
        return None
    gaps: Floats = (blind - optimal) / np.where(optimal == 0, np.nan, np.abs(optimal))
    return gaps
