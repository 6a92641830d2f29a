"""Local times made even again across a change of the clocks."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Sequence
from datetime import date, datetime, timedelta
from itertools import accumulate, pairwise

HOUR, SUNDAY = timedelta(hours=1), 6
LATEST_HOUR = 4  # of a change, on any clock and with stamps that end their hour
# (month, which Sunday) in North America, Europe, Australia and New Zealand; −1 is the last.
FORWARD = {(3, 2), (3, -1), (4, 1), (9, -1), (10, 1)}
BACK = {(11, 1), (10, -1), (4, 1)}


def changes_on(day: date, rules: set[tuple[int, int]]) -> bool:
    if day.weekday() != SUNDAY:
        return False
    is_last = day.day > 24 or (day.day == 24 and day.month in (4, 9, 11))
    return (day.month, (day.day + 6) // 7) in rules or (is_last and (day.month, -1) in rules)


def usual_step(moments: Collection[datetime]) -> timedelta | None:
    steps = Counter(b - a for a, b in pairwise(sorted(set(moments))))
    return min(steps, key=lambda step: (-steps[step], step), default=None)


def clock_offsets(
    walls: Sequence[datetime], zones: Sequence[str], long_days: Collection[date]
) -> list[timedelta]:
    """How far each row's clock is ahead of the first row's.

    An hour that is missing or comes twice counts as a change only on a day when clocks do change,
    or on one of `long_days`. On any other it stays a flaw.
    """
    step = usual_step(walls)
    if step is None or HOUR % step:
        return [timedelta()] * len(walls)
    order = range(len(walls)) if walls[0] <= walls[-1] else range(len(walls) - 1, -1, -1)
    seen: set[tuple[datetime, str]] = set()
    again: dict[date, list[int]] = {}
    for row in order:
        if (wall := walls[row]).hour < LATEST_HOUR and (wall, zones[row]) in seen:
            again.setdefault(wall.date(), []).append(row)
        seen.add((wall, zones[row]))
    changes, repeated = [], set()  # (the last time on the old clock, hours gained)
    for day, rows in again.items():
        first, last = min(walls[row] for row in rows), max(walls[row] for row in rows)
        ends_there = first <= min(walls[0], walls[-1]) or last >= max(walls[0], walls[-1])
        fits = last - first == HOUR - step or (last - first < HOUR and ends_there)
        if fits and (day in long_days or changes_on(day, BACK)):
            changes.append((last, -1))
            repeated.update(rows)
    for before, after in pairwise(sorted(set(walls))):
        skips = after - before == HOUR + step and 1 < after.hour <= LATEST_HOUR
        if skips and changes_on(after.date(), FORWARD):
            changes.append((before, 1))
    changes.sort()
    lasts = [last + step / 2 for last, _ in changes]
    gained = [0, *accumulate(hours for _, hours in changes)]
    return [
        HOUR * (gained[bisect_right(lasts, wall)] - (row in repeated))
        for row, wall in enumerate(walls)
    ]


def is_skipped(wall: datetime) -> bool:
    """Whether some clock leaves this time out. Files keep empty rows for it."""
    return 0 < wall.hour < LATEST_HOUR and changes_on(wall.date(), FORWARD)
