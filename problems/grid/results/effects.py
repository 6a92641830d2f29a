"""The effects that a grid's keys put in play."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from dualcast.core.analysis.effects import Depth, Effect, Symptom, Variant, falls_behind
from dualcast.core.analysis.stream import Block
from dualcast.core.analysis.words import percent
from dualcast.core.arrays import Floats
from dualcast.problems.grid.model.system import PowerSystem
from dualcast.problems.grid.settings import GridSettings
from dualcast.problems.grid.site.outcome import loss_factor_gaps

# The cost hangs on slopes, which are differences of readings, so its error can exceed theirs.
AMPLIFIED = 2
SLOW = 20  # rounds; a unit that gets there sooner is not blamed
MOST = 2 / 3  # of an error
HELD_BACK = 0.25  # of the firm units' range


def grid_effects(grid: PowerSystem) -> Iterator[Effect]:
    settings = grid.settings
    if settings.noise:
        name = "the meters' noise (`problem.noise`)"
        yield Effect(name, partial(_having, noise=0.0), partial(_noisy, grid), "better meters")
    if settings.resolution:
        name, off = "the meters' rounding (`problem.resolution`)", partial(_having, resolution=0.0)
        yield Effect(name, off, partial(_coarse, grid), "finer meters")
    if settings.response < 1:
        name, off = "the units' lag (`problem.response`)", partial(_having, response=1.0)
        yield Effect(name, off, partial(_lagging, grid), "quicker units")
    if settings.ramp:
        name = "the units' ramp limits (`problem.ramp`)"
        yield Effect(name, _without_ramps, partial(_held_back, grid), "quicker units")
    if settings.is_ac:
        name = "the losses, whose causes the nodes do not know (`problem.flow`)"
        yield Effect(name, _lossless, _loss_factors, "a network that loses less")
    if settings.has_meter:
        name = "the one meter, read a round late (`problem.metering`)"
        without = "an AC flow needs it" if settings.is_ac else partial(_having, metering="shares")
        yield Effect(name, without, depth=Depth.GRAPH)
    if _moves(grid.load) or (grid.network and _moves(grid.network.levels)):
        yield Effect("the moving load (`problem.load`)", _steady_load, depth=Depth.TASK)
    if _moves(grid.availability):
        name = "the changing weather (`problem.availability`)"
        yield Effect(name, _steady_weather, depth=Depth.TASK)
    if settings.fuel_drift:
        name = "the drifting fuel prices (`problem.fuel_drift`)"
        yield Effect(name, partial(_having, fuel_drift=0.0), depth=Depth.TASK)


def _having(variant: Variant, **keys: Any) -> Variant:
    """Units that lag are read once a round. That is an effect of its own, so it stays."""
    lagged = GridSettings.of(variant.scenario).lags
    variant = variant.having("problem", **keys)
    return variant.having("learner", samples=1) if lagged else variant


def _without_ramps(variant: Variant) -> Variant:
    data = variant.data | {"ramps": np.ones_like(variant.data["ramps"])}
    return _having(variant._replace(data=data), ramp=False)


def _lossless(variant: Variant) -> Variant:
    data = variant.data | {"network": variant.data["network"] | {"ac": None}}
    return _having(variant._replace(data=data), flow="dc")


def _loss_factors(symptom: Symptom) -> str:
    gaps = loss_factor_gaps(symptom.history)
    gap = symptom.history.late_mean(gaps) or 0.0
    if symptom.of_limits or gap < MOST * symptom.level:
        return ""
    return f"the best dispatch that knows no loss factors costs {percent(gap)} above the optimum"


def _moves(series: Floats) -> bool:
    return bool(np.ptp(series, axis=0).any())


def _steady(variant: Variant, series: Floats) -> Floats:
    """At about its mean over the second half, which is the part that is judged."""
    step = variant.scenario.rounds // 2 // GridSettings.of(variant.scenario).rounds_per_step
    mean = series[min(step, len(series) - 1) :].mean(axis=0)
    return np.broadcast_to(mean, series.shape).copy()


def _steady_load(variant: Variant) -> Variant:
    data: dict[str, Any] = variant.data | {"load": _steady(variant, variant.data["load"])}
    if network := data.get("network"):
        data["network"] = network | {"levels": _steady(variant, network["levels"])}
    return variant._replace(data=data)


def _steady_weather(variant: Variant) -> Variant:
    steady = _steady(variant, variant.data["availability"])
    return variant._replace(data=variant.data | {"availability": steady})


def _noisy(grid: PowerSystem, symptom: Symptom) -> str:
    share = grid.settings.noise * np.sqrt(2 / np.pi)  # the mean size of a normal error
    return f"a reading errs by {percent(share)} on average" * _accounts_for(share, symptom)


def _coarse(grid: PowerSystem, symptom: Symptom) -> str:
    output = symptom.while_poor(lambda block: np.abs(block.reached)).sum()
    share = grid.settings.resolution * grid.capacities.sum() / output
    return f"their steps add up to {percent(share)} of the output" * _accounts_for(share, symptom)


def _accounts_for(share: float, symptom: Symptom) -> bool:
    most = share if symptom.of_limits else AMPLIFIED * share
    return bool(symptom.is_constant and most >= symptom.level)


def _lagging(grid: PowerSystem, symptom: Symptom) -> str:
    return falls_behind(symptom) if grid.settings.response * SLOW <= 1 else ""


def _held_back(grid: PowerSystem, symptom: Symptom) -> str:
    ranges = grid.fleet.upper - grid.fleet.lower
    ranges[grid.variable] = 0  # the weather moves these too
    furthest = SLOW * grid.ramps * ranges

    def at_full_speed(block: Block) -> Floats:
        moved = np.abs(block.reached[SLOW:] - block.reached[:-SLOW])
        share: Floats = (moved >= 0.9 * furthest) @ ranges / ranges.sum()
        return share

    if not (share := float(symptom.while_poor(at_full_speed, SLOW))) >= HELD_BACK:
        return ""
    return f"{percent(share)} of the fleet was moving as fast as it could, too slow to follow"
