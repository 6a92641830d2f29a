"""Columns whose headers name a unit of measurement, such as 'Load (kW)' or 'pmax_mw'."""

import re

from dualcast.core.arrays import Floats
from dualcast.core.errors import InputError
from dualcast.core.tables.table import Table
from dualcast.problems.grid.files.power import Power, is_multiplied, is_no_power, powers_in

MEGAWATTS = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3}
MINUTES = {"s": 1 / 60, "sec": 1 / 60, "min": 1, "minute": 1, "h": 60, "hr": 60, "hour": 60}
RATE_ENDINGS = [
    f" {power}{per}{time}" for power in ("kw", "mw") for per in ("/", " per ") for time in MINUTES
]
RATE = re.compile(rf"([kmg]w)(?:per)?({'|'.join(MINUTES)})$")
LARGEST = 1e12


def bounded(table: Table, column: str, default: float | None = None) -> Floats:
    values = table.numbers(column, default)
    for row in (abs(values) > LARGEST).nonzero()[0].tolist():
        raise table.error(row, f"{values[row]:g} under '{column}' is out of all range. Check it.")
    return values


def megawatts(table: Table, column: str, default: float | None = None) -> Floats:
    return bounded(table, column, default) * power_unit(table, column)


def megavolt_amperes(table: Table, column: str) -> Floats:
    """A rating, which the DC model takes as MW. A blank cell is 0."""
    words = [word.replace("va", "w") for word in unit_words(table, column)]
    factor = next((MEGAWATTS[word] for word in words if word in MEGAWATTS), None)
    if factor is None and table.unit(column):
        raise InputError(f"{table.path}: the column '{column}' is not in MW or MVA. Convert it.")
    return bounded(table, column, 0.0) * (factor or 1.0)


def unit_words(table: Table, column: str) -> list[str]:
    """The words in the header's brackets, or else its last."""
    return _words(table.unit(column) or "") or _words(column)[-1:]


def megawatts_a_minute(table: Table, column: str) -> Floats:
    """A header that names no unit is taken as MW/min, and a blank cell as 0."""
    unit = table.unit(column)
    found = RATE.search("".join(_words(unit or column)))
    if unit and (not found or found.start()):
        raise InputError(f"{table.path}: the column '{column}' is not in MW/min. Convert it.")
    return bounded(table, column, 0.0) * (MEGAWATTS[found[1]] / MINUTES[found[2]] if found else 1)


def power_unit(table: Table, column: str) -> float:
    """The MW in one of the column's units. An energy is taken as that of an hour."""
    power = named_power(table, column)
    return power.factor if power else 1.0


def named_power(table: Table, header: str) -> Power | None:
    powers = sorted(powers_in(header))
    if is_no_power(header) or is_multiplied(header):
        raise InputError(f"{table.path}: the column '{header}' is not in MW. Convert it.")
    if len(powers) > 1:
        raise InputError(
            f"{table.path}: the column '{header}' names both {powers[0].name} and "
            f"{powers[1].name}. Keep its own unit, in brackets."
        )
    return powers[0] if powers else None


def _words(header: str) -> list[str]:
    return re.findall(r"[a-z]+|%", header.lower())
