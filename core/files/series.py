"""Values at even steps in time, such as a load or the wind."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import InputError
from dualcast.core.files.numerals import is_number
from dualcast.core.files.table import RowTest, Table, plain, read_table
from dualcast.core.files.times import (
    EXAMPLE,
    ORDERS,
    from_serials,
    parse_clock,
    parse_start,
    parse_time,
    two_readings,
)

__all__ = ["TimeSeries", "parse_start", "read_series"]

DATES = ("timestamp", "datetime", "date", "datum")
STAMPS = (*DATES, "time", "day")
CLOCKS = ("time", "timeofday", "zeit", "uhrzeit")
HOURS = ("hour", "hours", "hr", "h", "hourending", "he", "hourbeginning")
PERIODS = ("period", "settlementperiod", "interval", "step", "timestep", "t", "index")
MINUTES = ("minute", "minutes")
CALENDAR = ("year", "month", "day")
TIME_WORDS = frozenset((*STAMPS, *CLOCKS, *HOURS, *PERIODS, *MINUTES, *CALENDAR))
VALUE_WORDS = ("load", "demand", "mw", "load mw", "demand mw", "total")
HOUR, DAY = timedelta(hours=1), timedelta(days=1)
SOME_MIDNIGHT = datetime(2000, 1, 1)


@dataclass(frozen=True)
class TimeSeries:
    """Row k of `table` holds the values at `start + k * step`, under the headers in `columns`.

    `start` is None if the file has no dates, and `step` if it does not tell how long a step is.
    """

    start: datetime | None
    step: timedelta | None
    columns: list[str]
    table: Table

    def __len__(self) -> int:
        return len(self.table)


def read_series(
    path: Path, date_order: str | None = None, is_header: RowTest | None = None
) -> TimeSeries:
    table = read_table(path, (*TIME_WORDS, *VALUE_WORDS), is_header)
    stamp = next((header for header in table.headers if _holds_dates(table, header)), None)
    calendar = [column for name in CALENDAR if (column := table.find(name))]
    start = None
    moments = None
    if stamp:
        moments = _stamps(table, stamp, date_order)
    elif len(calendar) == 3:
        moments = _days(table, calendar)
    elif stamp := next((header for header in table.headers if _holds_serials(table, header)), None):
        moments = from_serials(table.numbers(stamp).tolist())
    if moments:
        moments = _with_time_of_day(table, moments, stamp)
        table, step = _in_even_steps(table, [moment - moments[0] for moment in moments])
        start = min(moments).replace(tzinfo=None)
    else:
        table, step = _undated(table)
    columns = [
        header for header in table.headers if header != stamp and _holds_values(table, header)
    ]
    if not columns:
        raise InputError(
            f"{path} has no numbers to read under {', '.join(table.headers)}. Add a column of MW."
        )
    return TimeSeries(start, step, columns, table)


def _holds_dates(table: Table, header: str) -> bool:
    cells = table.texts(header)[:20]
    if is_number(cells[0]) and plain(header) not in STAMPS:  # 20200706 may be a load, too
        return False
    return any(parse_time(cell, order) for cell in cells for order in ORDERS)


def _holds_values(table: Table, header: str) -> bool:
    cells = table.texts(header)
    if plain(header) in TIME_WORDS or not any(map(is_number, cells)):
        return False
    # A data frame saved with its index has a first column with no name that counts the rows.
    unnamed_first = len(table.headers) > 1 and header == table.headers[0] == "column 1"
    return not (unnamed_first and _counts(cells))


def _counts(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and bool(np.all(np.diff(list(map(int, cells))) == 1))


def _stamps(table: Table, column: str, date_order: str | None) -> list[datetime]:
    """The column under the one order of day and month that fits it."""
    cells = table.texts(column)
    orders: Sequence[str] = [date_order] if date_order else ORDERS
    if all(re.match(r"\d{4}", cell) for cell in cells):
        orders = ORDERS[:1]
    readings = [_until_unreadable(cells, order) for order in orders]
    whole = [moments for moments in readings if len(moments) == len(cells)]
    if not whole:
        row = max(map(len, readings))
        in_order = f' in the order "{date_order}"' if date_order else " like those above it"
        complaint = f"'{cells[row][:40]}' is not a date{in_order if row or date_order else ''}."
        raise table.error(row, f"{complaint} {EXAMPLE}")
    for row, moment in enumerate(whole[0]):
        if (moment.tzinfo is None) != (whole[0][0].tzinfo is None):
            raise table.error(row, "only some of the times have a zone. Give it on all or none.")
    if whole[0] == whole[-1]:
        return whole[0]
    # Days that follow one another under one order only are a clue.
    daily = [moments for moments in whole if _skips_no_day(moments)]
    if len(daily) == 1:
        return daily[0]
    row = next(row for row, moment in enumerate(whole[0]) if moment != whole[1][row])
    raise table.error(row, two_readings(cells[row], whole[0][row], whole[1][row]))


def _holds_serials(table: Table, header: str) -> bool:
    if plain(header) not in STAMPS or not is_number(table.texts(header)[0]):
        return False
    numbers = table.numbers(header)
    # Under "time", 30000 and 30060 are more likely seconds than a spreadsheet's days.
    counting = plain(header) not in DATES and numbers.max() < 1e6 and not (numbers % 1).any()
    return not counting and from_serials(numbers.tolist()) is not None


def _until_unreadable(cells: list[str], order: str) -> list[datetime]:
    return list(filter(None, itertools.takewhile(bool, (parse_time(c, order) for c in cells))))


def _skips_no_day(moments: list[datetime]) -> bool:
    days = {moment.toordinal() for moment in moments}
    return max(days) - min(days) < len(days)


def _days(table: Table, columns: list[str]) -> list[datetime]:
    days = []
    for row, parts in enumerate(zip(*map(table.texts, columns), strict=True)):
        day = parse_time("-".join(re.sub(r"[.,]0*$", "", part) for part in parts), "dmy")
        if day is None or len(parts[0]) < 4:
            complaint = "year {}, month {}, day {} is not a date.".format(*parts)
            raise table.error(row, f"{complaint} Mend it; a year has four digits.")
        days.append(day)
    return days


def _with_time_of_day(table: Table, days: list[datetime], stamp: str | None) -> list[datetime]:
    column = _time_column(table, stamp)
    if column is None or any(day.time() != SOME_MIDNIGHT.time() for day in days):
        return days
    if not is_number(table.texts(column)[0]):
        return [day + clock for day, clock in zip(days, _clocks(table, column), strict=True)]
    if len(set(days)) == len(days) > 1:
        return days  # one row a day
    counts = table.numbers(column)
    for row in np.flatnonzero((counts < 0) | (counts > 86_400)):
        raise table.error(int(row), f"{column} {counts[row]:g} is not within a day. Mend it.")
    # Hours and periods count from 0, or from 1 if there is no 0.
    counts = counts - (counts.min() >= 1 and (plain(column) in PERIODS or _from_one(counts)))
    length = HOUR
    if plain(column) in PERIODS and counts.max() >= 24:
        periods = next((n for n in (24, 48, 96, 144, 288, 1440) if counts.max() < n + 2), 86_400)
        length = DAY / periods
    if minutes := table.find(*MINUTES):
        counts = counts + table.numbers(minutes).clip(-1e6, 1e6) / 60
    return [day + length * count for day, count in zip(days, counts.tolist(), strict=True)]


def _from_one(hours: Floats) -> bool:
    return bool(hours.min() == 1 or hours.max() == 24)


def _time_column(table: Table, stamp: str | None) -> str | None:
    others = [header for header in table.headers if header != stamp]
    clocks = (header for header in others if parse_clock(table.texts(header)[0]) is not None)
    counts = (
        header for name in (*HOURS, *CLOCKS, *PERIODS) for header in others if plain(header) == name
    )
    return next(itertools.chain(clocks, counts), None)


def _clocks(table: Table, column: str) -> list[timedelta]:
    clocks = []
    for row, cell in enumerate(table.texts(column)):
        clock = parse_clock(cell)
        if clock is None:
            raise table.error(row, f"'{cell[:40]}' is not a time of day. Write it as 13:00.")
        clocks.append(clock)
    return clocks


def _undated(table: Table) -> tuple[Table, timedelta | None]:
    column = _time_column(table, None) or table.find(*STAMPS)
    if column is None:
        return table, None
    first = table.texts(column)[0]
    if is_number(first):
        counts = table.numbers(column)
        for row in np.flatnonzero(np.abs(counts) > 1e10):
            raise table.error(int(row), f"{column} {counts[row]:g} is too large. {EXAMPLE}")
        in_hours = plain(column) in HOURS or table.unit(column) in HOURS
        offsets = [(HOUR if in_hours else timedelta(seconds=1)) * c for c in counts.tolist()]
    elif parse_clock(first) is not None:
        in_hours, offsets = True, _clocks(table, column)
    else:
        raise table.error(0, f"'{first[:40]}' under '{column}' is not a time. {EXAMPLE}")
    if in_hours and max(offsets) <= DAY:  # the clock may go round
        turns = itertools.accumulate(b < a - DAY / 2 for a, b in itertools.pairwise(offsets))
        offsets = [offset + DAY * turn for offset, turn in zip(offsets, [0, *turns], strict=True)]
    table, step = _in_even_steps(table, offsets, dated=False)
    return table, step if in_hours else None


def _in_even_steps(
    table: Table, offsets: list[timedelta], dated: bool = True
) -> tuple[Table, timedelta | None]:
    """The table in order of time, and its step."""
    seconds = [round(offset.total_seconds()) for offset in offsets]
    order = sorted(range(len(seconds)), key=seconds.__getitem__)
    steps = Counter(seconds[b] - seconds[a] for a, b in itertools.pairwise(order))
    usual = min((step for step in steps if step), key=lambda step: (-steps[step], step), default=0)
    zones = " If the clocks changed, give the times in UTC or with their offsets." * dated
    for before, row in itertools.pairwise(order):
        step, line = seconds[row] - seconds[before], table.lines[before]
        if step == 0:
            raise table.error(row, f"this time repeats that of line {line}. Remove one.{zones}")
        if step != usual:
            raise table.error(
                row,
                f"there is a gap: this time comes {step / usual:.3g} steps after that of line "
                f"{line}. Give one row for every step.{zones}",
            )
    return table.select(order), timedelta(seconds=usual) if usual else None
