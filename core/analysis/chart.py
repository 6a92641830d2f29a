"""A chart of values against rounds, as plain data. The report draws it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from dualcast.core.arrays import Floats

INK, BLUE, ORANGE, RED = "#1c2430", "#1769aa", "#d9730d", "#c2313b"
PALETTE = (BLUE, ORANGE, "#2f9461", "#8e5fbf", "#d4b02a", "#45b3cf", "#d2679c", "#8a6344")


@dataclass(frozen=True)
class Series:
    """One value a round. A band reaches from `lows` up to the values; layers are stacked."""

    label: str
    values: Floats
    colour: str = BLUE
    style: Literal["line", "dashed", "band", "layer"] = "line"
    lows: Floats | None = None


@dataclass(frozen=True)
class Chart:
    """`scale` "settled" leaves out a start that dwarfs the rest; "auto" is that, or "log"."""

    title: str
    axis: str
    series: Sequence[Series]
    note: str = ""
    scale: Literal["linear", "count", "settled", "log", "auto"] = "linear"
