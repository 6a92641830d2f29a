"""A table of units with its tables of lines and of buses."""

from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import BadKey, InputError
from dualcast.core.tables.layout import read_table
from dualcast.core.tables.quantities import measure_of
from dualcast.core.tables.table import Table
from dualcast.problems.grid.files import measures
from dualcast.problems.grid.files.buses import BUS_LOADS, Buses, bus_names, loads_by_bus
from dualcast.problems.grid.files.measures import bounded, converted, spellings
from dualcast.problems.grid.files.units.unitfile import UnitFile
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
BUS_NAMES = spellings("bus, bus id, bus i, bus number, bus no, node, id, name, bus name")


def read_tables(units: Path, settings: GridSettings) -> UnitList:
    if settings.lines is True:
        mend = 'Name a table with the columns from,to,x,rating, as in lines = "lines.csv".'
        raise BadKey("problem.lines", f"is true, but {units.name} is a table of units. {mend}")
    notes: list[str] = []
    loads = _read_buses(Path(settings.buses), notes) if settings.buses else {}
    network = _read_lines(Path(settings.lines), list(loads), notes) if settings.lines else None
    buses = network and Buses(network.buses)
    needs_loads = not loads and bool(network or settings.load is None)
    listed = UnitFile(units).read(settings.group_by, settings.ramp is True, buses, needs_loads)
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
    table, form = read_table(path, BUS_NAMES + BUS_LOADS), "A table of buses has bus, load."
    names = bus_names(table, table.need(form, *BUS_NAMES))
    measures.refuse_sums(table, names, "bus")
    loads = loads_by_bus(table, names, table.need(form, *BUS_LOADS))
    notes += measures.unused(table)
    return loads


def _read_lines(path: Path, listed: list[str], notes: list[str]) -> Network:
    """The buses that are `listed` come first."""
    table = read_table(path, chain.from_iterable(LINE_COLUMNS.values()))
    found = {key: table.find(*aliases) for key, aliases in LINE_COLUMNS.items()}
    if not found["from"] and (second := table.find("bus2")):  # such ends count from 1
        found |= {"from": table.find("bus1"), "to": second}
    notes += measures.unused(table, found.values())
    form = "A table of lines has the columns from, to, x, rating."
    start, end, x = (found[key] or table.need(form, key) for key in ("from", "to", "x"))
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

    rating, share, tap = found["rating"], found["share"], found["tap"]
    ratings = np.nan_to_num(measures.limits(table, rating, 0.0), posinf=0)  # 0 is no limit too
    shares, taps = bounded(table, share, 1.0), bounded(table, tap, 0.0)
    table.refuse(shares <= 0, f"'{share}' is not above 0. Leave it blank for 1.")
    for column, values in ((rating, ratings), (tap, taps)):
        table.refuse(values < 0, f"'{column}' is negative. Leave it blank for none.")
    closed = np.array(measures.in_service(table, found["status"]))
    reactances = converted(table, x, "p.u., % or ohms, and not by length")
    shifts = _shifts(table, found["shift"], x)
    branches = Branches(starts, ends, closed, reactances, taps, shifts, ratings * shares)
    return wire(buses.names, branches, notes)


def _shifts(table: Table, column: str | None, x: str) -> Floats:
    angles = converted(table, column, "degrees or radians", 0.0)
    if angles.any() and measure_of(x).form == "ohm":
        complaint = f"a phase shift needs '{x}' per unit, on {BASE_MVA:g} MVA. Convert it."
        raise InputError(f"{table.path}: {complaint}")
    return BASE_MVA * (angles if measure_of(column or "").form else np.radians(angles))
