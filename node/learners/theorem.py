"""Algorithms 1 and 2 of Yi, Li, Yang, Xie, Johansson and Chai, with their theorems' steps.

The paper's sets hold the origin; here the domain's centre takes its place.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import InputError
from dualcast.node.learners.base import Learner, Setup, pair, row_sum


class Steps(NamedTuple):
    """One round's step sizes. alpha and delta may be arrays: (B, 1) by node, (B, p) by coordinate.

    beta and gamma must be the same at every node, or the nodes enforce a weighted sum of the g's.
    """

    alpha: float | Floats
    beta: float | Floats
    gamma: float | Floats
    xi: float | Floats
    delta: float | Floats


class PrimalDual(Learner):
    """What the two share. An equality is two inequalities, g ≤ 0 and −g ≤ 0."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        equalities = [j for j, sense in enumerate(setup.senses) if sense == "=="]
        self.inequalities = self.m + len(equalities)  # the paper's m
        self._equalities = np.array(equalities, dtype=np.int64)
        self._columns = np.concatenate((np.arange(1 + self.m), 1 + self._equalities))
        self._signs = np.array([1.0] * (1 + self.m) + [-1.0] * len(equalities))
        self.q = np.zeros((self.batch, self.inequalities))
        self.step = self.steps(setup.first_round)

    @abstractmethod
    def steps(self, t: int) -> Steps:
        """Round t's step sizes. Override this to try other sequences."""

    @property
    def duals(self) -> Floats:
        if self.inequalities == self.m:
            return self.q
        if self.inequalities == 2 * self.m:
            return self.q[:, : self.m] - self.q[:, self.m :]
        signed = self.q[:, : self.m].copy()
        signed[:, self._equalities] -= self.q[:, self.m :]
        return signed

    def observe(self, t: int, values: Floats) -> Floats:
        if self.inequalities > self.m:
            values = values.take(self._columns, axis=2) * self._signs
        self.values = values  # (B, K, 1 + inequalities)
        return self.q

    def stretched(self, t: int) -> Floats:
        """(p/δ) u, which turns a measured value into a gradient estimate."""
        stretched: Floats = self.p / self.step.delta * self.direction(t)
        return stretched

    def ascend(self, q_mixed: Floats, c: Floats) -> None:
        """q ← [(1 − βγ) q̃ + γ c]₊"""
        step = self.step
        self.q = np.maximum(q_mixed + step.gamma * (c - step.beta * q_mixed), 0.0)


def lagrangian(values: Floats, q: Floats) -> Floats:
    """f + gᵀq (B, 1), of values that hold f and then g."""
    return values[:, :1] + row_sum(values[:, 1:] * q)


class OnePoint(PrimalDual):
    """Algorithm 1. With ∇̂h = (p/δ_t) h(x_t) u_t:

    z_{t+1} = Proj_{(1−ξ)X}(z_t − α (∇̂f + ∇̂gᵀ q̃)),  x = z + δ u,  c = g(x_t).
    """

    measurements = 1

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.z = self.start(1 - self.step.xi)

    def steps(self, t: int) -> Steps:
        r, bound = self.region.radius, self.setup.constraint_bound
        if not self.inequalities:
            xi = (t + 1) ** -0.25
            return Steps(t**-0.75, 0.0, 0.0, xi, r * xi)
        if np.isnan(bound).any():
            raise InputError(
                "One-point theorem steps need F_g, a bound on every |g|. Give the plant a "
                'constraint_bound, or use learner.steps = "auto".'
            )
        theta1, theta2, theta3 = self.settings.thetas
        alpha = r * r / (4 * self.inequalities * max(self.p, 1) ** 2 * bound * bound * t**theta1)
        xi = (t + 1) ** -theta3
        return Steps(alpha, 2 * t**-theta2, t ** (theta2 - 1), xi, r * xi)

    def points(self, t: int) -> Floats:
        return (self.z + self.step.delta * self.direction(t))[:, None]

    def descent(self, t: int, q_mixed: Floats) -> Floats:
        """The paper's a = ∇̂f + ∇̂gᵀ q̃."""
        return lagrangian(self.values[:, 0], q_mixed) * self.stretched(t)

    def update(self, t: int, mixed: Floats) -> None:
        a = self.descent(t, mixed)
        self.step = self.steps(t + 1)
        self.z = self.region.project(self.z - self.step.alpha * a, 1 - self.step.xi)
        self.ascend(mixed, self.values[:, 0, 1:])


class TwoPoint(PrimalDual):
    """Algorithm 2. With ∇̂h = (p/δ_t) (h(x_t + δ_t u_t) − h(x_t)) u_t:

    x_{t+1} = Proj_{(1−ξ)X}(x_t − α (∇̂f + ∇̂gᵀ q̃)),  c = g(x_t) + ∇̂g (x_{t+1} − x_t).
    """

    measurements = 2

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.x = self.start(1 - self.step.xi)

    def steps(self, t: int) -> Steps:
        kappa, xi = self.settings.kappa, 1 / (t + 1)
        return Steps(t**-kappa, t**-kappa, t ** (kappa - 1), xi, self.region.radius * xi)

    def points(self, t: int) -> Floats:
        return pair(self.x, self.x + self.step.delta * self.direction(t))

    def update(self, t: int, mixed: Floats) -> None:
        played = self.values[:, 0]
        rise, u = self.values[:, 1] - played, self.stretched(t)  # ∇̂h = rise · u
        self.step = step = self.steps(t + 1)
        x = self.region.project(self.x - step.alpha * lagrangian(rise, mixed) * u, 1 - step.xi)
        self.ascend(mixed, played[:, 1:] + rise[:, 1:] * row_sum(u * (x - self.x)))
        self.x = x
