"""Which columns of a table tell the time, and the time of each row."""

import re
from collections.abc import Callable, Iterable
from datetime import datetime

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import InputError
from dualcast.core.tables.numerals import is_number
from dualcast.core.tables.quantities import measure_of
from dualcast.core.tables.table import Table
from dualcast.core.tables.time import times
from dualcast.core.tables.time.clocks import DAY, FORWARD, HOUR, changes_on
from dualcast.core.tables.words import plain, roles_in, time_named, words

ENDING = re.compile(r"\b(?:he|end|ende|bis|fin|to)\b|ending\b|(?:hour|hr|interval|period)end")
BEGINNING = re.compile(r"\b(?:hb|from|von|anfang|debut)\b|start|begin")
END_OF_DAY = re.compile(r"(?<![\d:+-])24:00|\b\d{8}[:T]?24(?:00)?\b")
COUNT = re.compile(
    r"(?i)(?:h[ebr]?|hour)? ?(\d{1,5})(?:[.,]0*)? ?(?:dst|\*|[xabh時时시]|- ?\d\d?)?"
)
EPOCH = datetime(1970, 1, 1)
A_DAY = (24, 48, 96, 144, 288, 1440)  # usual counts of periods
# Times as numbers: the least and most, that of 1970, the seconds of 1, and to what they round.
SERIALS = ((25_569, 73_051, 25_569, DAY, 60), (6e8, 4.2e9, 0, 1, 1), (6e11, 4.2e12, 0, 1e-3, 1))


def time_kind(table: Table, header: str) -> str:
    """As `time_named`. But DAY, HR or Data may head values, which are large and uneven."""
    kind = time_named(header) * (measure_of(header).form not in ("power", "energy"))
    if not (kind and re.fullmatch("(?i)[a-z]{1,3}|data|block|slot|quarter", plain(header))):
        return kind
    values = (values := table.readable(header))[~np.isnan(values)]
    moves = {move for move in np.diff(values).round(3).tolist() if move > 0}
    small = not (values % 1).any() and values.max(initial=0) <= 50 and 1 in moves
    counts = moves <= {1} or (len(moves) == 1 and values.min() <= 1) or small
    return kind * bool(counts and re.search(r"\d", table.texts(header)[0]))


def holds_dates(table: Table, header: str) -> bool:
    cells = table.select(range(min(len(table), 20))).texts(header)
    # 20200706 may be a load, too.
    named = not is_number(cells[0]) or time_named(header) or len(cells[0]) in (12, 14)
    return bool(named) and any(times.parse_time(x, order) for x in cells for order in times.ORDERS)


def is_a_day(periods: int) -> bool:
    """Also a day on which the clocks change."""
    return any(abs(periods - usual) <= usual // 24 for usual in A_DAY)


class RowTimes:
    """`walls` are seconds since 1970 on the file's clock; NaN in a row with one of the `flaws`."""

    def __init__(self, table: Table, date_order: str | None, goes_round: bool) -> None:
        """`goes_round`: with no dates, a clock that starts again begins another day."""
        self._table, self._kinds = table, {h: time_kind(table, h) for h in table.headers}
        self.columns: list[str] = []
        self.flaws: dict[int, InputError] = {}  # by row
        self.offsets = np.full(len(table), np.nan)  # from UTC, where the file tells
        self.long_days: set[float] = set()
        self.timed = self.sure = True  # the file tells how long a step is; and that is no guess
        # "end" or "beginning": the part of its step that a time names. "count": counted from 1.
        self.names = ""
        clocks = [h for h, x in zip(table.headers, table.rows[0], strict=True) if times.is_clock(x)]
        clock = min(clocks, key=lambda h: bool(ENDING.search(" ".join(words(h)))), default=None)
        days = self._dates(date_order, bool(clock or self._named("hour", "half_hour", "period")))
        clock = clock or self._named("hour", "clock", "half_hour", "period")
        self.dated = days is not None
        if days is None:
            self.walls = self._undated(clock or self._named("date", "day"), goes_round)
            return
        self.walls = days
        if not (days % DAY > 0).any() and (clock := clock or self._counter()):
            self._add_time_of_day(clock)
        self._move_midnights()
        self._add_zones()

    def _named(self, *kinds: str) -> str | None:
        free = [header for header in self._kinds if header not in self.columns]
        return next((h for kind in kinds for h in free if self._kinds[h] == kind), None)

    def _take(self, column: str) -> list[str]:
        """The column's cells. It notes which part of a step they name."""
        cells, text = self._table.texts(column), " ".join(words(column))
        self.columns.append(column)
        if BEGINNING.search(text) or times.is_interval(cells[0]):
            self.names = "beginning"
        elif ENDING.search(text) or END_OF_DAY.search(" ".join(cells[:1500])):
            self.names = "end"
        return cells

    def _read(self, cells: list[str], values: Iterable[float | None], what: str) -> Floats:
        """The values, with a flaw for each cell that has none."""
        seconds = np.array(list(values), float)
        for row in np.flatnonzero(np.isnan(seconds)).tolist():
            complaint = f"'{cells[row][:60]}' is not {what}. {times.EXAMPLE}"
            self.flaws.setdefault(row, self._table.error(row, complaint))
        return seconds

    def _dates(self, date_order: str | None, has_clock: bool) -> Floats | None:
        table = self._table
        stamps = [header for header in table.headers if holds_dates(table, header)]
        if stamps := [header for header in stamps if "issued" not in roles_in(header)] or stamps:
            # Beside the day, another column may have each row's time.
            sizes = [len(set(table.texts(header))) for header in stamps]
            finest = (h for h, size in zip(stamps, sizes, strict=True) if 1.5 * size > max(sizes))
            column = stamps[0] if has_clock else next(finest)
            return self._stamps(_filled(self._take(column)), date_order)
        if len(parts := [h for kind in ("year", "month", "day") if (h := self._named(kind))]) == 3:
            rows = zip(*(_filled(self._take(column)) for column in parts), strict=True)
            cells = [re.sub(r"[.,]0*\b", "", "{:0>4}-{}-{}".format(*row)) for row in rows]
            return self._stamps([re.sub(r"^00", "20", cell) for cell in cells], "dmy")
        for header in (h for h, kind in self._kinds.items() if kind in ("date", "clock", "day")):
            numbers = table.readable(header)
            known = numbers[~np.isnan(numbers)]
            # Under "time", 30000 and 30060 are more likely seconds than a spreadsheet's days.
            days = self._kinds[header] == "date" or (known % 1).any()
            for least, most, origin, size, tick in SERIALS[not days :]:
                if not np.isnan(numbers[0]) and least <= known.min() and known.max() <= most:
                    seconds = ((numbers - origin) * size / tick).round() * tick
                    return self._read(self._take(header), seconds, "a date")
        return None

    def _stamps(self, cells: list[str], date_order: str | None) -> Floats:
        """Under the one order of day and month that fits them."""
        orders, distinct = [date_order] if date_order else [*times.ORDERS], set(cells)
        if not any(re.match(r"\D*\d\d?\D", cell) for cell in distinct):
            orders = orders[:1]
        parsed = [{cell: times.parse_time(cell, order) for cell in distinct} for order in orders]
        most = max(sum(map(bool, each.values())) for each in parsed)
        best = [each for each in parsed if sum(map(bool, each.values())) == most]
        if best[0] != best[-1]:  # days that follow one another under one order only are a clue
            days = [{moment.toordinal() for moment in each.values() if moment} for each in best]
            daily = [e for e, d in zip(best, days, strict=True) if max(d) - min(d) < len(d)]
            for row, cell in enumerate(cells if len(daily) != 1 else ()):
                if (one := best[0][cell]) != (other := best[1][cell]):
                    mixed = (
                        f"'{cell[:40]}' has another order of day and month than others. Use one."
                    )
                    why = times.two_readings(cell, one, other) if one and other else mixed
                    raise self._table.error(row, why)
            best = daily
        moments = [best[0][cell] for cell in cells]
        offsets = (m.utcoffset() if m else None for m in moments)
        self.offsets = np.array([np.nan if x is None else x.total_seconds() for x in offsets])
        walls = ((m.replace(tzinfo=None) - EPOCH).total_seconds() if m else None for m in moments)
        return self._read(
            cells, walls, "a date" + f' in the order "{date_order}"' * bool(date_order)
        )

    def _counter(self) -> str | None:
        """A column that counts each day's hours or periods, under a name that is not known."""
        first_day = self.walls == self.walls[0]
        for header in self._table.headers if is_a_day(first_day.sum()) else ():
            counts = self._table.readable(header)[first_day]
            if counts[0] <= 1 and (np.diff(counts) == 1).all() and roles_in(header) <= {"label"}:
                return header
        return None

    def _clocks(self, column: str) -> Floats:
        cells = self._take(column)
        return self._read(cells, _once_each(times.parse_clock, cells), "a time of day")

    def _numbers(self, column: str, most: float) -> Floats:
        cells, numbers = self._take(column), self._table.readable(column)
        marked = _once_each(lambda x: float(m[1]) if (m := COUNT.fullmatch(x)) else None, cells)
        numbers = np.where(np.isnan(numbers), np.array(marked, float), numbers)
        numbers[(numbers < 0) | (numbers > most)] = np.nan
        return self._read(cells, numbers, f"a time, under '{column}'")

    def _add_time_of_day(self, column: str) -> None:
        first = self._table.texts(column)[0]
        if not (is_number(first) or COUNT.fullmatch(first)):
            clocks = self._clocks(column)
        elif len(np.unique(self.walls)) == len(self.walls) > 1:
            return  # one row a day
        else:
            clocks = self._counted(column)
        within = self._named("period") if self._kinds[column] == "hour" else None
        if within and (parts := self._table.readable(within)).max() in (2, 4, 6, 12):  # of an hour
            clocks += HOUR * ((parts - 1) / parts.max() - (self.names == "end"))
            self.names, self.columns = "beginning", [*self.columns, within]
        self.walls += clocks

    def _counted(self, column: str) -> Floats:
        """Hours or periods of the day, as the beginning of each."""
        self.names, kind = "", self._kinds[column]
        counts = self._numbers(column, DAY) + 0 * self.walls  # NaN too in a row with no date
        if not len(known := counts[~np.isnan(counts)]):
            return counts
        least, most, said = known.min(), known.max(), self.names
        if kind in ("hour", "clock") and 100 <= most <= 2400 and (known % 100 < 60).all():
            self.names = said or ("end" if most == 2400 else "")
            return counts // 100 * HOUR + counts % 100 * 60  # 1330 is 13:30
        if (known % 1).any():  # hours, or a spreadsheet's share of a day
            return (counts * (1440 if kind == "clock" and most <= 1 else 60)).round() * 60
        periodic, periods = kind in ("half_hour", "period") or most > 25, 24
        # With no word on it they count from 0, or from 1 if there is no 0.
        from_one = periodic or (least == 1 and said != "beginning") or most >= 24
        from_one = said == "end" or bool(least >= 1 and from_one)
        self.names, counts = "beginning" if said or not from_one else "count", counts - from_one
        if periodic:
            usual = A_DAY[kind == "half_hour" :]
            periods = next((n for n in usual if most - from_one < n + n // 24), DAY)
            self.sure = kind == "half_hour" or bool(most - from_one >= 22)
        # A day of 46 or 50 half-hours counts straight on, where its clock jumps.
        hour = periods // 24
        for day in np.unique(self.walls[counts == periods - hour - 1]).tolist():
            own = counts[rows := (self.walls == day) & ~np.isnan(counts)]
            whole = len(np.unique(own)) == own.max() + 1 - own.min()
            if own.max() + 1 == periods + hour:
                counts[rows] -= hour * (own >= 2 * hour)
                self.long_days.add(day)
            elif own.max() + 1 == periods - hour and whole and changes_on(day, FORWARD):
                counts[rows] += hour * (own >= hour)
        minutes = self._named("minute")
        return counts * DAY / periods + (60 * self._numbers(minutes, 1e6) if minutes else 0)

    def _move_midnights(self) -> None:
        """A day may end with 0:00 under its own date, which is then 24:00."""
        rows = np.flatnonzero(~np.isnan(self.walls))
        rows = rows[:: -1 if np.sign(np.diff(self.walls[rows])).sum() < 0 else 1]
        moves = np.diff(self.walls[rows], prepend=np.nan) != 0
        days, clocks = np.divmod(self.walls[rows][moves], DAY)
        first = np.diff(days, prepend=np.nan) != 0
        # In a day that began with 0:00, another may begin the next zone's rows.
        opened = (clocks[first] == 0)[first.cumsum() - 1]
        late = (clocks == 0) & ~first & (np.roll(clocks, 1) >= 22 * HOUR)
        late &= np.roll(first, -1) | ~opened
        self.walls[rows] += DAY * late[moves.cumsum() - 1]
        self.names = self.names or ("end" if late.any() and not opened[0] else "")

    def _add_zones(self) -> None:
        """A zone may also stand in a column of its own, or as UTC in the header."""
        table, known, zoned = self._table, ~np.isnan(self.walls), ~np.isnan(self.offsets)
        odd = known & (zoned != zoned[known.argmax()])
        table.refuse(odd, "only some of the times have a zone. Give it on all or none.")
        named = re.search(r"(?i)(?<![a-z])(?:utc|gmt)(?: ?[+-][\d:]+)?", " ".join(self.columns))
        cells = [named[0] if named else ""] * len(table)
        if column := table.find("time zone", "tz", "utc offset"):
            cells, self.columns = table.texts(column), [*self.columns, column]
        offsets = np.array(_once_each(times.parse_zone, cells), float)
        if not (zoned.any() or np.isnan(offsets[known]).any()):
            self.offsets = offsets

    def _undated(self, column: str | None, goes_round: bool) -> Floats:
        table, self.timed = self._table, False
        if column is None:
            return np.arange(len(table), dtype=float)
        if is_number(table.texts(column)[0]):
            self.timed = self._kinds[column] == "hour" or measure_of(column).size("time") == 1
            seconds = self._numbers(column, 1e7 if self.timed else 1e10) * (
                HOUR if self.timed else 1
            )
        else:
            self.timed, seconds = True, self._clocks(column)
        places = (table.texts(h) for h in table.headers if "place" in roles_in(h))
        zoned = any(len(set(cells)) > 1 and not is_number(cells[0]) for cells in places)
        known = ~np.isnan(seconds)
        goes_round |= "day" in self._kinds.values()
        if goes_round and self.timed and not zoned and (seconds[known] <= DAY).all():
            seconds[known] += DAY * (np.diff(seconds[known], prepend=0) < -DAY / 2).cumsum()
        return seconds


def _once_each(parse: Callable[[str], float | None], cells: list[str]) -> list[float | None]:
    parsed = {cell: parse(cell) for cell in set(cells)}
    return [parsed[cell] for cell in cells]


def _filled(cells: list[str]) -> list[str]:
    """A date may stand on its day's first row only, alone or before that row's time."""
    filled, day = [], ""
    for cell in cells:
        if len(cell) > 8 or (cell and ":" not in cell):
            day = cell
        elif cell or ":" not in day:
            cell = " ".join([re.sub(r"[ T]\d\d?:.*", "", day), cell]).strip()
        filled.append(cell)
    return filled
