"""Numbers as spreadsheets write them, with either decimal mark and grouped thousands."""

import re
from collections.abc import Iterable

BLANKS = frozenset({"", "na", "n/a", "n/e", "nan", "null", "none", "-", "–", "—"})
# As spreadsheets write them in any language, or as sheetdump.py names them.
ERROR = re.compile(r"#(?:[A-ZÀ-Ü¡¿/0]{3,}[!?]|N/?[AVD]\b|##+$|formula )|Err:\d")
TIDY = str.maketrans(
    {"−": "-", "–": "-", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "}
    | dict.fromkeys("$€£", "")
    | dict(zip("０１２３４５６７８９．，＋－", "0123456789.,+-", strict=True))
)


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    lakhs = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" * (group == ",")
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '][0-9]{{3}})+{lakhs})"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?\d+)?")


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def is_blank(cell: str) -> bool:
    return cell.lower() in BLANKS


def parse_number(cell: str, decimal: str) -> float | None:
    """The cell's value with this decimal mark, or None if it has none."""
    if not PATTERNS[decimal].fullmatch(cell):
        cell = cell.translate(TIDY).strip()
        if cell.startswith("(") and cell.endswith(")"):  # an accountant's minus
            cell = f"-{cell[1:-1].strip()}"
        if not PATTERNS[decimal].fullmatch(cell):
            return None
    return float(cell.translate(TO_PYTHON[decimal]))


def is_number(cell: str) -> bool:
    return any(parse_number(cell, decimal) is not None for decimal in PATTERNS)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first cell that can be read in only one way: 1,5 tells, 1,500 does not."""
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in PATTERNS if parse_number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None
