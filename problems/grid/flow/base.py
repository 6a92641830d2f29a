"""What every model of power flow gives. The meter, the optimum and the scores ask only this."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from dualcast.core.arrays import Floats, Ints
from dualcast.problems.grid.lines.model import DcModel

EVERY = slice(None)


class Flows(ABC):
    """T rounds with no trip between them. A round that has no solution has NaN throughout.

    Each island's reference bus covers what the island lacks.
    """

    model: DcModel  # it numbers the islands and the limits
    surplus: Floats  # MW (T, buses), which add up in each island to what it has to spare
    voltages: Floats | None = None  # per unit (T, buses)

    @property
    @abstractmethod
    def mw(self) -> Floats:
        """(T, branches), from each branch's first bus."""

    @property
    def losses(self) -> Floats:
        """MW (T,), in the branches."""
        return np.zeros(len(self.surplus))

    @abstractmethod
    def carried(self, branches: Ints | slice = EVERY) -> Floats:
        """(T, branches, 2): what counts against their `Ratings.bounds`."""

    @cached_property
    def shortfall(self) -> Floats:
        """(T,): load + losses − generation."""
        lacking: Floats = -self.surplus.sum(axis=1)
        return lacking

    def loadings(self, branches: Ints | slice = EVERY) -> Floats:
        """(T, branches), in the direction that is nearer its limit."""
        both = self.model.ratings.shares(self.carried(branches), branches)
        return np.maximum(both[..., 0], both[..., 1])

    def metered(self, limits: Ints) -> Floats:
        """(T, limits): what each line carries that way, or what each island lacks."""
        model, found = self.model, np.empty((len(self.surplus), len(limits)))
        if not len(limits):
            return found
        of_lines = ~model.is_balance(limits)
        branches, ways = np.divmod(limits[of_lines], 2)
        found[:, of_lines] = self.carried(branches)[:, np.arange(len(ways)), ways]
        found[:, ~of_lines] = -self.surplus @ model.members(limits[~of_lines]).T
        return found

    def excess(self, limits: Ints, slack: Floats) -> Floats:
        """(T, limits): their values, in the form that `DcModel.limits` gives them."""
        shared = np.outer(self.shortfall, self.model.by_imbalance(limits, slack))
        return self.metered(limits) - self.model.bounds(limits) + shared


class PowerFlow(ABC):
    @abstractmethod
    def solve(self, rounds: Ints, outputs: Floats) -> Flows:
        """At the units' MW (T, units), with NaN for one that is down. No earlier call matters."""
