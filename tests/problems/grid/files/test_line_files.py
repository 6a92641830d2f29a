import numpy as np
import pytest
from support.problems.grids import optimum, write
from support.problems.networks import TRIANGLE, build_with, demands, flows, noted, scenario

from dualcast.core.errors import InputError
from dualcast.core.scenario.loader import load_scenario
from dualcast.lab.deployment.bundle import make_bundle
from dualcast.problems.grid.problem import Grid

UNITS = "name,bus,max,c1\nhydro,1,300,10\ngas,2,300,30\n"
LOADED = "name,bus,max,c1,load,status\nhydro,1,300,10,,1\ngas,2,300,30,,1\nold,3,50,5,150,0\n"
LINES = "from,to,x,rating\n1,2,0.1,\n1,3,0.1,80\n2,3,0.1,0\n"
BUSES = "bus,load\n1,0\n2,\n3,150\n"


@pytest.fixture
def files(tmp_path):
    def keys(units=UNITS, lines=LINES, buses=BUSES, **more):
        return {
            key: write(tmp_path, f"{key}.csv", value) if "\n" in str(value) else value
            for key, value in {"units": units, "lines": lines, "buses": buses, **more}.items()
        }

    return keys


@pytest.fixture
def grid(files):
    return lambda **keys: build_with(**files(**keys))


@pytest.mark.parametrize(
    "lines",
    [
        LINES,
        "fbus;tbus;Reactance (p.u.);RATE_A\n1;2;0,1;0\n1;3;0,1;80\n2;3;0,1;0\n",
        "name,bus0,bus1,x,s_nom\na,1.0,2.0,12,\nb,1.0,3.0,12,80\nc,2.0,3.0,12,\n",
        "Bus 1,Bus 2,X (ohm),Limit (kVA)\n1,2,5,\n1,3,5,80000\n2,3,5,\n",
        "from_bus,to_bus,x_pu,capacity_kw\n1,2,5,\n1,3,5,80000\n2,3,5,\n",
        "UID,From Bus,To Bus,R,X,B,Cont Rating,LTE Rating,Tr Ratio\n"
        "A1,1,2,0,0.1,0,500,1,0\nA2,1,3,0,0.05,0,80,1,2\nA3,2,3,0,0.1,0,500,1,1\n",
    ],
)
def test_other_headers_give_the_same_network(grid, lines):
    read = grid(lines=lines)
    assert optimum(read)[0] == pytest.approx(2700)
    assert flows(read, [90, 60]) == pytest.approx([10, 80, 70])


@pytest.mark.parametrize(
    ("header", "x", "shift"), [("x,shift", 0.1, 3), ("x (%),shift (rad)", 10, np.radians(3))]
)
def test_shifts_and_status_are_those_of_a_case(grid, tmp_path, header, x, shift):
    lines = f"from,to,{header},status\n1,2,{x},{shift},1.0\n1,3,{x},,\n2,3,{x},,on\n1,3,{x},,0\n"
    case = build_with(write(tmp_path, "net.m", TRIANGLE + "mpc.branch(1, SHIFT) = 3;"))
    assert flows(grid(lines=lines), [90, 60]) == pytest.approx([*flows(case, [90, 60]), 0])


def test_buses_may_have_names_in_any_case(grid):
    lines = "from,to,x,rating\nNorth,South,1,\nnorth,City,1,80\nSOUTH,city,1,\n"
    units = UNITS.replace(",1,", ",NORTH,").replace(",2,", ",south,")
    read = grid(units=units, lines=lines, buses="bus,load\nCity,150\n")
    assert read.network.buses == ["City", "North", "South"]
    assert optimum(read)[0] == pytest.approx(2700)
    assert "without load: buses North, South" in noted(read)


def test_a_table_of_buses_gives_the_order_the_shares_and_the_default_load(grid):
    buses = "Bus ID,Bus Name,Bus Type,MW Load,MVAR Load\n3,c,PQ,90,7\n1,a,Ref,0,7\n2,b,PV,30,7\n"
    assert grid(buses=buses).network.buses == ["3", "1", "2"]
    assert demands(grid(buses=buses, units=LOADED)).tolist() == [[90, 0, 30]]
    assert demands(grid(buses=buses, load="hour,1,2\n0,20,20\n")).tolist() == [[30, 0, 10]]
    assert grid(buses=buses, lines=False).load.tolist() == [120]


@pytest.mark.parametrize(
    "load",
    [
        "hour,3,2\n0,100,10\n1,150,0\n",
        "3,2\n100,10\n150,0\n",
        "snapshot,3.0,2.0\n2025-01-01 00:00,100,10\n2025-01-01 01:00,150,0\n",
        ",3,2\n0,100,10\n1,150,0\n",
        "Bus 3 (kW),load_2,total\n100000,10,110\n150000,0,150\n",
    ],
)
def test_columns_named_after_buses_are_their_own_series(grid, load):
    read = grid(buses=None, units=LOADED, load=load)
    assert demands(read).tolist() == [[0, 10, 100], [0, 0, 150]]
    assert read.load.tolist() == [110, 150]
    scaled = grid(buses=None, load=load, load_peak=75)
    assert demands(scaled).tolist() == [[0, 5, 50], [0, 0, 75]]


def test_a_load_file_may_hold_availability_and_columns_that_are_left_out(grid, tmp_path):
    day = write(tmp_path, "day.csv", "hour,3,hydro\n0,100,40\n")
    assert demands(grid(buses=None, load=day, availability=day)).tolist() == [[0, 0, 100]]
    assert demands(grid(buses=None, load=day, load_columns=[3])).tolist() == [[0, 0, 100]]


def test_one_number_above_a_column_is_a_bus_only_if_nothing_else_places_the_load(grid):
    assert grid(buses=None, load="3\n100\n").load.tolist() == [100]
    assert grid(load="3\n4\n").load.tolist() == [3, 4]
    with pytest.raises(InputError, match="'3' could be a header of bus numbers"):
        grid(load="3\n100\n")


def test_the_units_table_may_hold_the_load(grid):
    assert demands(grid(buses=None, units=LOADED)).tolist() == [[0, 0, 150]]
    assert demands(grid(buses=None, units=LOADED, load=60)).tolist() == [[0, 0, 60]]
    assert grid(buses=None, units=LOADED, lines=False).load.tolist() == [150]
    unread = LOADED.replace("150", "base")
    assert grid(buses=None, units=unread, lines=False, load=60).load.tolist() == [60]


@pytest.mark.parametrize("name", ["1003.0", '"1,003"', "1 003", "1.003"])
def test_a_bus_number_may_be_formatted(grid, name):
    read = grid(lines=LINES.replace(",3,", f",{name},"), buses="bus,load\n1003,150\n4,0\n")
    assert read.network.buses == ["1003", "4", "1", "2"]
    assert "No line reaches bus 4." in noted(read)


def test_numbered_buses_are_in_order(grid):
    lines = "from,to,x\n10,3,1\n3,2,1\n2,1,1\n"
    assert grid(buses=None, units=LOADED, lines=lines).network.buses == ["1", "2", "3", "10"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"lines": True}, r'table of units.* lines = "lines\.csv"'),
        ({"lines": "missing.csv"}, r"missing\.csv"),
        ({"lines": LINES.replace(",x,", ",r,")}, "no column 'x'"),
        ({"lines": LINES.replace("1,3,0.1", "1,3,")}, "line 3: 'x' has no value"),
        ({"lines": LINES.replace("1,3,", ",3,")}, "line 3: 'from' is empty"),
        ({"lines": LINES.replace("1,3,", "3,3.0,")}, "line 3: both ends are at bus 3"),
        ({"lines": LINES.replace("80", "-80")}, "line 3: 'rating' is negative"),
        ({"lines": LINES.replace("rating", "rating (kA)")}, "not in MW or MVA"),
        ({"lines": LINES.replace("x", "x (ohm/km)")}, "by length"),
        ({"lines": LINES.replace("x,rating", "x (ohm),shift")}, "phase shift needs"),
        ({"lines": LINES.replace("rating", "status")}, "line 3: the status '80'"),
        ({"lines": LINES.replace("1,2,0.1", "1,2,-0.2")}, r"lines\.csv: .* some cancel"),
        ({"units": UNITS.replace("bus", "site")}, "no column 'bus'"),
        ({"units": UNITS.replace("gas,2", "gas,7")}, "line 3: no line reaches bus '7'"),
        ({"units": UNITS.replace("gas,2", "gas,")}, "line 3: 'bus' is empty"),
        ({"buses": BUSES + "3.0,10\n"}, "line 5: bus 3 also has a load on line 4"),
        ({"buses": BUSES + "4,10\n"}, "island of bus 4 takes 10 MW"),
        ({"buses": BUSES + "Total,150\n"}, "line 5: 'Total' looks like a sum"),
        ({"buses": "bus,kv\n1,110\n"}, "no column 'load'"),
        ({"buses": "bus,load\n1,0\n", "load": 50}, r"buses\.csv: .* add up to 0"),
        ({"buses": None, "load": 150}, "bus,load in problem.buses; .* time,1,2; or add"),
        ({"buses": None}, "bus,load in problem.buses"),
        ({"buses": None, "load": "hour,3,4\n0,100,10\n"}, "but '4' is not"),
        ({"buses": None, "load": "hour,3,total\n0,100,150\n"}, "but 'total' is not"),
        ({"buses": None, "units": LOADED + "new,3,9,9,150,1\n"}, "line 5: bus 3 also has a load"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_table_names_the_cause(grid, keys, message):
    with pytest.raises(InputError, match=message):
        grid(**keys)


def test_a_deployment_takes_the_tables_along(files, tmp_path):
    keys = files()
    for name, content in make_bundle(load_scenario(scenario(**keys)), 2).files.items():
        (tmp_path / "far" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "far" / name).write_bytes(content)
    for path in keys.values():
        path.unlink()
    moved = Grid.build(load_scenario(tmp_path / "far" / "scenario.toml"))
    assert optimum(moved)[0] == pytest.approx(2700)
