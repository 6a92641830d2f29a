"""A grid in the live view."""

import numpy as np

from dualcast.core.analysis.chart import INK, RED, Chart, Series
from dualcast.core.analysis.concerns import Limit
from dualcast.core.analysis.live import Excerpt, Glance
from dualcast.core.analysis.panels import spread
from dualcast.core.analysis.words import shorten
from dualcast.core.arrays import Floats
from dualcast.problems.grid.model.generators import at_rounds
from dualcast.problems.grid.model.system import BALANCE, CAP, PowerSystem
from dualcast.problems.grid.results.panels import MOST_NAMED, fuel_colours


def grid_glance(excerpt: Excerpt, grid: PowerSystem) -> Glance:
    load = at_rounds(grid.load, excerpt.rounds, grid.rounds_per_step)
    mw, sums = excerpt.points.copy(), excerpt.sums
    if grid.variable.size:  # these play a fraction of what the weather offers
        mw[:, grid.variable] *= at_rounds(grid.availability, excerpt.rounds, grid.rounds_per_step)
    balance = [Series("generation", np.nansum(mw, axis=1)), Series("load", load, INK, "dashed")]
    note = "The mean over each node's buses." * bool(grid.settings.lines)
    charts = [
        Chart("Generation", "MW", balance),
        Chart("Imbalance", "MW", [Series("load − generation", sums[:, 1 + BALANCE])]),
        Chart("Cost", "$/h", [Series("all nodes", sums[:, 0])]),
        Chart("Price of power", "$/MWh", spread(excerpt.duals[..., BALANCE]), note),
        Chart("Outputs", "MW", _outputs(grid, mw)),
    ]
    size = float(np.abs(load).mean()) or float(grid.capacities.sum())
    limits = [Limit("the load", "MW", size, "it")]
    if (cap := grid.co2_cap) is not None:
        emitted = grid.fleet.emissions(grid.fleet.fills(mw))
        series = [Series("emitted", np.nansum(emitted, axis=1))]
        series.append(Series("cap", np.full(len(load), cap), RED, "dashed"))
        charts.append(Chart("CO₂", "t/h", series))
        charts.append(Chart("Price of CO₂", "$/t", spread(excerpt.duals[..., CAP])))
        limits.append(Limit("the CO₂ cap", "t/h", cap, "it"))
    return Glance(charts, "Output (MW)", np.add.reduceat(mw, grid.offsets[:-1], axis=1), limits)


def _outputs(grid: PowerSystem, mw: Floats) -> list[Series]:
    """A small fleet unit by unit; a large one by fuel, or else as its range."""
    names = [name for node in grid.unit_names for name in node]
    fuels = [fuel.strip().lower() for node in grid.unit_fuels for fuel in node]
    if len(names) <= MOST_NAMED:
        labels = (shorten(name, 24) for name in names)
        return [Series(*each) for each in zip(labels, mw.T, fuel_colours(fuels), strict=True)]
    if not 1 < len(kinds := sorted(set(fuels))) <= MOST_NAMED:
        return spread(mw, f"{len(names):,} units")
    burnt = np.array(fuels)
    return [
        Series(shorten(fuel, 24) or "other", np.nansum(mw[:, burnt == fuel], axis=1), colour)
        for fuel, colour in zip(kinds, fuel_colours(kinds), strict=True)
    ]
