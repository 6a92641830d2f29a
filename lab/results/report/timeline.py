"""What every chart of a run has along its time axis: ticks, faults and events."""

import itertools
import math
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from dualcast.core.arrays import Bools
from dualcast.core.outcome import Event
from dualcast.core.scenario.schema import LIES, LINK_FAULTS
from dualcast.lab.results.report.axes import round_step
from dualcast.lab.results.run import Run

SHADED = (*LINK_FAULTS, "partition", *LIES)
MOST_TICKS = 7
CLOCK_STEPS = (1 / 60, 1 / 12, 1 / 4, 1 / 2, 1, 2, 3, 4, 6, 12, 24, 48, 96, 168, 336, 672)  # hours

Tick = tuple[float, list[str]]  # a round, and the lines of its label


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
