from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.problems.grids import build, write
from support.problems.loadshapes import written

from dualcast.core.errors import InputError

FLEET = "name,fuel,max,c1\ngas,gas,5000,30\nRidge,wind,400,0\n"
HOURS = [f"2023-02-14 0{hour}:00" for hour in range(3)]
QUARTERS = [f"2023-02-14 00:{minute:02}" for minute in (0, 15, 30)]


@pytest.fixture
def loaded(tmp_path):
    def read(text, rounds=10_000, **problem):
        files = write(tmp_path, "u.csv", FLEET), write(tmp_path, "load.csv", text)
        return build(files[0], rounds, load=files[1], rounds_per_step=1, **problem)

    return read


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


def test_a_known_load_comes_back_or_brings_a_question(loaded):
    read = []

    @settings(max_examples=120)
    @given(st.randoms(use_true_random=True).map(written))
    def check(shape):
        text, load, start = shape
        try:
            grid = loaded(text)
        except InputError as error:
            assert "load_columns = " in str(error)
            return
        assert grid.load == pytest.approx(load, rel=1e-5) and grid.start_time == start
        read.append(text)

    check()
    assert len(set(read)) > 90


@pytest.mark.parametrize(
    ("header", "times", "factor"),
    [
        ("Facility [kW](Hourly)", HOURS, 1e-3),
        ("Facility [J](Hourly)", HOURS, 1 / 3.6e9),
        ("load_kw", HOURS, 1e-3),
        ("LoadKW", HOURS, 1e-3),
        ("Demand in megawatts", QUARTERS, 1),
        ("Usage (kWh)", QUARTERS, 4e-3),
        ("Energie MWh", QUARTERS, 4),
        ("NETZLAST [MWH]", QUARTERS, 4),
        ("USAGE_KWH", QUARTERS, 4e-3),
        ("Load (MWh/h)", QUARTERS, 1),
    ],
)
def test_units_in_a_header(loaded, header, times, factor):
    grid = loaded(table(f"time,{header}", times, [100, 200, 300]))
    assert grid.load == pytest.approx([100 * factor, 200 * factor, 300 * factor])


A, B, C = [200, 210, 230], [300, 340, 380], [500, 550, 590]
SUM = [1000, 1100, 1200]


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("COAST,EAST,WEST,TEXAS", [A, B, C, SUM]),
        ("Land,Alt,Neu,Mitte", [SUM, A, B, C]),
        ("Alt,Neu,Mitte", [A, B, C]),
        ("HR,DAY,SP,hour", [A, B, C, [0, 1, 2]]),
        ("Load Forecast,Actual Load", [[990, 1090, 1250], SUM]),
        ("Demand,Temperature (C),Price ($/MWh)", [SUM, [3, 4, 5], [30, 31, 32]]),
    ],
)
def test_only_parts_are_summed(loaded, header, columns):
    assert loaded(table(f"time,{header}", HOURS, *columns)).load.tolist() == SUM


@pytest.mark.parametrize(
    ("text", "question"),
    [
        (table("time,ND,TSD", HOURS, SUM, [1050, 1160, 1270]), "load_columns = "),
        (table("time,Alpha,Beta", HOURS, SUM, [1010, 1090, 1230]), "measures of one demand"),
        (table("time,Ontario,Capacity", HOURS, SUM, [3000] * 3), "load_columns = "),
        ("load (MWh)\n100\n200\n", "does not tell how long a step is"),
        ("1,3,4\n100.5,200.5,300.5\n110.5,210.5,310.5\n", "could be a header of bus numbers"),
        ("100,200,300\n110,210,310\n", "could be one number or several"),
    ],
)
def test_what_cannot_be_told_is_asked(loaded, text, question):
    with pytest.raises(InputError, match=question):
        loaded(text)


def test_zones_in_rows_may_be_picked(loaded):
    zones = {"A": A, "B": B, "C": C, "RTO": SUM}
    rows = [f"{time},{zone},{mw[k]}" for k, time in enumerate(HOURS) for zone, mw in zones.items()]
    text = "\n".join(["time,zone,mw", *rows])
    assert loaded(text).load.tolist() == SUM
    assert loaded(text, load_columns=["A", "C"]).load.tolist() == [700, 760, 820]
    with pytest.raises(InputError, match="no row for 'B'"):
        loaded(text.replace(f"{HOURS[1]},B,340\n", ""))


@pytest.mark.parametrize(
    "wind",
    [
        table("Date,HE,Ridge", ["2023-02-14"] * 3, [1, 2, 3], [10, 20, 30]),
        table("Hour Beginning,Ridge", HOURS, [10, 20, 30]),
        table("Date,Hour,Ridge", ["2023-02-14"] * 3, [0, 1, 2], [10, 20, 30]),
    ],
)
def test_files_that_name_the_hour_differently_are_lined_up(tmp_path, loaded, wind):
    load = table("Hour Ending,load", [*HOURS[1:], "2023-02-14 03:00"], SUM)
    grid = loaded(load, availability=write(tmp_path, "wind.csv", wind))
    assert (grid.start_time, grid.availability[:, 0].tolist()) == (
        datetime(2023, 2, 14),
        [10, 20, 30],
    )


@pytest.mark.parametrize("flaw", ["{},oops", "{},", "noon,5", "2023-02-14 00:00,5,6,7"])
def test_a_flaw_counts_only_within_the_run(loaded, flaw):
    times = [datetime(2023, 2, 14) + timedelta(hours=k) for k in range(12)]
    rows = [f"{time},{100 + k}" for k, time in enumerate(times)]
    rows[8] = flaw.replace("2023-02-14 00:00", "{}").format(times[8])
    text = "\n".join(["time,load", *rows])
    assert loaded(text, rounds=3).load.tolist() == [100, 101, 102]
    with pytest.raises(InputError, match="line 10"):
        loaded(text)


def test_a_load_out_of_scale_suggests_its_unit(loaded):
    with pytest.raises(InputError, match=r"is it in kW\?"):
        loaded("load\n3100000\n3300000\n")
    assert "is it in GW?" in loaded("load\n3.1\n3.3\n").notes[-1]
    assert not any("is it in" in note for note in loaded("load\n310\n330\n").notes)
