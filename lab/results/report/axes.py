"""A chart's axes: the range and ticks of its values, and the ticks, faults and events in time."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from dualcast.core.analysis.words import number
from dualcast.core.arrays import Bools, Floats
from dualcast.core.outcome import Event
from dualcast.core.scenario.schema import LIES, LINK_FAULTS
from dualcast.lab.results.run import Run

MOST_DECADES = 8
SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
SHADED = (*LINK_FAULTS, "partition", *LIES)
MOST_TICKS = 7
CLOCK_STEPS = (1 / 60, 1 / 12, 1 / 4, 1 / 2, 1, 2, 3, 4, 6, 12, 24, 48, 96, 168, 336, 672)  # hours

Tick = tuple[float, list[str]]  # a round, and the lines of its label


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


@dataclass(frozen=True)
class Timeline:
    rounds: int
    label: str
    ticks: list[Tick]
    troubled: Bools  # the rounds to shade
    events: list[Event]


def timeline(run: Run) -> Timeline:
    clock, label = run.problem.analysis().clock(), "Round"
    ticks = _clock_ticks(run.rounds, *clock) if clock else []
    if len(ticks) > 2:
        label = "Time, and round"
    else:
        step = max(int(round_step(max(run.rounds, 1) / MOST_TICKS)), 1)
        ticks = [(t, [f"{t:,}"]) for t in sorted({1, *range(step, run.rounds + 1, step)})]
    return Timeline(run.rounds, label, ticks, _troubled(run), run.events)


def _troubled(run: Run) -> Bools:
    """The rounds with a node down, a link fault or a lie, unless that lasts all the run."""
    troubled = run._live.counts() < np.count_nonzero(run._live.rounds_up())
    for fault in run.scenario.faults:
        last = fault.end or run.rounds
        if fault.kind in SHADED and (fault.start > 1 or last < run.rounds):
            troubled[fault.start - 1 : last] = True
    return troubled


def _clock_ticks(rounds: int, per_hour: float, start: datetime | None) -> list[Tick]:
    least = max(rounds / MOST_TICKS, 1) / per_hour
    step = next((hours for hours in CLOCK_STEPS if hours >= least), None)
    if step is None:
        return []
    past = start.hour + start.minute / 60 if start else 0.0
    ticks: list[Tick] = []
    for k in itertools.count(math.ceil(past / step)):
        hours = k * step - past
        if (t := round(1 + hours * per_hour)) > rounds:
            break
        if start is None:
            when = f"{hours:.4g} h"
        else:
            moment = start + timedelta(hours=hours)
            midnight = moment.time() == datetime.min.time()
            when = f"{moment.day} {moment:%b}" if midnight else f"{moment:%H:%M}"
        ticks.append((t, [when, f"{t:,}"]))
    return ticks
