"""The centralised baselines: one learner for the whole decision vector, with constant steps.

Each realisation may have constants of its own, which is how they are searched.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.model.streams import Purpose, generator
from dualcast.core.scenario.schema import Fault, LearnerSettings
from dualcast.lab.study.compare.oracles import Oracle, sum_over_nodes
from dualcast.node.learners.base import TINY
from dualcast.node.learners.theorem import TwoPoint
from dualcast.node.round.groups import Recipe
from dualcast.node.round.tampering import Tampering


class Joint:
    """Shapes: R realisations, d free coordinates in all, m inequalities (two for an equality)."""

    def __init__(
        self,
        oracle: Oracle,
        seeds: Sequence[int],
        start: str = "centre",
        faults: Sequence[Fault] = (),
    ) -> None:
        # Never played: it lends its regions, and the start that the distributed learners have.
        settings = LearnerSettings("two-point", "theorem", start)
        deciders = oracle.deciders(seeds, [TwoPoint.measurements] * len(oracle.domains))
        self._groups = Recipe(TwoPoint, settings, oracle.senses).groups(deciders, 1)
        self._oracle, self.copies = oracle, len(seeds)
        self._meters = {g: Tampering(faults, (g.rows // len(seeds)).tolist()) for g in self._groups}
        self._rngs = [generator(seed, Purpose.EXPLORATION, len(oracle.domains)) for seed in seeds]
        self._equalities = [1 + j for j, sense in enumerate(oracle.senses) if sense == "=="]
        self.m = len(oracle.senses) + len(self._equalities)

        self.widths = widths = np.zeros(len(oracle.domains), dtype=np.int64)
        for group in self._groups:
            widths[group.nodes] = group.batch.learner.p
        self.d = int(widths.sum())
        offsets = np.cumsum(widths) - widths
        self._places = []  # of each group's (B, p) in a flattened (R, d)
        for group in self._groups:
            nodes, copies = np.divmod(group.rows, self.copies)
            first = copies * self.d + offsets[nodes]
            self._places.append(first[:, None] + np.arange(group.batch.learner.p))

        regions = [group.batch.region for group in self._groups]
        self.start = self._join([group.batch.learner.start() for group in self._groups])
        self.centre = self._join([region.centre for region in regions])
        self.scale = self._join([region.scale for region in regions])
        self.radius = float(self.scale.min(initial=np.inf))  # the inner radius r

    def direction(self) -> Floats:
        """The next u (R, d), uniform on the unit sphere."""
        normal = np.array([rng.standard_normal(self.d) for rng in self._rngs])
        unit: Floats = normal / (np.sqrt(np.einsum("rd,rd->r", normal, normal))[:, None] + TINY)
        return unit

    def project(self, x: Floats, keep: Floats) -> Floats:
        """Onto the domain shrunk by each realisation's factor `keep` (R, 1)."""
        parts = []
        for group, places in zip(self._groups, self._places, strict=True):
            parts.append(group.batch.region.project(x.take(places), keep[group.rows % self.copies]))
            group.batch.take_tape()
        return self._join(parts)

    def measure(self, t: int, *points: Floats) -> tuple[Floats, Floats]:
        """At K points (R, d): the loss and the m inequalities as metered, (R, K, 1 + m), and the
        loss and the problem's own constraints as they truly are."""
        results = []
        for group, places in zip(self._groups, self._places, strict=True):
            own = np.stack([point.take(places) for point in points], axis=1)
            seen, true = self._oracle.measure(t, group, group.batch.region.playable(own))
            seen = seen[..., : true.shape[2]]  # less the point reached
            results.append((self._meters[group].read(t, seen), true))
        seen, true = (
            sum_over_nodes(self._groups, part, self.copies) for part in zip(*results, strict=True)
        )
        return np.concatenate((seen, -seen[..., self._equalities]), axis=-1), true

    def constraints(self, t: int, x: Floats) -> tuple[Floats, Floats]:
        """The true g (R, m) and its Jacobian (R, m, d)."""
        true = self.measure(t, x)[1][:, 0]
        parts = [
            self._oracle.gradients(t, group, x.take(places))
            for group, places in zip(self._groups, self._places, strict=True)
        ]
        columns = np.array([*range(1, true.shape[1]), *self._equalities], dtype=np.int64)
        signs = np.where(np.arange(self.m) < true.shape[1] - 1, 1.0, -1.0)
        jacobian = np.empty((self.copies, self.m, self.d))
        for row, (column, sign) in enumerate(zip(columns, signs, strict=True)):
            jacobian[:, row] = sign * self._join([part[:, column] for part in parts])
        return signs * true[:, columns], jacobian

    def _join(self, parts: Sequence[Floats]) -> Floats:
        whole = np.empty(self.copies * self.d)
        for places, part in zip(self._places, parts, strict=True):
            whole[places] = part
        return whole.reshape(self.copies, self.d)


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
