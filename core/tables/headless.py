"""A first row of numbers may be a header of bus numbers, and a row of numbers may be one number."""

import re

import numpy as np

from dualcast.core.tables.numerals import is_number
from dualcast.core.tables.table import Table

SAMPLE = 50


def check_first_row(table: Table) -> None:
    """Ask, where a file with no header could be read in two ways."""
    if table.headed:
        return
    rows = table.rows[:SAMPLE]
    lines = [table.delimiter.join(cell for cell in cells if cell) for cells in rows]
    if all(map(is_number, lines)) and (split := [k for k, x in enumerate(lines) if _splits(x)]):
        raise table.error(
            split[0],
            f"'{lines[split[0]][:40]}' could be one number or several. Add a header as the first "
            "line: 'load', or a name for each column.",
        )
    if len(rows) > 1 and all(re.fullmatch(r"\d{1,9}", cell) for cell in rows[0]):
        values = np.array([table.readable(header)[:SAMPLE] for header in table.headers]).T
        if _stands_apart(values[0], np.nan_to_num(values[1:])):
            raise table.error(
                0,
                f"'{lines[0][:40]}' could be a header of bus numbers, or the first values. If it "
                f"is the header, write each name as 'bus {rows[0][-1]}'. If not, add one above it.",
            )


def _splits(line: str) -> bool:
    return "," in line or " " in line


def _stands_apart(first: np.ndarray, rest: np.ndarray) -> bool:
    if len(set(first)) < len(first):
        return False
    usual = np.abs(np.diff(rest, axis=0)).max(axis=0, initial=0)
    jump, size = np.abs(rest[0] - first), np.maximum(np.abs(rest[0]), first)
    fractions = (rest % 1 != 0).mean() > 0.5
    far = (jump > 2 * usual) & (jump > (0.2 if fractions or len(first) > 1 else 0.8) * size)
    counts = len(first) > 1 and (np.diff(first) == 1).all() and (np.diff(rest[0]) != 1).any()
    return bool(far.any() or counts)
