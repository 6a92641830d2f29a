import re
import subprocess
import sys

import numpy as np
import pytest
from support.problems.grids import PYPOWER_CASE, build, optimum, write
from support.problems.networks import (
    TRIANGLE,
    build_with,
    demands,
    flows,
    noted,
    scenario,
    triangle,
    trip,
)

import dualcast
from dualcast.core.errors import InputError

LIMITED, CITY = "1 3 0 0.1 0 80 0 0 0 0 1", "3 1 150 0 0"


@pytest.fixture
def case(tmp_path):
    def read(text=TRIANGLE, *faults, **problem):
        return build_with(write(tmp_path, "net.m", text), *faults, **problem)

    return read


def test_a_rating_binds_only_with_lines_on(case):
    assert optimum(case())[0] == pytest.approx(1500)
    assert optimum(case(lines=True))[0] == pytest.approx(2700)
    assert flows(case(), [90, 60]) == pytest.approx([10, 80, 70])
    assert case().notes == []


def test_a_bus_of_type_4_is_out_with_its_load_units_and_branches(case):
    text = triangle([(4, 4, 45)], [(4, 100, 1)], [(1, 4, 0.1), (4, 3, 0.1)])
    grid = case(text, lines=True)
    assert (grid.names, grid.load.tolist()) == (["gen 1", "gen 2"], [150])
    assert flows(grid, [90, 60]) == pytest.approx([10, 80, 70, 0, 0])
    assert "load (45 MW): bus 4." in noted(grid)


def test_gs_is_load_that_does_not_move(case, tmp_path):
    text = TRIANGLE.replace("2 2   0 0 0", "2 2 0 0 8")
    assert case(text).load.tolist() == [158]
    day = write(tmp_path, "day.csv", "load\n1\n2\n")
    grid = case(text, load=day, load_peak="case")
    assert demands(grid) == pytest.approx(np.array([[0, 8, 71], [0, 8, 150]]))
    assert optimum(build("case145"))[0] == pytest.approx(10_555_489, rel=1e-6)


def test_statements_that_change_the_branches_are_followed(case):
    then = "[F, T, R, X, B, RATE] = idx_brch;\nmpc.branch(2, RATE) = 90;\nmpc.branch(:, R) = f(1);"
    assert optimum(case(TRIANGLE + then, lines=True))[0] == pytest.approx(2100)
    feeder = build("case33bw").network
    assert feeder.susceptances[0] == pytest.approx(12.66**2 / 10 / 0.047)
    assert feeder.closed().sum() == 32


def test_a_version_1_case_has_lines(case):
    text = TRIANGLE.replace("function mpc", "function [baseMVA, bus, gen, branch, areas, gencost]")
    assert optimum(case(text.replace("mpc.", ""), lines=True))[0] == pytest.approx(2700)


def test_no_reactance_is_a_tie(case):
    grid = case(TRIANGLE.replace("1 2 0 0.1", "1 2 0 0"))
    assert flows(grid, [150, 0]) == pytest.approx([75, 75, 75], rel=1e-3)
    assert re.search(r"reactance of 0 .* branch 0 \(bus 1 to 2\)", noted(grid))


def test_loads_that_cancel_are_kept_but_cannot_be_scaled(case):
    text = TRIANGLE.replace("2 2   0", "2 2 -150")
    assert demands(case(text, lines=True)).tolist() == [[0, -150, 150]]
    assert case(text, load=50).network is None
    with pytest.raises(InputError, match="loads add up to 0"):
        case(text, load=50, lines=True)


def test_dc_lines_are_noted_with_lines_on(case):
    text = TRIANGLE + "mpc.dcline = [1 3 1 10 10];"
    assert "DC lines" in noted(case(text, lines=True))
    assert "DC lines" not in noted(case(text))
    assert "DC lines" not in noted(case(TRIANGLE + "mpc.dcline = [];", lines=True))


@pytest.mark.parametrize(
    "field",
    ["A = sparse(1, 5, 1)", "reserves.req = 50", "if.map = [1 2]", "N = N", "storage = [1 2]"],
)
def test_a_field_that_is_not_modelled_gets_a_warning(tmp_path, field):
    path = write(tmp_path, "net.m", f"{TRIANGLE}mpc.{field};\nmpc.bus_name = {{'a'; 'b'; 'c'}};")
    run = dualcast.simulate(scenario(path, rounds=300, lines=True), tmp_path / "run", report=False)
    (warning,) = run.summary["warnings"]
    assert warning["kind"] == "unmodelled" and warning["text"] in run.problem.notes
    assert re.findall(r"mpc\.(\w+)", warning["text"]) == [re.match(r"\w+", field)[0]]


@pytest.mark.parametrize(("value", "warns"), [("{'req': 5}", True), ("array([])", False)])
def test_so_does_one_of_a_pypower_case(tmp_path, value, warns):
    text = PYPOWER_CASE.replace("    return", f"    ppc['reserves'] = {value}\n    return")
    assert ("reserves" in build(write(tmp_path, "small.py", text)).unmodelled) == warns


def two_buses(angles, ends="1 2", x=0.1, shift=0):
    """Bus 2 takes 300 MW. Power costs 10 at bus 1 and 30 there. A degree drives 17.45 MW."""
    return f"""function mpc = two
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 2 300 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 300 -300 1 100 1 500 0; 2 0 0 300 -300 1 100 1 500 0];
mpc.branch = [{ends} 0 {x} 0 1000 0 0 0 {shift} 1 {angles}];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];
"""


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        (two_buses("-5 5"), 5),
        (two_buses("-360 5"), 5),
        (two_buses("-Inf 5"), 5),
        (two_buses("-3 8", ends="2 1"), 3),
        (two_buses("-3 8", x=-0.1), 3),
        (two_buses("-5 5", shift=-2), 7),
        (two_buses("-5 0"), 0),
        (two_buses("2 4"), 4),
        (two_buses("-5 360"), None),
        (two_buses("0 0"), None),
        (two_buses("-5 5") + "mpc.version = '1';", None),
        (two_buses("-5 5") + "mpc.branch(1, ANGMAX) = 6;", 6),
    ],
    ids=lambda value: "" if isinstance(value, str) else str(value),
)
def test_an_angle_limit_bounds_the_flow(case, text, degrees):
    carried = 300 if degrees is None else 1000 * np.radians(degrees)
    assert optimum(case(text, lines=True))[0] == pytest.approx(9000 - 20 * carried)


@pytest.mark.parametrize("angles", ["-5 5", "2 5"])
def test_the_nodes_keep_to_an_angle_limit(tmp_path, angles):
    path = write(tmp_path, "two.m", two_buses(angles))
    on, off = (
        dualcast.simulate(scenario(path, rounds=400, lines=lines), tmp_path / str(lines))
        for lines in (True, False)
    )
    assert on.optimal_losses[0] == pytest.approx(7254.67, abs=0.01)
    assert on.flows[-1] == pytest.approx([87.27], rel=1e-3) and not on.summary["warnings"]
    assert off.summary["overload"] == pytest.approx(300 / 87.27 - 1, rel=1e-2)


@pytest.mark.parametrize(
    ("angles", "message"),
    [("5 -5", "ANGMIN is above ANGMAX"), ("NaN 5", "column 12"), ("-9 -5", "of its angle limit")],
)
def test_angle_limits_that_cannot_hold_are_refused(case, angles, message):
    with pytest.raises(InputError, match=message):
        case(two_buses(angles), lines=True)


def test_two_reference_buses_in_one_island_are_refused_with_lines_on(case):
    text = TRIANGLE.replace("2 2   0", "2 3   0")
    assert flows(case(text), [90, 60]) == pytest.approx([10, 80, 70])
    with pytest.raises(InputError, match=r"net\.m: buses 1, 2 .* each is a reference bus"):
        case(text, lines=True)
    assert optimum(case(triangle([(4, 3, 10)], [(4, 50, 1)]), lines=True))[0] == pytest.approx(2710)


def test_a_branch_out_of_service_needs_no_values(case):
    grid = case(TRIANGLE.replace(LIMITED, "1 3 0 NaN 0 NaN 0 0 0 0 0"), lines=True)
    assert flows(grid, [150, 0]) == pytest.approx([150, 0, 150])


def test_one_bus_is_a_network(case):
    text = re.sub(r"    [23] [12] .* 0.9;\n", "", TRIANGLE).replace("1 3   0", "1 3 150")
    text = text.replace("2 0 0 0 0 1", "1 0 0 0 0 1") + "mpc.branch = [1 1 0 0.1 0 5 0 0 0 0 1];"
    assert optimum(case(text, lines=True))[0] == pytest.approx(1500)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TRIANGLE.replace(LIMITED, "1 7" + LIMITED[3:]), "line 15: branch names bus 7"),
        (TRIANGLE.replace("2 0 0 0 0 1", "9 0 0 0 0 1"), "line 11: gen names bus 9"),
        (triangle([(2, 1, 0)]), "line 8: there is a second bus 2"),
        (TRIANGLE.replace("0.1 0 80", "NaN 0 80"), "line 15: column 4 of branch"),
        (TRIANGLE.replace(" 80 ", " NaN "), "line 15: column 6 of branch"),
        (TRIANGLE.replace(" 80 ", " -80 "), "line 15: RATE_A is negative"),
        (TRIANGLE.replace(" 80 ", " 8O "), "line 15: .* '8O' is not a number"),
        (TRIANGLE.replace(" 80 ", " "), "line 15: .* 10 values and others have 11"),
        (TRIANGLE.replace(CITY, "3 1 150 0 NaN"), "line 7: column 5 of bus"),
        (TRIANGLE.replace(" 0 0 1;", ";"), "line 14: branch has 8 columns"),
        (TRIANGLE + "mpc.branch(:, BR_X) = f(1);", "line 22: cannot follow"),
        (TRIANGLE + "mpc.branch(1, :) = [];", "line 22: cannot follow"),
        (TRIANGLE + "mpc.bus(:, BUS_TYPE) = f(1);", "line 22: cannot follow"),
        (TRIANGLE + "mpc.branch(1, SHIFT) = 1; mpc.baseMVA = 0;", "line 22: baseMVA"),
        (TRIANGLE + "mpc.branch(1, BR_X) = -0.2;", "some cancel"),
        (TRIANGLE + "mpc.branch(:, BR_X) = [0.1 0.2 -0.3];", "some cancel"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_bad_network_is_noted_until_it_is_needed(case, text, message):
    grid = case(text)
    assert grid.network is None
    assert optimum(grid)[0] == pytest.approx(1500)
    assert re.search(message, noted(grid))
    for faults, lines in [([], True), ([trip(0, 5)], False)]:
        with pytest.raises(InputError, match=rf"net\.m.*{message}"):
            case(text, *faults, lines=lines)


def test_a_case_without_branches_has_no_network(case):
    text = TRIANGLE.replace("mpc.branch", "mpc.other")
    assert (case(text).network, case(text).notes) == (None, [])
    with pytest.raises(InputError, match="has no lines"):
        case(text, lines=True)


@pytest.mark.parametrize("key", ["lines", "buses"])
def test_a_case_takes_no_tables(case, key):
    with pytest.raises(InputError, match=f"has its own {key}"):
        case(**{key: "table.csv"})


def test_watch_needs_lines(case):
    with pytest.raises(InputError, match="watch needs line limits"):
        case(watch=[1])


def test_with_lines_off_a_case_is_read_without_scipy():
    code = """import sys
from dualcast.core.scenario.loader import load_scenario
from dualcast.problems.grid.problem import Grid
assert Grid.build(load_scenario("case118")).network and "scipy" not in sys.modules"""
    subprocess.run([sys.executable, "-c", code], check=True)
