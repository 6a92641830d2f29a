"""Sites with one meter: accuracy, recovery, agreement with PYPOWER, and speed.

Usage: python benchmarks/sites.py [TABLE ...]. It needs the extra `dev`.
"""

import logging
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from accuracy import medians
from pypower import idx_brch, idx_bus, idx_gen
from pypower.api import ppoption, runopf, runpf, totcost
from tables.measures import (
    PGLIB,
    Figure,
    Measure,
    NoData,
    Rows,
    by_round,
    case,
    changed,
    dispatch,
    grid,
    moving,
    settled_after,
    simulated,
)

import dualcast
from dualcast.problems.grid.files.cases import find_case
from dualcast.problems.grid.files.matpower.casefile import CaseFile
from dualcast.problems.grid.flow.models import power_flow
from dualcast.problems.grid.lines.model import WiredGrid

CASES = ("case14", "case30", "case39", "case57", "case118")
WIRED = "5_pjm 24_ieee_rts__api 30_ieee 39_epri 118_ieee 118_ieee__api 162_ieee_dtc 300_ieee"
METER = {"metering": "totals"}
QUIET = ppoption(VERBOSE=0, OUT_ALL=0)


def meter_rows() -> Rows:
    for name in CASES:
        yield name, dispatch(moving(name, **METER), 0.3, 0.1)
    for name in CASES:
        yield f"{name}, `response = 0.3`", dispatch(moving(name, response=0.3, **METER), 0.5, 0.2)
    usual = moving("case118", **METER)
    troubles = {
        "20 % of messages lost": {"faults": [{"kind": "loss", "probability": 0.2}]},
        "messages 3 ± 2 rounds late": {"faults": [{"kind": "delay", "seconds": 3.5, "jitter": 2}]},
        "on a ring": {"topology": {"kind": "ring"}},
    }
    yield "case118, 0.5 % noise", dispatch(moving("case118", noise=0.005, **METER))
    for label, tables in troubles.items():
        yield f"case118, {label}", dispatch(changed(usual, **tables))


def line_rows() -> Rows:
    def held(name: str) -> Measure:
        def measure(seed: int) -> list[Figure]:
            with simulated(case(PGLIB + name, rounds=4000, lines=True, **METER), seed) as run:
                over, gap = (100 * run.summary[key] for key in ("overload", "cost_gap"))
            return [Figure(over, most=1.5), Figure(gap)]

        return measure

    return ((name, held(name)) for name in WIRED.split())


def recovery_rows() -> Rows:
    def killed(name: str) -> Measure:
        def measure(seed: int) -> list[Figure]:
            with simulated(case(name, rounds=300, **METER), seed) as run:
                node = int(np.hstack(run.reached)[-1].argmax())
            crash = [{"kind": "crash", "node": node, "round": 501}]
            site = changed(case(name, rounds=1000, meter_node=node, **METER), faults=crash)
            with simulated(site, seed) as run:
                return [settled_after(by_round(run)[0][500:], 0.005, 100)]

        return measure

    return ((name, killed(name)) for name in CASES)


def for_pypower(name: str) -> dict:
    file = CaseFile(find_case(name))
    tables = {key: file.table(key) for key in ("bus", "gen", "branch", "gencost")}
    ratings = tables["branch"][:, idx_brch.RATE_A]
    ratings[:] = 9900  # none binds, as with lines off; PYPOWER fails with no rating at all
    return {"version": "2", "baseMVA": file.table("baseMVA").item(), **tables}


def optimal_cost(name: str, voltages_held: bool) -> float:
    tables = for_pypower(name)
    bus, gen = tables["bus"], tables["gen"]
    if voltages_held:
        bus[:, [idx_bus.VMIN, idx_bus.VMAX]] = 0.5, 1.5
        gen[:, [idx_gen.QMIN, idx_gen.QMAX]] = -1000, 1000
        for number, voltage in gen[:, [idx_gen.GEN_BUS, idx_gen.VG]]:
            bus[bus[:, 0] == number, idx_bus.VMAX :] = voltage + 1e-6, voltage - 1e-6
    solved = runopf(tables, QUIET)
    cost = totcost(solved["gencost"], solved["gen"][:, idx_gen.PG]).sum()  # "f" is 0 with one unit
    return cost if solved["success"] else np.nan


def ac_rows() -> Rows:
    def against_pypower(name: str) -> Measure:
        held, free = (optimal_cost(name, each) for each in (True, False))

        def measure(seed: int) -> list[Figure]:
            with simulated(case(name, rounds=1000, flow="ac"), seed) as run:
                tables, summary = for_pypower(name), run.summary
                tables["gen"][:, idx_gen.PG] = np.hstack(run.reached)[-1]
                solved = runpf(tables, QUIET)[0]
                losses = solved["branch"][:, [idx_brch.PF, idx_brch.PT]].sum()
                off = np.abs(run.voltages[-1] - solved["bus"][:, idx_bus.VM]).max()
                return [
                    Figure(100 * abs(run.line_losses[-1] / losses - 1), most=1),
                    Figure(1e6 * off, "{:.4f} µp.u.", 1000),
                    Figure(100 * summary["imbalance"], most=0.1),
                    Figure(100 * summary["cost_gap"]),
                    Figure(100 * summary["loss_factor_gap"]),
                    *(Figure(100 * (summary["optimal_cost"] / best - 1)) for best in (held, free)),
                ]

        return measure

    return ((name, against_pypower(name)) for name in (*CASES, "case33bw"))


def speed_rows() -> Rows:
    def timed(**problem: object) -> Measure:
        def measure(seed: int) -> list[Figure]:
            with tempfile.TemporaryDirectory() as folder:
                table = moving("case118", **problem)(Path(folder)) | {"seed": seed}
                began = time.perf_counter()
                run = dualcast.simulate(table, folder, report=False)
                whole = run.rounds / (time.perf_counter() - began)
            rate = run.summary["rounds_per_second"]
            return [
                Figure(rate, "{:,.0f}"),
                Figure(1000 / rate, "{:.2f}", 1000 / 300),
                Figure(whole, "{:,.0f}"),
            ]

        return measure

    yield "Shares", timed()
    yield "One meter", timed(**METER)
    yield "AC", timed(flow="ac")


def solver_rows() -> Rows:
    def timed(name: str) -> Measure:
        def measure(seed: int) -> list[Figure]:
            with simulated(lambda _: grid(name, rounds=50, flow="ac"), seed) as run:
                flow, outputs = power_flow(WiredGrid(run.problem)), np.hstack(run.reached)
            flow.solve(np.array([1]), outputs[-1:])
            tables, began = for_pypower(name), time.process_time()
            for t in range(1, 51):
                flow.solve(np.array([t]), outputs[-1:])
            middle = time.process_time()
            for _ in range(50):
                runpf(tables, QUIET)
            spans = middle - began, time.process_time() - middle
            return [Figure(1000 * seconds / 50, "{:.2f} ms") for seconds in spans]

        return measure

    return ((name, timed(name)) for name in ("case33bw", "case118"))


AC_COLUMNS = "Losses off by, Voltages off by, Imbalance, Cost gap, Of which loss factors"
TABLES = {
    "meter": (meter_rows, "Two days, Imbalance, Cost gap"),
    "lines": (line_rows, "PGLib case, Overload, Cost gap"),
    "recovery": (recovery_rows, "The meter's node is killed, Imbalance under 0.5 %"),
    "ac": (ac_rows, f"Case, {AC_COLUMNS}, Optimum over OPF with voltages held, Over full OPF"),
    "speed": (speed_rows, "case118, Rounds a second, ms a round, With reading and scoring"),
    "solvers": (solver_rows, "One power flow, lightsim2grid, PYPOWER"),
}


def main(names: list[str]) -> int:
    if not set(names) <= TABLES.keys():
        sys.exit(f"Choose from {', '.join(TABLES)}.")
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")  # PYPOWER's
    misses = 0
    for rows, header in (TABLES[name] for name in names or TABLES):
        print(f"\n| {header.replace(', ', ' | ')} |\n|{' --- |' * (header.count(', ') + 1)}")
        for label, measure in rows():
            try:
                figures = medians(measure, 3)
            except NoData:
                print(f"| {label} | skipped: set DUALCAST_RTS_GMLC |")
                continue
            misses += sum(figure.missed for figure in figures)
            cells = [f"{figure}{' MISSED' * figure.missed}" for figure in figures]
            print(f"| {' | '.join([label, *cells])} |", flush=True)
    print(f"\nTargets are in brackets; {misses} missed.")
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
