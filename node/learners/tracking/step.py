"""The next set-point: a Newton step on f + gᵀλ, damped by the price's answer to it.

    x ← Proj(x − (∇f + ∇gᵀλ + pull · k · (x − its mean)) / (p · curvature + k)),  k = c |∇g| Σ|∇g|

The p coordinates move at once, and together may bend p times as much as each does alone.
With linear costs, x and λ would circle the optimum for ever. The weak pull drains that."""

import numpy as np

import dualcast.node.learners.tracking.constants as const
from dualcast.core.arrays import Bools, Floats
from dualcast.node.learners.base import TINY, in_any, row_sum
from dualcast.node.learners.regions import Region


class Step:
    def __init__(self, region: Region, x: Floats, joins: bool) -> None:
        self._region, self.x, self._mean = region, x, x.copy()
        self._gentle = joins / const.JOINER_STEP  # rounds; enough to go from the centre to an end

    def review(self, age: int, rounds: int, keep: float | Floats, holding: Bools) -> None:
        """The pull does not grow with a long way, or it would hold back a real move."""
        self._mean += rounds * max(const.PULL, 4 / (age + 3)) * (self.x - self._mean)
        back = np.clip((self._mean - self.x) / self._region.scale, -const.SMALL, const.SMALL)
        self._pull, self._keep, self._holding = const.PULL * back, keep, holding

    def move(self, gradient: Floats, curvature: Floats, coupling: Floats, excess: Floats) -> None:
        """A node that has just joined is gentle, unless the `excess`, in reaches, is large."""
        region, longest, self._gentle = self._region, np.asarray(const.LONGEST), self._gentle - 1
        if self._gentle > 0:
            longest = np.where(in_any(np.abs(excess) > const.SMALL), longest, const.JOINER_STEP)
        stiffness = np.maximum(curvature + coupling, np.abs(gradient) / longest + TINY)
        if not region.separable:  # its projection is right only for one step size
            stiffness = stiffness.max(axis=1, keepdims=True, initial=TINY)
        x = self.x + region.scale * ((self._pull * coupling - gradient) / stiffness)
        self.x = np.where(self._holding, self.x, region.project(x, self._keep))

    def room(self, pull: Floats, keep: float | Floats) -> Floats:
        """(B, 1): how far λ·g, whose gradient is `pull`, could still fall within the domain."""
        region = self._region
        way = np.sign(pull) if region.separable else pull / (np.sqrt(row_sum(pull * pull)) + TINY)
        end = region.project(self.x - 2 * region.scale * way, keep)
        return row_sum(pull * (self.x - end) / region.scale)
