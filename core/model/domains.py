"""The sets that a node's decision may lie in."""

import numbers
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from dualcast.core.arrays import Floats
from dualcast.core.errors import InputError


class Domain(Protocol):
    """A closed convex set that holds the inner ball about its centre and lies in the outer."""

    @property
    def centre(self) -> Floats: ...

    @property
    def inner_radius(self) -> float: ...

    @property
    def outer_radius(self) -> float: ...

    def project(self, x: Floats) -> Floats:
        """The point of the set nearest to x."""


def finite_vector(values: ArrayLike, what: str) -> Floats:
    try:
        vector = np.array(values, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a list of numbers, not {values!r}.") from None
    if vector.ndim != 1 or not np.isfinite(vector).all():
        raise InputError(f"{what} must be a flat list of finite numbers, not {values!r}.")
    return vector


class Box:
    """The points with lower <= x <= upper. A coordinate with no width is fixed."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower = finite_vector(lower, "A Box's lower bound")
        self.upper = finite_vector(upper, "A Box's upper bound")
        if self.lower.shape != self.upper.shape or (self.lower > self.upper).any():
            raise InputError(
                f"{self!r} is empty: give bounds of one length, with lower <= upper throughout."
            )

    @property
    def centre(self) -> Floats:
        return (self.lower + self.upper) / 2

    @property
    def inner_radius(self) -> float:
        widths = self.upper - self.lower
        return float(widths[widths > 0].min() / 2) if widths.any() else 0.0

    @property
    def outer_radius(self) -> float:
        return float(np.linalg.norm(self.upper - self.lower) / 2)

    def project(self, x: Floats) -> Floats:
        return np.clip(x, self.lower, self.upper)

    def __repr__(self) -> str:
        return f"Box({self.lower.tolist()}, {self.upper.tolist()})"


class Ball:
    """The points within `radius` of `centre`."""

    def __init__(self, centre: ArrayLike, radius: float) -> None:
        self.centre = finite_vector(centre, "A Ball's centre")
        if not isinstance(radius, numbers.Real) or not 0 < float(radius) < np.inf:
            raise InputError(f"A Ball's radius must be positive and finite, not {radius!r}.")
        self.radius: float = float(radius)
        self.inner_radius = self.outer_radius = self.radius

    def project(self, x: Floats) -> Floats:
        return project_on_balls(np.asarray(x, np.float64), self.centre, np.array([self.radius]))

    def __repr__(self) -> str:
        return f"Ball({self.centre.tolist()}, {self.radius})"


def project_on_balls(x: Floats, centre: Floats, radius: Floats) -> Floats:
    """Project along the last axis, a hair inside, so that rounding cannot leave the ball."""
    hair = 1e-15 * (radius + np.abs(centre).sum(axis=-1, keepdims=True))
    reach = np.maximum(radius - hair, np.finfo(np.float64).tiny)
    offset = x - centre
    distance = np.sqrt((offset * offset).sum(axis=-1, keepdims=True))
    return np.where(distance > reach, centre + offset * (reach / np.maximum(distance, reach)), x)


def describe(domain: Domain) -> dict[str, Any]:
    """A domain as plain data. Of a user's own, the projection is left behind."""
    if type(domain) is Box:
        return {"kind": "box", "lower": domain.lower.tolist(), "upper": domain.upper.tolist()}
    return {
        "kind": "ball" if type(domain) is Ball else "own",
        "centre": finite_vector(domain.centre, "A domain's centre").tolist(),
        "inner_radius": float(domain.inner_radius),
        "outer_radius": float(domain.outer_radius),
    }
