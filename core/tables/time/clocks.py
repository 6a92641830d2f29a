"""Local times made even again across a change of the clocks. Times are seconds since 1970."""

from collections.abc import Collection, Sequence
from datetime import date, timedelta

import numpy as np

from dualcast.core.arrays import Floats

HOUR, DAY, SUNDAY = 3600, 86_400, 6
LATEST = 4 * HOUR  # of a change, on any clock and with stamps that end their hour
# (month, which Sunday) in North America, Europe, Australia and New Zealand; −1 is the last.
FORWARD = {(3, 2), (3, -1), (4, 1), (9, -1), (10, 1)}
BACK = {(11, 1), (10, -1), (4, 1)}


def changes_on(wall: float, rules: set[tuple[int, int]]) -> bool:
    day = date(1970, 1, 1) + timedelta(wall // DAY)
    is_last = day.day > 24 or (day.day == 24 and day.month in (4, 9, 11))
    fits = (day.month, (day.day + 6) // 7) in rules or (is_last and (day.month, -1) in rules)
    return fits and day.weekday() == SUNDAY


def is_skipped(wall: float) -> bool:
    """Whether some clock leaves this time out. Files keep empty rows for it."""
    return HOUR <= wall % DAY < LATEST and changes_on(wall, FORWARD)


def usual_step(moments: Floats) -> float:
    """0 for one moment alone."""
    steps, counts = np.unique(np.diff(np.unique(moments)), return_counts=True)
    return float(steps[counts.argmax()]) if len(steps) else 0.0


def clock_offsets(walls: Floats, zones: Sequence[str], long_days: Collection[float]) -> Floats:
    """How far each row's clock is ahead of the earliest row's.

    An hour that is missing or comes twice counts as a change only on a day when clocks do change,
    or on one of `long_days`. On any other it stays a flaw.
    """
    offsets, step = np.zeros(len(walls)), usual_step(walls)
    if not step or HOUR % step:
        return offsets
    seen, again = set(), dict[float, list[int]]()
    for row in np.flatnonzero(walls % DAY < LATEST).tolist()[:: 1 if walls[0] <= walls[-1] else -1]:
        if (walls[row], zones[row]) in seen:
            again.setdefault(walls[row] // DAY * DAY, []).append(row)
        seen.add((walls[row], zones[row]))
    for day, rows in again.items():
        first, last = walls[rows].min(), walls[rows].max()
        ends_there = first <= min(walls[0], walls[-1]) or last >= max(walls[0], walls[-1])
        fits = last - first == HOUR - step or (last - first < HOUR and ends_there)
        if fits and (day in long_days or changes_on(day, BACK)):
            offsets[walls > last] -= HOUR
            offsets[rows] -= HOUR
    each = np.unique(walls)
    for after in each[1:][np.diff(each) == HOUR + step].tolist():
        if 2 * HOUR <= after % DAY < LATEST + HOUR and changes_on(after, FORWARD):
            offsets[walls >= after] += HOUR
    return offsets
