"""What the tables of units, lines and buses read alike."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from dualcast.core.arrays import Bools
from dualcast.core.tables.table import Table

IN_SERVICE = dict.fromkeys(
    ("", "1", "yes", "y", "true", "on", "in", "closed"), True
) | dict.fromkeys(("0", "no", "n", "false", "off", "out", "open"), False)
INFINITE = re.compile(r"\+?(?:inf|infinity|infinite|unlimited|∞)", re.IGNORECASE)
UNPRINTABLE = re.compile(r"\x1b\[[\d;]*m|[\x00-\x1f\x7f-\x9f]")  # names reach terminals


def spellings(names: str, *endings: str) -> tuple[str, ...]:
    return tuple(f"{name}{end}" for name in names.split(", ") for end in ("", *endings))


def printable(cell: str) -> str:
    return " ".join(UNPRINTABLE.sub(" ", cell).split())


def in_service(table: Table, column: str | None) -> list[bool]:
    cells = list(map(printable, table.texts(column))) if column else [""] * len(table)
    states = [re.sub(r"(?<=\d)[.,]0+$", "", cell.lower()) for cell in cells]
    for row, state in enumerate(states):
        if state not in IN_SERVICE:
            raise table.error(row, f"the status '{cells[row]}' is not clear. Write 1 or 0.")
    return [IN_SERVICE[state] for state in states]


def without_infinities(table: Table, column: str) -> tuple[Table, Bools]:
    """The table with 0 for each such cell of the column, and which rows had one."""
    found = [bool(INFINITE.fullmatch(cell)) for cell in table.texts(column)]
    at = table.headers.index(column)
    rows = [
        [*cells[:at], "0", *cells[at + 1 :]] if infinite else cells
        for cells, infinite in zip(table.rows, found, strict=True)
    ]
    return replace(table, rows=rows), np.array(found, dtype=bool)


def unused(table: Table, used: Collection[str | None]) -> list[str]:
    """A note, if any column is not used."""
    unread = [header for header in table.headers if header not in used]
    return [f"Columns of {table.path.name} not used: {', '.join(unread)}."] if unread else []
