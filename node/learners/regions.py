"""A batch of domains as a learner sees them: the free coordinates only, one row a node."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import RunError
from dualcast.core.model.domains import Ball, Box, Domain, project_on_balls
from dualcast.core.usercode import user_traceback


class Region(ABC):
    """Shapes: B nodes, p free coordinates, K points a round."""

    centre: Floats  # (B, p)
    radius: Floats  # (B, 1), the inner radius r
    scale: Floats  # (B, p): centre + scale * u is inside for every u in the unit ball
    separable = False  # whether each coordinate can be projected alone

    @abstractmethod
    def project(self, x: Floats, keep: float | Floats = 1.0) -> Floats:
        """Project (B, p) onto the domain shrunk about its centre by the factor `keep`."""

    @abstractmethod
    def playable(self, points: Floats) -> Floats:
        """Points (B, K, p) as plants take them: surely inside, with fixed coordinates put back."""

    def free(self, points: Floats) -> Floats:
        """The reverse of `playable`: without the fixed coordinates."""
        return points


class Boxes(Region):
    separable = True
    lower: Floats
    upper: Floats

    def __init__(self, boxes: Sequence[Box]) -> None:
        lower, upper = np.array([b.lower for b in boxes]), np.array([b.upper for b in boxes])
        free = upper > lower
        self.lower, self.upper = (
            ends[free].reshape(len(boxes), free[0].sum()) for ends in (lower, upper)
        )
        self.centre, self.scale = (self.lower + self.upper) / 2, (self.upper - self.lower) / 2
        self.radius = (
            self.scale.min(axis=1, keepdims=True) if free.any() else np.ones((len(boxes), 1))
        )
        self._ends: tuple[Floats, Floats] = self.lower[:, None], self.upper[:, None]
        self._free, self._fixed = None if free.all() else free[:, None], lower[:, None]

    def project(self, x: Floats, keep: float | Floats = 1.0) -> Floats:
        if isinstance(keep, float) and keep == 1.0:
            return np.minimum(np.maximum(x, self.lower), self.upper)
        reach = keep * self.scale
        return np.minimum(np.maximum(x, self.centre - reach), self.centre + reach)

    def playable(self, points: Floats) -> Floats:
        if self._ends[0].shape != points.shape:  # broadcasting over short axes is slow
            lower, upper = (e[:, None].repeat(points.shape[1], 1) for e in (self.lower, self.upper))
            self._ends = lower, upper
        inside: Floats = np.minimum(np.maximum(points, self._ends[0]), self._ends[1])
        if self._free is None:
            return inside
        whole = self._fixed.repeat(points.shape[1], axis=1)
        whole[self._free.repeat(points.shape[1], axis=1)] = inside.ravel()
        return whole

    def free(self, points: Floats) -> Floats:
        if self._free is None:
            return points
        kept = points[self._free.repeat(points.shape[1], axis=1)]
        return kept.reshape(*points.shape[:2], self.lower.shape[1])


class Rounded(Region):
    """A region known by its centre and inner radius."""

    def __init__(self, domains: Sequence[Domain]) -> None:
        self.centre = np.array([np.ravel(domain.centre) for domain in domains], dtype=np.float64)
        self.radius = np.array([[domain.inner_radius] for domain in domains], dtype=np.float64)
        self.scale = self.radius * np.ones_like(self.centre)


class Balls(Rounded):
    def project(self, x: Floats, keep: float | Floats = 1.0) -> Floats:
        return project_on_balls(x, self.centre, keep * self.radius)

    def playable(self, points: Floats) -> Floats:
        return project_on_balls(points, self.centre[:, None], self.radius[:, None])


class OwnRegion(Rounded):
    """One user's domain. Its answers go on a tape, so that a replay needs none of their code."""

    def __init__(self, domain: Domain, node: int) -> None:
        super().__init__([domain])
        self._domain, self._node = domain, node
        self._tape: list[Floats] = []

    def project(self, x: Floats, keep: float | Floats = 1.0) -> Floats:
        nearest = self._ask((self.centre + (x - self.centre) / keep)[0])
        return self.centre + keep * (nearest - self.centre)

    def playable(self, points: Floats) -> Floats:
        return np.array([[self._ask(point) for point in points[0]]])

    def take_tape(self) -> bytes:
        """Each point projected since the last call, followed by its projection."""
        tape, self._tape = self._tape, []
        return np.array(tape).tobytes()

    def _ask(self, x: Floats) -> Floats:
        whose = f"The projection of node {self._node}'s domain"
        try:
            nearest = np.array(self._domain.project(x.copy()), dtype=np.float64, ndmin=1)
        except RunError:
            raise
        except Exception as error:
            raise RunError(f"{whose} raised:\n{user_traceback(error)}") from error
        if nearest.shape != x.shape or not np.isfinite(nearest).all():
            raise RunError(
                f"{whose} gave {nearest!r} for {x!r}. It must give a point of that shape."
            )
        self._tape += [x, nearest]
        return nearest


def batch_key(domain: Domain, node: int) -> tuple[str, int, int]:
    """Domains with equal keys can share a region."""
    if type(domain) is Box:
        return "box", len(domain.lower), int(np.count_nonzero(domain.upper > domain.lower))
    return ("ball", len(domain.centre), 0) if type(domain) is Ball else ("own", node, 0)


def make_region(domains: Sequence[Domain], first_node: int) -> Region:
    if boxes := [domain for domain in domains if type(domain) is Box]:
        return Boxes(boxes)
    return Balls(domains) if type(domains[0]) is Ball else OwnRegion(domains[0], first_node)
