"""Refusing, before the run, a load or a cap that the whole fleet cannot meet."""

from __future__ import annotations

from datetime import timedelta
from typing import TYPE_CHECKING

import numpy as np

from dualcast.core.arrays import Floats, Ints
from dualcast.core.errors import InputError
from dualcast.core.problems.grid.fleet import at_rounds
from dualcast.core.scenario.schema import Scenario

if TYPE_CHECKING:
    from dualcast.core.problems.grid.problem import Grid

TOLERANCE = 1e-9  # of the fleet's capacity
CHUNK = 1 << 20  # numbers in one array


def check_feasible(grid: Grid, scenario: Scenario) -> None:
    """The steps are enough: between two that can be met, a blend of their dispatches will do."""
    steps = np.minimum(np.arange(len(grid.load)) * grid.rounds_per_step + 1, scenario.rounds)
    for rounds in np.array_split(
        steps, min(len(steps), len(steps) * grid.fleet.widths.size // CHUNK + 1)
    ):
        _check(grid, rounds, scenario)


def _check(grid: Grid, rounds: Ints, scenario: Scenario) -> None:
    fleet, slack = grid.fleet, TOLERANCE * grid.capacities.sum()
    load = at_rounds(grid.load, rounds, grid.rounds_per_step)
    widths = grid.widths_at(rounds).reshape(-1, fleet.widths.size)
    least = fleet.lower.sum()
    most = np.broadcast_to(least + widths.sum(axis=1), load.shape)
    cap, co2 = grid.co2_cap or np.inf, fleet.co2.sum() + _least_co2(grid, widths, load - least)
    failing = np.flatnonzero((load > most + slack) | (load < least - slack) | (co2 > cap + slack))
    if not failing.size:
        return
    k = failing[0]
    if load[k] > most[k] + slack:
        cause = (
            f"the units give at most {_figure(most[k])} MW: {_figure(load[k] - most[k])} MW short"
        )
        scale = " (problem.load_peak scales it)" * isinstance(scenario.problem.load, str)
        mend = f"Add units, or lower the load{scale}"
    elif load[k] < least - slack:
        cause = (
            f"the units' minimums add up to {_figure(least)} MW: {_figure(least - load[k])} MW over"
        )
        mend = "Raise the load" + ", or set problem.relax_minimums = true" * bool(least > 0)
    else:
        excess = _figure(co2[k] - cap)
        cause = f"meeting it emits at least {_figure(co2[k])} t/h of CO₂, {excess} over the cap"
        mend = "Raise problem.co2_cap"
    source = (
        scenario.problem.load if isinstance(scenario.problem.load, str) else scenario.problem.units
    )
    when = _when(grid, int(rounds[k]))
    raise InputError(f"{source}: the load{when} is {_figure(load[k])} MW, but {cause}. {mend}.")


def _least_co2(grid: Grid, widths: Floats, demand: Floats) -> Floats:
    rates = grid.fleet.rates.ravel()
    order = np.argsort(rates, kind="stable")
    widths = widths[:, order]
    fills = np.clip(demand[:, None] - (widths.cumsum(axis=1) - widths), 0, widths)
    least: Floats = fills @ rates[order]
    return least


def _when(grid: Grid, t: int) -> str:
    if len(grid.load) == 1:
        return ""
    steps, clock = (t - 1) / grid.rounds_per_step, ""
    if grid.start_time and grid.step_hours:
        clock = f"{grid.start_time + timedelta(hours=steps * grid.step_hours):%Y-%m-%d %H:%M}, "
    return f" at step {int(np.ceil(steps)) + 1:,} ({clock}round {t:,})"


def _figure(value: float) -> str:
    return f"{value:,.1f}".removesuffix(".0") if abs(value) >= 100 else f"{value:.4g}"
