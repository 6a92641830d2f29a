"""Values at even steps in time, such as a load or the wind.

A flaw in the rows is kept under its step, and is an error only for a run that reaches it.
"""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Floats, Ints
from dualcast.core.errors import InputError
from dualcast.core.tables.headless import check_first_row
from dualcast.core.tables.numerals import is_number
from dualcast.core.tables.table import RowTest, Table, plain, read_table, words
from dualcast.core.tables.time.clocks import clock_offsets, is_skipped, usual_step
from dualcast.core.tables.time.stamps import TIME_WORDS, RowTimes, row_times

VALUE_WORDS = ("load", "demand", "mw", "load mw", "demand mw", "total")
LABELS = {"id", "ptid", "code", "no", "nr", "number", "bus", "zone", "node", "area", "region"}
INDEXES = ("column1", "unnamed0", "snapshot", "snapshots", "name")
MOST_FOOTERS = 30
LARGEST_COUNT = 50  # of the days of a month, or the half-hours of a day
CLOCKS_CHANGE = " If the clocks changed, give the times in UTC or with their offsets."


class Column(NamedTuple):
    """A column of numbers; in a file with a row for each zone and time, one zone's part of it."""

    header: str
    zone: str = ""

    @property
    def name(self) -> str:
        return self.zone or self.header


class TimeSeries:
    """Step k begins at `start + k * step`. `steps` lists those that have a row.

    `start` is None if the file has no dates, and `step` if it does not tell how long a step is.
    """

    def __init__(self, table: Table, times: RowTimes) -> None:
        self.table, self.times, self.path = table, times, table.path
        self.notes: list[str] = []
        valued = [h for h in table.headers if h not in times.columns and _holds_values(table, h)]
        rows = [row for row, moment in enumerate(times.moments) if moment]
        if 2 * len(rows) < len(table) - MOST_FOOTERS or not rows:
            raise next(iter(times.flaws.values()), table.error(0, "the time is out of range."))
        self.key = _zone_column(table, times, rows, valued)
        self.headers = [header for header in valued if header != self.key]
        if not self.headers:
            raise InputError(
                f"{table.path} has no numbers to read under {', '.join(table.headers[:20])}. "
                "Add a column of MW."
            )
        self._zones = table.texts(self.key) if self.key else [""] * len(table)
        self._place([row for row in rows if not self._stands_for_no_time(row)] or rows)
        self.zones = [zone for zone in self._rows if self.key]
        self.length = max([int(self.steps[-1]), *self._flaws]) + 1

    def columns(self, header: str | None = None) -> list[Column]:
        """All of a file with a row for each time; else the zones, under this header."""
        if self.key:
            return [Column(header or self.headers[0], zone) for zone in self.zones]
        return list(map(Column, self.headers))

    def values(self, column: Column) -> Floats:
        """At each of `steps`. NaN where there is no number."""
        rows = self._rows[column.zone]
        return np.where(rows < 0, np.nan, self.table.readable(column.header)[rows])

    def cells(self, header: str, zone: str) -> set[str]:
        texts = self.table.texts(header)
        return {texts[row] for row in self._rows[zone].tolist() if row >= 0}

    def end_with(self, columns: Iterable[Column]) -> None:
        """Leave out the last rows, if they hold nothing in these columns."""
        last = 0
        for header, zone in columns:
            rows, index = self._rows[zone].tolist(), self.table.headers.index(header)
            for k in range(len(rows) - 1, last, -1):
                if rows[k] >= 0 and re.search(r"\d", self.table.rows[rows[k]][index]):
                    last = k
                    break
        if last < len(self.steps) - 1:
            self.length = int(self.steps[last]) + 1

    def checked(self, column: Column, first: float, last: float) -> tuple[slice, Ints]:
        """The part of `steps` that covers these, and its rows. Raises the first flaw in it."""
        low, high = (min(k, self.length - 1) for k in (math.floor(first), math.ceil(last)))
        part = slice(*np.searchsorted(self.steps, (low, high + 1)).tolist())
        flaws = {k: error for k, error in self._flaws.items() if low <= k <= high}
        flaws |= {k: e for k, e in self._repeats.get(column.zone, {}).items() if low <= k <= high}
        if flaws:
            raise flaws[min(flaws)]
        if part.stop - part.start <= high - low:
            raise self._gap(min(set(range(low, low + len(self.steps) + 1)) - {*self.steps[part]}))
        rows = self._rows[column.zone][part]
        for k in np.flatnonzero(rows < 0).tolist():
            complaint = f"this time has no row for '{column.zone[:40]}'."
            raise self.table.error(self._any_row(part.start + k), f"{complaint} Add one.")
        for row in rows[np.isnan(self.table.readable(column.header)[rows])].tolist():
            self.table.number(row, column.header)
        return part, rows

    def step_at(self, wall: datetime) -> float:
        """The step, with its fraction, at which the file's clock first shows this time."""
        assert self.start
        if not self.step:
            return math.copysign(math.inf, (wall - self.start).days) if wall != self.start else 0.0
        for (_, ahead), (until, _) in itertools.pairwise([*self._clocks, (math.inf, timedelta())]):
            if (step := (wall - ahead - self.start) / self.step) < until:
                break
        return step

    def time_of(self, step: float) -> datetime:
        """On the file's clock."""
        assert self.start
        ahead = [ahead for since, ahead in self._clocks if since <= max(step, 0)][-1]
        return self.start + ahead + step * (self.step or timedelta())

    @property
    def changes_of_clock(self) -> int:
        return len(self._clocks) - 1

    def _stands_for_no_time(self, row: int) -> bool:
        moment, cells = self.times.moments[row], self.table.rows[row]
        if not (moment and self.times.dated and not moment.tzinfo and is_skipped(moment)):
            return False
        return not any(is_number(cells[self.table.headers.index(h)]) for h in self.headers)

    def _place(self, rows: list[int]) -> None:
        times = self.times
        moments = [moment for row in rows if (moment := times.moments[row])]
        walls = [_to_the_second(moment.replace(tzinfo=None)) for moment in moments]
        offsets = [moment.utcoffset() or timedelta() for moment in moments]
        if times.dated and not moments[0].tzinfo:
            offsets = clock_offsets(walls, [self._zones[row] for row in rows], times.long_days)
        try:
            even = [wall - offset for wall, offset in zip(walls, offsets, strict=True)]
            first = even.index(origin := min(even))
            step = usual_step(even)
            ending = step if times.names == "end" and step else timedelta()
            self.start = walls[first] - ending if times.dated else None
        except OverflowError:
            raise InputError(f"{self.path}: a time is out of all range. Mend it.") from None
        self.step = step if times.timed else None
        self.utc_offset = offsets[first] if moments[0].tzinfo else None
        places = [divmod(moment - origin, step or timedelta(1)) for moment in even]
        step_of = {row: k for row, (k, rest) in zip(rows, places, strict=True) if not rest}
        self.steps: Ints = np.unique(list(step_of.values()))
        self.between = [k for k, rest in places if rest]  # the step before each row off the steps
        ahead = {k: each - offsets[first] for (k, _), each in zip(places, offsets, strict=True)}
        changes = itertools.groupby(sorted(ahead.items()), key=lambda pair: pair[1])
        self._clocks: list[tuple[float, timedelta]] = [next(same) for _, same in changes]
        self._index(step_of)
        self._keep_flaws(step_of, 1 if even[0] <= even[-1] else -1)

    def _index(self, step_of: dict[int, int]) -> None:
        self._rows: dict[str, Ints] = {}
        self._repeats: dict[str, dict[int, InputError]] = {}
        places = np.searchsorted(self.steps, list(step_of.values())).tolist()
        for (row, step), place in zip(step_of.items(), places, strict=True):
            if (zone := self._zones[row]) not in self._rows:
                self._rows[zone] = np.full(len(self.steps), -1)
            if (before := self._rows[zone][place]) < 0:
                self._rows[zone][place] = row
            elif step not in (repeats := self._repeats.setdefault(zone, {})):
                complaint = f"this time repeats that of line {self.table.lines[before]}."
                mend = f"Remove one.{CLOCKS_CHANGE * self.times.dated}"
                repeats[step] = self.table.error(row, f"{complaint} {mend}")

    def _keep_flaws(self, step_of: dict[int, int], direction: int) -> None:
        """A row with no time lies where it stands. Words under the last time are a footer."""
        self._flaws: dict[int, InputError] = {}
        table, last, step = self.table, max(step_of), step_of[min(step_of)] - direction
        for row in range(len(table)):
            step = step_of.get(row, step)
            if row not in self.times.flaws:
                if error := table.overlong.get(table.lines[row]):
                    self._flaws.setdefault(max(step, 0), error)
            elif row > last and not table.rows[row][self._time_index][:1].isdigit():
                self.notes[:1] = self.notes[:1] or [f"line {table.lines[row]} on is a footer"]
            else:
                self._flaws.setdefault(max(step + direction, 0), self.times.flaws[row])

    @property
    def _time_index(self) -> int:
        return self.table.headers.index(self.times.columns[0])

    def _any_row(self, place: int) -> int:
        return max(int(rows[place]) for rows in self._rows.values())

    def _gap(self, missing: int) -> InputError:
        after = min(int(np.searchsorted(self.steps, missing)), len(self.steps) - 1)
        steps, line = self.steps[after] - self.steps[after - 1], self._any_row(after - 1)
        return self.table.error(
            self._any_row(after),
            f"there is a gap: this time comes {steps} steps after that of line "
            f"{self.table.lines[line]}. Give one row for every step."
            + CLOCKS_CHANGE
            * self.times.dated,
        )


def read_series(
    path: Path, date_order: str | None = None, is_header: RowTest | None = None
) -> TimeSeries:
    table = read_table(path, (*TIME_WORDS, *VALUE_WORDS), is_header, lenient=True)
    check_first_row(table)
    return TimeSeries(table, row_times(table, date_order))


def _to_the_second(moment: datetime) -> datetime:
    return moment.replace(microsecond=0) + timedelta(seconds=round(moment.microsecond / 1e6))


def _holds_values(table: Table, header: str) -> bool:
    cells = table.texts(header)
    if _tells_time(table, header) or not any(map(is_number, cells)):
        return False
    # A data frame saved with its index has a first column with no name that counts the rows.
    first = len(table.headers) > 1 and header == table.headers[0]
    return not (first and plain(header) in INDEXES and _counts(cells))


def _tells_time(table: Table, header: str) -> bool:
    """DAY, HR and SP are also places. Then their numbers neither count nor go round."""
    if (name := plain(header)) not in TIME_WORDS or len(name) > 3:
        return name in TIME_WORDS
    values = (values := table.readable(header))[~np.isnan(values)]
    moves = {move for move in np.diff(values).round(3).tolist() if move > 0}
    small = not (values % 1).any() and values.max(initial=0) <= LARGEST_COUNT
    return moves <= {1} or (len(moves) == 1 and values.min() <= 1) or (small and 1 in moves)


def _counts(cells: list[str]) -> bool:
    whole = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 12]
    return len(whole) == len(cells) and bool(np.all(np.diff(whole) == 1))


def _zone_column(table: Table, times: RowTimes, rows: list[int], valued: list[str]) -> str | None:
    """The column that tells apart the rows of one time, if most times have several."""
    moments = [times.moments[row] for row in rows]
    counts = sorted(Counter(moments).values())
    if counts[(len(counts) - 1) // 2] < 2:
        return None
    found: dict[str, tuple[int, bool]] = {}
    for header in table.headers:
        is_label = header not in valued or (words(header) or [""])[-1] in LABELS
        if is_label and header not in times.columns:
            cells = table.texts(header)
            zones = [cells[row] for row in rows]
            pairs, count = len(set(zip(moments, zones, strict=True))), len(set(zones))
            if count > 1 and "" not in zones and count * len(counts) <= 2 * pairs:
                found[header] = pairs, header not in valued
    return max(found, key=found.__getitem__, default=None)
