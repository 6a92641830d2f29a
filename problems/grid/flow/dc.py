"""Flows that are linear in what the buses inject, and lose nothing."""

from functools import cached_property

import numpy as np

from dualcast.core.arrays import Floats, Ints
from dualcast.problems.grid.flow.base import EVERY, Flows, PowerFlow
from dualcast.problems.grid.lines.model import DcModel, WiredGrid
from dualcast.problems.grid.lines.network import both_ways


class DcFlows(Flows):
    def __init__(self, model: DcModel, injections: Floats) -> None:
        self.model, self.surplus = model, injections

    @cached_property
    def mw(self) -> Floats:
        return self.model.flows(self.surplus)

    def carried(self, branches: Ints | slice = EVERY) -> Floats:
        if isinstance(branches, slice) or len(self.surplus) == 1:  # quicker than a solve a branch
            return both_ways(self.mw[:, branches])
        return both_ways(self.model.flows_of(branches, self.surplus))


class DcFlow(PowerFlow):
    def __init__(self, wired: WiredGrid) -> None:
        self._wired = wired

    def solve(self, rounds: Ints, outputs: Floats) -> Flows:
        wired = self._wired
        injections = wired.at_buses(np.nan_to_num(outputs)) - wired.demands(rounds)
        return DcFlows(wired.model_at(int(rounds[0])), injections)
