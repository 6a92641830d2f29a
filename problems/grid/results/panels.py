"""The charts of a grid, in the report and in the live view."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from dualcast.core.analysis.chart import INK, PALETTE, RED, Chart, Diagram, Series
from dualcast.core.analysis.history import History
from dualcast.core.analysis.panels import (
    Excerpt,
    Glance,
    following_charts,
    multipliers,
    score_charts,
    spread,
)
from dualcast.core.analysis.stream import Block
from dualcast.core.analysis.terms import Limit
from dualcast.core.analysis.words import shorten
from dualcast.core.arrays import Floats
from dualcast.problems.grid.model.generators import at_rounds
from dualcast.problems.grid.model.system import BALANCE, CAP, PowerSystem
from dualcast.problems.grid.site.meter import imbalance_among

MOST_NAMED = 12
GREY = "#c3c9d1"
FUEL_COLOURS = {
    ("coal", "lignite"): "#55504c",
    ("gas", "ng", "natural gas"): "#d9730d",
    ("oil", "diesel", "dfo", "rfo"): "#a8434b",
    ("nuclear",): "#8e5fbf",
    ("hydro",): "#1769aa",
    ("wind",): "#2d9fb8",
    ("solar", "pv"): "#e8bf1e",
    ("biomass", "wood"): "#2f9461",
}


def grid_charts(
    run: History, grid: PowerSystem, of_network: Iterable[Chart | Diagram]
) -> Iterator[Chart | Diagram]:
    # Each is made in a function of its own, so that its arrays are freed once it is drawn.
    yield _generation(run, grid)
    yield _imbalance(run, grid)
    note = "The mean over the units' buses, weighted by their ranges." * bool(grid.settings.lines)
    yield multipliers(run, BALANCE, "Price of power", "Price ($/MWh)", note)
    yield from _cost_gap(run, grid)
    yield from of_network
    if grid.has_co2:
        yield _emissions(run, grid)
    if grid.co2_cap is not None:
        note = "It is above 0 while the cap binds."
        yield multipliers(run, CAP, "Price of CO₂", "Price ($/t)", note)
    units = [name for node in grid.unit_names for name in node]
    yield from following_charts(run, units, "Power (MW)")
    yield from score_charts(run)


def _generation(run: History, grid: PowerSystem) -> Chart:
    layers, note = _layers(run, grid)
    load = Series("load", grid.load_by_round(run.rounds), INK)
    return Chart("Generation and load", "Power (MW)", [*layers, load], note)


def _imbalance(run: History, grid: PowerSystem) -> Chart:
    mean_load = float(np.abs(grid.load_by_round(run.rounds)).mean())
    scale, unit = (100 / mean_load, "% of mean load") if mean_load else (1, "MW")
    imbalance = Series("imbalance", scale * np.abs(run.totals[:, BALANCE]))
    note = "How far generation is from the load, either way."
    return Chart("Imbalance", unit, [imbalance], note, "log")


def _cost_gap(run: History, grid: PowerSystem) -> Iterator[Chart]:
    if (gaps := run.cost_gaps) is not None and not np.isnan(gaps).all():
        note = "Cost above the optimum's, with any imbalance"
        note += f"{' or overload' * bool(grid.settings.lines)} charged at the optimum's prices."
        if np.isnan(gaps).any():
            note += " Where the line breaks, there is no optimum to compare with."
        yield Chart("Cost gap", "% of optimal cost", [Series("gap", 100 * gaps)], note, "log")


def _emissions(run: History, grid: PowerSystem) -> Chart:
    series = [Series("emitted", run.stream.by_round(lambda block: grid.emissions(block.reached)))]
    if grid.co2_cap is not None:
        series.append(Series("cap", np.full(run.rounds, grid.co2_cap), RED, "dashed"))
    return Chart("CO₂", "CO₂ (t/h)", series, "", "settled")


def _layers(run: History, grid: PowerSystem) -> tuple[list[Series], str]:
    """A small fleet unit by unit; a large one by fuel, or else by its largest units."""
    names = [name for node in grid.unit_names for name in node]
    typed = [fuel.strip() for node in grid.unit_fuels for fuel in node]
    fuels = [fuel.lower() for fuel in typed]
    note = ""
    if len(names) <= MOST_NAMED:
        order = sorted(range(len(names)), key=lambda unit: fuels.index(fuels[unit]))
        groups = [(names[unit], fuels[unit], [unit]) for unit in order]
    elif 1 < len(set(fuels)) <= MOST_NAMED:
        groups = [
            (label or "other", fuel, [unit for unit, own in enumerate(fuels) if own == fuel])
            for fuel, label in dict(zip(fuels, typed, strict=True)).items()
        ]
        note = f"The {len(names):,} units, by fuel."
    else:
        order = np.argsort(-run.tally.highest, kind="stable").tolist()
        groups = [(names[unit], "", [unit]) for unit in order[: len(PALETTE)]]
    rest = sorted(set(range(len(names))).difference(*(units for *_, units in groups)))
    picks = [np.array(units, dtype=np.int64) for *_, units in (*groups, (rest,))]

    def stack(block: Block) -> Floats:
        made = np.fmax(block.reached, 0)
        sums = [made[:, units].sum(axis=1) for units in picks]
        return np.column_stack((*sums, np.fmin(block.reached, 0).sum(axis=1)))

    stacked = run.stream.by_round(stack)
    *made, others, consumed = stacked.T
    drawn = [(label, fuel, mw) for (label, fuel, _), mw in zip(groups, made, strict=True)]
    if note:
        drawn.sort(key=lambda layer: -layer[2].sum())
    colours = fuel_colours([fuel for _, fuel, _ in drawn])
    layers = [
        Series(label, mw, colour, "layer")
        for (label, _, mw), colour in zip(drawn, colours, strict=True)
    ]
    if rest:
        layers.append(Series(f"{len(rest):,} others", others, GREY, "layer"))
    if consumed.any():
        layers.append(Series("consumed by units", consumed, "#7d8794", "layer"))
        layers.append(Series("net generation", stacked.sum(axis=1), RED, "dashed"))
    return layers, note


def fuel_colours(fuels: list[str]) -> list[str]:
    """A fuel has its usual colour, paler for each further layer of it."""
    usual = {fuel: colour for spellings, colour in FUEL_COLOURS.items() for fuel in spellings}
    bases = [usual.get(fuel) for fuel in fuels]
    spare = [colour for colour in PALETTE if colour not in bases]
    chosen = [base or spare[k % len(spare)] for k, base in enumerate(bases)]
    totals, seen, colours = Counter(chosen), Counter[str](), []
    for colour in chosen:
        paleness = min(0.3, 0.8 / totals[colour]) * seen[colour]
        seen[colour] += 1
        channels = (round(c + (255 - c) * paleness) for c in bytes.fromhex(colour[1:]))
        colours.append(f"#{bytes(channels).hex()}")
    return colours


def grid_glance(excerpt: Excerpt, grid: PowerSystem) -> Glance:
    load = at_rounds(grid.load, excerpt.rounds, grid.rounds_per_step)
    mw, sums = grid.outputs(excerpt.rounds, excerpt.points), excerpt.sums
    imbalance = "load − generation"
    if grid.settings.has_meter:  # the nodes' readings hold no load
        sums, imbalance = sums.copy(), "at the meter, a round late"
        sums[:, 1 + BALANCE] = [imbalance_among(values) for values in excerpt.received]
    balance = [Series("generation", np.nansum(mw, axis=1)), Series("load", load, INK, "dashed")]
    note = "The mean over each node's buses." * bool(grid.settings.lines)
    charts = [
        Chart("Generation", "MW", balance),
        Chart("Imbalance", "MW", [Series(imbalance, sums[:, 1 + BALANCE])]),
        Chart("Cost", "$/h", [Series("all nodes", sums[:, 0])]),
        Chart("Price of power", "$/MWh", spread(excerpt.duals[..., BALANCE]), note),
        Chart("Outputs", "MW", _outputs(grid, mw)),
    ]
    size = float(np.abs(load).mean()) or float(grid.capacities.sum())
    limits = [Limit("the load", "MW", size, "it")]
    if (cap := grid.co2_cap) is not None:
        series = [Series("emitted", grid.emissions(mw))]
        series.append(Series("cap", np.full(len(load), cap), RED, "dashed"))
        charts.append(Chart("CO₂", "t/h", series))
        charts.append(Chart("Price of CO₂", "$/t", spread(excerpt.duals[..., CAP])))
        limits.append(Limit("the CO₂ cap", "t/h", cap, "it"))
    return Glance(
        charts, "Output (MW)", np.add.reduceat(mw, grid.offsets[:-1], axis=1), limits, sums
    )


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
