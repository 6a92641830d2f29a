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
    """One round's step sizes. alpha and delta may differ between nodes, as (B, 1) arrays."""

    alpha: float | Floats
    beta: float
    gamma: float
    xi: float
    delta: float | Floats


class PrimalDual(Learner):
    """What the two share. An equality is two inequalities, g ≤ 0 and −g ≤ 0."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._equalities = [j for j, sense in enumerate(setup.senses) if sense == "=="]
        self.inequalities = self.m + len(self._equalities)  # the paper's m
        self.q = np.zeros((self.batch, self.inequalities))
        self.step = self.steps(setup.first_round)

    @abstractmethod
    def steps(self, t: int) -> Steps:
        """Round t's step sizes. Override this to try other sequences."""

    @property
    def duals(self) -> Floats:
        signed = self.q[:, : self.m].copy()
        signed[:, self._equalities] -= self.q[:, self.m :]
        return signed

    def observe(self, t: int, values: Floats) -> Floats:
        self.f, g = values[..., :1], values[..., 1:]
        self.g = np.concatenate((g, -g[..., self._equalities]), axis=-1)
        return self.q

    def ascend(self, q_mixed: Floats, c: Floats) -> None:
        """q ← [(1 − βγ) q̃ + γ c]₊"""
        step = self.step
        self.q = np.maximum((1 - step.beta * step.gamma) * q_mixed + step.gamma * c, 0)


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

    def update(self, t: int, mixed: Floats) -> None:
        f, g = self.f[:, 0], self.g[:, 0]
        a = self.p / self.step.delta * (f + row_sum(g * mixed)) * self.direction(t)
        self.step = self.steps(t + 1)
        self.z = self.region.project(self.z - self.step.alpha * a, 1 - self.step.xi)
        self.ascend(mixed, g)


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

    def gradients(self, t: int) -> tuple[Floats, Floats]:
        """∇̂f (B, p) and ∇̂g (B, m, p)."""
        u = self.p / self.step.delta * self.direction(t)
        return (self.f[:, 1] - self.f[:, 0]) * u, (self.g[:, 1] - self.g[:, 0])[..., None] * u[
            :, None
        ]

    def update(self, t: int, mixed: Floats) -> None:
        grad_f, grad_g = self.gradients(t)
        b = grad_f + (grad_g * mixed[..., None]).sum(axis=1)
        self.step = self.steps(t + 1)
        x = self.region.project(self.x - self.step.alpha * b, 1 - self.step.xi)
        self.ascend(mixed, self.g[:, 0] + (grad_g * (x - self.x)[:, None]).sum(axis=2))
        self.x = x
