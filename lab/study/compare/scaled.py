"""Algorithm 2 with searched constants before its theorem's steps, and with full information.

The two have the same steps and search, so the gap between them is what bandit feedback costs.
"""

from typing import ClassVar

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.lab.study.compare.baselines import Sizes, natural_steps
from dualcast.node.learners.theorem import Steps, TwoPoint


class Scaled(TwoPoint):
    """α = a t^−κ, γ = c t^(κ−1), βγ = b / t and δ = d r / (t + 1). The theorem has all four 1."""

    names: ClassVar[tuple[str, ...]] = ("a", "c", "b", "d")
    informed = False  # whether it asks for true gradients
    constants = np.ones((1, 4))  # then a row for each row of the batch

    @staticmethod
    def ranges(sizes: Sizes) -> Floats:
        units: Floats = np.array([*natural_steps(sizes), 1.0, 1.0])[:, None]
        return units * [[1e-5, 1e2], [1e-2, 1e6], [1e-4, 1.0], [1e-4, 1.0]]

    def use(self, constants: Floats) -> None:
        """Call this before the first round."""
        self.constants = constants
        self.step = self.steps(self.setup.first_round)

    def steps(self, t: int) -> Steps:
        a, c, b, *d = self.constants.T[..., None]
        alpha, beta, gamma, xi, delta = super().steps(t)
        return Steps(a * alpha, b / c * beta, c * gamma, xi, d[0] * delta if d else delta)


class Informed(Scaled):
    """Told the true gradients before each update, so it explores nowhere."""

    names = Scaled.names[:-1]
    measurements = 1
    informed = True
    told: Floats  # (B, 1 + m, p)

    @staticmethod
    def ranges(sizes: Sizes) -> Floats:
        return Scaled.ranges(sizes)[:-1]

    def points(self, t: int) -> Floats:
        return self.x[:, None]

    def update(self, t: int, mixed: Floats) -> None:
        grad_g = self.told[:, 1:]
        grad_g = np.concatenate((grad_g, -grad_g[:, self._equalities]), axis=1)
        pull = self.told[:, 0] + np.einsum("bmp,bm->bp", grad_g, mixed)
        self.step = step = self.steps(t + 1)
        x = self.region.project(self.x - step.alpha * pull, 1 - step.xi)
        self.ascend(mixed, self.values[:, 0, 1:] + np.einsum("bmp,bp->bm", grad_g, x - self.x))
        self.x = x
