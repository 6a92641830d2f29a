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
ZONES = {
    name: hours + summer
    for hours, names in {
        0: "z utc gmt/bst wet/west",
        1: "cet/cest mez/mesz",
        2: "eet/eest",
        10: "aest/aedt",
        -4: "ast/adt",
        -5: "est/edt",
        -6: "cst/cdt",
        -7: "mst/mdt",
        -8: "pst/pdt",
    }.items()
    for pair in names.split()
    for summer, name in enumerate(pair.split("/"))
}
CLOCK = re.compile(
    r"(?:^|(?<=\d)t|[\s,_]+(?:at\s+)?)(?P<hour>\d{1,2})"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m))"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"
    rf"\s*(?P<zone>{'|'.join(ZONES)})?\s*(?P<offset>[+-]\d\d?(?::?\d\d)?)?$"
)
# Marks of the repeated hour, which its place in the file tells as well.
REPEATED = re.compile(r"(?<=[\dm])\s*(?:dst|\*|x)$")
INTERVAL = re.compile(r"\s+(?:[-–—/]|to|bis)\s+|(?<=\d:\d\d)[-–—](?=\d\d?:\d\d$)|/(?=\d{4}-)")
COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[t ]?(\d\d)(\d\d)?(\d\d)?(z?))?")
WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b(?: of)?")
# The least and most, the time of 0, the seconds of 1, and the seconds to which it is rounded.
SERIALS = (
    (25_569, 73_051, datetime(1899, 12, 30), 86_400, 60),  # a spreadsheet's days, 1970 to 2100
    (6e8, 4.2e9, datetime(1970, 1, 1), 1, 1),  # Unix seconds
    (6e11, 4.2e12, datetime(1970, 1, 1), 1e-3, 1),
)
LONGEST = 200  # characters looked at
EXAMPLE = "Write it as 2020-07-06 13:00."


def parse_time(text: str, order: str) -> datetime | None:
    """The moment, or None. `order` ('dmy' or 'mdy') settles dates such as 03/04/2020.

    An interval gives its beginning.
    """
    text = WEEKDAY.sub("", _beginning(text))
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
    clock = CLOCK.match(_beginning(text))
    return _since_midnight(clock) if clock else None


def parse_zone(text: str) -> timezone | None:
    """A zone alone, as in 'EST' or 'UTC+01:00'."""
    clock = CLOCK.fullmatch(f"0:00 {text.lower().strip()}")
    try:
        return _zone(clock) if clock else None
    except ValueError:
        return None


def is_interval(text: str) -> bool:
    return _beginning(text) != _tidy(text)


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


def _tidy(text: str) -> str:
    return REPEATED.sub("", " ".join(re.sub(r"[()\[\]]", " ", text[:LONGEST].lower()).split()))


def _beginning(text: str) -> str:
    """'14.02.2023 - 13:00' is no interval, and '2023-02-14 13:00-05:00' has an offset."""
    first, *rest = INTERVAL.split(text := _tidy(text), 1)
    if not rest:
        return text
    if ":" not in first:
        return f"{first} {_beginning(rest[0])}" if ":" in rest[0][:3] else first
    touching = len(text) == len(first) + 1 + len(rest[0]) and text[len(first)] == "-"
    return text if touching and not CLOCK.match(first) else REPEATED.sub("", first)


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
    sign, hours, minutes = re.findall(r"([+-])(\d\d?):?(\d\d)?$", clock["offset"] or "+00")[0]
    size = timedelta(hours=int(hours), minutes=int(minutes or 0))
    if not clock["offset"]:
        return timezone(timedelta(hours=ZONES[clock["zone"]]))
    return timezone(-size if sign == "-" else size)
