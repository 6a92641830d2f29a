"""Dates and times in their common spellings."""

import calendar
import re
from datetime import datetime, timedelta, timezone

from dualcast.core.errors import InputError

ORDERS = ("dmy", "mdy")
MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
MONTHS = {
    name[:length]: number
    for number, name in enumerate(MONTH_NAMES.split(), 1)
    for length in (3, 4, len(name))
}
CLOCK = re.compile(
    r"(?:^|(?<=\d)t|[\s,_]+(?:at\s+)?)(?P<hour>\d{1,2})"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m))"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>z|utc|gmt)?\s*(?P<offset>[+-]\d\d(?::?\d\d)?)?$"
)
COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[t ]?(\d\d)(\d\d)?(\d\d)?(z?))?")
WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b(?: of)?")
# The least and most, the time of 0, the seconds of 1, and the seconds to which it is rounded.
SERIALS = (
    (25_569, 73_051, datetime(1899, 12, 30), 86_400, 60),  # a spreadsheet's days, 1970 to 2100
    (6e8, 4.2e9, datetime(1970, 1, 1), 1, 1),  # Unix seconds
    (6e11, 4.2e12, datetime(1970, 1, 1), 1e-3, 1),
)
EXAMPLE = "Write it as 2020-07-06 13:00."


def parse_time(text: str, order: str) -> datetime | None:
    """The moment, or None. `order` ('dmy' or 'mdy') settles dates such as 03/04/2020."""
    text = WEEKDAY.sub("", " ".join(text.lower().split()))
    if compact := COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}{}".format(*compact.groups("00")[:6], compact[7] or "")
    clock = CLOCK.search(text)
    try:
        day = _day(text[: clock.start()] if clock else text, order)
        if day is None or clock is None:
            return day
        since_midnight = _since_midnight(clock)
        if since_midnight is None:
            return None
        return day.replace(tzinfo=_zone(clock)) + since_midnight
    except (ValueError, OverflowError):
        return None


def parse_clock(text: str) -> timedelta | None:
    """A time of day with no date, as the time since midnight."""
    clock = CLOCK.match(" ".join(text.lower().split()))
    return _since_midnight(clock) if clock else None


def from_serials(numbers: list[float]) -> list[datetime] | None:
    """Times written as numbers, if they all lie in the range of one way of counting."""
    for least, most, origin, seconds, precision in SERIALS:
        if least <= min(numbers) and max(numbers) <= most:
            ticks = (round(number * seconds / precision) for number in numbers)
            return [origin + timedelta(seconds=tick * precision) for tick in ticks]
    return None


def parse_start(text: str, date_order: str | None = None) -> datetime:
    """The scenario's `problem.start`, as a time on the clock, with no zone."""
    readings = {parse_time(text, order) for order in ([date_order] if date_order else ORDERS)}
    moments = sorted(moment for moment in readings if moment)
    if not moments:
        raise InputError(f"problem.start '{text}' is not a date. {EXAMPLE}")
    if len(moments) > 1:
        raise InputError(f"problem.start {two_readings(text, *moments)}")
    return moments[0].replace(tzinfo=None)


def two_readings(text: str, one: datetime, other: datetime) -> str:
    days = [f"{moment.day} {calendar.month_name[moment.month]}" for moment in (one, other)]
    return (
        f"'{text}' could be {days[0]} or {days[1]}. "
        'Set problem.date_order to "dmy" or "mdy", or write dates as 2020-07-06.'
    )


def _day(text: str, order: str) -> datetime | None:
    if compact := COMPACT.fullmatch(text):
        text = "-".join(compact.groups()[:3])
    text = ORDINAL.sub("", text)
    parts = re.findall(r"[0-9]+|[a-z]+", text)
    if len(parts) != 3 or re.search(r"[^0-9a-z ,./年月日-]", text):
        return None
    if len(parts[0]) == 4 and parts[0].isdigit():
        year, month, day = parts
    elif parts[0] in MONTHS or (order == "mdy" and parts[1] not in MONTHS):
        month, day, year = parts
    else:
        day, month, year = parts
    if len(year) not in (2, 4):
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    return datetime(century + int(year), MONTHS.get(month) or int(month), int(day))


def _since_midnight(clock: re.Match[str]) -> timedelta | None:
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = round(float((clock["second"] or "0").replace(",", ".")))  # spreadsheets' 59.999
    if clock["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    elapsed = timedelta(hours=hour, minutes=minute, seconds=second)
    return elapsed if minute < 60 and second <= 60 and elapsed <= timedelta(days=1) else None


def _zone(clock: re.Match[str]) -> timezone | None:
    if not (clock["zone"] or clock["offset"]):
        return None
    offset = (clock["offset"] or "+00").replace(":", "")
    size = timedelta(hours=int(offset[1:3]), minutes=int(offset[3:] or 0))
    return timezone(-size if offset[0] == "-" else size)
