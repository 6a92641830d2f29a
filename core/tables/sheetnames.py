"""A path may name a sheet of a workbook, as in book.xlsx#Load."""

import os
import re

WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
WITH_SHEET = re.compile(rf"(?is)(.+?(?:{'|'.join(map(re.escape, WORKBOOKS))}))(#[^/\\]+)")


def split_sheet(path: str | os.PathLike[str]) -> tuple[str, str]:
    """The file, and '#' with the sheet's name or else nothing."""
    found = WITH_SHEET.fullmatch(name := os.fspath(path))
    return (found[1], found[2]) if found and not os.path.isfile(name) else (name, "")
