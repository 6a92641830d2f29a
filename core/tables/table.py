"""Named columns of text, and the numbers in them. `layout.py` finds such a table in a file."""

import itertools
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from dualcast.core.arrays import Bools, Floats
from dualcast.core.errors import InputError
from dualcast.core.tables.numerals import ERROR, decimal_mark, is_blank, is_number, parse_number
from dualcast.core.tables.quantities import measure_of
from dualcast.core.tables.words import letters, plain

UNPRINTABLE = re.compile(r"\x1b\[[\d;]*m|[\x00-\x1f\x7f-\x9f]")


@dataclass(frozen=True)
class Table:
    """Rows count from 0; `lines[row]` is the row's line in the file."""

    path: Path
    headers: list[str]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str
    headed: bool = True
    remarks: list[list[str]] = field(default_factory=list)  # the rows above and below it
    flaws: dict[int, InputError] | None = None  # by line, if they count only where a run gets to
    used: set[str] = field(default_factory=set)  # the columns whose cells have been asked for
    _readable: dict[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, *aliases: str) -> str | None:
        """The header of the first alias that the table has; failing that, one with a unit added."""
        stems = [letters(measure_of(header).stem) for header in self.headers]
        ways = [
            (alias, spell(alias), self._spelt[spell]) for alias in aliases for spell in self._spelt
        ]
        for alias, name, names in [*ways, *((alias, plain(alias), stems) for alias in aliases)]:
            found = [h for h, each in zip(self.headers, names, strict=True) if each == name]
            if len(found) > 1:
                complaint = f"the columns '{found[0]}' and '{found[1]}' could both be '{alias}'."
                raise InputError(f"{self.path}: {complaint} Rename or remove one.")
            if found:
                return found[0]
        return None

    def need(self, form: str, *aliases: str) -> str:
        """As `find`. `form` is a sentence on what such a table has."""
        if column := self.find(*aliases):
            return column
        headers = ", ".join(self.headers[:12])
        raise InputError(f"{self.path} has no column '{aliases[0]}'; it has {headers}. {form}")

    def texts(self, column: str) -> list[str]:
        if self.headers.count(column) > 1:
            raise InputError(f"{self.path} has two columns '{column}'. Rename or remove one.")
        index = self.headers.index(column)
        cells = [row[index] for row in self.rows]
        self.used.add(column)
        for row, cell in enumerate(cells if self.flaws is None else ()):
            if ERROR.match(cell):
                raise self.error(row, str(self._number(column, cell, None)))
        return cells

    def names(self, column: str | None) -> list[str]:
        """The cells, fit for a terminal; blanks for a column that is absent."""
        cells = self.texts(column) if column else [""] * len(self)
        return [" ".join(UNPRINTABLE.sub(" ", cell).split()) for cell in cells]

    def numbers(self, column: str | None, default: float | None = None) -> Floats:
        """`default`, which may be NaN, stands in for blank and NA cells and an absent column."""
        if column is None:
            return np.full(len(self), default, float)
        cells, values = self.texts(column), self.readable(column).copy()
        for row in np.flatnonzero(np.isnan(values)).tolist():
            if default is None or not is_blank(cells[row]):
                self.check(row, column)
            values[row] = default
        return values

    def check(self, row: int, column: str) -> None:
        """Raise what is wrong with a cell that is not `readable`."""
        cell = self.rows[row][self.headers.index(column)]
        raise self.error(row, str(self._number(column, cell, self._decimal(column))))

    def readable(self, column: str) -> Floats:
        """The column's values, with NaN in place of each error."""
        if column not in self._readable:
            cells = self.texts(column)
            decimal = self._decimal(column)
            read = {cell: self._number(column, cell, decimal) for cell in set(cells)}
            values = {cell: np.nan if isinstance(x, str) else x for cell, x in read.items()}
            self._readable[column] = np.array([values[cell] for cell in cells], float)
        return self._readable[column]

    def select(self, rows: Iterable[int]) -> "Table":
        """A table of these rows only, which still knows their lines."""
        kept = list(rows)
        cells, lines = [self.rows[row] for row in kept], [self.lines[row] for row in kept]
        return replace(self, rows=cells, lines=lines, _readable={})

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")

    def refuse(self, rows: Bools | list[bool], message: str) -> None:
        """Raise for the first row that is marked."""
        for row in np.flatnonzero(rows).tolist():
            raise self.error(row, message)

    @cached_property
    def _spelt(self) -> dict[Callable[[str], str], list[str]]:
        return {spell: list(map(spell, self.headers)) for spell in (letters, plain)}

    def _decimal(self, column: str) -> str | None:
        return decimal_mark(self.texts(column)) or self._decimal_mark

    @cached_property
    def _decimal_mark(self) -> str | None:
        told = decimal_mark(itertools.chain.from_iterable(self.rows))
        return told or ("." if self.delimiter == "," else None)

    def _number(self, column: str, cell: str, decimal: str | None) -> float | str:
        """The cell's value, or else what is wrong with it."""
        if is_blank(cell):
            return f"'{column}' has no value. Fill it in, or remove the row."
        if ERROR.match(cell):
            mend = "Open the workbook and save it" if "formula" in cell else "Mend the cell"
            return f"'{column}' has {cell[:60].replace('#f', 'a f')}. {mend}."
        value, place = parse_number(cell, decimal or ","), f"'{cell[:40]}' under '{column}'"
        if value is None and is_number(cell):
            return f"{place} has another decimal mark than the rest. Use one mark throughout."
        if value is None or not math.isfinite(value):
            return f"{place} is not a number. Write digits only, with any unit in the header."
        # With no other clue, semicolons between cells say that a comma is the decimal mark.
        if decimal is None and ("." in cell or ("," in cell and self.delimiter != ";")):
            small, large = sorted((value, parse_number(cell, ".") or 0.0), key=abs)
            return f"{place} could be {small:g} or {large:g}. Write {small:.4f} or {large:.0f}."
        return value
