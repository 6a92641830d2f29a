"""Finding the table among a file's rows: its delimiter, its header, and where it ends."""

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable
from functools import lru_cache
from pathlib import Path

from dualcast.core.errors import InputError
from dualcast.core.tables.cells import Row, split_rows, table_text
from dualcast.core.tables.numerals import ERROR, is_blank, is_number
from dualcast.core.tables.quantities import measure_of
from dualcast.core.tables.table import Table
from dualcast.core.tables.words import BRACKETED, plain, roles_in, time_named

HEAD_ROWS = 100
DATE_OR_TIME = re.compile(r"\d+(?:[-/.:]|[年년] ?)\d|\d\d?[- ]?[A-Za-z]{3}[- ]?\d\d")
MORE_CELLS = re.compile(r"[;\t|]|,(?!\s*\d\d?:\d\d)")  # after a date, if the delimiter is wrong
REMARK = re.compile(r"^(?:[*©]|\(c\)|(?:source|notes?|quelle|copyright|end)\b)|\w: ", re.IGNORECASE)
LIKE_A_UNIT = re.compile(
    r"(?i)[(\[][^()\[\]]*[)\]]|[kmg]?w|[hs]|wh|pu|kv|hz|[mµμnu]s|\w*seconds"
    r"|utc|(?:yy|dd|mm|hh)\S*( \S+)?"
)

RowTest = Callable[[list[str]], bool]


def read_table(
    path: Path, expect: Iterable[str] = (), is_header: RowTest | None = None, series: bool = False
) -> Table:
    """Read delimited text or a sheet. `expect` holds likely headers, to tell them from a title.

    A file that starts with its data gets the headers 'column 1', 'column 2', ..., unless
    `is_header` knows that row of values for names. A `series` keeps its flaws for later.
    """
    path, text, marks = table_text(Path(path))
    expected = {plain(word) for word in expect}
    layouts = [(*_layout(path, text, mark, expected, is_header), mark) for mark in marks]
    _, first, headed, delimiter = max(layouts, key=lambda layout: layout[0])
    if not (rows := list(split_rows(path, text, delimiter))):
        raise InputError(f"{path} is empty. Give it a header and a row for each entry.")
    top, end, names = first, first, [""] * max(len(cells) for _, cells in rows[first:][:HEAD_ROWS])
    if headed:
        top, end, names = _header(rows, first, expected, series)
    header = [cells for _, cells in rows[top:end]]
    body = [row for row in rows[end:] if row[1] not in header and not _is_comment(row[1])]
    if not body:
        raise InputError(f"{path} has a header but no rows. Add a row for each entry.")
    for error in filter(ERROR.match, itertools.chain(*header)):
        raise InputError(f"{path}, line {rows[first][0]}: the header has {error}. Mend the cell.")
    last = len(body)
    while last > 1 and _is_footer(body[last - 1][1], len(names)):
        last -= 1
    remarks, body, flaws = [cells for _, cells in rows[:top] + body[last:]], body[:last], {}
    for line, cells in body:
        if len(cells) > len(names):
            flaws[line] = InputError(
                f"{path}, line {line}: there are {len(cells)} cells, but the header has "
                f"{len(names)}. Name every column, and quote any cell that holds '{delimiter}'."
            )
            if not series:
                raise flaws[line]
        cells[len(names) :] = [""] * (len(names) - len(cells))
    kept = [i for i, name in enumerate(names) if name or any(cells[i] for _, cells in body)]
    headers = [" ".join(names[i].split()) or f"column {i + 1}" for i in kept]
    filled = [cells if len(kept) == len(names) else [cells[i] for i in kept] for _, cells in body]
    lines = [line for line, _ in body]
    later = flaws if series else None
    return Table(path, headers, filled, lines, delimiter, headed, remarks, later)


@lru_cache(1 << 14)
def is_value(cell: str) -> bool:
    return is_number(cell) or (bool(DATE_OR_TIME.match(cell)) and not MORE_CELLS.search(cell))


def _layout(
    path: Path, text: str, mark: str, expected: set[str], is_header: RowTest | None
) -> tuple[tuple[float, ...], int, bool]:
    """How well this delimiter makes a table, its first row, and whether that is a header."""
    head: list[list[str]] = []
    with contextlib.suppress(InputError):  # the full reading reports it, if this is the delimiter
        for _, cells in itertools.islice(split_rows(path, text[: 1 << 20], mark), HEAD_ROWS):
            head.append(cells)
    if not head:
        return (-1,), 0, False
    matches = [len({plain(cell) for cell in cells[:200]} & expected) for cells in head]
    data = [_is_data(cells, bool(count)) for cells, count in zip(head, matches, strict=True)]
    # Details above the header may hold numbers too. The body is the shape with the most values.
    shapes = [(len(cells), *map(is_value, cells[:8])) for cells in head]
    weights = Counter[tuple[int, ...]]()
    for k in itertools.compress(range(len(head)), data):
        weights[shapes[k]] += sum(map(is_value, head[k][:30])) ** 2
    shape = max(weights, key=weights.__getitem__, default=shapes[-1])
    body = next((k for k in range(len(head)) if data[k] and shapes[k] == shape), len(head))
    start = body  # of the rows of values, which may be of other widths at first
    while start and data[start - 1] and shapes[start - 1][1] >= shape[1]:
        start -= 1
    for k in range(max(start - 1, 0), min(body + 1, len(head))):  # values that may be names
        data[k] &= not ((is_header and is_header(head[k])) or _heads_an_index(head[k:]))

    def as_header(k: int) -> tuple[int, ...]:
        known = matches[k] > 1 or k >= start, matches[k], not any(shapes[k][1:])
        return len(head[k]) >= shape[0], *known, -abs(body - k)

    names = [k for k in range(len(head)) if not data[k] and (k <= body or matches[k] > 1)]
    first = max(names, key=as_header, default=start)
    if len(head[first]) < shape[0] and not matches[first] and body < len(head):
        first = start  # that was only a title
    header, below = head[first], head[first + 1 :] or [head[first]]
    fitting = sum(len(cells) <= len(header) for cells in below) / len(below)
    values = sum(is_value(x) for row in below for x in row[:30]) / sum(len(x[:30]) for x in below)
    cells = [*header * (not data[first]), *itertools.chain(*below[: len(below) // 2 + 1])]
    if mark == " " and any(re.search("[,;\t|]", cell) and not is_number(cell) for cell in cells):
        return (-1,), 0, False  # the spaces are only around another delimiter: "time, load (MW)"
    named = not data[first] and not (len(header) == 1 and re.search(r"\d[,;|\t ]\d", header[0]))
    score = matches[first] * (values > 0), values > 0, named, fitting, values
    return score, first, not data[first]


def _is_data(cells: list[str], has_names: bool) -> bool:
    filled = [cell for cell in cells[:30] if not is_blank(cell)]
    values = sum(bool(is_value(cell) or ERROR.match(cell)) for cell in filled)
    # A time beside a number is data, even if a zone is called DAY or TOTAL.
    timed = 0 < sum(map(is_number, filled)) < values
    mostly = 2 * values >= max(len(filled), 1) and not has_names
    return (timed or mostly) and not _is_comment(cells)


def _heads_an_index(rows: list[list[str]]) -> bool:
    """As a data frame writes numbered columns: ',1,3,4' above rows that begin with a value."""
    corner, *names = rows[0]
    indexed = len(rows) > 1 and all(is_value(cells[0]) for cells in rows[1:3])
    numbered = bool(names) and all(map(str.isdecimal, names)) and len(set(names)) == len(names)
    return numbered and indexed and not is_value(corner)


def _header(
    rows: list[Row], first: int, expected: set[str], series: bool
) -> tuple[int, int, list[str]]:
    """The rows that it spans, and the names. Units may stand under it, and groups above it."""
    top, end, names = first, first + 1, list(rows[first][1])
    expected = {name for name in expected if time_named(name) or not series}
    names[0] = names[0].lstrip("# ") or names[0]
    while end + 1 < len(rows) and not any(is_value(x) or ERROR.match(x) for x in rows[end][1]):
        lower = rows[end][1]
        if _is_comment(lower) or not (
            lower[0] in ("", "-" * (len(lower) > 1), names[0]) or any(map(_is_unit, lower))
        ):
            break
        names, end = _joined(names, lower, expected, True), end + 1
    while top and rows[top - 1][0] == rows[top][0] - 1 and not _is_comment(rows[top - 1][1]):
        upper, unclear = rows[top - 1][1], not all(names) or len(set(names)) < len(names)
        unclear = (unclear or all(map(_is_unit, names[1:]))) and len(upper) > 1
        if any(map(is_value, upper)) or not (unclear or upper[0] in ("", names[0])):
            break
        names, top = _joined(upper, names, expected, series), top - 1
    return top, end, names


def _joined(upper: list[str], lower: list[str], expected: set[str], whole: bool) -> list[str]:
    """A name that is clear alone takes only its group's unit. A group reaches to the next."""
    names, group = list[str](), ""
    for above, name in itertools.zip_longest(upper, lower, fillvalue=""):
        group = above or group * bool(name and names and (names[-1] != upper[0] or not lower[0]))
        odd = name.isalpha() and name.islower() and not (roles_in(name) or name in expected)
        if not name.strip("-–—") or name == above:
            names.append(above)
        elif group and (_is_unit(name) or (whole and odd)):
            names.append(f"{group} ({name.strip('()[]')})")  # also a unit that is not known
        elif lower.count(name) > 1 or (whole and plain(name) not in expected):
            names.append(f"{group} {name}".strip())
        else:
            unit = measure_of(group).text if not BRACKETED.search(name) else ""
            names.append(f"{name} ({unit})" if unit else name)
    return names


def _is_unit(cell: str) -> bool:
    """Most letters, alone or in pairs, are more likely names."""
    known = measure_of(f"({cell})").form not in ("", "?") and not roles_in(cell) - {
        "remark",
        "currency",
    }
    return bool(LIKE_A_UNIT.fullmatch(cell)) or (known and not re.fullmatch(r"[A-Za-z]{1,2}", cell))


def _is_footer(cells: list[str], columns: int) -> bool:
    """A remark under a table: words that do not fill a row, with no value among them."""
    is_prose = len(cells[0].split()) > 3 or bool(REMARK.search(cells[0]))
    valued = any(is_value(cell) or ERROR.match(cell) for cell in cells)
    return is_prose and (len(cells) != columns or columns == 1) and not valued


def _is_comment(cells: list[str]) -> bool:
    """A line that starts with #, unless it is a row whose name does, such as '#1,10,50'."""
    if not cells[0].startswith("#") or ERROR.match(cells[0]):
        return False
    return cells[0][1:2] in " #" or not any(map(is_number, cells))
