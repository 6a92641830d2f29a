"""What the tables of units, lines and buses read alike: columns in a unit, names and states."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import InputError
from dualcast.core.tables.quantities import measure_of
from dualcast.core.tables.table import Table

LARGEST = 1e12
# For each unit that is read, the forms that convert to it. No unit in the header means that one.
FORMS = {
    "MW": ("", "power"),
    "MW or MVA": ("", "power", "apparent"),
    "MW/min": ("", "power/time"),
    "t for each MWh generated": ("", "mass", "mass/energy", "mass/power", "/energy"),
    "MMBtu/MWh, Btu/kWh or GJ/MWh": ("btu/energy", "joule/energy"),
    "p.u., % or ohms, and not by length": ("", "share", "ohm"),
    "degrees or radians": ("", "angle"),
}
IN_SERVICE = dict.fromkeys(("", "1", "yes", "y", "true", "on", "in", "closed"), True)
IN_SERVICE |= dict.fromkeys(("0", "no", "n", "false", "off", "out", "open"), False)
INFINITE = re.compile(r"\+?(?:inf|infinity|infinite|unlimited|∞)", re.IGNORECASE)


def bounded(table: Table, column: str | None, default: float | None = None) -> Floats:
    values = table.numbers(column, default)
    table.refuse(np.abs(values) > LARGEST, f"'{column}' is out of all range. Check it.")
    return values


def converted(table: Table, column: str | None, unit: str, default: float | None = None) -> Floats:
    """The column in one of the units of `FORMS`."""
    if (size := measure_of(column or "").size(*FORMS[unit])) is None:
        raise _refusal(table, column, unit)
    return bounded(table, column, default) * size


def limits(table: Table, column: str | None, default: float | None = None) -> Floats:
    """In MW, for which a rating in MVA stands. A limit may be infinite."""
    endless = [bool(INFINITE.fullmatch(cell)) for cell in table.names(column)]
    pairs = zip(table.rows, endless, strict=True)
    rows = [["0"] * len(cells) if infinite else cells for cells, infinite in pairs]
    finite = converted(replace(table, rows=rows), column, "MW or MVA", default)
    return np.where(endless, np.inf, finite)


def costs(table: Table, column: str | None, degree: int, default: float = 0.0) -> Floats:
    """In $/h for each MW to this degree."""
    measure = measure_of(column or "")
    money, _, each = measure.form.partition("/")
    above, below = measure.above, measure.below
    if money in ("power", "energy") and not each:  # 'cost (kWh)'
        money, each, above, below = "", money, 1.0, above
    if money not in ("", "money") or each not in (
        "",
        *(("power", "energy") if degree else ("time",)),
    ):
        raise _refusal(table, column, ("$/h", "$/MWh", "$/MW²h", "$/MW³h")[degree])
    return bounded(table, column, default) * (above * (1 / below) ** max(degree, 1))


def _refusal(table: Table, column: str | None, wanted: str) -> InputError:
    mend = "Convert it, or name its unit in brackets."
    return InputError(f"{table.path}: the column '{column}' is not in {wanted}. {mend}")


def spellings(names: str, *endings: str) -> tuple[str, ...]:
    return tuple(f"{name}{end}" for name in re.split(r",\s", names) for end in ("", *endings))


def in_service(table: Table, column: str | None) -> list[bool]:
    cells = table.names(column)
    states = [re.sub(r"(?<=\d)[.,]0+$", "", cell.lower()) for cell in cells]
    for row, state in enumerate(states):
        if state not in IN_SERVICE:
            raise table.error(row, f"the status '{cells[row]}' is not clear. Write 1 or 0.")
    return [IN_SERVICE[state] for state in states]


def refuse_sums(table: Table, names: list[str], what: str) -> None:
    for row, name in enumerate(names):
        if name.lower() in ("total", "totals", "sum"):
            raise table.error(row, f"'{name}' looks like a sum, not a {what}. Remove it.")


def unused(table: Table, known: Collection[str | None] = ()) -> list[str]:
    """A note, if any column has not been read."""
    unread = [header for header in table.headers if header not in {*table.used, *known}]
    return [f"Columns of {table.path.name} not used: {', '.join(unread)}."] if unread else []
