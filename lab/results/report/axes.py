"""The range and the ticks of a value axis."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dualcast.core.analysis.words import number
from dualcast.core.arrays import Floats

MOST_DECADES = 8
SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Axis:
    """On a logarithmic axis, `low`, `high` and the ticks' places are exponents."""

    low: float
    high: float
    ticks: list[tuple[float, str]]
    log: bool = False

    def fractions(self, values: Floats) -> Floats:
        """Heights from 0 to 1. What is too small for a logarithmic axis lies on its floor."""
        if self.log:
            values = np.log10(np.maximum(values, 10.0**self.low))
        return (values - self.low) / (self.high - self.low)


def extent(series: Iterable[Floats]) -> tuple[float, float]:
    low, high = math.inf, -math.inf
    for values in series:
        if len(finite := values[np.isfinite(values)]):
            low, high = min(low, float(finite.min())), max(high, float(finite.max()))
    return (low, high) if low <= high else (0.0, 0.0)


def round_step(least: float) -> float:
    """The first of 1, 2, 5, 10, ... (or their fractions) that is at least `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(step * power for step in (1, 2, 5, 10, 20) if step * power >= least)


def linear(low: float, high: float, whole: bool = False) -> Axis:
    size = max(abs(low), abs(high))
    if size < 1e-200:
        low, high = 0, 1
    elif high - low < 1e-3 * size:  # any closer, and the ticks would need too many digits
        low, high = low - 1e-3 * size, high + 1e-3 * size
    margin = (high - low) / 20
    low, high = low and low - margin, high + margin
    step = max(round_step((high - low) / 7), whole)
    places = [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]
    if size >= 1e7 or size < 1e-3:
        labels = [f"{place:.5g}".replace("e+0", "e").replace("e-0", "e-") for place in places]
    else:
        labels = [number(place, 6) for place in places]
    return Axis(low, high, list(zip(places, labels, strict=True)))


def logarithmic(low: float, high: float) -> Axis:
    if high < 1e-200:
        return linear(0, 0)
    top = math.ceil(math.log10(high))
    bottom = min(math.floor(math.log10(max(low, 10.0 ** (top - MOST_DECADES)))), top - 1)
    exponents = range(top, bottom - 1, -1 if top - bottom < 7 else -2)
    plain = bottom >= -5 and top <= 6
    ticks = [
        (float(k), number(10.0**k) if plain else f"10{str(k).translate(SUPERSCRIPT)}")
        for k in exponents
    ]
    return Axis(bottom, top, ticks, log=True)
