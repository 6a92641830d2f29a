"""The paper's quadratic losses and constraints, drawn anew each round.

f(x) = ‖Πx‖² + π·x and g(x) = ‖Φx‖² + φ·x + c on [−10, 10]^p, with whole-number entries uniform
on Π, Φ, φ: [−5, 5], π: [0, 10] and c: [−5, −1].
"""

from collections.abc import Sequence

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.model.domains import Box
from dualcast.core.model.problem import Data, Plants
from dualcast.core.model.streams import Draws, Purpose

HALF_WIDTH = 10.0
ENTRY = 5
BLOCK = 32  # rounds drawn at a time


class PaperPlants(Plants):
    def __init__(self, briefs: Sequence[Data]) -> None:
        p = self.dimension = briefs[0]["dimension"]
        self.domains = [Box([-HALF_WIDTH] * p, [HALF_WIDTH] * p)] * len(briefs)
        self.senses = ("<=",)
        largest_row = ENTRY * p * HALF_WIDTH
        self.constraint_bounds = [p * largest_row**2 + largest_row + ENTRY] * len(briefs)
        keys = [(brief["seed"], brief["node"]) for brief in briefs]
        self._draws = Draws(keys, Purpose.PROBLEM, self._draw, block=BLOCK)

    def _draw(self, rng: np.random.Generator, rounds: int) -> Floats:
        p = self.dimension
        drawn = rng.integers(-ENTRY, ENTRY, (rounds, 2, p + 2, p), endpoint=True).astype(np.float64)
        drawn[:, 0, p] += ENTRY
        drawn[:, :, p + 1] = 0
        drawn[:, 1, p + 1, 0] = rng.integers(-ENTRY, -1, rounds, endpoint=True)
        return drawn

    def coefficients(self, t: int) -> tuple[Floats, Floats, Floats]:
        """Matrices (B, 2, p, p), vectors (B, 2, p) and constants (B, 2), of f and then of g."""
        drawn, p = self._draws.at(t), self.dimension
        return drawn[:, :, :p], drawn[:, :, p], drawn[:, :, p + 1, 0]

    def measure(self, t: int, points: Floats, share: float) -> Floats:
        drawn, p = self._draws.at(t)[:, None], self.dimension
        products = np.add.reduce(drawn[:, :, :, : p + 1] * points[:, :, None, None, :], -1)
        rows = products[..., :p]
        values: Floats = np.add.reduce(rows * rows, -1) + products[..., p] + drawn[..., p + 1, 0]
        return values
