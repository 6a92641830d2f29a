"""One known load, written in a random mix of the shapes that operators publish."""

import csv
import io
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

UNITS = {"MW": 1, "kW": 1000, "GW": 1e-3}
NAMES = (["Upland", "Coast", "Metro"], ["DAY", "AEP", "DOM"], ["north", "south", "east"])
STARTS = [  # a winter's day, and the eves of each change of the clocks
    ("Europe/Berlin", datetime(2023, 2, 14)),
    ("Europe/Berlin", datetime(2023, 3, 25)),
    ("Europe/London", datetime(2023, 10, 28)),
    ("America/New_York", datetime(2023, 3, 11)),
    ("America/New_York", datetime(2023, 11, 4)),
]


def written(random):
    """The text, the load in MW, and the first time."""
    zone, start = random.choice(STARTS)
    step = timedelta(minutes=random.choice([15, 30, 60]))
    first = start.replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)
    count = timedelta(days=3) // step - 4
    edges = [(first + k * step).astimezone(ZoneInfo(zone)) for k in range(count + 1)]
    parts = np.random.default_rng(random.getrandbits(32)).uniform(0.8, 1.2, (count, 3))
    parts = (parts * [100, 220, 350]).round(1)
    time_headers, times = _times(random, edges, step)
    unit, energy = random.choice(list(UNITS)), random.random() < 0.3
    scale = UNITS[unit] * (step / timedelta(hours=1) if energy else 1)
    suffix = random.choice([" ({})", " [{}]", "_{}", " in {}", " [{}](Mean)"]).format(
        unit + "h" * energy
    )
    suffix = "" if (unit, energy) == ("MW", False) and random.random() < 0.5 else suffix
    headers, values = _columns(random, parts * scale, suffix)
    mark = random.choice(",;\t")
    comma = mark == ";" and random.random() < 0.5
    rows = [[*time_headers, *headers]]
    for time, block in zip(times, values, strict=True):
        rows += [[*time, *(_cell(value, comma) for value in row)] for row in block]
    rows = [["Hourly report of the system operator"], []] * (random.random() < 0.3) + rows
    rows += random.choice([[], [[""] * len(rows[-1])] * 2, [[], ["Source: made up for a test"]]])
    text = io.StringIO()
    quoting = random.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])
    csv.writer(text, delimiter=mark, quoting=quoting).writerows(rows)
    return text.getvalue(), parts.sum(axis=1), start


def _cell(value, comma):
    return value if isinstance(value, str) else f"{value:.7f}".replace(".", "," if comma else ".")


def _times(random, edges, step):
    day = random.choice(["%Y-%m-%d", "%d-%b-%Y", "%d.%m.%Y", "%m/%d/%Y"])
    stamp, starts = f"{day} %H:%M", edges[:-1]

    def period(moment):
        midnight = moment.replace(hour=0, minute=0, fold=0)
        return (moment.astimezone(UTC) - midnight.astimezone(UTC)) // step + 1

    shapes = [
        (["Time Stamp"], [[f"{a:{stamp}}"] for a in starts]),
        (["timestamp"], [[a.isoformat()] for a in starts]),
        (["Time Stamp", "Time Zone"], [[f"{a:{stamp}}", a.tzname()] for a in starts]),
        (["Date", "Time"], [[f"{a:{day}}", f"{a:%H:%M}"] for a in starts]),
        (["Interval Ending"], [[f"{a + step:{stamp}}" + " DST" * a.fold] for a in starts]),
        (["MTU (CET/CEST)"], [[f"{a:{stamp}} - {a + step:{stamp}}"] for a in starts]),
        (["Date", "Period"], [[f"{a:{day}}", period(a)] for a in starts]),
    ]
    return random.choice(shapes)


def _columns(random, parts, suffix):
    """The headers, and the rows of each time."""
    names, total = random.choice(NAMES), parts.sum(axis=1)
    whole = random.choice(["Total", "XISO", "Land", "SYSTEM"])
    wide = [
        (["Load"], [total]),
        (names, parts.T),
        ([*names, whole], [*parts.T, total]),
        ([whole, *names], [total, *parts.T]),
        (["Day-ahead Load Forecast", "Actual Load"], [total * 1.02, total]),
        (["Demand", "Wind Generation", "Installed Capacity"], [total, total / 7, total * 0 + 9]),
        (["Market Demand", "Province Demand"], [total * 1.1, total]),
    ]
    if random.random() < 0.7:
        headers, columns = random.choice(wide)
        return [header + suffix for header in headers], [[row] for row in np.transpose(columns)]
    if random.random() < 0.5:
        names, parts = [*names, whole], np.column_stack([parts, total])
    blocks = [[[name, str(61750 + k), row[k]] for k, name in enumerate(names)] for row in parts]
    return ["Name", "PTID", f"Load{suffix}"], blocks
