"""What an analysis hands back, as plain data: optima, warnings and tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dualcast.core.arrays import Floats

Rows = Iterator[Sequence[object]]  # the header first


class Undefined(Exception):
    """A score does not exist for this run. The message is the reason, as a clause."""


@dataclass(frozen=True)
class Optima:
    """Each round's optimum over the nodes live in it; NaN in a round with no feasible decision."""

    losses: Floats  # (T,)
    multipliers: Floats | None = None  # (T, m)
    path_length: float | None = None  # the paper's V of the optimal decisions
    details: dict[str, Any] = field(default_factory=dict)  # arrays for the problem's own use


class Concern(NamedTuple):
    """One of a summary's warnings: what is poor, the likely cause, and the setting to try."""

    kind: str
    text: str
    advise: bool = False  # the learner is to blame, so the usual advice is to follow the text


class Limit(NamedTuple):
    """A constraint as a warning speaks of it. Its excess is judged as a share of `size`."""

    name: str
    unit: str
    size: float
    size_name: str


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
