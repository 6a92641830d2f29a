"""Units as a file lists them, and the choice of those that take part."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from dualcast.core.errors import BadKey, InputError, suggest
from dualcast.problems.grid.lines.network import Network
from dualcast.problems.grid.model.curves import BadCurve, Curve

THERMAL = frozenset(
    {"coal", "lignite", "gas", "ng", "oil", "diesel", "nuclear", "biomass"}
    | {"steam", "ct", "cc", "ccgt", "ocgt"}
)
WEATHER = frozenset({"wind", "solar", "pv"})
MOST_UNITS = 100_000
VAST = 1e6  # MW; it stands in for no maximum until the load is known
CurveUpTo = Callable[[float], Curve]


@dataclass(frozen=True)
class Unit:
    name: str
    curve: Curve
    fuel: str = ""
    types: frozenset[str] = frozenset()  # the words, in lower case, that `unit_types` may name
    group: str = ""  # its value under `group_by`
    ramp: float = 0.0  # MW a minute; 0 if the file gives none
    bus: str = ""
    up_to: CurveUpTo | None = None  # if it has no maximum: its curve up to any


@dataclass(frozen=True)
class UnitList:
    """The units in service, in file order."""

    units: list[Unit]
    load: float | None = None  # a case's own, or the sum of the buses'
    has_co2: bool = False
    nameplate_only: bool = False  # whether wind and solar maximums say nothing of the weather
    notes: list[str] = field(default_factory=list)
    network: Network | InputError | None = None  # or why it cannot be read
    bus_loads: dict[str, float] = field(default_factory=dict)  # MW, from a table of units
    unmodelled: str = ""  # a warning of what the file holds that would change the optimum


def check_count(path: Path, count: int) -> None:
    if count > MOST_UNITS:
        raise InputError(
            f"{path} has {count:,} units, and the limit is {MOST_UNITS:,}. Join some into one."
        )


def curves_of(up_to: CurveUpTo, upper: float) -> tuple[Curve, CurveUpTo | None]:
    """A unit's `curve` and `up_to`."""
    return (up_to(VAST), up_to) if upper == math.inf else (up_to(upper), None)


def with_maximums(units: Sequence[Unit], peak: float, notes: list[str]) -> list[Unit]:
    """A unit with no maximum gets one that no dispatch of loads up to `peak` can reach."""
    if not (unlimited := [unit for unit in units if unit.up_to]):
        return list(units)
    taken = peak - sum(min(unit.curve.lower, 0) for unit in units)
    most = 2 * max(taken, *(unit.curve.lower for unit in unlimited)) or 1.0
    notes.append(f"With no maximum given, {most:,.6g} MW is taken for {counted(unlimited)}.")
    try:
        return [replace(unit, curve=unit.up_to(most)) if unit.up_to else unit for unit in units]
    except BadCurve as why:
        raise InputError(f"A unit with no maximum {why}") from None


def type_words(*labels: str) -> frozenset[str]:
    """Each label and each word in it, so that 'Hard coal' is also 'coal' and 'thermal'."""
    whole = {label.strip().lower() for label in labels} - {""}
    words = whole | {word for label in whole for word in label.split()}
    return frozenset(words | {"thermal"} if words & THERMAL else words)


def of_types(units: Sequence[Unit], wanted: Sequence[str]) -> list[Unit]:
    words = [word.strip().lower() for word in wanted]
    known = sorted({word for unit in units for word in unit.types})
    for word in words:
        if word not in known:
            mend = suggest(word, known) if known else "The file gives no types, so remove the key."
            raise BadKey("problem.unit_types", f"names '{word}', which no unit is. {mend}")
    return [unit for unit in units if not words or unit.types.intersection(words)]


def into_nodes(units: Sequence[Unit], group_by: str | None) -> list[tuple[str, list[Unit]]]:
    """Each node's name and units, in the order in which the file first mentions them."""
    if not group_by:
        return [(unit.name, [unit]) for unit in units]
    groups: dict[str, list[Unit]] = {}
    for unit in units:
        groups.setdefault(unit.group.casefold(), []).append(unit)
    return [(f"{group_by} {members[0].group}", members) for members in groups.values()]


def counted(units: Sequence[Unit], most: int = 3) -> str:
    """'1 unit (a)' or '5 units (a, b, c, ...)'."""
    names = [unit.name for unit in units[:most]] + ["..."] * (len(units) > most)
    return f"{len(units):,} unit{'s' * (len(units) != 1)} ({', '.join(names)})"
