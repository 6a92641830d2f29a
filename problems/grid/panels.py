"""The charts of a grid."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from dualcast.core.analysis.chart import INK, PALETTE, RED, Chart, Diagram, Series
from dualcast.core.analysis.history import History
from dualcast.core.analysis.panels import following_charts, multipliers, score_charts
from dualcast.core.arrays import Floats
from dualcast.problems.grid.system import BALANCE, CAP, PowerSystem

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
    run: History, grid: PowerSystem, of_lines: Iterable[Chart | Diagram]
) -> Iterator[Chart | Diagram]:
    load, outputs = grid.load_by_round(run.rounds), run.reached
    layers, note = _layers(grid, np.nan_to_num(np.hstack(outputs), copy=False))
    yield Chart("Generation and load", "Power (MW)", [*layers, Series("load", load, INK)], note)

    mean_load = float(np.abs(load).mean())
    scale, unit = (100 / mean_load, "% of mean load") if mean_load else (1, "MW")
    imbalance = Series("imbalance", scale * np.abs(run.totals[:, BALANCE]))
    note = "How far generation is from the load, either way."
    yield Chart("Imbalance", unit, [imbalance], note, "log")

    note = "The mean over the units' buses, weighted by their ranges." * bool(grid.settings.lines)
    yield multipliers(run, BALANCE, "Price of power", "Price ($/MWh)", note)
    if (gaps := run.cost_gaps) is not None and not np.isnan(gaps).all():
        note = "Cost above the optimum's, with any imbalance"
        note += f"{' or overload' * bool(grid.settings.lines)} charged at the optimum's prices."
        if np.isnan(gaps).any():
            note += " Where the line breaks, there is no optimum to compare with."
        yield Chart("Cost gap", "% of optimal cost", [Series("gap", 100 * gaps)], note, "log")
    yield from of_lines

    emitted = [grid.emissions(node, mw) for node, mw in enumerate(outputs)]
    if rates := [each for each in emitted if each is not None]:
        series = [Series("emitted", np.nansum(rates, axis=0))]
        if grid.co2_cap is not None:
            series.append(Series("cap", np.full(run.rounds, grid.co2_cap), RED, "dashed"))
        yield Chart("CO₂", "CO₂ (t/h)", series, "", "settled")
    if grid.co2_cap is not None:
        note = "It is above 0 while the cap binds."
        yield multipliers(run, CAP, "Price of CO₂", "Price ($/t)", note)
    units = [name for node in grid.unit_names for name in node]
    yield from following_charts(run, units, "Power (MW)")
    yield from score_charts(run)


def _layers(grid: PowerSystem, mw: Floats) -> tuple[list[Series], str]:
    """A small fleet unit by unit; a large one by fuel, or else by its largest units."""
    names = [name for node in grid.unit_names for name in node]
    typed = [fuel.strip() for node in grid.unit_fuels for fuel in node]
    fuels = [fuel.lower() for fuel in typed]
    made, note = np.maximum(mw, 0), ""
    if len(names) <= MOST_NAMED:
        order = sorted(range(len(names)), key=lambda unit: fuels.index(fuels[unit]))
        groups = [(names[unit], fuels[unit], [unit]) for unit in order]
    elif 1 < len(set(fuels)) <= MOST_NAMED:
        groups = [
            (label or "other", fuel, [unit for unit, own in enumerate(fuels) if own == fuel])
            for fuel, label in dict(zip(fuels, typed, strict=True)).items()
        ]
        groups.sort(key=lambda group: -made[:, group[2]].sum())
        note = f"The {len(names):,} units, by fuel."
    else:
        order = np.argsort(-made.max(axis=0), kind="stable").tolist()
        groups = [(names[unit], "", [unit]) for unit in order[: len(PALETTE)]]
    colours = fuel_colours([fuel for _, fuel, _ in groups])
    layers = [
        Series(label, made[:, units].sum(axis=1), colour, "layer")
        for (label, _, units), colour in zip(groups, colours, strict=True)
    ]
    if rest := sorted(set(range(len(names))).difference(*(units for *_, units in groups))):
        layers.append(Series(f"{len(rest):,} others", made[:, rest].sum(axis=1), GREY, "layer"))
    if (consumed := (mw - made).sum(axis=1)).any():
        layers.append(Series("consumed by units", consumed, "#7d8794", "layer"))
        layers.append(Series("net generation", mw.sum(axis=1), RED, "dashed"))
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
