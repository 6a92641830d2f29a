"""Reporting, before the run, a load or a cap that the whole fleet cannot meet."""

from datetime import timedelta

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import InputError
from dualcast.core.scenario.schema import Scenario
from dualcast.problems.grid.model.generators import at_rounds
from dualcast.problems.grid.model.system import PowerSystem

TOLERANCE = 1e-9  # of the fleet's capacity
OTHER_UNITS = {"kW": 1e-3, "W": 1e-6, "GW": 1e3}
FAR = 100  # times less than the capacity, or a tenth of that more
CHUNK = 1 << 20  # numbers in one array


def check_feasible(grid: PowerSystem, scenario: Scenario) -> list[str]:
    """Refuse a load that cannot be met, and a cap that never can. Returns warnings.

    The steps are enough: between two that can be met, a blend of their dispatches will do.
    """
    rounds = np.minimum(np.arange(len(grid.load)) * grid.rounds_per_step + 1, scenario.rounds)
    load = at_rounds(grid.load, rounds, grid.rounds_per_step)
    least, slack = grid.fleet.lower.sum(), TOLERANCE * grid.capacities.sum()
    most, co2 = np.empty_like(load), np.empty_like(load)
    size = max(1, CHUNK // grid.fleet.widths.size)
    for first in range(0, len(rounds), size):
        part = slice(first, first + size)
        widths = grid.widths_at(rounds[part]).reshape(-1, grid.fleet.widths.size)
        most[part] = least + widths.sum(axis=1)
        co2[part] = grid.fleet.co2.sum() + _least_co2(grid, widths, load[part] - least)

    settings = grid.settings
    from_file = isinstance(settings.load, str)

    other_unit = _other_unit(load, float(grid.capacities.sum()))

    def opening(k: int) -> str:
        source, time = settings.load if from_file else settings.units, when(grid, int(rounds[k]))
        return f"{source}: the load{time} is {_figure(load[k])} MW, but"

    for k in np.flatnonzero((load > most + slack) | (load < least - slack)).tolist():
        if load[k] > least:
            raise InputError(
                f"{opening(k)} the units give at most {_figure(most[k])} MW: "
                f"{_figure(load[k] - most[k])} MW short. "
                f"Add units, or lower the load{' (problem.load_peak scales it)' * from_file}."
                f"{other_unit}"
            )
        can_relax = least > 0 and not settings.relax_minimums
        raise InputError(
            f"{opening(k)} the units' minimums add up to {_figure(least)} MW: "
            f"{_figure(least - load[k])} MW over. "
            f"Raise the load{', or set problem.relax_minimums = true' * bool(can_relax)}."
            f"{other_unit}"
        )

    notes = [f"The load is very small for these units.{other_unit}"] * bool(other_unit)
    over = np.flatnonzero(co2 > (grid.co2_cap or np.inf) + slack).tolist()
    if not over:
        return notes
    first, mend = over[0], f"Raise problem.co2_cap above {_figure(co2.max())}"
    if len(over) == len(rounds):
        raise InputError(
            f"{opening(first)} meeting it emits at least {_figure(co2[first])} t/h of CO₂, "
            f"{_figure(co2[first] - grid.co2_cap)} over the cap. {mend}."
        )
    return [
        *notes,
        f"No dispatch meets both the load and the CO₂ cap at {len(over):,} of {len(rounds):,} "
        f"steps, first{when(grid, int(rounds[first]))}. Those rounds have no optimum, and the "
        f"run will miss one limit or both in them. {mend} to avoid that.",
    ]


def _other_unit(load: Floats, capacity: float) -> str:
    """A hint, if the load is far out of scale with the fleet, and another unit would fit."""
    share = float(np.abs(load).max()) / capacity
    for name, factor in OTHER_UNITS.items():
        if not 1 / FAR < share < FAR / 10 and 1 / FAR < share * factor < 2:
            return (
                f" It peaks at {_figure(share * capacity)} MW, against {_figure(capacity)} MW of "
                f"capacity: is it in {name}? If so, head its column 'load ({name})', or convert it."
            )
    return ""


def _least_co2(grid: PowerSystem, widths: Floats, demand: Floats) -> Floats:
    rates = grid.fleet.rates.ravel()
    order = np.argsort(rates, kind="stable")
    widths = widths[:, order]
    fills = np.clip(demand[:, None] - (widths.cumsum(axis=1) - widths), 0, widths)
    least: Floats = fills @ rates[order]
    return least


def when(grid: PowerSystem, t: int) -> str:
    if len(grid.load) == 1:
        return ""
    steps, clock = (t - 1) / grid.rounds_per_step, ""
    if grid.start_time and grid.step_hours:
        clock = f"{grid.start_time + timedelta(hours=steps * grid.step_hours):%Y-%m-%d %H:%M}, "
    return f" at step {int(np.ceil(steps)) + 1:,} ({clock}round {t:,})"


def _figure(value: float) -> str:
    return f"{value:,.1f}".removesuffix(".0") if abs(value) >= 100 else f"{value:.4g}"
