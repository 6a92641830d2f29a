"""Units as a file lists them, and the choice of those that take part."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from dualcast.core.errors import InputError, suggest
from dualcast.core.scenario.convert import BadKey
from dualcast.problems.grid.curves import Curve
from dualcast.problems.grid.lines.network import Network

THERMAL = frozenset(
    {"coal", "lignite", "gas", "ng", "oil", "diesel", "nuclear", "biomass"}
    | {"steam", "ct", "cc", "ccgt", "ocgt"}
)
WEATHER = frozenset({"wind", "solar", "pv"})


@dataclass(frozen=True)
class Unit:
    name: str
    curve: Curve
    fuel: str = ""
    types: frozenset[str] = frozenset()  # the words, in lower case, that `unit_types` may name
    group: str = ""  # its value under `group_by`
    ramp: float = 0.0  # MW a minute; 0 if the file gives none
    bus: str = ""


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
