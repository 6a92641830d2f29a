"""The centralised baselines: one learner for the whole decision vector, with constant steps.

Each realisation may have constants of its own, which is how they are searched.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.lab.study.compare.joint import Joint


class Sizes(NamedTuple):
    """A problem's rough scales, which put the search in the right units."""

    loss: float  # how far the loss changes across the domain
    constraint: float  # the same for the constraints
    reach: float  # the domain's size
    radius: float  # its inner radius


class Baseline(ABC):
    """The last of the three constants is δ. Decisions stay in the domain shrunk by δ/r."""

    names: ClassVar[tuple[str, str, str]]
    measurements = 2  # of each plant in a round, besides those for true gradients
    informed = False  # whether it asks for true gradients

    def __init__(self, joint: Joint, constants: Floats) -> None:
        self.joint = joint
        self.constants = constants.T[..., None]  # three of (R, 1)
        self.keep = 1 - constants[:, 2:] / joint.radius
        self.x = joint.project(joint.start, self.keep)
        self.multipliers = np.zeros((joint.copies, joint.m))

    @staticmethod
    @abstractmethod
    def ranges(sizes: Sizes) -> Floats:
        """The least and the most (3, 2) of each constant, for the search to begin with."""

    @abstractmethod
    def play(self, t: int) -> Floats:
        """Play round t, and give its true loss and constraints, averaged over the points played."""


def natural_steps(sizes: Sizes) -> tuple[float, float]:
    """A primal step that crosses the domain at once, and a dual one that sets a usual price."""
    return sizes.reach**2 / sizes.loss, sizes.loss / sizes.constraint**2


class ChenGiannakis(Baseline):
    """BanSaP (Chen and Giannakis, arXiv 1707.09060). The loss is bandit; g is known in full.

    x' = Proj(x − α (∇̂f + ∇gᵀλ)),  λ' = [λ + μ (g(x) + ∇g (x' − x))]₊
    """

    names = ("alpha", "mu", "delta")
    informed = True

    @staticmethod
    def ranges(sizes: Sizes) -> Floats:
        units: Floats = np.array([*natural_steps(sizes), sizes.radius])[:, None]
        return units * [[1e-8, 1.0], [1e-5, 1e2], [1e-4, 0.9]]

    @abstractmethod
    def estimate(self, t: int, u: Floats, delta: Floats) -> tuple[Floats, Floats]:
        """∇̂f, and the true values at the points played."""

    def play(self, t: int) -> Floats:
        joint, (alpha, mu, delta) = self.joint, self.constants
        grad_f, true = self.estimate(t, joint.direction(), delta)
        g, grad_g = joint.constraints(t, self.x)
        pull = grad_f + np.einsum("rmd,rm->rd", grad_g, self.multipliers)
        x = joint.project(self.x - alpha * pull, self.keep)
        ahead = g + np.einsum("rmd,rd->rm", grad_g, x - self.x)
        self.x, self.multipliers = x, np.maximum(self.multipliers + mu * ahead, 0)
        played: Floats = true.mean(axis=1)
        return played


class ChenGiannakisOnePoint(ChenGiannakis):
    """∇̂f = (d/δ) f(x + δu) u"""

    measurements = 2  # one is for g(x)

    def estimate(self, t: int, u: Floats, delta: Floats) -> tuple[Floats, Floats]:
        seen, true = self.joint.measure(t, self.x + delta * u)
        return self.joint.d / delta * seen[:, 0, :1] * u, true


class ChenGiannakisTwoPoint(ChenGiannakis):
    """∇̂f = (d/2δ) (f(x + δu) − f(x − δu)) u"""

    measurements = 3

    def estimate(self, t: int, u: Floats, delta: Floats) -> tuple[Floats, Floats]:
        seen, true = self.joint.measure(t, self.x + delta * u, self.x - delta * u)
        return self.joint.d / (2 * delta) * (seen[:, 0, :1] - seen[:, 1, :1]) * u, true


class AfterCaoLiu(Baseline):
    """After Cao and Liu (IEEE TAC 64(7), 2019); the rule has not been checked against their text.

    With two-point estimates of both f and g, and ĝ the mean of the two measurements:
    x' = Proj(x − η (∇̂f + ∇̂gᵀλ)),  λ' = [λ + η (ĝ − σηλ)]₊. The constant searched is ση².
    """

    names = ("eta", "sigma_eta_squared", "delta")

    @staticmethod
    def ranges(sizes: Sizes) -> Floats:
        primal, dual = natural_steps(sizes)  # η has to serve as both
        eta = [1e-7 * min(primal, dual), max(primal, dual)]
        return np.array([eta, [1e-7, 1.0], [1e-4 * sizes.radius, 0.9 * sizes.radius]])

    def play(self, t: int) -> Floats:
        joint, (eta, leak, delta) = self.joint, self.constants
        u = joint.direction()
        seen, true = joint.measure(t, self.x + delta * u, self.x - delta * u)
        slopes = joint.d / (2 * delta) * (seen[:, 0] - seen[:, 1])
        pull = slopes[:, :1] + (slopes[:, 1:] * self.multipliers).sum(axis=1, keepdims=True)
        self.x = joint.project(self.x - eta * pull * u, self.keep)
        g = seen[..., 1:].mean(axis=1)
        self.multipliers = np.maximum((1 - leak) * self.multipliers + eta * g, 0)
        played: Floats = true.mean(axis=1)
        return played
