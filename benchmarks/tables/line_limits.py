"""The accuracy tables on line limits, with PGLib's cases."""

import csv
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
from tables.measures import (
    PGLIB,
    Figure,
    Measure,
    Rows,
    case,
    changed,
    rts_file,
    settled_after,
    simulated,
)

import dualcast
from dualcast.problems.grid.files.cases import case_names
from dualcast.problems.grid.lines.network import Ratings, both_ways

EASY = ("5_pjm", "24_ieee_rts__api", "30_ieee", "39_epri", "118_ieee")
HARD = ("118_ieee__api", "162_ieee_dtc", "300_ieee")
MOVING = ("30_ieee", "24_ieee_rts__api", "118_ieee")
COLUMNS = ("Cost off by", "Overload", "Bus prices off by", "Within 1 % after")


def congested(name: str, rounds: int = 4000, **problem: object) -> Callable[[Path], dict]:
    return case(PGLIB + name, rounds=rounds, lines=True, **problem)


def congested_days(name: str, **problem: object) -> Callable[[Path], dict]:
    """RTS-GMLC's load of 6 and 7 July, stretched to run from 75 to 100 % of the case's."""

    def scenario(folder: Path) -> dict:
        with open(rts_file("DAY_AHEAD_regional_Load.csv"), newline="") as file:
            july = [row for row in csv.DictReader(file) if row["Month"] == "7"][120:169]
        load = np.array([sum(float(row[zone]) for zone in "123") for row in july])
        shares = 75 + 25 * (load - load.min()) / np.ptp(load)
        (folder / "load.csv").write_text("\n".join(["load", *map(str, shares)]))
        keys = {"load": str(folder / "load.csv"), "load_peak": "case", **problem}
        return congested(name, 2880, **keys)(folder)

    return scenario


def overloads(run: dualcast.Run) -> np.ndarray:
    return Ratings(run.problem.network).shares(both_ways(run.flows)).max(axis=(1, 2)) - 1


def within_limits(scenario: Callable[[Path], dict], *targets: float) -> Measure:
    """The prices' error is the mean over the buses, as a share of their mean."""

    def measure(seed: int) -> list[Figure]:
        with simulated(scenario, seed) as run:
            summary, late = run.summary, slice(run.rounds // 2, None)
            prices, optimal = run.bus_prices[late], run.optimal_bus_prices[late]
            dearer = np.abs(run.losses.sum(axis=1) / run.optimal_losses - 1)
            worst = np.maximum(dearer, overloads(run))
        cost, overload = (*targets, None, None)[:2]
        return [
            Figure(100 * abs(summary["cost"] / summary["optimal_cost"] - 1), "{:.3f} %", cost),
            Figure(100 * summary["overload"], "{:.3f} %", overload),
            Figure(
                100 * np.nanmean(np.abs(prices - optimal)) / np.nanmean(np.abs(optimal)), "{:.2f} %"
            ),
            settled_after(worst, 0.01, None),
        ]

    return measure


def line_rows() -> Rows:
    for name in EASY:
        yield name, within_limits(congested(name), 0.05, 0.2)
    for name in HARD:
        yield name, within_limits(congested(name), 0.5, 1.5)
    for name in MOVING:
        yield f"{name}, two days", within_limits(congested_days(name), 0.15, 0.3)
    yield "118_ieee, `response = 0.3`", within_limits(congested("118_ieee", response=0.3))
    for kind in ("two-point", "one-point"):
        for name in ("5_pjm", "118_ieee"):
            yield f"{name}, {kind}", within_limits(changed(congested(name), learner={"kind": kind}))


def pglib_rows() -> Rows:
    for name in case_names():
        found = re.fullmatch(rf"{PGLIB}((\d+)_[a-z_]+?)(__api)?", name)
        if found and int(found[2]) <= 300 and "__sad" not in name:
            yield (
                name.removeprefix(PGLIB),
                within_limits(congested(name.removeprefix(PGLIB)), 0.2, 0.5),
            )


def line_event_rows() -> Rows:
    def prices(seed: int) -> list[Figure]:
        with simulated(congested("5_pjm", 1000), seed) as run:
            return [
                settled_after(
                    np.abs(run.bus_prices / run.optimal_bus_prices - 1).max(axis=1), 0.01, 750
                )
            ]

    def trip(name: str, branch: int) -> Measure:
        def measure(seed: int) -> list[Figure]:
            faults = [{"kind": "line", "branch": branch, "round": 1001}]
            with simulated(changed(congested(name, 2500), faults=faults), seed) as run:
                return [settled_after(overloads(run)[1000:], 0.005, 600)]

        return measure

    yield "5_pjm: every bus price within 1 %", prices
    for name, branch in [*(("5_pjm", branch) for branch in range(6)), ("118_ieee", 37)]:
        yield f"{name}, branch {branch} trips: no line over by 0.5 %", trip(name, branch)


def line_cost_rows() -> Rows:
    def ratios(seed: int) -> list[Figure]:
        costs = []
        for lines in (True, False):
            with simulated(case(PGLIB + "118_ieee", lines=lines), seed) as run:
                size = (run.folder / "run.db").stat().st_size
                costs.append((1 / run.summary["rounds_per_second"], size))
        time, record = np.divide(*costs)
        return [Figure(time, "{:.2f}×", 3), Figure(record, "{:.2f}×", 4)]

    yield "118_ieee", ratios
