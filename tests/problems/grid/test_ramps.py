"""Units that are slow to follow, their ramp rates in files, and meters that round."""

import numpy as np
import pytest
from support.problems.grids import THREE_UNITS, build, measure, mixed, rts_gmlc, write

from dualcast.core.errors import InputError

HOURS = "time,load\n2024-01-01 00:00,100\n2024-01-01 01:00,120\n2024-01-01 02:00,110\n"
CASE = """function mpc = small
mpc.bus = [1 3 100 0 0 0 1 1 0 345 1 1.1 0.9];
mpc.gen = [{}];
mpc.gencost = [{}];
"""


def unit(grid, node=0):
    return grid.plants([grid.brief(node)])


def outputs(plants, *set_points):
    rounds = enumerate(set_points, 1)
    return [plants.measure(t, np.array([[[x]]], float), 1.0)[0, 0, -1] for t, x in rounds]


def ramps(grid):
    """Each unit's limit, in MW a round."""
    shares = np.concatenate([grid.brief(node)["ramps"] for node in range(len(grid.names))])
    return shares * (grid.fleet.upper - grid.fleet.lower)


@pytest.fixture
def three(tmp_path):
    return lambda **problem: build(write(tmp_path, "three.csv", THREE_UNITS), load=850, **problem)


@pytest.fixture
def table(tmp_path):
    def read(header, first=6, second=3, **problem):
        text = f"name,min,max,c1,{header}\na,20,120,10,{first}\nb,0,200,12,{second}\n"
        return build(write(tmp_path, "units.csv", text), **{"ramp": True, "load": 100} | problem)

    return read


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        ({"response": 0.5}, [200, 400, 500, 325]),
        ({"ramp": 0.1}, [200, 245, 290, 245]),
        ({"ramp": 0.8}, [200, 560, 600, 240]),
        ({"response": 0.25, "ramp": 0.2}, [200, 290, 367.5, 313.125]),
    ],
)
def test_a_unit_starts_at_its_set_point_and_then_trails_it(three, problem, expected):
    assert outputs(unit(three(**problem)), 200, 600, 600, 150) == pytest.approx(expected)


def test_a_unit_that_rejoins_starts_from_its_least_output(three):
    plants = unit(three(ramp=0.1))
    outputs(plants, 500)
    plants.restart()
    assert outputs(plants, 500, 500) == pytest.approx([195, 240])


def test_the_meters_show_the_output_and_allow_one_reading(three):
    plants, quick = unit(three(response=0.5)), three()
    outputs(plants, 200)
    reading = plants.measure(2, np.array([[[600.0]]]), 1.0)[0, 0]
    assert reading.tolist() == [*measure(quick, 0, 400), 400]
    assert (plants.allowed_samples, unit(quick).allowed_samples) == (1, None)


def test_wind_ramps_by_a_share_of_what_is_available(tmp_path):
    assert outputs(unit(mixed(tmp_path, ramp=0.1), 1), 0, 1, 1) == pytest.approx([0, 0.1, 0.2])


def test_readings_are_rounded_to_a_share_of_their_full_scale(three):
    exact, rounded = three(), three(resolution=0.01)
    steps = 0.01 * np.array([measure(exact, 0, 600)[0], 600])
    part = measure(exact, 0, 600)[1] + 600
    for mw in (150, 202.9, 203.1, 600):
        cost, unmet = measure(rounded, 0, mw)
        expected = np.rint([measure(exact, 0, mw)[0], mw] / steps) * steps
        assert [cost, part - unmet] == pytest.approx(expected)


def test_a_meter_with_nothing_to_show_reads_zero(tmp_path):
    assert measure(mixed(tmp_path, resolution=0.01), 1, 0.5)[0] == 0


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        ("ramp", 1),
        ("Ramp Rate MW/Min", 1),
        ("ramp_limit", 1),
        ("Ramp (MW/h)", 1 / 60),
        ("ramp_mw_per_hour", 1 / 60),
        ("ramp rate [kW/s]", 0.06),
        ("Ramp (MW per minute)", 1),
        ("Ramp (MW/min.)", 1),
        ("ramp_mw_per_minute", 1),
        ("ramp_rate_kw_min", 1e-3),
        ("Ramp MW/hr", 1 / 60),
    ],
)
def test_a_tables_rates_are_read_in_the_unit_of_their_header(table, header, factor):
    grid = table(header)
    assert ramps(grid) == pytest.approx([6 * factor, 3 * factor])
    assert "a round lasts 1 min" in " ".join(grid.notes)  # a steady load has no step


def test_a_round_lasts_its_part_of_the_loads_step(table, tmp_path):
    grid = table("ramp", load=write(tmp_path, "load.csv", HOURS), rounds_per_step=30)
    assert ramps(grid) == pytest.approx([12, 6]) and "a round lasts 2 min" in " ".join(grid.notes)


@pytest.mark.parametrize("rate", ["", 0, 1000])
def test_a_unit_with_no_rate_or_a_high_one_crosses_its_range_in_a_round(table, rate):
    grid = table("ramp", second=rate)
    assert ramps(grid) == pytest.approx([6, 200])
    assert ("no limit for" in " ".join(grid.notes)) == (not rate)


@pytest.mark.parametrize(
    ("header", "rates", "told"),
    [
        ("colour", (6, 3), r"problem\.ramp.*units\.csv gives no ramp rates.*as in 0\.01"),
        ("ramp", ("", 0), "gives no ramp rates"),
        ("ramp (%/min)", (6, 3), "is not in MW/min"),
        ("ramp (MW)", (6, 3), "is not in MW/min"),
        ("ramp", (6, -3), "line 3: 'ramp' is negative"),
        ("ramp", ("fast", 3), "line 2: 'fast' under 'ramp' is not a number"),
    ],
)
def test_rates_that_will_not_do_are_refused_but_only_if_used(table, header, rates, told):
    with pytest.raises(InputError, match=told):
        table(header, *rates)
    assert ramps(table(header, *rates, ramp=0.1)) == pytest.approx([10, 20])


def case(folder, *endings):
    rows = ";".join(f"1 0 0 0 0 1 100 1 100 0 {ending}" for ending in endings)
    text = CASE.format(rows, ";".join(["2 0 0 2 10 0"] * len(endings)))
    return build(write(folder, "small.m", text), ramp=True)


def test_a_case_gives_its_rate_for_the_shortest_time(tmp_path):
    rates = ["2 50 90", "0 50 90", "0 0 90", "0 0 0", "Inf 0 0"]
    grid = case(tmp_path, *(f"0 0 0 0 0 0 {each} 0 0" for each in rates))
    assert ramps(grid) == pytest.approx([2, 5, 3, 100, 100])


@pytest.mark.parametrize("ending", ["", "0 " * 11])
def test_a_case_without_rates_is_refused(tmp_path, ending):
    with pytest.raises(InputError, match=r"small\.m gives no ramp rates.*RAMP_AGC"):
        case(tmp_path, ending)


def test_rts_gmlc_has_its_own_rates():
    grid = build(next(rts_gmlc().rglob("gen.csv")), load=4000, ramp=True)
    assert ramps(grid)[grid.names.index("101_CT_1")] == pytest.approx(3)
