"""A unit's cost and CO₂ over its range of output, as a chain of quadratic segments."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

HIGH_DEGREE_SEGMENTS = 32
ROUNDING = 1e-4  # a dent of this share of the cost is put down to the digits in the file
MAX_POINTS = 100


class BadCurve(ValueError):
    """The message completes a sentence that starts with the unit's name."""


class Point(NamedTuple):
    mw: float
    cost: float  # $/h
    co2: float  # t/h


class Curve(NamedTuple):
    """Between two points CO₂ is straight, and cost has that segment's coefficient of MW²."""

    points: list[Point]
    curvatures: list[float]

    @property
    def lower(self) -> float:
        return self.points[0].mw

    @property
    def upper(self) -> float:
        return self.points[-1].mw


def polynomial(
    lower: float, upper: float, coefficients: Sequence[float], co2_rate: float = 0.0
) -> Curve:
    """Coefficients start with the constant. Exact up to degree 2; beyond it, a close spline."""
    _check_limits(lower, upper)
    count = 0 if lower == upper else HIGH_DEGREE_SEGMENTS if any(coefficients[3:]) else 1
    outputs = [lower + (upper - lower) * k / count for k in range(count)] + [upper]
    points = [Point(mw, _horner(coefficients, mw), co2_rate * mw) for mw in outputs]
    halved_second = [c * k * (k - 1) / 2 for k, c in enumerate(coefficients)][2:]
    curvatures = [_horner(halved_second, (a + b) / 2) for a, b in pairwise(outputs)]
    if min(curvatures, default=0) < 0:
        raise BadCurve(
            "has a cost that is not convex: its marginal cost falls as output rises. "
            "Give it a quadratic coefficient of 0 or more."
        )
    return _finite(Curve(points, curvatures))


def piecewise(lower: float, upper: float, points: Sequence[Point]) -> Curve:
    """Straight lines through the points, the first and last extended to the unit's limits."""
    _check_limits(lower, upper)
    _finite(Curve(list(points), []))
    given = [point for k, point in enumerate(points) if k == 0 or point != points[k - 1]]
    if len(given) == 1 and lower == upper == given[0].mw:
        return Curve(given, [])
    if not 2 <= len(given) <= MAX_POINTS or any(a.mw >= b.mw for a, b in pairwise(given)):
        raise BadCurve(f"needs 2 to {MAX_POINTS} cost points, in order of rising output.")
    if lower == upper:
        return Curve([_along(given, lower)], [])
    margin = 1e-9 * (upper - lower)
    inside = [point for point in given if lower + margin < point.mw < upper - margin]
    hull = _lower_hull([_along(given, lower), *inside, _along(given, upper)])
    for point in inside:
        if _height(point) - _height(_along(hull, point.mw)) > ROUNDING * abs(_height(point)):
            raise BadCurve(
                f"has a cost that is not convex: its marginal cost falls at {point.mw:g} MW. "
                "Lower or remove that point."
            )
    return _finite(Curve(hull, [0.0] * (len(hull) - 1)))


def relaxed(curve: Curve) -> Curve:
    """The convex hull with the origin: the unit may run for part of the time at its best point."""
    if curve.lower < 0 or curve.upper == 0 or curve.points[0] == (0, 0, 0):
        return curve
    if curve.lower == 0 and curve.points[0].cost < 0:
        return curve
    candidates = [(point, k) for k, point in enumerate(curve.points) if point.mw > 0]
    for k, (a, b) in enumerate(pairwise(curve.points)):
        if curvature := curve.curvatures[k]:
            chord = _along([a, b], 0.0)
            tangent = math.sqrt(max(chord.cost / curvature + a.mw * b.mw, 0))
            if a.mw < tangent < b.mw:
                sag = curvature * (tangent - a.mw) * (b.mw - tangent)
                straight = _along([a, b], tangent)
                candidates.append((straight._replace(cost=straight.cost - sag), k))
    best, k = min(candidates, key=lambda pair: _height(pair[0]) / pair[0].mw)
    return Curve([Point(0.0, 0.0, 0.0), best, *curve.points[k + 1 :]], [0.0, *curve.curvatures[k:]])


def _height(point: Point) -> float:
    """CO₂ follows output or fuel, as cost does, so this sum has the corners of both."""
    return point.cost + point.co2


def _lower_hull(points: Sequence[Point]) -> list[Point]:
    hull: list[Point] = []
    for point in points:
        while len(hull) > 1 and _height(hull[-1]) >= _height(
            _along([hull[-2], point], hull[-1].mw)
        ):
            hull.pop()
        hull.append(point)
    return hull


def _along(points: Sequence[Point], mw: float) -> Point:
    a, b = next((pair for pair in pairwise(points) if mw <= pair[1].mw), points[-2:])
    part = (mw - a.mw) / (b.mw - a.mw)
    return Point(mw, a.cost + part * (b.cost - a.cost), a.co2 + part * (b.co2 - a.co2))


def _horner(coefficients: Sequence[float], x: float) -> float:
    value = 0.0
    for coefficient in reversed(coefficients):
        value = value * x + coefficient
    return value


def _check_limits(lower: float, upper: float) -> None:
    if not (math.isfinite(lower) and math.isfinite(upper)):
        raise BadCurve(f"has the limits {lower:g} and {upper:g} MW. Give it finite ones.")
    if lower > upper:
        raise BadCurve(
            f"has a minimum ({lower:g} MW) above its maximum ({upper:g} MW). Correct one of them."
        )


def _finite(curve: Curve) -> Curve:
    if not np.abs(curve.points).max(initial=0) < 1e100:
        raise BadCurve("has a cost that is missing or out of all range. Check its numbers.")
    return curve
