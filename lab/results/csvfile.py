"""Writing CSV that is safe to open in a spreadsheet."""

import csv
import math
import re
from collections.abc import Iterable
from functools import cache
from typing import TextIO

# Wherever a spreadsheet may begin a cell: in much of the world it splits lines at semicolons.
FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@＝＋－＠])')


def write_rows(file: TextIO, rows: Iterable[Iterable[object]]) -> None:
    """NaN is left blank. Open the file with newline=""."""
    text = cache(as_text)  # names repeat in every round

    def cell(value: object) -> object:
        if isinstance(value, float):
            return None if math.isnan(value) else value
        return text(value) if isinstance(value, str) else value

    csv.writer(file).writerows(map(cell, row) for row in rows)


def as_text(text: str) -> str:
    """The text, with an apostrophe before anything that a spreadsheet would run as a formula."""
    return FORMULA.sub("'", text)
