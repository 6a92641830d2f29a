"""The harm done while a meter or a sender lied, and how long it took to pass."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dualcast.core.analysis.history import History
from dualcast.core.analysis.terms import Limit
from dualcast.core.arrays import Floats, Ints
from dualcast.core.scenario.schema import LIES, Fault

CALM = 50  # rounds over which a recovery must hold
WORSE, HARMLESS = 2.0, 1e-3  # harm is this many times the level before, and this share of a size


class Measure(NamedTuple):
    name: str
    unit: str
    values: Floats  # one a round
    size: float | None  # None if no value is known to be the right one


class Harm(NamedTuple):
    name: str
    unit: str
    before: float | None  # None if the spell opens the run
    during: float
    worst: float  # from its start to the recovery
    judged: bool  # whether the rest can be told
    harmed: bool = False
    recovery: int | None = None  # rounds after its end; None if the run ended first


class Spell(NamedTuple):
    place: int  # among the scenario's faults
    fault: Fault
    last: int  # its last round in the run
    harms: list[Harm]

    def reaches(self, row: int) -> bool:
        """Whether it did harm that had not passed by this row."""
        lasting = (harm.recovery for harm in self.harms if harm.harmed)
        return any(rounds is None or self.last + rounds > row for rounds in lasting)


def spells_of(
    faults: Sequence[Fault], history: History, limits: Sequence[Limit], loss_name: str
) -> list[Spell]:
    measures, spells = list(_measures(history, limits, loss_name)), []
    honest = np.ones(history.rounds, dtype=np.bool_)
    for place, fault in sorted(enumerate(faults), key=lambda pair: pair[1].start):
        if fault.kind in LIES and fault.start <= history.rounds:
            first, last = fault.start - 1, min(fault.end or history.rounds, history.rounds)
            earlier = np.flatnonzero(honest[:first])
            earlier = earlier[len(earlier) // 2 :]  # so that the run's start is forgotten
            harms = (_harm(measure, earlier, first, last) for measure in measures)
            spells.append(Spell(place, fault, last, list(filter(None, harms))))
            honest[first:last] = False
    return spells


def _measures(history: History, limits: Sequence[Limit], loss_name: str) -> Iterator[Measure]:
    for limit, sense, totals in zip(limits, history.senses, history.totals.T, strict=True):
        broken = np.abs(totals) if sense == "==" else np.maximum(totals, 0)
        name = f"{'imbalance against' if sense == '==' else 'excess over'} {limit.name}"
        yield Measure(name, limit.unit, broken, limit.size)
    unit, optimal = history.loss_unit, history.optimal_losses
    yield Measure(loss_name, unit, history.total_loss, None)
    if optimal is not None and not np.isnan(optimal).all():
        above = history.total_loss + history.excess_worth - optimal  # so no excess looks cheap
        size = float(np.nanmean(np.abs(optimal)))
        yield Measure(f"{loss_name} gap to the optimum", unit, np.abs(above), size)


def _harm(measure: Measure, earlier: Ints, first: int, stop: int) -> Harm | None:
    """Of the spell in rows `first` to `stop`; None if the measure is not known in them."""
    name, unit, values, size = measure
    before = _mean(values[earlier])
    if (during := _mean(values[first:stop])) is None:
        return None
    if size is None:
        return Harm(name, unit, before, during, float(values[first:stop].max()), judged=False)
    level = max(WORSE * (before or 0), HARMLESS * size)
    recovery = recovery_of(np.nan_to_num(values[stop:]), level)
    worst = float(np.nanmax(values[first : None if recovery is None else stop + recovery]))
    harmed = during > level or (stop < len(values) and recovery != 0)
    return Harm(name, unit, before, during, worst, True, harmed, recovery)


def recovery_of(values: Floats, level: float) -> int | None:
    """The first row within the level, from which the mean of the next rounds is so too."""
    starts, sums = np.arange(len(values)), np.append(0, np.cumsum(values))
    stops = np.minimum(starts + CALM, len(values))
    calm = (values <= level) & (sums[stops] - sums[starts] <= level * (stops - starts))
    return int(calm.argmax()) if calm.any() else None


def _mean(values: Floats) -> float | None:
    return None if np.isnan(values).all() else float(np.nanmean(values))
