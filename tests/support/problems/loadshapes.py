"""One known load, written in a random mix of the shapes that operators publish."""

import csv
import io
import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

UNITS = {"MW": 1, "kW": 1000, "GW": 1e-3, "W": 1e6, "万kW": 0.1, "千kW": 1, "10 MW": 0.1}
NAMES = (
    *(["Upland", "Coast", "Metro"], ["north", "south", "east"], ["Zone A", "Zone B", "Zone C"]),
    *(["Süd", "Nord", "Mitte"], ["load_1", "load_2", "load_3"], ["DAY", "AEP", "DOM"]),
)
LOADS = ("Load", "Actual Demand", "Verbrauch", "需要", "负荷", "전력수요", "Нагрузка")
EXTRAS = ("Load (MVAr)", "Price ($/MWh)", "LMP", "Temperature (°C)", "Temp", "Forecast (MW)")
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "cp1252", "cp932", "gbk", "cp949", "cp1251")
TITLES = (
    [],
    [["Hourly report of the system operator"], []],
    [["Account", "1234567"], ["Report date", "2023-12-01"], ["Site", "Mill Lane"]],
)
STARTS = [  # a winter's day, and the eves of each change of the clocks
    ("Europe/Berlin", datetime(2023, 2, 14)),
    ("Europe/Berlin", datetime(2023, 3, 25)),
    ("Europe/London", datetime(2023, 10, 28)),
    ("America/New_York", datetime(2023, 3, 11)),
    ("America/New_York", datetime(2023, 11, 4)),
]


def written(random):
    """The text, its encoding, the load in MW, and the first time."""
    zone, start = random.choice(STARTS)
    step = timedelta(minutes=random.choice([15, 30, 60]))
    first = start.replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)
    count = timedelta(days=3) // step - 4
    edges = [(first + k * step).astimezone(ZoneInfo(zone)) for k in range(count + 1)]
    parts = np.random.default_rng(random.getrandbits(32)).uniform(0.8, 1.2, (count, 3))
    parts = (parts * [100, 220, 350]).round(1)
    unit = random.choice(list(UNITS))
    energy = random.random() < 0.3
    scale = UNITS[unit] * (step / timedelta(hours=1) if energy else 1)
    forms = [" ({})", " [{}]", " [{}](Mean)"] + ["_{}", " in {}"] * (unit in ("MW", "kW", "GW"))
    suffix = random.choice(forms).format(unit + "h" * energy)
    suffix = "" if (unit, energy) == ("MW", False) and random.random() < 0.5 else suffix
    if start.month == 2 and random.random() < 0.4:  # the clocks do not change
        parts = parts[: 2 * (timedelta(days=1) // step)]
        rows = _day_rows(random, start, step, parts.sum(axis=1) * scale, suffix)
    else:
        time_headers, times = _times(random, edges, step)
        headers, values = _columns(random, parts * scale, suffix)
        extras = random.sample(EXTRAS, random.randrange(3))
        rows = [[*time_headers, *headers, *extras]]
        for time, block in zip(times, values, strict=True):
            rows += [[*time, *row, *(random.uniform(5, 90) for _ in extras)] for row in block]
    mark = random.choice(",;\t")
    comma = mark == ";" and random.random() < 0.5
    rows = random.choice(TITLES) + [[_cell(value, comma) for value in row] for row in rows]
    rows += random.choice([[], [[""] * len(rows[-1])] * 2, [[], ["Source: made up for a test"]]])
    text = io.StringIO()
    quoting = random.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])
    csv.writer(text, delimiter=mark, quoting=quoting).writerows(rows)
    text = text.getvalue()
    fitting = [name for name in ENCODINGS if text.encode(name, "replace").decode(name) == text]
    if not re.search("[^\0-\xff万千需要]", text):  # these few may pass for UTF-8 there
        fitting = [name for name in fitting if name not in ("gbk", "cp949")]
    return text, random.choice(fitting), parts.sum(axis=1), start


def _cell(value, comma):
    return (
        value
        if isinstance(value, str | int)
        else f"{value:.7f}".replace(".", "," if comma else ".")
    )


def _day_rows(random, start, step, load, suffix):
    days = load.reshape(2, -1).tolist()
    label = random.choice(["{a:%H:%M}", "{b:%H:%M}", "{a:%H:%M}-{b:%H:%M}", "{n}", "P{n}"])
    times = [start + k * step for k in range(len(days[0]))]
    labels = [label.format(a=a, b=a + step, n=n) for n, a in enumerate(times, 1)]
    rows = [[f"{start + timedelta(k):%Y-%m-%d}", *day, max(day)] for k, day in enumerate(days)]
    return [[f"Load{suffix}".replace("_", " ")], ["Date", *labels, "Peak"], *rows]


def _times(random, edges, step):
    day = random.choice(["%Y-%m-%d", "%d-%b-%Y", "%d.%m.%Y", "%m/%d/%Y", "%Y/%m/%d"])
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
        (["Date", "Period"], [[f"{a:{day}}" * (period(a) == 1), period(a)] for a in starts]),
        (["time"], [[f"{a:%Y%m%d:%H%M}"] for a in starts]),
        (
            ["Date", "Hour Number", "Time"],
            [[f"{a:{day}}", a.hour + 1, f"{a:%H:%M}"] for a in starts],
        ),
    ]
    if starts[0].month == 2:
        ends = [f"{a:{day}} {a + step:%H:%M}" for a in starts]  # midnight is under the old date
        shapes += [
            (["time"], [[end.replace(" 00:00", x)] for end in ends]) for x in (" 0:00", " 24:00")
        ]
    return random.choice(shapes)


def _columns(random, parts, suffix):
    """The headers, and the rows of each time."""
    names, total = random.choice(NAMES), parts.sum(axis=1)
    whole = random.choice(["Total", "XISO", "Land", "SYSTEM"])
    wide = [
        *(([name], [total]) for name in LOADS),
        (names if suffix or "DAY" not in names else NAMES[0], parts.T),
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
