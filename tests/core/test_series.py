from datetime import UTC, datetime, timedelta

import pytest

from dualcast.core.errors import InputError
from dualcast.core.tables.quantities import measure_of
from dualcast.core.tables.time.series import Column, TimeSeries
from dualcast.core.tables.time.times import parse_start

HOUR = timedelta(hours=1)
START = datetime(2020, 7, 16, 22)
MOMENTS = [START + k * HOUR for k in range(4)]
LOADS = [1200.5, 1100, 990, 950]


@pytest.fixture
def read(tmp_path):
    def read(header, stamps, order=None):
        rows = [f"{stamp};{load}" for stamp, load in zip(stamps, LOADS, strict=False)]
        (tmp_path / "load.csv").write_text("\n".join([f"{header};Load (MW)", *rows]), "utf-8")
        return TimeSeries(tmp_path / "load.csv", order)

    return read


def assert_same(series):
    assert (series.start, series.step, series.headers) == (START, HOUR, ["Load (MW)"])
    assert series.values(Column("Load (MW)")).tolist() == LOADS


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("timestamp", "%Y-%m-%d %H:%M"),
        ("timestamp", "%Y-%m-%dT%H:%M:%S.000Z"),
        ("timestamp", "%Y-%m-%dT%H:%M:%S+02:00"),
        ("timestamp", "%Y%m%d%H%M"),
        ("Zeitpunkt", "%d.%m.%Y %H:%M"),
        ("Date Time", "%m/%d/%Y %I:%M %p"),
        ("time", "%d/%m/%y %H:%M"),
        ("time", "%d-%b-%Y %H:%M:%S"),
        ("time", "%A, %B %dth, %Y at %I%p"),
        ("Date;Time", "%Y/%m/%d;%H:%M"),
        ("Date;Hour", "%Y-%m-%d;%H"),
        ("Year;Month;Day;Hour", "%Y;%m;%d;%H"),
    ],
)
def test_common_date_spellings_give_the_same_series(read, header, spelling):
    assert_same(read(header, [moment.strftime(spelling) for moment in MOMENTS]))


@pytest.mark.parametrize("header", ["time, load (MW)", "time ,load (MW) ", "time,load （MW）"])
def test_spaces_in_a_header_are_not_taken_for_the_delimiter(tmp_path, header):
    rows = [f"{moment},{load}" for moment, load in zip(MOMENTS, LOADS, strict=True)]
    (tmp_path / "load.csv").write_text("\n".join([header, *rows]), "utf-8")
    series = TimeSeries(tmp_path / "load.csv")
    assert (series.step, measure_of(series.table.find("load")).text) == (HOUR, "MW")


def test_periods_count_from_one(read):
    assert_same(read("Year;Month;Day;Period", [f"{m:%Y;%m;%d};{m.hour + 1}" for m in MOMENTS]))


def test_times_written_as_numbers_are_dates(read):
    assert_same(read("time", [f"{44028 + (22 + k) / 24:.5f}" for k in range(4)]))
    seconds = [int(moment.replace(tzinfo=UTC).timestamp()) for moment in MOMENTS]
    assert_same(read("timestamp", seconds))
    assert_same(read("timestamp", [1000 * second for second in seconds]))


def test_rows_are_put_in_order_of_time(read):
    series = read("time", reversed(MOMENTS))
    assert (series.start, series.values(Column("Load (MW)")).tolist()) == (START, LOADS[::-1])


def test_offsets_carry_a_series_over_a_change_of_the_clocks(read):
    clocks = ["01:00+02:00", "02:00+02:00", "02:00+01:00", "03:00+01:00"]
    assert read("time", [f"2020-10-25 {clock}" for clock in clocks]).step == HOUR


def test_a_series_needs_no_dates(read):
    for header, stamps, step in [
        ("hour", range(4), HOUR),
        ("time", ["23:00", "23:30", "0:00", "0:30"], HOUR / 2),
        ("step", range(4), None),
        ("time", range(30000, 30240, 60), None),
    ]:
        series = read(header, stamps)
        assert (series.start, series.step, series.headers) == (None, step, ["Load (MW)"])


def test_day_and_month_are_told_apart_by_a_clue_or_a_key(read):
    assert read("time", ["03/04/2020 23:00", "04/04/2020 00:00"]).start.month == 4
    assert read("time", ["03/04/2020 23:00", "03/05/2020 00:00"]).start.month == 3
    assert read("time", ["03/04/2020 01:00", "03/04/2020 02:00"], "mdy").start.month == 3
    assert parse_start("03/04/2020", "dmy") == datetime(2020, 4, 3)
    with pytest.raises(InputError, match="could be 4 March or 3 April"):
        parse_start("03/04/2020")


@pytest.mark.parametrize(
    ("stamps", "complaint"),
    [
        (["03/04/2020 01:00", "03/04/2020 02:00"], "line 2: .* 3 April or 4 March.*date_order"),
        ([*MOMENTS[:3], START + 4 * HOUR], "line 5: there is a gap.* line 4"),
        ([*MOMENTS[:3], MOMENTS[1]], "line 5: this time repeats that of line 3"),
        ([*MOMENTS[:2], "2020-02-30 00:00"], "line 4: .* is not a date"),
        ([*MOMENTS[:2], "Total", MOMENTS[3]], "line 4: 'Total' is not a date"),
        ([MOMENTS[0], f"{MOMENTS[1]}Z"], "line 3: only some of the times have a zone"),
    ],
)
def test_what_is_ambiguous_is_named_with_its_line(read, stamps, complaint):
    with pytest.raises(InputError, match=f"load.csv, {complaint}"):
        read("time", stamps).checked(Column("Load (MW)"), 0, 9)
