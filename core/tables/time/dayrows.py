"""A table with a row for each day and a column for each interval, made one with a row for each."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from dualcast.core.tables.numerals import ERROR, is_blank
from dualcast.core.tables.table import Table
from dualcast.core.tables.time.stamps import holds_dates, is_a_day
from dualcast.core.tables.time.times import is_clock
from dualcast.core.tables.words import roles_in, time_named

CLOCK = r"\d\d?:\d\d(?::00)?(?: ?[ap]m)?"
LABEL = re.compile(rf"(?i)(.*?)({CLOCK}(?: ?[-–~] ?{CLOCK})?|\d\d? ?[ap]m|\d+(?:\.0)?)(\D*)")
NOT_MIDNIGHT = re.compile(r"(?<![\d:+])(?!0?0:00)\d\d?:\d\d")


def heads_intervals(cells: list[str]) -> bool:
    """Whether a row of times or numbers is such a header."""
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 5]
    counts = is_a_day(len(numbers)) and numbers[0] <= 1 and (np.diff(numbers) == 1).all()
    return bool(counts and not cells[0][:1].isdigit()) or len({*filter(is_clock, cells)}) > 3


def by_interval(table: Table) -> Table:
    """The same table, if it has no such columns."""
    headers, stems = table.headers, defaultdict[str, dict[str, int]](dict)
    for place, header in enumerate(headers if table.headed else ()):
        if found := LABEL.fullmatch(header):
            label = re.sub(r"^([012]\d)([0-5][05])$", r"\1:\2", found[2])
            stems[f"{found[1]} {found[3]}".strip(" _-")].setdefault(label, place)
    first, labels = max(stems.items(), key=lambda pair: len(pair[1]), default=("", {}))
    if len(labels) < 2 or "place" in roles_in(first):
        return table
    rest = [h for k, h in enumerate(headers) if not any(k in x.values() for x in stems.values())]
    kinds = {h: "day" if holds_dates(table, h) else time_named(h) for h in rest}
    daily = "day" in kinds.values() and not {"hour", "period", "half_hour"} & {*kinds.values()}
    daily &= not any(NOT_MIDNIGHT.search(x) for h in rest[:3] for x in table.texts(h)[:3])
    counted = daily and (is_a_day(len(labels)) or time_named(first) == "hour")
    if not (counted or all(map(is_clock, labels))):
        return table
    # Each day's total or peak is left behind, but it or the corner may name the unit.
    sums = np.nansum([table.readable(headers[k]) for k in labels.values()], axis=0)
    totals = [[h] for h in rest if kinds[h] or np.allclose(table.readable(h), sums, 1e-3)]
    kept = [headers.index(h) for h in rest if kinds[h] or _is_label(table, h)]
    measures = {stem: own for stem, own in stems.items() if own.keys() >= labels.keys()}
    rows, lines = [], []
    for cells, line in zip(table.rows, table.lines, strict=True):
        day = [[label, *(cells[own[label]] for own in measures.values())] for label in labels]
        while len(day) > 1 and all(map(is_blank, day[-1][1:])):  # kept for the longest day
            day.pop()
        rows += [[cells[k] for k in kept] + interval for interval in day]
        lines += [line] * len(day)
    time = first if time_named(first) else "period" if len(labels) > 25 else "hour"
    headers = [*(headers[k] for k in kept), time, *map(_value_name, measures)]
    remarks = table.remarks + totals
    return replace(table, headers=headers, rows=rows, lines=lines, remarks=remarks, _readable={})


def _is_label(table: Table, header: str) -> bool:
    values, named = table.readable(header), roles_in(header) & {"label", "place"}
    is_text = np.isnan(values).all() and not any(map(ERROR.match, table.texts(header)))
    return bool(is_text or (named and np.ptp(values)))


def _value_name(stem: str) -> str:
    """'HE (kW)' heads kW, and 'T' or 'Hour' nothing."""
    named = (word for word in re.findall(r"[(\[].*|[^\s_(\[]+", stem) if len(word) > 1)
    return " ".join(word for word in named if word[0] in "([" or not time_named(word)) or "value"
