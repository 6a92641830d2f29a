"""A file of load or availability, in MW, and the words that say how it was understood."""

import re
from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import InputError
from dualcast.core.tables.time.series import Column, TimeSeries
from dualcast.problems.grid.files.measures import LARGEST, named_power
from dualcast.problems.grid.files.power import Power, powers_in, powers_in_title

HOUR = timedelta(hours=1)
MOST_NAMED = 12


def unit_of(series: TimeSeries, column: Column) -> Power | None:
    """From the header, or else from a column of units, or else from the title."""
    table = series.table
    if power := named_power(table, column.header):
        return power
    listed = table.find("unit", "units", "uom", "unit of measure", "einheit")
    powers = powers_in_title(table.titles)
    if listed and listed != series.key:
        cells = series.cells(listed, column.zone)
        powers = {power for cell in cells for power in powers_in(f"({cell})")} or powers
    if len(powers) > 1:
        raise InputError(
            f"{table.path} names both {' and '.join(sorted(power.name for power in powers))}. Put "
            f"the unit of '{column.header}' in its header, in brackets, and use it in every row."
        )
    return next(iter(powers), None)


def megawatts(series: TimeSeries, column: Column) -> Floats:
    """At each of the series' `steps`; NaN where there is no number."""
    power, values = unit_of(series, column), series.values(column)
    values = np.where(np.abs(values) > LARGEST, np.nan, values)
    if power and power.is_energy:
        return values * (power.factor / _hours(series, column, power))
    return values * power.factor if power else values


def at_rows(series: TimeSeries, columns: Sequence[Column], rows: Floats) -> Floats:
    """The columns' sum at these steps, which may lie between the file's."""
    parts = []
    for column in columns:
        part, lines = series.checked(column, rows[0], rows[-1])
        parts.append(megawatts(series, column)[part])
        for row in lines[np.isnan(parts[-1])].tolist():
            raise series.table.error(row, f"'{column.name}' is out of all range. Check it.")
        power = unit_of(series, column)
        if power and power.is_energy and any(rows[0] <= k <= rows[-1] for k in series.between):
            raise InputError(
                f"{series.path}: the steps are not even, so its {power.name} cannot be made MW. "
                "Give one row for every step."
            )
    total: Floats = np.interp(rows, series.steps[part], np.sum(parts, axis=0))
    return total


def describe(series: TimeSeries, used: Sequence[Column], role: str) -> str:
    names = [column.name for column in used]
    parts = [f"{role} from {listing(names, ' + ' if role == 'load' else ', ')}"]
    if series.key:
        parts[0] += f" (by {series.key}, under {used[0].header})"
    taken = {*names, *(column.header for column in used), *series.times.columns, series.key}
    if unused := [name for name in (*series.zones, *series.table.headers) if name not in taken]:
        parts.append(f"left out: {listing(unused)}")
    units = {power.name if (power := unit_of(series, each)) else "" for each in used}
    parts.append(" and ".join(f"in {u}" if u else "no unit given, so MW" for u in sorted(units)))
    steps = f"{series.length:,} step{'s' * (series.length > 1)}"
    parts.append(f"{steps} of {duration(series.step)}" if series.step else f"{steps}, not timed")
    if series.start:
        first, last = (f"{series.time_of(k):%Y-%m-%d %H:%M}" for k in (0, series.length - 1))
        parts[-1] += f", beginning {first} to {last}"
        parts += ["its times end their step"] * (series.times.names == "end")
        parts += [f"{series.changes_of_clock} change(s) of the clocks"] * bool(
            series.changes_of_clock
        )
    parts += [f"{len(series.between):,} row(s) between the steps left out"] * bool(series.between)
    values = np.array([megawatts(series, column) for column in used])
    values = values.sum(axis=0) if role == "load" else values
    if (known := values[~np.isnan(values)]).size:
        parts.append(f"{known.min():,.6g} to {known.max():,.6g} MW")
    return "; ".join(parts + series.notes)


def listing(names: Sequence[str], between: str = ", ") -> str:
    more = len(names) - MOST_NAMED
    return between.join(name[:60] for name in names[:MOST_NAMED]) + f" and {more:,} more" * (
        more > 0
    )


def duration(step: timedelta) -> str:
    seconds = step.total_seconds()
    size, name = next(
        unit for unit in ((3600, "h"), (60, "min"), (1, "s")) if not seconds % unit[0]
    )
    return f"{seconds / size:g} {name}"


def _hours(series: TimeSeries, column: Column, power: Power) -> float:
    if series.step and series.times.sure:
        return series.step / HOUR
    if re.search("hourly", f"{column.header} {series.table.titles}", re.IGNORECASE):
        return 0.5 if re.search("half", column.header + series.table.titles, re.IGNORECASE) else 1.0
    raise InputError(
        f"{series.path}: '{column.header}' is in {power.name}, an energy, and the file does not "
        "tell how long a step is. Add a column of times, or write 'hourly' in the header."
    )
