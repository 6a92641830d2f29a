"""Charts and diagrams as plain data. The report draws them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from dualcast.core.arrays import Bools, Floats, Ints

INK, BLUE, ORANGE, RED = "#1c2430", "#1769aa", "#d9730d", "#c2313b"
PALETTE = (BLUE, ORANGE, "#2f9461", "#8e5fbf", "#d4b02a", "#45b3cf", "#d2679c", "#8a6344")


@dataclass(frozen=True)
class Series:
    """One value a round. A band reaches from `lows` up to the values; layers are stacked."""

    label: str  # empty to leave it out of the legend
    values: Floats
    colour: str = BLUE
    style: Literal["line", "dashed", "band", "layer"] = "line"
    lows: Floats | None = None


@dataclass(frozen=True)
class Chart:
    """`scale` "settled" leaves out a start that dwarfs the rest; "auto" is that, or "log".

    "usual" leaves out later spikes too.
    """

    title: str
    axis: str
    series: Sequence[Series]
    note: str = ""
    scale: Literal["linear", "count", "settled", "usual", "log", "auto"] = "linear"


class Stroke(NamedTuple):
    """A kind of link. Later kinds are drawn on top."""

    label: str
    colour: str
    width: float
    dashed: bool = False
    notable: bool = False  # it keeps its tip in a diagram too large for all to have one


@dataclass(frozen=True)
class Diagram:
    """Points coloured by their values, and links between them. The report lays them out."""

    title: str
    names: Sequence[str]
    squares: Bools  # the points that are not round
    values: Floats | None
    unit: str
    links: Ints  # (links, 2)
    tips: Sequence[str]  # shown when a link is pointed at
    strokes: Ints  # each link's place in `legend`
    legend: Sequence[Stroke]
    note: str = ""
