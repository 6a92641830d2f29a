"""A node's part of each watched limit: its own outputs' flow, and its share of the rest."""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.model.problem import Data
from dualcast.problems.grid.model.generators import at_round


class LineMeters:
    """Arrays have a first axis for the spans of rounds between trips."""

    def __init__(self, briefs: Sequence[Data], rounds_per_step: int) -> None:
        first, self._rounds_per_step = briefs[0], rounds_per_step
        self.senses: tuple[str, ...] = tuple(first["senses"])
        self._firsts, self._levels = first["firsts"], first["levels"]
        self._by_level, self._constants = first["by_level"], first["constants"]
        self._factors = np.stack([brief["factors"] for brief in briefs], axis=1)[:, :, None]
        self._weights = np.array([brief["weight"] for brief in briefs])[:, None, None]

    def own(self, t: int, mw: Floats) -> Floats:
        """(B, K, limits), of the outputs (B, K, p)."""
        terms = self._factors[bisect_right(self._firsts, t) - 1] * mw[:, :, None]
        flows: Floats = terms[..., 0] if mw.shape[2] == 1 else terms.sum(axis=-1)
        return flows

    def rest(self, t: int, share: float) -> Floats:
        """(B, 1, limits): of what the load adds, less the rating."""
        span = bisect_right(self._firsts, t) - 1
        levels = at_round(self._levels, t, self._rounds_per_step)
        whole = self._constants[span] + (self._by_level[span] * levels).sum(axis=1)
        rest: Floats = share * self._weights * whole
        return rest
