"""AC flows and the optimum with losses, against PYPOWER; and what is said when they fail."""

import csv
import re
import subprocess
import sys

import numpy as np
import pytest
from pypower import idx_brch, idx_bus, idx_gen
from pypower.api import ppoption, runopf, runpf
from support.marks import further
from support.problems.grids import THREE_UNITS, write
from support.problems.networks import TRIANGLE, build_with, for_pypower, optima, scenario, trip

import dualcast
from dualcast.core.scenario.loader import load_scenario
from dualcast.lab.results.export import export
from dualcast.lab.study.explain import explain
from dualcast.problems.grid.optimum.congested import Spans

QUIET = ppoption(VERBOSE=0, OUT_ALL=0)
LOSSY = TRIANGLE.replace(" 0 0.1 0 ", " 0.02 0.1 0 ")


@pytest.fixture
def simulate(tmp_path_factory):
    def simulate(units, *faults, rounds=300, report=False, **problem):
        table = scenario(units, *faults, rounds=rounds, flow="ac", **problem)
        return dualcast.simulate(table, tmp_path_factory.mktemp("run"), report=report)

    return simulate


def warned(run):
    return {each["kind"]: each["text"] for each in run.summary["warnings"]}


def agrees_with_pypower(run, row, case):
    """Gives what PYPOWER's reference bus had to add."""
    on, outputs = case["gen"][:, idx_gen.GEN_STATUS] > 0, np.hstack(run.reached)[row]
    case["gen"][on, idx_gen.PG] = np.nan_to_num(outputs)
    case["gen"][on, idx_gen.GEN_STATUS] = ~np.isnan(outputs)
    solved, success = runpf(case, QUIET)
    sent, got = solved["branch"][:, idx_brch.PF], solved["branch"][:, idx_brch.PT]
    assert success and run.line_losses[row] == pytest.approx((sent + got).sum(), rel=1e-6)
    assert run.voltages[row] == pytest.approx(solved["bus"][:, idx_bus.VM], abs=1e-7)
    assert run.flows[row] == pytest.approx(sent, abs=1e-4)
    lacking = solved["gen"][on, idx_gen.PG].sum() - np.nansum(outputs)
    assert np.nansum(run.constraints[row, :, 0]) == pytest.approx(lacking, abs=1e-4)
    return lacking


# case33bw is a radial feeder. case89pegase has phase shifters and Gs, and case300 starts far off.
@pytest.mark.parametrize(
    "name",
    [
        "case14",
        "case33bw",
        *map(further, ("case30", "case57", "case118", "case89pegase", "case300")),
    ],
)
def test_the_flow_is_pypowers_and_the_units_cover_it(simulate, name):
    run = simulate(name)
    agrees_with_pypower(run, 30, for_pypower(name))
    assert abs(agrees_with_pypower(run, -1, for_pypower(name))) < 1e-3 * run.problem.load[0]
    assert run.summary["line_losses"] == pytest.approx(run.line_losses[150:].mean())


def test_with_another_load_a_trip_and_a_unit_down(simulate):
    crash = {"kind": "crash", "node": 2, "round": 20}
    run, case = simulate("case14", trip(3, 10), crash, rounds=40, load=200), for_pypower("case14")
    case["bus"][:, [idx_bus.PD, idx_bus.QD]] *= 200 / 259
    case["branch"][3, idx_brch.BR_STATUS] = 0
    agrees_with_pypower(run, -1, case)


def by_opf(name, lines):
    """The AC optimal power flow with the units' voltages held, and no other limit on those."""
    case = for_pypower(name)
    bus, gen = case["bus"], case["gen"]
    bus[:, [idx_bus.VMIN, idx_bus.VMAX]] = 0.5, 1.5
    for number, voltage in gen[:, [idx_gen.GEN_BUS, idx_gen.VG]]:
        bus[bus[:, 0] == number, idx_bus.VMAX :] = voltage + 1e-7, voltage - 1e-7
    gen[:, [idx_gen.QMIN, idx_gen.QMAX]] = -1e4, 1e4
    if not lines:
        case["branch"][:, idx_brch.RATE_A] = 9900
    solved = runopf(case, QUIET)
    assert solved["success"]
    return solved


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("case14", False),
        further("case57", False),
        ("pglib_opf_case5_pjm", True),
        ("pglib_opf_case30_ieee", True),
        further("pglib_opf_case118_ieee", True),
    ],
)
def test_the_optimum_is_that_of_an_ac_optimal_power_flow(simulate, name, lines):
    run, theirs = simulate(name, rounds=1, lines=lines), by_opf(name, lines)
    assert run.optimal_losses[0] == pytest.approx(theirs["f"], rel=1e-5)
    assert run.optimal_bus_prices[0] == pytest.approx(theirs["bus"][:, idx_bus.LAM_P], rel=2e-3)


def test_an_angle_limit_holds_for_the_ac_angles(simulate, tmp_path):
    text = LOSSY.replace(" 0 0 1;", " 0 0 1 -4.5 4.5;").replace(" 80 ", " 0 ")
    path = write(tmp_path, "net.m", text)
    run, theirs = simulate(path, rounds=500, lines=True), by_opf(path, lines=False)
    assert theirs["bus"][2, idx_bus.VA] == pytest.approx(-4.5, abs=1e-3)
    assert run.optimal_losses[0] == pytest.approx(theirs["f"], rel=1e-4)
    assert run.summary["cost"] == pytest.approx(theirs["f"], rel=2e-3)


def test_blended_optima_are_those_of_each_round(tmp_path, monkeypatch):
    day = write(tmp_path, "day.csv", "load\n200\n290\n")
    grid = build_with("case14", rounds=30, flow="ac", load=day, rounds_per_step=30)
    blended = optima(grid, 30)

    def each_round(spans, stretch, solved, first, last):
        for row in range(first + 1, last):
            solved[row] = spans._exactly(spans._market.pose(stretch, row))

    monkeypatch.setattr(Spans, "_between", each_round)
    exact = optima(grid, 30)
    assert len(blended.details["priced_rounds"]) < len(exact.details["priced_rounds"])
    assert blended.losses == pytest.approx(exact.losses, rel=3e-5)


def test_what_the_loss_factors_are_worth_is_told_apart(simulate):
    summary = simulate("case14").summary
    assert summary["loss_factor_gap"] > 0.01
    assert summary["cost_gap"] == pytest.approx(summary["loss_factor_gap"], abs=1e-4)


@pytest.mark.further
def test_a_cost_that_they_explain_is_blamed_on_them(simulate, tmp_path):
    text = TRIANGLE.replace("1 3 0 0.1 0 80", "1 3 0.2 0.3 0 0").replace("1 2 0 0.1", "1 2 0.2 0.3")
    path = write(tmp_path, "far.m", text.replace("2 0 0 2 30 0", "2 0 0 2 11 0"))
    assert "The likely cause is the losses" in warned(simulate(path))["high_loss"]
    found = explain(scenario(path, rounds=300, flow="ac"))
    assert "`problem.flow`" in found.costs[0].effect.name and found.is_main(found.costs[0])


def test_ratings_are_mva(simulate, tmp_path):
    path = write(tmp_path, "net.m", LOSSY.replace("3 1 150 0", "3 1 150 60"))
    run, case = simulate(path, rounds=500, lines=True), for_pypower(path)
    case["gen"][:, idx_gen.PG] = np.hstack(run.reached)[-1]
    ends = runpf(case, QUIET)[0]["branch"][1, idx_brch.PF : idx_brch.QT + 1].reshape(2, 2)
    assert np.hypot(*ends.T).max() == pytest.approx(80, rel=1e-3) and run.flows[-1, 1] < 76
    assert not warned(run)


def test_voltages_outside_the_limits_get_a_warning(simulate):
    text = warned(simulate("case14", rounds=20))["voltage"]
    assert "bus 8 reached 1.0900 p.u. (0.94 to 1.06 allowed)" in text
    assert "bus 1 " not in text  # it is held at its limit
    assert "voltage" not in warned(simulate("case118", rounds=20))


@pytest.mark.parametrize("lines", [False, further(True)])
@pytest.mark.parametrize("loads", ["100 100 900 100 100", "100 900 900 900 900"])
def test_a_round_with_no_solution_has_no_numbers(simulate, tmp_path, loads, lines):
    text = LOSSY.replace(" 300 0;", " 900 0;").replace(" 0.1 0 ", " 0.2 0 ")
    day = write(tmp_path, "day.csv", "\n".join(["load", *loads.split()]))
    keys = {"load": day, "rounds_per_step": 40, "lines": lines, "report": True}
    run = simulate(write(tmp_path, "weak.m", text), rounds=160, **keys)
    unsolved = np.isnan(run.line_losses)
    assert unsolved[80] and not unsolved[:10].all()
    for array in (run.voltages, run.flows, run.constraints[:, :, 0]):
        assert (np.isnan(array) == unsolved[:, None]).all()
    changes = np.flatnonzero(np.diff(unsolved, prepend=False)) + 1
    assert [e.round for e in run.events if e.kind == "power_flow"] == changes.tolist()
    assert f"did not converge in {unsolved.sum()} rounds" in warned(run)["power_flow"]
    assert (run.summary["imbalance"] is None) == unsolved[80:].all()
    page = (run.folder / "report.html").read_text("utf-8")
    assert "did not converge" in page and not re.search(r"\bnan\b", page, re.IGNORECASE)
    export(run, tmp_path / "csv")


@pytest.mark.parametrize(
    ("text", "missing"),
    [
        (LOSSY.replace(" 1 1.1 0.9", ""), r"Vmax \(column 12 of bus\); Vmin"),
        (LOSSY.replace("2 0 0 0 0 1 100", "2 0 0 0 0 0 100"), r"Vg \(column 6 of gen\) in row 2"),
        (LOSSY + "mpc.branch(:, BR_R) = f(1);", "BR_R"),
        (TRIANGLE.replace("1 2 0 0.1", "1 2 0 0"), "an impedance for row 1 of branch"),
        (LOSSY.replace("1 3   0", "1 2   0"), "a reference bus"),
        (LOSSY.replace("mpc.baseMVA = 100;", ""), "baseMVA"),
        (LOSSY.replace("mpc.branch", "mpc.other"), "has no lines"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_case_without_the_data_is_refused(tmp_path, text, missing):
    path = write(tmp_path, "net.m", text)
    build_with(path, metering="totals")
    with pytest.raises(dualcast.InputError, match=missing):
        build_with(path, flow="ac")


def test_so_are_tables(tmp_path):
    with pytest.raises(dualcast.InputError, match="tables give no resistances"):
        build_with(write(tmp_path, "three.csv", THREE_UNITS), load=850, flow="ac")


def test_ac_implies_one_meter():
    plain = load_scenario("case14")
    assert (plain.problem.flow, plain.problem.metering) == ("dc", "shares")
    assert load_scenario(plain, {"problem.flow": "AC"}).problem.metering == "totals"


def test_the_solver_is_an_extra_that_no_node_loads():
    code = """import sys
import dualcast
from dualcast.core.scenario.loader import load_scenario
from dualcast.problems.grid.problem import Grid
grid = Grid.build(load_scenario("microgrid"))
grid.plants([grid.brief(0)])
assert "lightsim2grid" not in sys.modules
sys.modules["lightsim2grid"] = None
dualcast.simulate("microgrid")"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "InputError" in done.stderr and "pip install '.[ac]'" in done.stderr


def test_the_example_shows_losses_voltages_and_the_meter(tmp_path):
    run = dualcast.simulate("microgrid", tmp_path / "run", overrides={"rounds": 240})
    assert not warned(run) and run.summary["imbalance"] < 0.002
    assert run.summary["lowest_voltage"] == run.voltages[120:].min()
    page = (run.folder / "report.html").read_text("utf-8")
    assert all(title in page for title in ("Losses", "Voltages", "s meter", "Loss factors"))
    export(run, tmp_path / "csv")
    rounds, voltages = (
        list(csv.DictReader((tmp_path / "csv" / name).read_text("utf-8-sig").splitlines()))
        for name in ("rounds.csv", "voltages.csv")
    )
    row = {key: float(rounds[99][key]) for key in rounds[99] if key.endswith("_mw")}
    lacking = row["load_mw"] + row["losses_mw"] - row["generation_mw"]
    assert row["meter_mw"] == pytest.approx(lacking, abs=1e-6)
    assert [float(each["voltage"]) for each in voltages] == pytest.approx(run.voltages.ravel())
