"""Tables as plain data: short ones for the report, and long ones for export."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

Rows = Iterator[Sequence[object]]  # the header first


class Listing(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int]  # the columns to set to the right
    note: str = ""


class Sheet(NamedTuple):
    """A CSV file. Its rows are made as they are written."""

    name: str
    rows: Rows
    texts: Sequence[str] = ()  # the users' own words in it, which decide the encoding
    note: str = ""  # what it leaves out
