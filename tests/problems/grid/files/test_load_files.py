from datetime import datetime

import numpy as np
import pytest
from support.problems.grids import MIXED_UNITS, THREE_UNITS, build, mixed, rts_gmlc, write

from dualcast.core.errors import InputError

STAMPED = "time,load\n2020-07-06 22:00,400\n2020-07-06 23:00,600\n2020-07-07 00:00,500\n"
REGIONS = """Year,Month,Day,Period,north,south
2020,7,6,23,100,300
2020,7,6,24,250,350
2020,7,7,1,150,350
"""


@pytest.fixture
def loaded(tmp_path):
    def read(text, rounds=121, units=THREE_UNITS, **problem):
        load = write(tmp_path, "load.csv", text)
        return build(write(tmp_path, "u.csv", units), rounds, load=load, **problem)

    return read


@pytest.fixture
def windy(tmp_path, loaded):
    def read(text, units=MIXED_UNITS, **problem):
        return loaded(STAMPED, units=units, availability=write(tmp_path, "w.csv", text), **problem)

    return read


@pytest.mark.parametrize(
    "text",
    [
        STAMPED,
        REGIONS,
        STAMPED.replace("load", "Load (GW)")
        .replace(",4", ",0.4")
        .replace(",6", ",0.6")
        .replace(",5", ",0.5"),
        "Date;Time;Demand\n06.07.2020;22:00;400,0\n06.07.2020;23:00;600,0\n07.07.2020;00:00;500,0",
        "time,a,b,Total\n2020-07-06T22:00,1,399,400\n2020-07-06T23:00,1,599,600\n"
        "2020-07-07T00:00,1,499,500",
    ],
)
def test_ways_of_writing_the_same_load(loaded, text):
    grid = loaded(text)
    assert grid.load == pytest.approx([400, 600, 500])
    assert (grid.start_time, grid.step_hours) == (datetime(2020, 7, 6, 22), 1)


def test_rounds_lie_between_steps_and_the_last_value_holds(loaded):
    grid = loaded("load\n400\n600\n500\n", rounds=11, rounds_per_step=4)
    assert grid.load_by_round(11).tolist() == [400, 450, 500, 550, 600, 575, 550, 525, *[500] * 3]
    assert "ends at round 9" in " ".join(grid.notes)


def test_load_columns_choose_what_is_summed(loaded):
    assert loaded(REGIONS, load_columns=["South"]).load.tolist() == [300, 350, 350]
    with pytest.raises(InputError, match=r"'suoth'.*south"):
        loaded(REGIONS, load_columns=["suoth"])
    with pytest.raises(InputError, match="twice"):
        loaded(REGIONS, load_columns=["south", "South"])


def test_start_chooses_the_first_step(loaded):
    assert loaded(REGIONS, start="2020-07-06 23:00").load.tolist() == [600, 500]
    assert loaded(STAMPED, start="2020-07-06 22:30").load[:2].tolist() == [500, 550]
    with pytest.raises(InputError, match="runs from 2020-07-06 22:00 to 2020-07-07 00:00"):
        loaded(STAMPED, start="2020-07-08")
    with pytest.raises(InputError, match=r"start needs .* dates"):
        loaded("load\n400\n600\n", start="2020-07-06")


def test_load_peak_scales_the_steps_that_the_run_reaches(tmp_path, loaded):
    assert loaded(STAMPED, load_peak=900).load == pytest.approx([600, 900, 750])
    assert loaded(STAMPED, load_peak=900, start="2020-07-07").load == pytest.approx([900])
    path = write(tmp_path, "load.csv", STAMPED)
    assert build("case9", load=path, load_peak="case").load == pytest.approx([210, 315, 262.5])


@pytest.mark.parametrize(
    ("peak", "message"), [("case", "needs a MATPOWER case"), ("top", "a number or"), (0, "above 0")]
)
def test_a_bad_peak(loaded, peak, message):
    with pytest.raises(InputError, match=f"load_peak .*{message}"):
        loaded(STAMPED, load_peak=peak)


def test_a_peak_needs_a_load_file():
    with pytest.raises(InputError, match="load_peak needs a load file"):
        build("case9", load_peak=300)


def test_a_load_above_capacity_names_its_first_step_and_the_shortfall(loaded):
    text = STAMPED.replace("600", "1250.5").replace(",500", ",1400")
    with pytest.raises(InputError) as error:
        loaded(text)
    assert "step 2 (2020-07-06 23:00, round 61) is 1,250.5 MW" in str(error.value)
    assert "at most 1,200 MW: 50.5 MW short" in str(error.value)


def test_a_load_below_the_minimums_can_be_met_once_they_are_relaxed(loaded):
    text = STAMPED.replace(",500", ",280")
    with pytest.raises(InputError, match=r"step 3 .* 300 MW: 20 MW over.*relax_minimums"):
        loaded(text)
    assert loaded(text, relax_minimums=True).load[-1] == 280


def test_only_the_rounds_that_are_run_must_be_feasible(loaded):
    text = "load\n400\n1200\n9000\n"
    assert loaded(text, rounds=61).load_by_round(61)[-1] == 1200
    with pytest.raises(InputError, match=r"round 62\) .* 130 MW short"):
        loaded(text, rounds=62)


def test_a_calm_can_leave_the_load_unmet(windy):
    units = "name,fuel,max,c1\ngas,gas,550,30\nWind,wind,100,0\n"
    with pytest.raises(InputError, match=r"step 2 .* 20 MW short"):
        windy("Wind\n90\n30\n90\n", units)


def test_a_cap_out_of_reach_warns_at_some_steps_and_is_refused_at_all(tmp_path):
    # At step 3 the cleanest dispatch has both coal units at their minimums, 52 t/h, and 300 MW
    # of gas, 141 t/h; 33 MW more of coal make up the load.
    note = mixed(tmp_path, co2_cap=200).notes[-1]
    assert "at 1 of 4 steps, first at step 3 (round 21)" in note and "above 224.3" in note
    assert not any("cap" in note for note in mixed(tmp_path, co2_cap=225).notes)
    with pytest.raises(InputError, match=r"step 1 .* at least 104 t/h of CO₂, 54 over the cap"):
        mixed(tmp_path, co2_cap=50)


def test_availability_may_share_the_load_file(tmp_path):
    grid = mixed(tmp_path)
    assert grid.load.tolist() == [260, 340, 450, 390]
    assert grid.availability.T.tolist() == [[80, 55, 20, 35], [0, 21, 47, 13]]


def test_availability_is_lined_up_by_time_and_cut_to_the_maximum(windy):
    grid = windy("time,wind (MW)\n2020-07-06 20:00,5\n2020-07-06 22:00,20\n2020-07-07 00:00,120\n")
    assert grid.availability[:, 0].tolist() == [20, 70, 90]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("breeze\n10\n20\n", "no column .* is named after a unit"),
        ("Wind\n10\n-2\n", "line 3: 'Wind' is negative"),
        ("Wind\n0.2\n0.9\n", "If these are shares"),
        ("Coal A\n100\n90\n", "'Coal A' has an availability and a minimum"),
        ("time,Wind\n2021-01-01 00:00,9\n2021-01-01 01:00,9\n", "run starts at 2020-07-06 22:00"),
    ],
)
def test_bad_availability(windy, text, message):
    with pytest.raises(InputError, match=message):
        windy(text)


def test_rts_gmlc_load_and_wind():
    folder = rts_gmlc()
    keys = {
        "unit_types": ["thermal", "wind"],
        "load": folder / "DAY_AHEAD_regional_Load.csv",
        "availability": folder / "DAY_AHEAD_wind.csv",
    }
    with pytest.raises(InputError, match=r"step 1 .* 3,745 MW: .* MW over"):
        build(folder / "gen.csv", **keys)
    grid = build(
        folder / "gen.csv", 2880, start="2020-07-06", relax_minimums=True, co2_cap=3000, **keys
    )
    for key, ours in (("load", grid.load), ("availability", grid.availability.sum(axis=1))):
        table = np.loadtxt(keys[key], delimiter=",", skiprows=1)
        days = table[(table[:, 1] == 7) & np.isin(table[:, 2], [6, 7])]
        assert ours[:48] == pytest.approx(days[:, 4:].sum(axis=1))
    assert len(grid.names) == 77
    assert "5 of 49 steps, first at step 13 (2020-07-06 12:00" in grid.notes[-1]
