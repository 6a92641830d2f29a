"""Dates and times in their common spellings."""

import calendar
import contextlib
import re
import unicodedata
from datetime import datetime, timedelta, timezone
from functools import lru_cache

from dualcast.core.errors import InputError

ORDERS = ("dmy", "mdy")
MONTH_NAMES = (  # how they begin, in English and the languages of western Europe
    *("jan|ene|gen", "f[eé][bv]", "m[aä]r|mrz|mrt", "a[pbv]r", "ma[yigj]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ago|ao[uû]", "se[pt]", "o[cktu]t", "nov", "d[eéi][cz]"),
)
MONTH = re.compile("|".join(f"({names})" for names in MONTH_NAMES))
ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1}
ZONES |= {"mesz": 2, "eet": 2, "eest": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11}
ZONES |= {f"{z}{'sd'[dst]}t": dst - 4 - k for k, z in enumerate("aecmp") for dst in (0, 1)}
CLOCK = re.compile(
    r"(?:^|(?<=\d)t|(?<=\d{4}):|(?<=[日일])|[\s,_]+(?:at\s+)?)(?P<hour>\d{1,2})"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m))"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"
    rf"\s*(?P<zone>{'|'.join(ZONES)})?\s*(?P<offset>[+-]\d\d?(?::?\d\d)?)?$"
)
# Marks of the repeated hour, which its place in the file tells as well, and words that say nothing.
REPEATED = re.compile(r"(?<=[\dm])\s*(?:dst|\*|x|[ecmp]pt|ist|uhr|hrs)$|(?<=\d)[ab](?=:)")
# 13h30, 13時30分 and 13時; and after a date, 13.30, 1330 and 13.
OTHER_CLOCKS = re.compile(
    r"(?<!\d)(\d\d?)(?:h(?=\d)|[時时点시] ?)(?:(\d\d)[分분]?)?$"
    r"|(?:(?<=[-/.]\d\d[ t])|(?<=[-/.]\d{4} ))(\d\d)(?:\.?(\d\d)(?:\.00)?)?$"
)
ISO = re.compile(r"[12]\d{3}-\d\d-\d\d[ T](?:[01]\d|2[0-3]):[0-5]\d(?::[0-5]\d)?(?:Z|[+-]\d\d:00)?")
INTERVAL = re.compile(r"\s+(?:[-–—/~]|to|bis)\s+|(?<=\d:\d\d)[-–—~〜](?=\d\d?:\d\d$)|/(?=\d{4}-)")
COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[t :_-]?(\d\d)(\d\d)?(\d\d)?(z?))?")
WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b(?: of)?")
LONGEST = 200  # characters looked at
EXAMPLE = "Write it as 2020-07-06 13:00."


def parse_time(text: str, order: str) -> datetime | None:
    """The moment, or None. `order` ('dmy' or 'mdy') settles dates such as 03/04/2020.

    An interval gives its beginning.
    """
    if ISO.fullmatch(text):
        with contextlib.suppress(ValueError):
            return datetime.fromisoformat(text)
    text = WEEKDAY.sub("", _beginning(text))
    if compact := COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}{}".format(*compact.groups("00")[:6], compact[7] or "")
    clock = CLOCK.search(text)
    try:
        day = _day(text[: clock.start()] if clock else text, order)
        if day is None or clock is None:
            return day
        zone = None if (ahead := _offset(clock)) is None else timezone(timedelta(seconds=ahead))
        return day.replace(tzinfo=zone) + timedelta(seconds=_since_midnight(clock))
    except (ValueError, OverflowError):
        return None


def parse_clock(text: str) -> float | None:
    """A time of day with no date, as the seconds since midnight."""
    with contextlib.suppress(ValueError):
        return _since_midnight(clock) if (clock := CLOCK.match(_beginning(text))) else None
    return None


def is_clock(text: str) -> bool:
    return parse_clock(text) is not None


def parse_zone(text: str) -> float | None:
    """A zone alone, as in 'EST' or 'UTC+01:00', as its seconds ahead of UTC."""
    return _offset(clock) if (clock := CLOCK.fullmatch(f"0:00 {text.lower()}")) else None


def is_interval(text: str) -> bool:
    return _beginning(text) != _tidy(text)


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
    text = re.sub(r"[()\[\]]", " ", unicodedata.normalize("NFKC", text[:LONGEST]).lower())
    text = REPEATED.sub("", " ".join(text.split()))
    return OTHER_CLOCKS.sub(lambda m: f"{m[1] or m[3]}:{m[2] or m[4] or '00'}", text)


def _beginning(text: str) -> str:
    """'14.02.2023 - 13:00' is no interval, and '2023-02-14 13:00-05:00' has an offset."""
    first, *rest = INTERVAL.split(text := _tidy(text), 1)
    if not rest:
        return text
    if ":" not in first:
        return f"{first} {_beginning(rest[0])}" if ":" in rest[0][:3] else first
    touching = len(text) == len(first) + 1 + len(rest[0]) and text[len(first)] == "-"
    return text if touching and not CLOCK.match(first) else REPEATED.sub("", first)


@lru_cache(4096)
def _day(text: str, order: str) -> datetime | None:
    if compact := COMPACT.fullmatch(text):
        text = "-".join(compact.groups()[:3])
    parts = re.findall(r"[0-9]+|[a-zà-ü]+", text := ORDINAL.sub("", text))
    if len(parts) != 3 or re.search(r"[^0-9a-zà-ü ,./年月日년월일-]", text):
        return None
    if len(parts[0]) == 4 and parts[0].isdigit():
        year, month, day = parts
    elif parts[0].isalpha() or (order == "mdy" and parts[1].isdigit()):
        month, day, year = parts
    else:
        day, month, year = parts
    if len(year) not in (2, 4) or not (len(year) == 2 or "1000" < year < "9000"):
        return None
    century, named = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900, MONTH.match(month)
    return datetime(century + int(year), (named and named.lastindex) or int(month), int(day))


def _since_midnight(clock: re.Match[str]) -> int:
    hour, minute, half = int(clock["hour"]), int(clock["minute"] or 0), clock["half"]
    second = round(float((clock["second"] or "0").replace(",", ".")))  # spreadsheets' 59.999
    elapsed = ((hour % 12 + 12 * (half == "p") if half else hour) * 60 + minute) * 60 + second
    if (half and hour > 12) or minute >= 60 or second > 60 or elapsed > 86_400:
        raise ValueError
    return elapsed


def _offset(clock: re.Match[str]) -> int | None:
    if not clock["offset"]:
        return 3600 * ZONES[clock["zone"]] if clock["zone"] else None
    sign, hours, minutes = re.findall(r"([+-])(\d\d?):?(\d\d)?$", clock["offset"])[0]
    return int(f"{sign}60") * (60 * int(hours) + int(minutes or 0))
