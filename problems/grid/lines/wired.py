"""A grid's units and load, placed on its network."""

from functools import lru_cache, partial

import numpy as np

from dualcast.core.arrays import Floats, Ints
from dualcast.problems.grid.lines.model import DcModel
from dualcast.problems.grid.model.generators import at_rounds
from dualcast.problems.grid.model.system import PowerSystem

MODELS_KEPT = 8


class WiredGrid:
    def __init__(self, grid: PowerSystem) -> None:
        assert grid.network
        self.grid, self.network, self.outages = grid, grid.network, grid.outages
        self.model = lru_cache(MODELS_KEPT)(partial(DcModel, grid.network))
        # Line limits are stated as if all units shared any imbalance. That keeps them apart from
        # the balance, whose price is then the units' mean.
        ranges = grid.fleet.upper - grid.fleet.lower
        spread = ranges if ranges.any() else np.ones(len(ranges))
        self.slack = self.at_buses(spread[None] / spread.sum())[0]

    def model_at(self, t: int) -> DcModel:
        return self.model(self.outages.at(t))

    def at_buses(self, outputs: Floats) -> Floats:
        """(T, buses), of the units' outputs (T, units)."""
        sums = np.zeros((len(self.network.buses), len(outputs)))
        np.add.at(sums, self.network.unit_buses, outputs.T)
        return sums.T

    def demands(self, rounds: Ints) -> Floats:
        """MW (T, buses)"""
        levels = at_rounds(self.network.levels, rounds, self.grid.rounds_per_step)
        demands: Floats = levels @ self.network.patterns
        return demands
