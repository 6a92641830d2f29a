"""A square matrix over the nodes, with or without their labels along its first row and column."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dualcast.core.arrays import Floats, Ints
from dualcast.core.errors import InputError
from dualcast.core.tables.cells import split_rows
from dualcast.core.tables.links.nodelabels import are_nodes, nodes_in
from dualcast.core.tables.numerals import is_blank, is_number
from dualcast.core.tables.table import Table

DELIMITERS = "\t;|, "  # a comma may be a decimal mark, and a space part of a name
LAST_BRACKETS = re.compile(r"(.+?)\s*(\([^()]*\)|\[[^\[\]]*\])")
SHAPES = (
    "Give it the header source,target,ms, or make it a square matrix: with the nodes along its "
    "first row and column, or with all {} in order and a diagonal that is blank or least."
)


@dataclass
class Timings:
    """What a matrix or a table of links comes to, still in the file's units."""

    sources: Ints
    targets: Ints
    lines: Ints  # of the file
    delays: Floats
    heading: str  # the text that says what the delays are
    title: str
    shape: str
    jitters: Floats  # NaN where the file has none
    jitter: str = ""  # their heading
    symmetric: bool = False
    notes: list[str] = field(default_factory=list)


def read_matrix(path: Path, text: str, names: Sequence[str]) -> Timings:
    table, title = _cells(path, text, names)
    rows = table.rows
    across = [_split(cell, names) for cell in rows[0]]
    top, side = _margins(table, [label for label, _ in across], names)
    size = len(rows) - top
    labels = [label for label, _ in across[side:]] * top + [row[0] for row in rows[top:]] * side
    places = np.concatenate((np.zeros(size * top, np.int64), np.tile(np.arange(size) + top, side)))
    nodes = nodes_in(table, labels, places, names) if labels else np.arange(size)
    cells, headers = [row[side:] for row in rows[top:]], table.headers[side:]
    body = Table(path, headers, cells, table.lines[top:], table.delimiter)
    values = np.column_stack([body.numbers(header, np.nan) for header in headers])
    # A node's delay to itself is the least in its row.
    own = values.diagonal()
    if not (top and side) and (((values <= own[:, None]).sum(axis=1) > 1) & (own != 0)).any():
        raise _shapeless(table, names)  # such as three links with no header
    heading = [rows[0][0]] * (top and side) + [brackets for _, brackets in across[side:]] * top
    between = (sources := nodes[-size:])[:, None] != (targets := nodes[:size])
    i, j = np.nonzero(between & ~np.isnan(values))
    delays, texts = values[i, j], (" ".join(heading), title, "a matrix from rows to columns")
    found = Timings(
        sources[i], targets[j], np.array(body.lines)[i], delays, *texts, delays * np.nan
    )
    if (sources == targets).all() and ((i < j).all() or (i > j).all()):
        found.shape, found.symmetric = "a triangular matrix, the same both ways", True
        between = np.triu(between)
    elif (sources == targets).all() and delays[i < j].any() != delays[i > j].any():
        found.notes.append("has only zeros in one triangle. Leave it blank to mirror the other")
    if blank := between.sum() - len(i):
        found.notes.append(f"has no number for {blank:,} link(s), which take the fault's seconds")
    return found


def _cells(path: Path, text: str, names: Sequence[str]) -> tuple[Table, str]:
    """`read_table` finds its way by a header, which a matrix may lack."""
    numbered = list(enumerate(text.split("\n"), 1))
    kept = {n: line for n, line in numbered if line.strip() and not re.match("#[ #a-z]", line)}
    shown = {mark: sum(mark in line for line in kept.values()) for mark in DELIMITERS}
    mark = next((mark for mark in DELIMITERS if 2 * shown[mark] > len(kept)), ",")
    if opening := min(kept, default=1) - 1:  # numpy writes its header as a comment
        header = numbered[opening - 1][1].lstrip("# ")
        labels = [cell.strip() for cell in header.split(mark)[1:]]
        if labels and are_nodes(labels, names):
            kept = {opening: header} | kept
    rows = dict(split_rows(path, "\n".join(kept.get(n, "").strip(" ") for n, _ in numbered), mark))
    width = max(map(len, rows.values()), default=0)
    while rows and len(cells := rows[first := next(iter(rows))]) < width:  # a title?
        if any(is_number(cell) or are_nodes([cell], names) for cell in cells):
            break
        del rows[first]
    if not rows:
        raise InputError(f"{path} has no rows of numbers. {SHAPES.format(len(names))}")
    if len(rows[first]) + 1 == width == len(rows) and not any(map(_is_cell, rows[first])):
        rows[first].insert(0, "")  # R writes no corner cell
    padded = [cells + [""] * (width - len(cells)) for cells in rows.values()]
    headers = [f"column {place + 1}" for place in range(width)]
    title = " ".join(line for _, line in numbered[: first - 1])
    return Table(path, headers, padded, list(rows), mark), title


def _split(cell: str, names: Sequence[str]) -> tuple[str, str]:
    """'Harbour (ms)' is a label and its unit, unless a node has just that name."""
    match = LAST_BRACKETS.fullmatch(cell)
    return (match[1], match[2]) if match and not are_nodes([cell], names) else (cell, "")


def _margins(table: Table, first_row: list[str], names: Sequence[str]) -> tuple[int, int]:
    """The number of rows, and of columns, that hold labels: 0 or 1 of each."""
    (corner, *across), down = first_row, [cells[0] for cells in table.rows[1:]]
    extra_rows = len(down) - len(across)
    if abs(extra_rows) > 1 or not (down and across):
        raise _shapeless(table, names)
    if extra_rows:
        labels = [corner, *(across if extra_rows > 0 else down)]
        # A mistyped name is told of later, with its line.
        if not are_nodes(labels if all(map(_is_cell, labels)) else [corner], names):
            raise _shapeless(table, names)
        return int(extra_rows > 0), int(extra_rows < 0)
    if not all(map(_is_cell, [corner, *across, *down])):
        if are_nodes([corner], names):
            raise _shapeless(table, names)
        return 1, 1
    labelled = is_blank(corner) and are_nodes(across, names) and are_nodes(down, names)
    if len(table) == len(names):
        if labelled:
            doubt = "the first row and column could be nodes or values"
            raise InputError(f"{table.path}: {doubt}. Put the nodes there, with the unit first.")
        return 0, 0
    if labelled or (is_blank(corner) and len(down) == len(names)):
        return 1, 1
    raise _shapeless(table, names)


def _is_cell(text: str) -> bool:
    return is_number(text) or is_blank(text)


def _shapeless(table: Table, names: Sequence[str]) -> InputError:
    shape = f"{len(table):,} row(s) of {len(table.headers):,} cell(s)"
    return InputError(f"{table.path} has {shape}. {SHAPES.format(len(names))}")
