import numpy as np
import pytest
from support.problems.grids import (
    MIXED_UNITS,
    THREE_UNITS,
    build,
    measure,
    optimum,
    rts_gmlc,
    write,
)

from dualcast.core.errors import InputError

POUND = 0.45359237e-3
BODY = THREE_UNITS.split("\n", 1)[1]
HEAT_RATES = """GEN UID,Bus ID,Unit Type,Fuel,PMax MW,PMin MW,Fuel Price $/MMBTU,\
Output_pct_0,Output_pct_1,Output_pct_2,Output_pct_3,HR_avg_0,HR_incr_1,HR_incr_2,HR_incr_3,VOM,\
Emissions SO2 Lbs/MMBTU,Emissions CO2 Lbs/MMBTU
steam,1,STEAM,Coal,100,40,2,0.4,0.7,1,NA,12000,8000,10000,NA,0,Unit-specific,200
turbine,1,CT,NG,50,25,4,0.5,1,NA,NA,11000,9000,NA,NA,3,0,100
farm,2,WIND,Wind,80,0,0,0,0,0,NA,0,0,0,NA,0,0,0
battery,2,STORAGE,Storage,50,0,0,0,0,0,NA,0,0,0,NA,0,0,0
"""


@pytest.fixture
def units(tmp_path):
    return lambda text, load=850, **keys: build(write(tmp_path, "u.csv", text), load=load, **keys)


@pytest.mark.parametrize(
    "text",
    [
        f"Unit,Pmin (MW),Pmax (MW),No load cost,Linear cost,Quadratic cost\n{BODY}",
        f"generator,min_mw,max_mw,a,b,c\n{BODY}",
        "Our fleet, 2025\n\n" + THREE_UNITS.replace(",", ";").replace(".", ","),
        "name,a,b,c,min,max\n"
        "one,0.001562,7.92,561,150,600\ntwo,0.00194,7.85,310,100,400\nthree,0.00482,7.97,78,50,200",
        "name,min (kW),max (kW),c0,c1 ($/kWh),c2 ($/kWh²)\none,150e3,600e3,561,7.92e-3,1.562e-9\n"
        "two,100e3,400e3,310,7.85e-3,1.94e-9\nthree,50e3,200e3,78,7.97e-3,4.82e-9",
        "name,min (万kW),max (万kW),c0 (₹/h),c1 (INR/MWh),c2\none,15,60,561,7.92,0.001562\n"
        "two,10,40,310,7.85,0.00194\nthree,5,20,78,7.97,0.00482",
        THREE_UNITS.replace("two", "\x1b[32mtwo\x1b[0m\xa0"),
        f"name,min,max,c0,c1,c2,status\nspare,0,900,0,1,0,no\n{BODY}",
    ],
)
def test_ways_of_typing_the_same_units(units, text):
    grid = units(text)
    assert grid.names == ["one", "two", "three"]
    assert optimum(grid)[0] == pytest.approx(8194.356, abs=5e-4)


def test_only_a_maximum_and_a_cost_are_needed(units):
    grid = units("capacity,marginal cost\n500,20\n500,30\n")
    assert grid.names == ["unit 1", "unit 2"]
    assert optimum(grid) == pytest.approx((500 * 20 + 350 * 30, 30))


def test_points_and_coefficients_may_share_a_file(units):
    grid = units(MIXED_UNITS, 300, co2_cap=177)
    share = 120 / 770
    assert measure(grid, 3, 100) == pytest.approx([2175, 300 * share - 100, 110 - 177 * share])
    assert measure(grid, 0, 100)[0] == pytest.approx(310 + 1700 + 110)


@pytest.mark.parametrize(
    ("header", "rate"), [("co2", 0.9), ("CO₂ (kg/MWh)", 900), ("co2 (g/kWh)", 900)]
)
def test_co2_rates_follow_their_headers_unit(units, header, rate):
    grid = units(f"name,max,c1,{header}\na,900,20,{rate}\n")
    assert grid.emissions(np.array([[100.0]])) == pytest.approx([90])


def test_doubtful_cells_and_unread_columns_are_noted(units):
    grid = units("name,fuel,max,c1,co2,ramp\na,coal,900,,,5\nb,wind,50,,,5\nc,gas,50,30,0.4,5\n")
    notes = " ".join(grid.notes)
    assert "No cost is given for 1 unit (a)" in notes
    assert "0 is taken for 1 unit (a)" in notes
    assert "not used: ramp" in notes
    assert "the maximum holds for 1 unit (b)" in notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (THREE_UNITS.replace("max", "top"), "no column 'max'"),
        ("name,max\na,900\n", "no column 'c1'"),
        (THREE_UNITS.replace("7.85", ""), "line 3: 'two' has no value under 'c1'"),
        (THREE_UNITS.replace("7.85", "cheap"), "line 3: 'cheap' under 'c1' is not a number"),
        (THREE_UNITS.replace("two,100", "two,500"), r"line 3: 'two' has a minimum \(500 MW\)"),
        (THREE_UNITS.replace("0.00194", "-0.00194"), "line 3: 'two' .* not convex"),
        (THREE_UNITS.replace("three", "ONE"), "line 4: 'ONE' is also on line 2"),
        (THREE_UNITS + "Total,300,1200,949,23.74,0.008\n", "line 5: 'Total' looks like a sum"),
        (THREE_UNITS.replace("400", "4e200"), "line 3: .* out of all range"),
        ("name,max,c1,co2\na,900,20,950\n", r"line 2: .* 'co2 \(kg/MWh\)'"),
        ("name,max,a,b,c\nx,900,1,20,2\n", "either 'a' or 'c'"),
        ("name,max (blips),c1\nx,900,20\n", "not in MW"),
        ("name,max,c1 (blips/MWh)\nx,900,20\n", r"not in \$/MWh"),
        ("name,max,c1,min\nx,900,20,#N/A\n", "line 2: 'min' has #N/A"),
        ("name,max,c1,#REF!\nx,900,20,5\n", "the header has #REF!"),
        (HEAT_RATES.replace("11000", ""), "'turbine' has no heat rate"),
        ("name,max (pu),c1\nx,9,20\n", "not in MW"),
        ("name,max,c1,status\nx,900,20,maybe\n", "line 2: the status 'maybe'"),
        ("name,max,c1,status\nx,900,20,0\n", "no unit in service"),
        ("name,max,c1\nx,0,20\n", "no unit that can generate"),
        ("name,max,c1,mw1,cost1,mw2,cost2\nx,900,5,0,0,900,50\n", "both cost points and"),
        ("name,max,mw1,cost1,mw2,cost2\nx,900,900,50,0,0\n", "in order of rising output"),
        ("name,max,mw1,cost1,mw2,cost2\nx,900,0,0,900,\n", "line 2: .* cost that is missing"),
    ],
)
def test_a_bad_file_names_the_cause(units, text, message):
    with pytest.raises(InputError, match=message):
        units(text)


def test_a_file_of_units_needs_a_load(tmp_path):
    with pytest.raises(InputError, match=r"problem\.load is missing"):
        build(write(tmp_path, "u.csv", THREE_UNITS))


def test_unit_types_choose_units_by_any_word_of_their_fuel(units):
    text = MIXED_UNITS.replace("A,coal", "A,Hard coal")
    assert units(text, 100, unit_types=["Coal", "wind"]).names == ["Coal A", "Wind", "Coal B"]
    assert len(units(text, 100, unit_types=["thermal"]).names) == 4
    with pytest.raises(InputError, match=r"'wnd', which no unit is.*wind"):
        units(text, unit_types=["wnd"])


def test_group_by_puts_several_units_in_a_node(units):
    grid = units(MIXED_UNITS, 300, group_by="site")
    assert grid.names == ["site north", "site south", "site east"]
    assert grid.unit_names[0] == ["Coal A", "Gas A"]
    assert measure(grid, 0, 100, 50) == pytest.approx([2120 + 1627.5, 300 * 360 / 770 - 150])
    assert optimum(grid) == pytest.approx(optimum(units(MIXED_UNITS, 300)))
    with pytest.raises(InputError, match=r"group_by names no column.*site"):
        units(MIXED_UNITS, group_by="sight")


def test_relaxed_minimums_give_the_convex_hull_with_the_origin(units):
    grid = units("name,min,max,c0,c1,c2\na,20,200,100,10,0.01\n", 5, relax_minimums=True)
    # Cost a MW is least at 100 MW, where it is 12.
    costs = [measure(grid, 0, mw)[0] for mw in (0, 50, 100, 150)]
    assert costs == pytest.approx([0, 600, 1200, 100 + 1500 + 225])


def test_a_relaxed_curve_is_convex_and_never_above_the_original(units):
    strict, relaxed = (units(MIXED_UNITS, 300, relax_minimums=on) for on in (False, True))
    for node, (lower, upper) in enumerate(zip(strict.fleet.lower, strict.fleet.upper, strict=True)):
        outputs = np.linspace(0, upper, 41)
        costs = np.array([measure(relaxed, node, mw)[0] for mw in outputs])
        original = np.array([measure(strict, node, mw)[0] for mw in outputs])
        assert costs[0] == 0 and costs[-1] == pytest.approx(original[-1])
        assert (np.diff(costs, 2) > -1e-9).all()
        assert (costs <= original + 1e-9)[outputs >= lower].all()


def test_heat_rates_give_cost_and_co2(units):
    grid = units(HEAT_RATES, 100)
    assert grid.names == ["steam", "turbine"]
    assert "left out: 1 unit (farm)" in " ".join(grid.notes)
    heat = np.array([480, 720, 1020])
    assert [measure(grid, 0, mw)[0] for mw in (40, 70, 100)] == pytest.approx(2 * heat)
    mw = np.array([[40, np.nan], [70, np.nan], [100, np.nan]])
    assert grid.emissions(mw) == pytest.approx(200 * POUND * heat)
    assert measure(grid, 1, 50)[0] == pytest.approx(4 * 500 + 3 * 50)


def test_hydro_needs_no_heat_rate(units):
    grid = units(HEAT_RATES + "dam,2,HYDRO,Hydro,60,0,,,,,,NA,,,,2,,\n", 100)
    assert measure(grid, 2, 50)[0] == pytest.approx(100)
    header = "name,fuel,max,heat rate (GJ/MWh),fuel price ($/GJ),VOM\n"
    grid = units(f"{header}gas,gas,90,8,5,1\ndam,hydro,60,-,5,2\n", 100)
    assert optimum(grid)[0] == pytest.approx(60 * 2 + 40 * 41)
    with pytest.raises(InputError, match=r"line 2: 'heat rate .* has no value"):
        units(f"{header}gas,gas,90,,5,1\n", 50)


def test_rts_gmlc_is_read_as_it_is():
    grid = build(rts_gmlc() / "gen.csv", load=5000, unit_types=["thermal"])
    assert (len(grid.names), grid.names[0]) == (73, "101_CT_1")
    assert grid.fleet.lower.sum() == pytest.approx(3745)
    costs = [measure(grid, 0, mw)[0] for mw in (8, 12, 16, 20)]
    assert costs == pytest.approx([1085.776, 1477.232, 1869.516, 2298.064], abs=5e-4)
    assert grid.emissions(np.array([[8.0, *[np.nan] * 72]])) / POUND == pytest.approx([16785.92])
