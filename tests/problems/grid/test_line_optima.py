import numpy as np
import pytest
from pypower.api import ppoption, rundcopf
from support.problems.grids import MIXED_DAY, MIXED_UNITS, all_live, write
from support.problems.networks import build_with, flows, optima, scenario, trip

import dualcast
from dualcast.problems.grid.files.cases import find_case
from dualcast.problems.grid.files.matpower.casefile import CaseFile
from dualcast.problems.grid.optimum.congested import CongestedMarket, Spans

PG, LAM_P, STATUS, PF = 1, 13, 10, 13  # PYPOWER's columns
RING = "from,to,x,rating\nnorth,south,0.1,45\nsouth,east,0.2,60\neast,north,0.15,110\n"


@pytest.mark.parametrize(
    ("case", "cost"),
    [
        ("5_pjm", 17_479.897),
        ("24_ieee_rts__api", 148_857.401),
        ("30_ieee", 7_504.440),
        ("39_epri", 136_816.156),
        ("118_ieee", 93_132.679),
        ("118_ieee__api", 234_168.634),
        ("162_ieee_dtc", 101_268.294),
        ("300_ieee", 517_585.535),
    ],
)
def test_known_optima(case, cost):
    grid = build_with(f"pglib_opf_case{case}", lines=True)
    assert optima(grid).losses == pytest.approx([cost], rel=1e-6)


def by_pypower(name, tripped):
    case = CaseFile(find_case(name))
    tables = {key: case.table(key) for key in ("bus", "gen", "branch", "gencost")}
    tables["gen"] = np.pad(tables["gen"], ((0, 0), (0, 21 - tables["gen"].shape[1])))
    tables["branch"][tripped, STATUS] = 0
    options = ppoption(VERBOSE=0, OUT_ALL=0, OPF_IGNORE_ANG_LIM=True)
    solved = rundcopf({"version": "2", "baseMVA": case.table("baseMVA").item(), **tables}, options)
    assert solved["success"]
    return solved


# 300_ieee has taps, a phase shifter, a negative reactance and Gs.
@pytest.mark.parametrize(("case", "branch"), [("5_pjm", 4), ("118_ieee", 3), ("300_ieee", 389)])
def test_flows_and_bus_prices_are_pypowers_before_and_after_a_trip(case, branch, tmp_path):
    name, fault = f"pglib_opf_case{case}", trip(branch, 2)
    grid = build_with(name, fault, lines=True)
    run = dualcast.simulate(scenario(name, fault, rounds=2, lines=True), tmp_path, report=False)
    for row, tripped in enumerate(([], [branch])):
        theirs = by_pypower(name, tripped)
        assert run.optimal_losses[row] == pytest.approx(theirs["f"], rel=1e-6)
        assert run.optimal_bus_prices[row] == pytest.approx(theirs["bus"][:, LAM_P], abs=1e-3)
        ours = flows(grid, theirs["gen"][:, PG], row + 1)
        assert ours == pytest.approx(theirs["branch"][:, PF], abs=1e-5)


@pytest.mark.parametrize(
    "keys",
    [{}, {"co2_cap": 270}, {"fuel_drift": 0.4}, {"co2_cap": 270, "fuel_drift": 0.4}],
    ids=str,
)
def test_blended_optima_are_those_of_each_round(tmp_path, monkeypatch, keys):
    day, rounds = write(tmp_path, "day.csv", MIXED_DAY), 200
    grid = build_with(
        write(tmp_path, "units.csv", MIXED_UNITS.replace("site", "bus")),
        trip(1, 30, 45),
        rounds=rounds,
        lines=write(tmp_path, "lines.csv", RING),
        buses=write(tmp_path, "buses.csv", "bus,load\nnorth,3\nsouth,3\neast,4\n"),
        load=day,
        availability=day,
        **keys,
    )
    live, _ = all_live(grid, rounds)
    live[70:85, 5] = False
    members = live, np.array([grid.share(row) for row in live])
    solves, solve = [], CongestedMarket.solve
    monkeypatch.setattr(CongestedMarket, "solve", lambda *args: solves.append(1) or solve(*args))
    blended = grid.analysis().dynamic(*members)
    assert len(solves) < 0.75 * rounds

    def each_round(spans, stretch, solved, first, last):
        for row in range(first + 1, last):
            solved[row] = spans._exactly(spans._market.pose(stretch, row))

    monkeypatch.setattr(Spans, "_between", each_round)
    exact = grid.analysis().dynamic(*members)
    assert np.isfinite(exact.losses).mean() > 0.8
    assert exact.details["prices"].any()
    assert "co2_cap" not in keys or np.nanmax(exact.multipliers[:, 1]) > 1
    assert blended.losses == pytest.approx(exact.losses, rel=1e-7, nan_ok=True)
    assert blended.multipliers == pytest.approx(exact.multipliers, abs=0.01, nan_ok=True)
