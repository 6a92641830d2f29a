"""A table of units with its tables of lines and of buses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import BadKey, InputError
from dualcast.core.tables.table import Table, read_table
from dualcast.problems.grid.files.buses import BUS_LOADS, Buses, bus_names, loads_by_bus
from dualcast.problems.grid.files.columns import in_service, spellings, unused, without_infinities
from dualcast.problems.grid.files.measures import bounded, megavolt_amperes, unit_words
from dualcast.problems.grid.files.units.unitfile import read_units
from dualcast.problems.grid.files.wiring import BASE_MVA, Branches, unplaced, wire
from dualcast.problems.grid.lines.network import Network, some_buses
from dualcast.problems.grid.model.units import UnitList
from dualcast.problems.grid.settings import GridSettings

LINE_COLUMNS = {
    "from": spellings("from, from bus, fbus, bus from, from node, bus0, source, start"),
    "to": spellings("to, to bus, tbus, bus to, to node, bus1, target, end"),
    "x": spellings("x, reactance, br x", " pu", " ohm", " ohms"),
    "rating": spellings(
        "rating, limit, rate a, cont rating, s nom, capacity, max, max flow, flow limit, "
        "line limit, thermal limit, rate",
        *(" mw", " mva", " kw", " kva"),
    ),
    "share": spellings("s max pu"),  # PyPSA's, of the rating
    "tap": spellings("tap, tap ratio, ratio, tr ratio"),
    "shift": spellings("shift, phase shift, angle", " deg", " degree", " degrees", " rad"),
    "status": spellings("status, in service, br status, active"),
    "name": spellings("name, line, branch, id, uid"),
}
BUS_COLUMNS = {
    "bus": spellings("bus, bus id, bus i, bus number, bus no, node, id, name, bus name"),
    "load": BUS_LOADS,
}
Found = Mapping[str, str | None]  # the header of each of those columns


def read_tables(units: Path, settings: GridSettings) -> UnitList:
    if settings.lines is True:
        raise BadKey(
            "problem.lines",
            f"is true, but {units.name} is a table of units, which has no lines. Name a table "
            'with the columns from,to,x,rating, as in lines = "lines.csv".',
        )
    notes: list[str] = []
    loads = _read_buses(Path(settings.buses), notes) if settings.buses else {}
    network = _read_lines(Path(settings.lines), list(loads), notes) if settings.lines else None
    buses = network and Buses(network.buses)
    needs_loads = not loads and bool(network or settings.load is None)
    listed = read_units(units, settings.group_by, settings.ramp is True, buses, needs_loads)
    loads = loads or listed.bus_loads
    if network and buses and loads:
        patterns = np.zeros((2, len(network.buses)))
        np.add.at(patterns[0], [buses[name] for name in loads], list(loads.values()))
        network = network._replace(patterns=patterns)
    elif network and settings.load is None:
        raise unplaced(network)
    load = sum(loads.values()) if loads else None
    return replace(listed, load=load, network=network, notes=listed.notes + notes)


def _read_buses(path: Path, notes: list[str]) -> dict[str, float]:
    table, found = _read(path, BUS_COLUMNS, notes)
    bus, load = (_needed(table, found, key, "buses has the columns bus, load") for key in found)
    names = bus_names(table, bus)
    for row, name in enumerate(names):
        if name.lower() in ("total", "totals", "sum"):
            raise table.error(row, f"'{name}' looks like a sum, not a bus. Remove it.")
    return loads_by_bus(table, names, load)


def _read_lines(path: Path, listed: list[str], notes: list[str]) -> Network:
    """The buses that are `listed` come first."""
    table, found = _read(path, LINE_COLUMNS, notes)
    form = "lines has the columns from, to, x, rating"
    start, end, x = (_needed(table, found, key, form) for key in ("from", "to", "x"))
    pairs = list(zip(bus_names(table, start), bus_names(table, end), strict=True))
    named = list(chain.from_iterable(pairs))
    buses = Buses([*listed, *(sorted(named, key=int) if all(map(str.isdecimal, named)) else named)])
    if listed and (others := buses.names[len(Buses(listed).names) :]):
        notes.append(f"Not in the table of buses, and so without load: {some_buses(others)}.")
    starts, ends = np.array([[buses[a], buses[b]] for a, b in pairs]).T
    if alone := np.setdiff1d(np.arange(len(buses.names)), [starts, ends]).tolist():
        notes.append(f"No line reaches {some_buses([buses.names[k] for k in alone])}.")
    for row in np.flatnonzero(starts == ends).tolist():
        raise table.error(row, f"both ends are at bus {pairs[row][0]}. Mend one.")

    ratings = taps = np.zeros(len(table))
    if column := found["rating"]:
        finite, _ = without_infinities(table, column)  # 0 is no limit too
        ratings = _not_negative(table, column, megavolt_amperes(finite, column))
    if column := found["share"]:
        shares = bounded(table, column, 1.0)
        for row in np.flatnonzero(shares <= 0).tolist():
            raise table.error(row, f"'{column}' is not above 0. Leave it blank for 1.")
        ratings = ratings * shares
    if column := found["tap"]:
        taps = _not_negative(table, column, bounded(table, column, 0.0))
    closed = np.array(in_service(table, found["status"]))
    shifts = _shifts(table, found["shift"], x)
    branches = Branches(starts, ends, closed, _reactances(table, x), taps, shifts, ratings)
    return wire(buses.names, branches, notes)


def _read(
    path: Path, columns: Mapping[str, Sequence[str]], notes: list[str]
) -> tuple[Table, Found]:
    table = read_table(path, chain.from_iterable(columns.values()))
    found = {key: table.find(*aliases) for key, aliases in columns.items()}
    # Ends headed bus1 and bus2 count from 1.
    if "from" in found and not found["from"] and (second := table.find("bus2")):
        found |= {"from": table.find("bus1"), "to": second}
    notes += unused(table, found.values())
    return table, found


def _needed(table: Table, found: Found, key: str, form: str) -> str:
    if column := found[key]:
        return column
    headers = ", ".join(table.headers[:12])
    raise InputError(f"{table.path} has no column '{key}'; it has {headers}. A table of {form}.")


def _not_negative(table: Table, column: str, values: Floats) -> Floats:
    for row in np.flatnonzero(values < 0).tolist():
        raise table.error(row, f"'{column}' is negative. Leave it blank for none.")
    return values


def _reactances(table: Table, column: str) -> Floats:
    words = unit_words(table, column)
    if {"km", "mi", "mile", "m"}.intersection(words):
        raise InputError(f"{table.path}: '{column}' is by length. Multiply it by each line's.")
    return bounded(table, column) * (0.01 if "%" in words else 1)


def _shifts(table: Table, column: str | None, x: str) -> Floats:
    if column is None:
        return np.zeros(len(table))
    angles = bounded(table, column, 0.0)
    if angles.any() and ("ohm" in x.lower() or "ω" in x.lower()):
        raise InputError(
            f"{table.path}: a phase shift needs '{x}' per unit, on {BASE_MVA:g} MVA. Convert it."
        )
    in_radians = {"rad", "radians"}.intersection(unit_words(table, column))
    return BASE_MVA * (angles if in_radians else np.radians(angles))
