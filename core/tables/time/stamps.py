"""Which columns of a table tell the time, and the time of each row."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import InputError
from dualcast.core.tables.numerals import is_number
from dualcast.core.tables.table import Table, plain, words
from dualcast.core.tables.time.clocks import FORWARD, HOUR, changes_on
from dualcast.core.tables.time.times import (
    EXAMPLE,
    ORDERS,
    from_serials,
    is_interval,
    parse_clock,
    parse_time,
    parse_zone,
    two_readings,
)

DATES = ("timestamp", "datetime", "date", "datum")
STAMPS = (*DATES, "time", "day")
CLOCKS = ("time", "timeofday", "zeit", "uhrzeit")
HOURS = (
    *("hour", "hours", "hr", "h", "hourending", "he", "hourbeginning", "hb", "hourend", "hrend"),
    *("hrending", "hourstart", "hourstarting", "deliveryhour", "oprhr"),
)
HALF_HOURS = ("settlementperiod", "sp", "halfhour", "tradingperiod")
PERIODS = ("period", *HALF_HOURS, "interval", "deliveryinterval", "step", "timestep", "t", "index")
MINUTES = ("minute", "minutes")
CALENDAR = ("year", "month", "day")
TIME_WORDS = frozenset((*STAMPS, *CLOCKS, *HOURS, *PERIODS, *MINUTES, *CALENDAR))
ENDING = re.compile(r"\b(?:he|end|ende|bis|fin|to)\b|ending\b|(?:hour|hr|interval|period)end\b")
BEGINNING = re.compile(r"\b(?:hb|from|von|anfang|d[ée]but)\b|start|begin")
COUNT = re.compile(r"(?:h[eb] ?)?(\d{1,5})(?:[.,]0*)? ?(?:dst|\*|[xab])?", re.IGNORECASE)
DAY, SOME_MIDNIGHT = timedelta(days=1), datetime(2000, 1, 1)
A_DAY = (24, 48, 96, 144, 288, 1440)  # usual counts of periods

Moments = list[datetime | None]


@dataclass
class RowTimes:
    moments: Moments  # as written; None where that cannot be read
    columns: list[str] = field(default_factory=list)
    flaws: dict[int, InputError] = field(default_factory=dict)  # by row
    dated: bool = True
    timed: bool = True  # whether the file tells how long a step is
    sure: bool = True  # False if the length of a period is a guess
    # "end" or "beginning": the part of its step that a time names. "count": counted from 1.
    names: str = ""
    long_days: set[date] = field(default_factory=set)


def row_times(table: Table, date_order: str | None) -> RowTimes:
    stamp = next((header for header in table.headers if _holds_dates(table, header)), None)
    calendar = [column for name in CALENDAR if (column := table.find(name))]
    if stamp:
        times = _stamps(table, stamp, date_order)
    elif len(calendar) == 3:
        times = _days(table, calendar)
    elif stamp := next((header for header in table.headers if _holds_serials(table, header)), None):
        times = _serials(table, stamp)
    else:
        return _undated(table)
    if stamp:
        times.names = _part_named(stamp, table.texts(stamp))
    _add_time_of_day(table, times)
    _add_zones(table, times)
    return times


def _part_named(header: str, cells: list[str]) -> str:
    text = " ".join(words(header))
    if BEGINNING.search(text) or is_interval(cells[0]):
        return "beginning"
    if ENDING.search(text) or any(re.search(r"(?<![\d:+-])24:00", cell) for cell in cells[:1500]):
        return "end"
    return ""


def _holds_dates(table: Table, header: str) -> bool:
    cells = table.texts(header)[:20]
    if is_number(cells[0]) and plain(header) not in STAMPS:  # 20200706 may be a load, too
        return False
    return any(parse_time(cell, order) for cell in cells for order in ORDERS)


def _stamps(table: Table, column: str, date_order: str | None) -> RowTimes:
    """The column under the one order of day and month that fits it."""
    cells = table.texts(column)
    orders = [date_order] if date_order else list(ORDERS)
    if not any(re.match(r"\D*\d\d?\D", cell) for cell in cells):
        orders = orders[:1]
    parsed = [{cell: parse_time(cell, order) for cell in set(cells)} for order in orders]
    readings = [[each[cell] for cell in cells] for each in parsed]
    fewest = min(moments.count(None) for moments in readings)
    best = [moments for moments in readings if moments.count(None) == fewest]
    if best[0] != best[-1]:
        # Days that follow one another under one order only are a clue.
        daily = [moments for moments in best if _skips_no_day(moments)]
        if len(daily) != 1:
            for row, (one, other) in enumerate(zip(*best, strict=True)):
                if one != other:
                    mixed = "has another order of day and month than other rows. Use one."
                    why = two_readings(cells[row], one, other) if one and other else ""
                    raise table.error(row, why or f"'{cells[row][:40]}' {mixed}")
        best = daily
    times = RowTimes(best[0], [column])
    for row in (row for row, moment in enumerate(best[0]) if moment is None):
        in_order = f' in the order "{date_order}"' if date_order else " like those above it"
        complaint = f"'{cells[row][:40]}' is not a date{in_order if row or date_order else ''}."
        times.flaws[row] = table.error(row, f"{complaint} {EXAMPLE}")
    return times


def _skips_no_day(moments: Moments) -> bool:
    days = {moment.toordinal() for moment in moments if moment}
    return max(days, default=0) - min(days, default=0) < len(days)


def _holds_serials(table: Table, header: str) -> bool:
    if plain(header) not in STAMPS or not is_number(table.texts(header)[0]):
        return False
    numbers = (numbers := table.readable(header))[~np.isnan(numbers)]
    if not len(numbers):
        return False
    # Under "time", 30000 and 30060 are more likely seconds than a spreadsheet's days.
    counting = plain(header) not in DATES and numbers.max() < 1e6 and not (numbers % 1).any()
    return not counting and from_serials(numbers.tolist()) is not None


def _serials(table: Table, column: str) -> RowTimes:
    times = RowTimes([], [column])
    numbers = _numbers(table, column, times)
    read = iter(from_serials(numbers[~np.isnan(numbers)].tolist()) or ())
    times.moments = [None if row in times.flaws else next(read) for row in range(len(table))]
    return times


def _days(table: Table, columns: list[str]) -> RowTimes:
    times = RowTimes([], columns)
    for row, parts in enumerate(zip(*map(table.texts, columns), strict=True)):
        day = parse_time("-".join(re.sub(r"[.,]0*$", "", part) for part in parts), "dmy")
        if day is None or len(parts[0]) < 4:
            complaint = "year {:.20}, month {:.20}, day {:.20} is not a date.".format(*parts)
            day, times.flaws[row] = None, table.error(row, f"{complaint} A year has four digits.")
        times.moments.append(day)
    return times


def _add_time_of_day(table: Table, times: RowTimes) -> None:
    days, column = times.moments, _time_column(table, times.columns)
    if column is None or any(day and day.time() != SOME_MIDNIGHT.time() for day in days):
        return
    cells = table.texts(column)
    if not (is_number(cells[0]) or COUNT.fullmatch(cells[0])):
        clocks, times.names = _clocks(table, column, times), _part_named(column, cells)
    elif len(known := [day for day in days if day]) == len(set(known)) > 1:
        return  # one row a day
    else:
        clocks = _counted(table, column, times)
    times.columns.append(column)
    within = _column_named(table, PERIODS, times.columns) if plain(column) in HOURS else None
    if within and (parts := table.readable(within)).max() in (2, 4, 6, 12):  # of each hour
        ending = (times.names == "end") * HOUR
        clocks = [
            None if clock is None else clock - ending + HOUR * (part - 1) / parts.max()
            for clock, part in zip(clocks, parts.clip(0).tolist(), strict=True)
        ]
        times.names = "beginning"
        times.columns.append(within)
    times.moments = [
        day + clock if day and clock is not None and day.year < 9999 else None
        for day, clock in zip(days, clocks, strict=True)
    ]


def _counted(table: Table, column: str, times: RowTimes) -> list[timedelta | None]:
    """Hours or periods of the day, as the beginning of each."""
    counts, name = _numbers(table, column, times, most=86_400), plain(column)
    if np.isnan(counts).all() or (counts < 0).any():
        row = int(np.argmax(counts < 0))
        raise times.flaws.get(row) or table.error(row, f"{column} is not within a day. Mend it.")
    least, most, said = np.nanmin(counts), np.nanmax(counts), _part_named(column, [""])
    # With no word on it they count from 0, or from 1 if there is no 0.
    from_one = name in PERIODS or (least == 1 and said != "beginning") or most in (24, 25)
    from_one = said == "end" or bool(least >= 1 and from_one)
    counts, periods = counts - from_one, 24
    times.names = "beginning" if said or not from_one else "count"
    if name in PERIODS:
        usual = A_DAY[name in HALF_HOURS :]
        periods = next((n for n in usual if most - from_one < n + n // 24), 86_400)
        times.sure = name in HALF_HOURS or bool(most - from_one >= 22)
    counts = _on_the_clock(counts, periods, times)
    if minutes := table.find(*MINUTES):
        counts = counts + _numbers(table, minutes, times, most=1e6) / 60
    return [None if math.isnan(count) else DAY / periods * count for count in counts.tolist()]


def _on_the_clock(counts: Floats, periods: int, times: RowTimes) -> Floats:
    """A day of 46 or 50 half-hours counts straight on, where its clock jumps."""
    hour, rows = periods // 24, defaultdict(list)
    for row, moment in enumerate(times.moments):
        if moment and row not in times.flaws:
            rows[moment.date()].append(row)
    for day, own in rows.items():
        last, taken = counts[own].max() + 1, len(set(counts[own].tolist()))
        whole = taken == last - counts[own].min()
        if last == periods + hour:
            counts[own] -= hour * (counts[own] >= 2 * hour)
            times.long_days.add(day)
        elif last == periods - hour and whole and changes_on(day, FORWARD):
            counts[own] += hour * (counts[own] >= hour)
    return counts


def _add_zones(table: Table, times: RowTimes) -> None:
    """A zone may also stand in a column of its own, or as UTC in the header."""
    known = [(row, moment) for row, moment in enumerate(times.moments) if moment]
    for row, moment in known:
        if (moment.tzinfo is None) != (known[0][1].tzinfo is None):
            raise table.error(row, "only some of the times have a zone. Give it on all or none.")
    if not known or known[0][1].tzinfo:
        return
    named = re.search(r"(?<![a-z])(?:utc|gmt)(?: ?[+-][\d:]+)?", " ".join(times.columns).lower())
    cells = [named[0] if named else ""] * len(table)
    if column := table.find("time zone", "tz", "utc offset"):
        cells = table.texts(column)
        times.columns.append(column)
    zones = {cell: parse_zone(cell) for cell in set(cells)}
    if all(zones[cells[row]] for row, _ in known):
        for row, moment in known:
            times.moments[row] = moment.replace(tzinfo=zones[cells[row]])


def _time_column(table: Table, taken: list[str]) -> str | None:
    others = [header for header in table.headers if header not in taken]
    clocks = (header for header in others if parse_clock(table.texts(header)[0]) is not None)
    return next(clocks, None) or _column_named(table, (*HOURS, *CLOCKS, *PERIODS), taken)


def _column_named(table: Table, names: tuple[str, ...], taken: list[str]) -> str | None:
    others = {plain(header): header for header in reversed(table.headers) if header not in taken}
    return next((others[name] for name in names if name in others), None)


def _numbers(table: Table, column: str, times: RowTimes, most: float = math.inf) -> Floats:
    numbers, cells = table.readable(column).copy(), table.texts(column)
    for row in np.flatnonzero(~(np.abs(numbers) <= most)).tolist():
        marked = COUNT.fullmatch(cells[row]) if math.isnan(numbers[row]) else None
        numbers[row] = float(marked[1]) if marked else math.nan
        if not marked:
            complaint = f"'{cells[row][:40]}' under '{column}' is not a time. {EXAMPLE}"
            times.flaws.setdefault(row, table.error(row, complaint))
    return numbers


def _clocks(table: Table, column: str, times: RowTimes) -> list[timedelta | None]:
    cells = table.texts(column)
    parsed = {cell: parse_clock(cell) for cell in set(cells)}
    for row in (row for row, cell in enumerate(cells) if parsed[cell] is None):
        complaint = f"'{cells[row][:40]}' is not a time of day. Write it as 13:00."
        times.flaws.setdefault(row, table.error(row, complaint))
    return [parsed[cell] for cell in cells]


def _undated(table: Table) -> RowTimes:
    column = _time_column(table, []) or table.find(*STAMPS)
    times = RowTimes([], [column] if column else [], dated=False, timed=False)
    offsets: list[timedelta | None]
    if column is None:
        offsets = [timedelta(seconds=row) for row in range(len(table))]
    elif is_number(first := table.texts(column)[0]):
        times.timed = plain(column) in HOURS or table.unit(column) in HOURS
        length, most = (HOUR, 1e7) if times.timed else (timedelta(seconds=1), 1e10)
        counts = _numbers(table, column, times, most).tolist()
        offsets = [None if math.isnan(count) else length * count for count in counts]
    elif parse_clock(first) is not None:
        times.timed, offsets = True, _clocks(table, column, times)
    else:
        raise table.error(0, f"'{first[:40]}' under '{column}' is not a time. {EXAMPLE}")
    known = [offset for offset in offsets if offset is not None]
    turns: Iterator[int] = itertools.repeat(0)
    if times.timed and max(known, default=DAY) <= DAY:  # the clock may go round
        turned = (b < a - DAY / 2 for a, b in itertools.pairwise(known))
        turns = itertools.accumulate(turned, initial=0)
    times.moments = [
        None if offset is None else SOME_MIDNIGHT + offset + DAY * next(turns) for offset in offsets
    ]
    return times
