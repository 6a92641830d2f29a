"""The one reader for tables: units, loads, availability and graphs."""

import contextlib
import csv
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import InputError
from dualcast.core.tables.numerals import decimal_mark, is_blank, is_number, parse_number
from dualcast.core.tables.text import read_text
from dualcast.core.tables.workbook import read_sheet

MAX_BYTES = 32 << 20
DELIMITERS = (",", ";", "\t", "|", " ")
HEAD_ROWS = 60
BRACKETED = re.compile(r"[(\[（]([^)\]）]*)[)\]）]")
DATE_OR_TIME = re.compile(r"\d+[-/.:]\d")
MORE_CELLS = re.compile(r"[;\t|]|,(?!\s*\d\d?:\d\d)")  # after a date, if the delimiter is wrong
STAMP = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{2,4}\b|\d\d?:\d\d")
REMARK = re.compile(r"^(?:[*©]|\(c\)|(?:source|notes?|quelle|copyright|end)\b)|\w: ", re.IGNORECASE)
UNIT = re.compile(
    r"[(\[][^()\[\]]*[)\]]|[kmg]?wh?|h|[%$€£]|p\.?u\.?|utc|[-–—]+"
    r"|(?:[$€£]|t|kg|lb)/\S+|(?:yy|dd|mm|hh)\S*( \S+)?",
    re.IGNORECASE,
)

Row = tuple[int, list[str]]  # the line that it starts on, and its cells
RowTest = Callable[[list[str]], bool]


def plain(header: str) -> str:
    """A header without its case, spaces, punctuation and bracketed unit."""
    return _letters(BRACKETED.sub("", header)) or _letters(header)


def words(header: str) -> list[str]:
    """In small letters. 'ActualLoad_2' has three."""
    apart = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", header))
    return re.findall(r"[^\W\d_]+|\d+|%", apart.casefold())


def _letters(header: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", header).casefold())


@dataclass(frozen=True)
class Table:
    """Named columns of text. Rows count from 0; `lines[row]` is the row's line in the file."""

    path: Path
    headers: list[str]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str
    headed: bool = True
    titles: str = ""  # what stands above the header
    overlong: dict[int, InputError] = field(default_factory=dict)  # by line, if read leniently
    _readable: dict[str, Floats] = field(default_factory=dict, compare=False)

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, *aliases: str) -> str | None:
        """The header of the first alias that the table has."""
        for alias in aliases:
            for spell in (_letters, plain):
                found = [header for header in self.headers if spell(header) == spell(alias)]
                if len(found) > 1:
                    raise InputError(
                        f"{self.path}: the columns '{found[0]}' and '{found[1]}' could both be "
                        f"'{alias}'. Rename or remove one."
                    )
                if found:
                    return found[0]
        return None

    def unit(self, column: str) -> str | None:
        """What the header has in brackets: 'kW' for 'Load (kW)'."""
        match = BRACKETED.search(column)
        return match[1].strip() if match else None

    def texts(self, column: str) -> list[str]:
        if self.headers.count(column) > 1:
            raise InputError(f"{self.path} has two columns '{column}'. Rename or remove one.")
        index = self.headers.index(column)
        return [row[index] for row in self.rows]

    def numbers(self, column: str, default: float | None = None) -> Floats:
        """The column's values. `default`, which may be NaN, stands in for blank and NA cells."""
        cells = self.texts(column)
        decimal = decimal_mark(cells) or self._decimal_mark
        return np.array(
            [self._number(row, column, cell, decimal, default) for row, cell in enumerate(cells)],
            dtype=np.float64,
        )

    def number(self, row: int, column: str) -> float:
        cells = self.texts(column)
        return self._number(
            row, column, cells[row], decimal_mark(cells) or self._decimal_mark, None
        )

    def readable(self, column: str) -> Floats:
        """The column's values, with NaN in place of each error."""
        if column not in self._readable:
            cells = self.texts(column)
            decimal, values = decimal_mark(cells) or self._decimal_mark, np.full(len(cells), np.nan)
            for row, cell in enumerate(cells):
                with contextlib.suppress(InputError):
                    values[row] = self._number(row, column, cell, decimal, np.nan)
            self._readable[column] = values
        return self._readable[column]

    def select(self, rows: Iterable[int]) -> "Table":
        """A table of these rows only, which still knows their lines."""
        kept = list(rows)
        cells, lines = [self.rows[row] for row in kept], [self.lines[row] for row in kept]
        return replace(self, rows=cells, lines=lines, _readable={})

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")

    @cached_property
    def _decimal_mark(self) -> str | None:
        told = decimal_mark(itertools.chain.from_iterable(self.rows))
        return told or ("." if self.delimiter == "," else None)

    def _number(
        self, row: int, column: str, cell: str, decimal: str | None, default: float | None
    ) -> float:
        value = parse_number(cell, decimal or ",")
        if value is None and is_blank(cell):
            if default is None:
                raise self.error(row, f"'{column}' has no value. Fill it in, or remove the row.")
            return default
        if value is None or not math.isfinite(value):
            if value is None and is_number(cell):
                complaint = "has another decimal mark than the rest. Use one mark throughout."
            else:
                complaint = "is not a number. Write digits only, with any unit in the header."
            raise self.error(row, f"'{cell[:40]}' under '{column}' {complaint}")
        # With no other clue, semicolons between cells say that a comma is the decimal mark.
        if decimal is None and ("." in cell or ("," in cell and self.delimiter != ";")):
            small, large = sorted((value, parse_number(cell, ".") or 0.0), key=abs)
            raise self.error(
                row,
                f"'{cell}' under '{column}' could be {small:g} or {large:g}. "
                f"Write {small:.4f} or {large:.0f}.",
            )
        return value


def read_table(
    path: Path, expect: Iterable[str] = (), is_header: RowTest | None = None, lenient: bool = False
) -> Table:
    """Read delimited text or a sheet. `expect` holds likely headers, to tell them from a title.

    A file that starts with its data gets the headers 'column 1', 'column 2', ..., unless
    `is_header` knows that first row of numbers for names. If `lenient`, a row with too many cells
    is no error yet.
    """
    path, text, marks = table_text(Path(path))
    expected = {plain(word) for word in expect}
    text = re.sub(r'\A"?sep=.?"?(?=\n)', "", text)  # Excel's hint; the delimiter shows anyway
    layouts = [(*_layout(_head(text, mark), expected, mark, is_header), mark) for mark in marks]
    _, first, delimiter = max(layouts, key=lambda layout: layout[0])
    try:
        rows = list(_rows(text, delimiter))
    except csv.Error as error:
        raise InputError(f"{path}, {error}") from None
    titles, rows = " ".join(" ".join(cells) for _, cells in rows[:first]), rows[first:]
    if not rows:
        raise InputError(f"{path} is empty. Give it a header and a row for each entry.")
    top = [cells for _, cells in rows[:HEAD_ROWS]]
    headed = not _is_data(top[0], expected) or _heads_an_index(top)
    if not (headed := headed or bool(is_header and is_header(top[0]))):
        names = [""] * max(len(cells) for _, cells in rows[:HEAD_ROWS])
    else:
        names = rows.pop(0)[1]
        names[0] = names[0].lstrip("# ") or names[0]
    rows = [row for row in rows if row[1] != names and not _is_comment(row[1])]
    if rows and len(rows[0][1]) <= len(names) and _is_units(rows[0][1]):
        names = _with_units(names, rows.pop(0)[1])
    if not rows:
        raise InputError(f"{path} has a header but no rows. Add a row for each entry.")
    while len(rows) > 1 and _is_footer(rows[-1][1], len(names)):
        rows.pop()
    table = _assemble(path, names, rows, delimiter)
    if table.overlong and not lenient:
        raise next(iter(table.overlong.values()))
    return replace(table, headed=headed, titles=titles)


def table_text(path: Path) -> tuple[Path, str, tuple[str, ...]]:
    """The name for messages, the text, and the delimiters that it may have."""
    if sheet := read_sheet(path, MAX_BYTES):
        return *sheet, ("\t",)
    return path, read_text(path, MAX_BYTES), DELIMITERS


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that hold anything, without the empty cells at their ends."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if reader.line_num > line and any(cell.count("\n") > 5 for cell in cells):
                raise csv.Error
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise csv.Error(f"line {line}: a cell does not end. Close its quotation mark.") from None


def _head(text: str, delimiter: str) -> list[list[str]]:
    head = []
    try:
        for _, cells in itertools.islice(_rows(text[: 1 << 20], delimiter), HEAD_ROWS):
            head.append(cells)
    except csv.Error:
        pass  # the full reading reports it, if this is the delimiter
    return head


def _layout(
    head: list[list[str]], expected: set[str], mark: str, is_header: RowTest | None
) -> tuple[tuple[float, ...], int]:
    """How well these rows look like a table, and the row at which that table starts."""
    if not head:
        return (-1,), 0
    data = next((i for i, cells in enumerate(head) if _is_data(cells, expected)), len(head))
    body = head[data:] or head[-1:]
    width = sorted(map(len, body))[len(body) // 2]

    def as_header(index: int) -> tuple[bool, int, int]:
        cells = head[index]
        return len(cells) >= width, _matches(cells, expected), index

    best = max(range(len(head)), key=lambda index: _matches(head[index], expected))
    if _matches(head[best], expected) > 1 and (len(head[best]) >= width or best >= data):
        first = max(i for i in range(max(data, best + 1)) if head[i] == head[best] or i == best)
    else:
        first = max(range(data), key=as_header, default=0)
        if len(head[first]) < width and not _matches(head[first], expected) and data < len(head):
            first = data  # only a title
    header, below = head[first], head[first + 1 :] or [head[first]]
    fitting = sum(len(cells) <= len(header) for cells in below) / len(below)
    values = sum(map(_is_value, itertools.chain.from_iterable(below))) / sum(map(len, below))
    named = not _is_data(header, expected) or bool(is_header and is_header(header))
    cells = header if named else []
    cells = [*cells, *(cell for row in below[: len(below) // 2 + 1] for cell in row)]
    if mark == " " and any(re.search("[,;\t|]", cell) and not is_number(cell) for cell in cells):
        return (-1,), 0  # the spaces are only around another delimiter, as in "time, load (MW)"
    return (_matches(header, expected) * (values > 0), values > 0, named, fitting, values), first


def _matches(cells: list[str], expected: set[str]) -> int:
    return len({plain(cell) for cell in cells} & expected)


def _is_value(cell: str) -> bool:
    return is_number(cell) or (bool(DATE_OR_TIME.match(cell)) and not MORE_CELLS.search(cell))


def _is_data(cells: list[str], expected: set[str]) -> bool:
    filled = [cell for cell in cells if not is_blank(cell)]
    mostly_values = 2 * sum(map(_is_value, filled)) >= max(len(filled), 1)
    # A time beside a number is data, even if a zone is called DAY or TOTAL.
    timed = any(map(is_number, filled)) and any(STAMP.match(cell) for cell in filled)
    return (timed or (mostly_values and not _matches(cells, expected))) and not _is_comment(cells)


def _heads_an_index(rows: list[list[str]]) -> bool:
    """As a data frame writes numbered columns: ',1,3,4' above rows that begin with a value."""
    corner, *names = rows[0]
    indexed = len(rows) > 1 and all(_is_value(cells[0]) for cells in rows[1:3])
    numbered = bool(names) and all(map(str.isdecimal, names)) and len(set(names)) == len(names)
    return numbered and indexed and not _is_value(corner)


def _is_footer(cells: list[str], columns: int) -> bool:
    """A remark under a table: words that do not fill a row, with no value among them."""
    is_prose = len(cells[0].split()) > 3 or cells == ["```"] or bool(REMARK.search(cells[0]))
    return is_prose and (len(cells) != columns or columns == 1) and not any(map(_is_value, cells))


def _is_comment(cells: list[str]) -> bool:
    """A line that starts with #, unless it is a row whose name does, such as '#1,10,50'."""
    return cells[0].startswith("#") and (cells[0][1:2] in " #" or not any(map(is_number, cells)))


def _is_units(cells: list[str]) -> bool:
    if len(cells) == 1 and is_blank(cells[0]):
        return False  # a missing value, in a file of one column
    return all(UNIT.fullmatch(cell) and not is_number(cell) for cell in cells if cell)


def _with_units(names: list[str], units: list[str]) -> list[str]:
    """A row of units under the header says what brackets in it would."""
    return [
        name if not unit.strip("-–—") else f"{name} ({unit.strip('()[]')})"
        for name, unit in itertools.zip_longest(names, units, fillvalue="")
    ]


def _assemble(path: Path, names: list[str], rows: list[Row], delimiter: str) -> Table:
    overlong = {}
    for line, cells in rows:
        if len(cells) > len(names):
            overlong[line] = InputError(
                f"{path}, line {line}: there are {len(cells)} cells, but the header has "
                f"{len(names)}. Name every column, and quote any cell that holds '{delimiter}'."
            )
            del cells[len(names) :]
        cells += [""] * (len(names) - len(cells))
    kept = [i for i, name in enumerate(names) if name or any(cells[i] for _, cells in rows)]
    headers = [" ".join(names[i].split()) or f"column {i + 1}" for i in kept]
    body = [cells if len(kept) == len(names) else [cells[i] for i in kept] for _, cells in rows]
    return Table(path, headers, body, [line for line, _ in rows], delimiter, overlong=overlong)
