import json
import os
import re
from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.problems import exports
from support.problems.grids import build, write
from support.problems.loadshapes import written

from dualcast.core.errors import InputError

FLEET = "name,fuel,max,c1\ngas,gas,5000,30\nRidge,wind,400,0\n"
HOURS = [f"2023-02-14 0{hour}:00" for hour in range(3)]
QUARTERS = [f"2023-02-14 00:{minute:02}" for minute in (0, 15, 30)]


@pytest.fixture
def loaded(tmp_path):
    def read(text, rounds=10_000, **problem):
        (load := tmp_path / "load.csv").write_bytes(text if type(text) is bytes else text.encode())
        return build(
            write(tmp_path, "u.csv", FLEET), rounds, load=load, rounds_per_step=1, **problem
        )

    return read


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


def suggestion(error):
    found = re.search(r"load_columns = (.*)", str(error))
    return found and json.loads(found[1])


def test_a_known_load_comes_back_or_brings_a_question(loaded):
    """DUALCAST_FUZZ sets the number of files."""
    asked = {}

    @settings(max_examples=int(os.environ.get("DUALCAST_FUZZ", 150)))
    @given(st.randoms(use_true_random=True).map(written))
    def check(shape):
        text, encoding, load, start = shape
        data, asked[text] = text.encode(encoding), False
        try:
            grid = loaded(data)
        except InputError as error:
            asked[text] = True
            assert suggestion(error), error
            grid = loaded(data, load_columns=suggestion(error))
        assert grid.load == pytest.approx(load, rel=1e-5) and grid.start_time == start

    check()
    assert 0 < sum(asked.values()) < len(asked) / 10


@pytest.mark.parametrize("name", exports.READ)
def test_an_export_is_read_as_it_is(loaded, name):
    grid = loaded(exports.READ[name])
    assert grid.load == pytest.approx(exports.load_of(round(60 * grid.step_hours)))
    assert grid.start_time == exports.START


@pytest.mark.parametrize("name", exports.ASKED)
def test_a_question_names_the_cause_and_suggests_only_what_is_right(loaded, name):
    text, cause, columns = exports.ASKED[name]
    with pytest.raises(InputError, match=cause) as error:
        loaded(text)
    assert suggestion(error.value) == columns
    if columns:
        grid = loaded(text, load_columns=columns)
        assert grid.load == pytest.approx(exports.load_of(round(60 * grid.step_hours)))


@pytest.mark.parametrize(
    ("header", "encoding", "factor"),
    [
        ("実績(万kW)", "cp932", 10),
        ("実績(万kW)", "euc_jp", 10),
        ("load (万kW)", "cp932", 10),
        ("负荷(万千瓦)", "gbk", 10),
        ("負載(千瓩)", "big5", 1),
        ("전력수요(만kW)", "cp949", 10),
        ("Нагрузка (кВт)", "cp1251", 1e-3),
        ("Нагрузка (кВт)", "koi8_r", 1e-3),
        ("Φορτίο (MW)", "cp1253", 1),
        ("Obciążenie (MW)", "cp1250", 1),
        ("Tüketim Miktarı (MWh)", "cp1254", 1),
        ("Übertrag Süd (MW)", "cp850", 1),
        ("Área média (MWmed)", "cp1252", 1),
    ],
)
def test_legacy_encodings(loaded, header, encoding, factor):
    grid = loaded(table(f"time,{header}", HOURS, [100, 200, 300]).encode(encoding))
    assert grid.load == pytest.approx([100 * factor, 200 * factor, 300 * factor])
    assert header in grid.understood[0][1]


@pytest.mark.parametrize(
    "columns",
    [["Hour"], ["Q"], ["Price"], ["S (kVA)"], ["Odd (blips)"], ["North", "South", "Total"]],
)
def test_a_named_column_is_checked_like_any_other(loaded, columns):
    header = "Date,Hour,North,South,Total,Q,Price,S (kVA),Odd (blips)"
    text = exports.text_of(header, "{a:%F},{n},{x},{mw-x},{mw},{y},{y},{y},{y}")
    with pytest.raises(InputError, match=re.escape(columns[-1])):
        loaded(text, load_columns=columns)
    assert loaded(text, load_columns=["North", "South"]).load == pytest.approx(exports.load_of(60))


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
        ("Nord,Süd,Mitte", [A, B, C]),
        ("HR,DAY,SP,hour,Total", [A, B, C, [0, 1, 2], SUM]),
        ("data", [SUM]),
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
        (
            table("time,Alpha (MW),Beta (MW)", HOURS, SUM, [1010, 1090, 1230]),
            "measures of one demand",
        ),
        (table("time,Ontario,Capacity", HOURS, SUM, [3000] * 3), "problem.load_columns"),
        (table("time,Alt,Neu,Mitte", HOURS, A, B, C), "parts of one load"),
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


def test_a_load_in_every_other_row_has_twice_the_step(loaded):
    row = "{a:%F %H:%M},{'' if k % 2 else mw},{mw}"
    grid = loaded(exports.text_of("time,Consommation,Prévision J", row, 15))
    assert (grid.step_hours, grid.load.tolist()) == (0.5, exports.load_of(15)[::2].tolist())


def test_a_load_out_of_scale_suggests_its_unit(loaded):
    with pytest.raises(InputError, match=r"is it in kW\?"):
        loaded("load\n3100000\n3300000\n")
    assert "is it in GW?" in loaded("load\n3.1\n3.3\n").notes[-1]
    assert not any("is it in" in note for note in loaded("load\n310\n330\n").notes)
