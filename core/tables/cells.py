"""From a file's bytes to rows of cells."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

from dualcast.core.errors import InputError
from dualcast.core.tables.text import read_text
from dualcast.core.tables.workbook import read_sheet

MAX_BYTES = 32 << 20
DELIMITERS = (",", ";", "\t", "|", " ")
NO_ROW = re.compile(r'(?m)\A"?sep=.?"?$|^```\w*$')  # Excel's hint, and Markdown's fences
MARKDOWN_RULE = re.compile(r"(?m)^(?=.*\|)(?=.*--)[ |:+-]+$")

Row = tuple[int, list[str]]  # the line that it starts on, and its cells


def table_text(path: Path) -> tuple[Path, str, tuple[str, ...]]:
    """The name for messages, the text, and the delimiters that it may have."""
    if sheet := read_sheet(path, MAX_BYTES):
        return *sheet, ("\t",)
    text = re.sub(NO_ROW, "", read_text(path, MAX_BYTES))
    if MARKDOWN_RULE.search(text, 0, 1 << 16):
        return path, re.sub(r"(?m)^ *\||\*\*|`", "", MARKDOWN_RULE.sub("", text)), ("|",)
    return path, text, DELIMITERS


def split_rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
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
        complaint = "a cell does not end. Close its quotation mark."
        raise InputError(f"{path}, line {line}: {complaint}") from None
