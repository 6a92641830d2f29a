"""Values at even steps in time, such as a load or the wind.

A flaw in the rows is kept under its step, and is an error only for a run that reaches it.
"""

import itertools
import math
import re
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Floats, Ints
from dualcast.core.errors import InputError
from dualcast.core.tables.layout import RowTest, is_value, read_table
from dualcast.core.tables.numerals import ERROR, is_number
from dualcast.core.tables.table import Table
from dualcast.core.tables.time.clocks import clock_offsets, is_skipped, usual_step
from dualcast.core.tables.time.dayrows import by_interval, heads_intervals
from dualcast.core.tables.time.stamps import EPOCH, RowTimes, time_kind
from dualcast.core.tables.words import roles_in, vocabulary, words

EXPECTED = ("load", "demand", "mw", "load mw", "demand mw", "total", "value", "datetime")
FILLED = re.compile(r"[\d#]")
MOST_FOOTERS, SAMPLE = 30, 50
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

    def __init__(
        self, path: Path, date_order: str | None = None, is_header: RowTest | None = None
    ) -> None:
        def heads(cells: list[str]) -> bool:
            return heads_intervals(cells) or bool(is_header and is_header(cells))

        self.notes: list[str] = []
        expected = itertools.chain(EXPECTED, *list(vocabulary("times").values())[:-1])
        found = self._first_table(read_table(path, expected, heads, series=True))
        _check_first_row(found)
        self.table = table = by_interval(found)
        self.notes += ["a column for each interval"] * (table is not found)
        self.times = times = RowTimes(table, date_order, goes_round=table is found)
        self.path = table.path
        # A column of errors holds values too, so that it is not passed over.
        others = [h for h in table.headers if h not in times.columns and not time_kind(table, h)]
        valued = [h for h in others if any(is_number(x) or ERROR.match(x) for x in table.texts(h))]
        rows = np.flatnonzero(~np.isnan(times.walls))
        if 2 * len(rows) < len(table) - MOST_FOOTERS or not len(rows):
            raise next(iter(times.flaws.values()))
        self.key = self._zone_column(rows, others, valued)
        self.headers = [header for header in valued if header != self.key]
        if not self.headers:
            names = ", ".join(table.headers[:20])
            raise InputError(f"{self.path} has no numbers under {names}. Add a column of MW.")
        self._zones = table.texts(self.key) if self.key else [""] * len(table)
        empty = np.isfinite([table.readable(h)[rows] for h in self.headers]).sum(axis=0) == 0
        empty[empty] = [times.dated and is_skipped(wall) for wall in times.walls[rows[empty]]]
        self._place(rows if empty.all() else rows[~empty])
        self.zones = [zone for zone in self._rows if self.key]

    def columns(self, header: str | None = None) -> list[Column]:
        """All of a file with a row for each time; else the zones, under this header."""
        zones = [Column(header or self.headers[0], zone) for zone in self.zones]
        return zones or list(map(Column, self.headers))

    def values(self, column: Column) -> Floats:
        """At each of `steps`. NaN where there is no number. With no zone, it is the first one's."""
        rows = self._rows[column.zone or next(iter(self._rows))]
        return np.where(rows < 0, np.nan, self.table.readable(column.header)[rows])

    def cells(self, header: str, zone: str) -> set[str]:
        texts = self.table.texts(header)
        return {
            texts[row] for row in self._rows[zone or next(iter(self._rows))].tolist() if row >= 0
        }

    def end_with(self, columns: Iterable[Column]) -> None:
        """Leave out the last rows, or every other row, if they hold nothing in these columns."""
        held = np.zeros(len(self.steps), bool)
        for header, zone in columns:
            filled = [bool(FILLED.search(cell)) for cell in self.table.texts(header)]
            held |= np.array([*filled, False])[self._rows[zone]]
        last = int(np.flatnonzero(held).max(initial=0))
        if last > 4 and not self.key and (held[:last] == (np.arange(last) % 2 == 0)).all():
            self._place(self._rows[""][held])
        elif last < len(self.steps) - 1:
            self.length = int(self.steps[last]) + 1

    def checked(self, column: Column, first: float, last: float) -> tuple[slice, Ints]:
        """The part of `steps` that covers these, and its rows. Raises the first flaw in it."""
        low, high = (min(k, self.length - 1) for k in (math.floor(first), math.ceil(last)))
        part = slice(*np.searchsorted(self.steps, (low, high + 1)).tolist())
        flaws = self._flaws | self._repeats.get(column.zone, {})
        for step in sorted(k for k in flaws if low <= k <= high):
            raise flaws[step]
        if part.stop - part.start <= high - low:
            raise self._gap(min(set(range(low, low + len(self.steps) + 1)) - {*self.steps[part]}))
        rows = self._rows[column.zone][part]
        for k in np.flatnonzero(rows < 0).tolist():
            complaint = f"this time has no row for '{column.zone[:40]}'."
            raise self.table.error(self._any_row(part.start + k), f"{complaint} Add one.")
        for row in rows[np.isnan(self.table.readable(column.header)[rows])].tolist():
            self.table.check(row, column.header)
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

    def _first_table(self, table: Table) -> Table:
        """Words after an empty line are a footer, or the header of another table."""
        for row in (np.flatnonzero(np.diff(table.lines) > 1) + 1).tolist():
            cells = [cell for cell in table.rows[row] if cell]
            if len(cells) > 1 and not any(is_value(x) or ERROR.match(x) for x in cells):
                self.notes.append(f"line {table.lines[row]} on is not read")
                return replace(table.select(range(row)), remarks=table.remarks + table.rows[row:])
        return table

    def _zone_column(self, rows: Ints, others: list[str], valued: list[str]) -> str | None:
        """The column that tells apart the rows of one time, if most times have several."""
        moments = (self.times.walls - np.nan_to_num(self.times.offsets))[rows]
        counts, found = np.sort(np.unique(moments, return_counts=True)[1]), {}
        for header in others if counts[(len(counts) - 1) // 2] > 1 else ():
            last = roles_in("".join(words(header)[-1:]))
            if header not in valued or last & {"label", "place", "kind"}:
                zones = np.array(self.table.texts(header), object)[rows].tolist()
                pairs, count = len(set(zip(moments.tolist(), zones, strict=True))), len(set(zones))
                if count > 1 and "" not in zones and count * len(counts) <= 2 * pairs:
                    found[header] = pairs, header not in valued
        return max(found, key=found.__getitem__, default=None)

    def _place(self, rows: Ints) -> None:
        times, walls, offsets = self.times, self.times.walls[rows].round(), self.times.offsets[rows]
        zoned = not np.isnan(offsets[0])
        if not zoned:
            zones = [self._zones[row] for row in rows.tolist()]
            offsets = clock_offsets(walls, zones, times.long_days) * times.dated
        even = walls - offsets
        first, step = even.argmin(), usual_step(even)
        begins = walls[first] - step * (times.names == "end")
        self.start = EPOCH + timedelta(seconds=begins) if times.dated else None
        self.step = timedelta(seconds=step) if times.timed and step else None
        self.utc_offset = timedelta(seconds=offsets[first]) if zoned else None
        places, rests = np.divmod((even - even[first]).astype(np.int64), int(step) or 1)
        self.steps: Ints = np.unique(places[rests == 0])
        self.between: list[int] = places[rests > 0].tolist()  # the step before each such row
        order, ahead = np.argsort(places, kind="stable"), offsets - offsets[first]
        changes = order[np.diff(ahead[order], prepend=np.nan) != 0]
        self._clocks = [(places[k], timedelta(seconds=ahead[k])) for k in changes]
        self.changes_of_clock = len(changes) - 1
        step_of = dict(zip(rows[rests == 0].tolist(), places[rests == 0].tolist(), strict=True))
        self._index(step_of)
        self._keep_flaws(step_of, 1 if even[0] <= even[-1] else -1)
        self.length = max([int(self.steps[-1]), *self._flaws]) + 1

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
        times = table.texts(self.times.columns[0]) if self.times.flaws else []
        for row in range(len(table)):
            step = step_of.get(row, step)
            if row not in self.times.flaws:
                if error := (table.flaws or {}).get(table.lines[row]):
                    self._flaws.setdefault(max(step, 0), error)
            elif row > last and not re.match(r"#|\d(?!\d* [a-z]+$)", times[row]):
                self.notes += [f"line {table.lines[row]} on is a footer"] * (row == last + 1)
                table.remarks.append(table.rows[row])
            else:
                self._flaws.setdefault(max(step + direction, 0), self.times.flaws[row])

    def _any_row(self, place: int) -> int:
        return max(int(rows[place]) for rows in self._rows.values())

    def _gap(self, missing: int) -> InputError:
        after = min(int(np.searchsorted(self.steps, missing)), len(self.steps) - 1)
        steps = self.steps[after] - self.steps[after - 1]
        line = self.table.lines[self._any_row(after - 1)]
        complaint = f"there is a gap: this time comes {steps} steps after that of line {line}."
        mend = f"Give one row for every step.{CLOCKS_CHANGE * self.times.dated}"
        return self.table.error(self._any_row(after), f"{complaint} {mend}")


def _check_first_row(table: Table) -> None:
    """With no header, '100,200' may be one number, and '1,3,4' may name buses."""
    if table.headed:
        return
    lines = [table.delimiter.join(filter(None, cells)) for cells in table.rows[:SAMPLE]]
    for row, line in enumerate(lines if all(map(is_number, lines)) else ()):
        if "," in line or " " in line:
            mend = "Add a header as the first line: 'load', or a name for each column."
            raise table.error(row, f"'{line[:40]}' could be one number or several. {mend}")
    if len(table) > 1 and all(re.fullmatch(r"\d{1,9}", cell) for cell in table.rows[0]):
        values = np.nan_to_num([table.readable(header)[:SAMPLE] for header in table.headers]).T
        first, rest = values[0], values[1:]
        usual, jump = np.abs(np.diff(rest, axis=0)).max(axis=0, initial=0), np.abs(rest[0] - first)
        least = 0.2 if (rest % 1 != 0).mean() > 0.5 or len(first) > 1 else 0.8
        far = (jump > 2 * usual) & (jump > least * np.maximum(np.abs(rest[0]), first))
        if far.any() and len(set(first)) == len(first):
            doubt = f"'{lines[0][:40]}' could be a header of bus numbers, or the first values."
            raise table.error(0, f"{doubt} Write each as 'bus {first[-1]:.0f}', or add a header.")
