"""How near the learners come to the optimum with default settings, as Markdown tables.

docs/accuracy.md holds them, and says how many seeds each has. The exit status is 1 if a figure
misses its target. Rows on RTS-GMLC's files need their folder in DUALCAST_RTS_GMLC.
"""

import argparse
import logging
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from tables import fields, line_limits, real_plants, slow_networks, together
from tables.measures import (
    PGLIB,
    Figure,
    Measure,
    NoData,
    Rows,
    by_round,
    capped_rts,
    case,
    changed,
    dispatch,
    grid,
    moving,
    moving_118,
    settled_after,
    simulated,
)

TARGETED_CASES = ["case9", "case14", "case118", "case300", "case_RTS_GMLC"] + [
    PGLIB + name for name in ("24_ieee_rts", "118_ieee", "500_goc")
]
OTHER_CASES = ["case30pwl", "case145", "case_ACTIVSg500"] + [
    PGLIB + name for name in ("5_pjm", "179_goc", "240_pserc", "300_ieee", "588_sdet")
]
KINDS = ("tracking", "two-point", "one-point")
# Wood and Wollenberg's example: min, max, c0, c1, c2.
THREE_UNITS = [
    (150, 600, 561, 7.92, 0.001562),
    (100, 400, 310, 7.85, 0.00194),
    (50, 200, 78, 7.97, 0.00482),
]


def three_units(folder: Path, money: float = 1, power: float = 1) -> dict:
    """The example, with `money` units to the dollar and `power` units to the MW."""
    factors = np.array([power, power, money, money / power, money / power**2])
    lines = [
        ",".join([f"unit {i}", *map(repr, (factors * unit).tolist())])
        for i, unit in enumerate(THREE_UNITS)
    ]
    (folder / "units.csv").write_text("\n".join(["name,min,max,c0,c1,c2", *lines]))
    return grid(folder / "units.csv", load=850 * power)


def three_units_moving(folder: Path, money: float = 1, power: float = 1) -> dict:
    three_units(folder, money, power)
    loads = power * (850 + 200 * np.sin(np.arange(35) * np.pi / 12))
    lines = [f"2020-01-{1 + h // 24:02} {h % 24:02}:00,{mw}" for h, mw in enumerate(loads)]
    (folder / "load.csv").write_text("\n".join(["time,load", *lines]))
    return grid(folder / "units.csv", load=str(folder / "load.csv"))


def dispatch_rows() -> Rows:
    for name in TARGETED_CASES:
        yield name, dispatch(case(name), 0.01, 0.01)
    yield "Three units of Wood and Wollenberg", dispatch(three_units, 0.01, 0.01)
    yield "case118, two-point", dispatch(case("case118"), 0.2, 0.3, kind="two-point")
    yield "case118, one-point", dispatch(case("case118"), kind="one-point")
    yield "case118, two days", dispatch(moving_118, 0.05, 0.01)
    yield "case118, two days, two-point", dispatch(moving_118, kind="two-point")
    yield "RTS-GMLC thermal and wind, two days, 3,000 t/h", dispatch(capped_rts, 0.2, 0.15, 0.1)
    by_bus = case(PGLIB + "24_ieee_rts", group_by="bus")
    yield f"{PGLIB}24_ieee_rts, a node for each bus", dispatch(by_bus, 0.05, 0.05)
    for name in OTHER_CASES:
        yield name, dispatch(case(name))


def graph_rows() -> Rows:
    def on(kind: str, scenario: Callable[[Path], dict]) -> Measure:
        return dispatch(changed(scenario, topology={"kind": kind}))

    yield "case118, exponential", on("exponential", case("case118"))
    yield "case118, ring", on("ring", case("case118"))
    yield "case118, ring, 8,000 rounds", on("ring", case("case118", rounds=8000))


def unit_rows() -> Rows:
    changes = {"$ and MW": {}, "costs × 1,000": {"money": 1000}, "kW": {"power": 1000}}
    for kind in KINDS:
        for label, change in changes.items():
            yield f"{kind}, {label}", dispatch(partial(three_units_moving, **change), kind=kind)


def noise_rows() -> Rows:
    for kind in KINDS:
        yield f"case118, {kind}", dispatch(case("case118", noise=0.005), kind=kind)
    yield ("case118, two days", dispatch(moving("case118", noise=0.005)))


def paper(kind: str, start: str, first: int, most: float | None) -> Measure:
    """The mean loss from round `first` on, and the violation."""
    scenario = {
        "rounds": 5000,
        "problem": {"kind": "paper", "nodes": 50},
        "learner": {"kind": kind, "start": start},
        "topology": {"weights": "uniform"},
    }

    def measure(seed: int) -> list[Figure]:
        with simulated(lambda _: scenario, seed) as run:
            loss = run.losses[first - 1 :].sum(axis=1).mean()
            violation = run.summary["violation"]
        return [
            Figure(loss, "{:,.1f}", most),
            Figure(violation, "{:,.0f}", 0 if most and start == "centre" else None),
        ]

    return measure


def paper_rows() -> Rows:
    yield "two-point, all rounds", paper("two-point", "centre", 1, -25)
    yield "one-point, last 500", paper("one-point", "centre", 4501, -10)
    yield "two-point from a random start, second half", paper("two-point", "random", 2501, -20)
    yield "one-point from a random start, second half", paper("one-point", "random", 2501, None)
    yield "tracking, second half", paper("tracking", "centre", 2501, None)


def trip(rounds: slice) -> Measure:
    """The unit that generates most trips in round 1,000, and is back in round 1,500."""

    def measure(seed: int) -> list[Figure]:
        with simulated(case("case118", rounds=999), seed) as run:
            node = int(np.argmax([mw[-1].sum() for mw in run.decisions]))
        fault = {"kind": "crash", "node": node, "round": 1000, "restart": 1500}
        with simulated(changed(case("case118"), faults=[fault]), seed) as run:
            imbalance, gap = by_round(run)
        return [settled_after(imbalance[rounds], 1e-3, 20), settled_after(gap[rounds], 5e-4, 300)]

    return measure


def partition(start: int) -> Measure:
    """Nodes 0 to 26 are cut from the others for 200 rounds."""
    fault = {"kind": "partition", "nodes": list(range(27)), "start": start, "end": start + 199}

    def measure(seed: int) -> list[Figure]:
        with simulated(changed(case("case118"), faults=[fault]), seed) as run:
            highest = np.abs(run.duals[start - 1 :]).max() / run.optimal_multipliers[0, 0]
            imbalance, gap = (values[start + 199 :] for values in by_round(run))
        return [
            settled_after(imbalance, 1e-3, 100),
            settled_after(gap, 5e-4, None),
            Figure(highest, "{:.1f}×", 10),
        ]

    return measure


def loss_rows() -> Rows:
    faults = [{"kind": "loss", "probability": 0.2}]
    yield "case118", dispatch(changed(case("case118"), faults=faults), 0.01)
    yield "case118, two days", dispatch(changed(moving_118, faults=faults), 0.1)


def recovery_rows() -> Rows:
    yield "The unit that generates most trips", trip(slice(999, 1499))
    yield "It restarts 500 rounds later", trip(slice(1499, None))
    yield "Nodes 0–26 cut off in rounds 1,000–1,199", partition(1000)
    yield "Nodes 0–26 cut off in rounds 1–200", partition(1)


SCORES = ("Imbalance", "Cost gap")
RECOVERY = ("Imbalance under 0.1 %", "Cost gap under 0.05 %", "Highest price over the optimum's")
TABLES: dict[str, tuple[Callable[[], Rows], Sequence[str]]] = {
    "together": (together.together_rows, ("Work", *SCORES, "CO₂ over the cap")),
    "unseen": (together.unseen_rows, ("Work", *SCORES)),
    "effects": (together.effect_rows, ("Work and effect", *SCORES, "CO₂ over the cap")),
    "dispatch": (dispatch_rows, ("Work", *SCORES, "CO₂ over the cap")),
    "paper": (paper_rows, ("Learner and rounds", "Mean loss", "Violation")),
    "units": (unit_rows, ("Learner and units", *SCORES)),
    "fields": (fields.field_rows, ("Plants", "Limit missed by", "Loss off by")),
    "noise": (noise_rows, ("With 0.5 % noise", *SCORES)),
    "graphs": (graph_rows, ("Work and graph", *SCORES)),
    "loss": (loss_rows, ("With 20 % of messages lost", *SCORES)),
    "recovery": (recovery_rows, ("Event", *RECOVERY)),
    "plants": (real_plants.plant_rows, ("Work", *SCORES)),
    "samples": (real_plants.sample_rows, ("Two days, 0.5 % noise", *SCORES, "Readings a round")),
    "windup": (real_plants.windup_rows, ("Out of reach", "Cost within 1 %", "Highest price")),
    "delay": (slow_networks.delay_rows, ("Work and rounds of delay", *slow_networks.DELAY_COLUMNS)),
    "lies": (slow_networks.lie_rows, ("Lie", *slow_networks.LIE_COLUMNS)),
    "lines": (line_limits.line_rows, ("PGLib case", *line_limits.COLUMNS)),
    "pglib": (line_limits.pglib_rows, ("PGLib case", *line_limits.COLUMNS)),
    "trips": (line_limits.line_event_rows, ("Event", "After")),
    "line-costs": (line_limits.line_cost_rows, ("With lines", "Time a round", "Record")),
}
SEEDS = {"together": 5, "unseen": 5}  # the others have one


def medians(measure: Measure, seeds: int) -> list[Figure]:
    columns = zip(*map(measure, range(1, seeds + 1)), strict=True)
    return [
        Figure(float(np.median([f.value for f in column])), column[0].form, column[0].most)
        for column in columns
    ]


def print_table(name: str, seeds: int) -> int:
    """Return how many targets were missed."""
    rows, header = TABLES[name]
    print(f"\n## {name}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    misses = 0
    for label, measure in rows():
        try:
            figures = medians(measure, seeds)
            cells = [f"{figure}{' MISSED' if figure.missed else ''}" for figure in figures]
            misses += sum(figure.missed for figure in figures)
        except NoData:
            cells = ["skipped: set DUALCAST_RTS_GMLC"]
        cells += [""] * (len(header) - 1 - len(cells))
        print(f"| {' | '.join([label, *cells])} |", flush=True)
    return misses


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; default: all")
    parser.add_argument("--seeds", type=int, help="for each figure, which is their median")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.tables if name not in TABLES]:
        parser.error(f"there is no table '{unknown[0]}'; choose from {', '.join(TABLES)}")
    if arguments.seeds is not None and arguments.seeds < 1:
        parser.error("--seeds must be at least 1")
    logging.disable(logging.WARNING)  # some rows are meant to be poor
    names = arguments.tables or TABLES
    misses = sum(print_table(name, arguments.seeds or SEEDS.get(name, 1)) for name in names)
    print(f"\nTargets are in brackets; {misses} missed.")
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
