"""Units from a table: one that an engineer would type, or that another program wrote."""

import math
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np

from dualcast.core.arrays import Bools, Floats
from dualcast.core.errors import BadKey, InputError, suggest
from dualcast.core.tables.table import Table, plain, read_table
from dualcast.problems.grid.files.buses import BUS_LOADS, Buses, bus_names, loads_by_bus
from dualcast.problems.grid.files.columns import in_service, printable, unused
from dualcast.problems.grid.files.measures import bounded, megawatts, megawatts_a_minute
from dualcast.problems.grid.files.units.headers import (
    co2_factor,
    cost_factor,
    find_column,
    limit_factor,
)
from dualcast.problems.grid.files.units.heatrates import CurveOfRow, heat_curves
from dualcast.problems.grid.files.units.unitcolumns import COLUMNS, RAMPS
from dualcast.problems.grid.files.units.unitvalues import UnitValues
from dualcast.problems.grid.model.curves import BadCurve, Curve, Point, piecewise, polynomial
from dualcast.problems.grid.model.units import (
    WEATHER,
    Unit,
    UnitList,
    check_count,
    counted,
    curves_of,
    type_words,
)

NOT_GENERATORS = frozenset({"storage", "sync_cond"})
FREE_FUELS = WEATHER | {"hydro", "water"}


def read_units(
    path: Path,
    group_by: str | None = None,
    ramps: bool = False,
    buses: Buses | None = None,
    loads: bool = False,
) -> UnitList:
    """With `buses`, each unit must be at one. `loads` asks for the column of the buses' loads."""
    table = read_table(path, [alias for aliases in COLUMNS.values() for alias in aliases])
    check_count(path, len(table))
    return UnitFile(table).read(group_by, ramps, buses, loads)


class UnitFile:
    def __init__(self, table: Table) -> None:
        self._table = table
        self._found = {key: find_column(table, aliases) for key, aliases in COLUMNS.items()}
        self._used = set(self._found.values())
        self._notes: list[str] = []

    def read(self, group_by: str | None, ramps: bool, buses: Buses | None, loads: bool) -> UnitList:
        bus_loads = self._bus_loads(buses) if loads else {}  # also on the row of a unit that is out
        self._drop_out_of_service()
        table, found = self._table, self._found
        values = UnitValues(table, self._used, self._notes)
        lower, upper = values.limits(found["min"], found["max"] or self._needed("max"))
        names, groups = self._names(), self._groups(group_by)
        places = buses.named_in(table, self._bus_column()) if buses else [""] * len(table)
        by_heat = table.find("HR_avg_0") is not None
        curve_of = heat_curves(table, self._needed) if by_heat else self._cost_curves(values)
        fuels, types, categories = map(self._texts, ("fuel", "type", "category"))
        rates = self._ramps() if ramps else np.zeros(len(table))
        units: list[Unit] = []
        others: list[Unit] = []
        for row, name in enumerate(names):
            try:
                curve, up_to = curves_of(
                    partial(curve_of, row, float(lower[row])), float(upper[row])
                )
            except BadCurve as why:
                raise table.error(row, f"'{name}' {why}") from None
            words = type_words(fuels[row], types[row], categories[row])
            unit = Unit(
                name,
                curve,
                fuels[row] or types[row],
                words,
                groups[row],
                float(rates[row]),
                places[row],
                up_to,
            )
            (others if by_heat and words & NOT_GENERATORS else units).append(unit)
        if others:
            self._notes.append(f"Storage and condensers are left out: {counted(others)}.")
        if not by_heat:
            self._note_suspect_zeros(units)
            self._notes += unused(table, self._used)
        has_co2 = by_heat or found["co2"] is not None
        return UnitList(
            units, has_co2=has_co2, nameplate_only=by_heat, notes=self._notes, bus_loads=bus_loads
        )

    def _bus_column(self) -> str:
        if column := self._found["bus"] or self._table.find("bus number", "bus name", "node"):
            self._used.add(column)
            return column
        raise InputError(f"{self._table.path} has no column 'bus'. Add one, to place each unit.")

    def _bus_loads(self, buses: Buses | None) -> dict[str, float]:
        table = self._table
        if not (buses or self._found["bus"]) or not (column := table.find(*BUS_LOADS)):
            return {}
        if plain(column) == "pset" and table.find("p nom"):
            return {}  # PyPSA's set-point of the unit
        self._used.add(column)
        table = table.select(np.flatnonzero(megawatts(table, column, 0.0)).tolist())
        names = (buses.named_in if buses else bus_names)(table, self._bus_column())
        return loads_by_bus(table, names, column)

    def _note_suspect_zeros(self, units: list[Unit]) -> None:
        """A blank cell counts as 0, which is right for wind and seldom for coal."""
        free = [
            unit
            for unit in units
            if not (unit.types & FREE_FUELS or any(point.cost for point in unit.curve.points))
        ]
        if free:
            self._notes.append(f"No cost is given for {counted(free)}.")
        blanks = zip(units, self._blanks(self._found["co2"]), strict=True)
        if unrated := [unit for unit, blank in blanks if blank and not unit.types & FREE_FUELS]:
            self._notes.append(f"With no CO₂ rate given, 0 is taken for {counted(unrated)}.")

    def _ramps(self) -> Floats:
        """In MW a minute; 0 where the file gives none."""
        table = self._table
        if (column := table.find(*RAMPS)) is None:
            return np.zeros(len(table))
        self._used.add(column)
        rates = megawatts_a_minute(table, column)
        for row in np.flatnonzero(rates < 0).tolist():
            raise table.error(row, f"'{column}' is negative. Leave it blank for no limit.")
        return rates

    def _drop_out_of_service(self) -> None:
        states = in_service(self._table, self._found["status"])
        kept = [row for row, state in enumerate(states) if state]
        if len(kept) < len(states):
            dropped = len(states) - len(kept)
            self._notes.append(f"Out of service and left out: {dropped} of {len(states)} units.")
            self._table = self._table.select(kept)

    def _texts(self, key: str) -> list[str]:
        column = self._found[key]
        cells = self._table.texts(column) if column else [""] * len(self._table)
        return list(map(printable, cells))

    def _needed(self, name: str) -> str:
        if column := self._table.find(name):
            self._used.add(column)
            return column
        headers = ", ".join(self._table.headers[:12])
        raise InputError(
            f"{self._table.path} has no column '{name}'; it has {headers}. "
            "A file of units has columns such as name, min, max, c0, c1, c2, co2."
        )

    def _names(self) -> list[str]:
        names = [name or f"unit {row + 1}" for row, name in enumerate(self._texts("name"))]
        seen: dict[str, int] = {}
        for row, name in enumerate(names):
            if name.lower() in ("total", "totals", "sum"):
                raise self._table.error(row, f"'{name}' looks like a sum, not a unit. Remove it.")
            if (first := seen.setdefault(name.casefold(), row)) != row:
                line = self._table.lines[first]
                raise self._table.error(row, f"'{name}' is also on line {line}. Rename one.")
        return names

    def _groups(self, group_by: str | None) -> list[str]:
        table = self._table
        if not group_by:
            return [""] * len(table)
        column = table.find(group_by) or self._found.get(plain(group_by))
        if column is None:
            hint = suggest(group_by, table.headers)
            raise BadKey("problem.group_by", f"names no column of {table.path}. {hint}")
        self._used.add(column)
        groups = table.texts(column)
        if "" in groups:
            raise table.error(
                groups.index(""), f"'{column}' is empty, and units are grouped by it."
            )
        return groups

    def _cost_curves(self, values: UnitValues) -> CurveOfRow:
        table, co2 = self._table, self._found["co2"]
        values.check_whole(self._found["c1"], co2)
        rates = bounded(table, co2, 0.0) * co2_factor(table, co2) if co2 else np.zeros(len(table))
        for row in np.flatnonzero(rates > 5).tolist():
            complaint = f"{rates[row]:g} t of CO₂ a MWh is more than any plant emits."
            raise table.error(row, f"{complaint} If it is in kg, head the column 'co2 (kg/MWh)'.")
        pairs = self._point_columns()
        columns = [self._found[f"c{power}"] for power in range(4)]
        if not any(columns) and table.find("b"):
            columns = self._lettered()
        slopes = None if columns[1] or pairs else values.slopes()
        if not any(columns) and not pairs and slopes is None:
            self._needed("c1")
        coefficients = np.transpose([self._coefficients(c, k) for k, c in enumerate(columns)])
        if slopes is not None:
            coefficients[:, 1] = slopes
        no_slope = self._blanks(columns[1])

        def curve_of(row: int, lower: float, upper: float) -> Curve:
            rate, given = float(rates[row]), [(float(x[row]), float(y[row])) for x, y in pairs]
            points = [
                Point(x, y, rate * x) for x, y in given if not (math.isnan(x) and math.isnan(y))
            ]
            if points and coefficients[row].any():
                raise BadCurve("has both cost points and cost coefficients. Keep one kind.")
            if points:
                return piecewise(lower, upper, points)
            if no_slope[row] and coefficients[row].any():
                raise BadCurve(f"has no value under '{columns[1]}'. Fill it in, with 0 if need be.")
            return polynomial(lower, upper, coefficients[row].tolist(), rate)

        return curve_of

    def _coefficients(self, column: str | None, power: int) -> Floats:
        if column is None:
            return np.zeros(len(self._table))
        return bounded(self._table, column, 0.0) * cost_factor(self._table, column, power)

    def _blanks(self, column: str | None) -> Bools:
        if column is None:
            return np.zeros(len(self._table), dtype=bool)
        return np.isnan(self._table.numbers(column, np.nan))

    def _point_columns(self) -> list[tuple[Floats, Floats]]:
        """Columns mw1, cost1, mw2, cost2, ..., which are then not coefficients."""
        pairs = []
        for k in count(0 if self._table.find("mw0") else 1):
            if not self._table.find(f"mw{k}"):
                break
            output, cost = self._needed(f"mw{k}"), self._needed(f"cost{k}")
            self._found = {key: None if c == cost else c for key, c in self._found.items()}
            table = self._table
            outputs = bounded(table, output, np.nan) * limit_factor(table, output)
            pairs.append((outputs, bounded(table, cost, np.nan) * cost_factor(table, cost, 0)))
        return pairs

    def _lettered(self) -> list[str | None]:
        """Textbooks write both a + bP + cP² and aP² + bP + c; the sizes usually tell which."""
        a, b, c = map(self._needed, "abc")
        sizes = {name: np.abs(bounded(self._table, name, 0.0)).max(initial=0) for name in (a, c)}
        square, constant = sorted(sizes, key=sizes.__getitem__)
        if not 0 < 100 * sizes[square] < sizes[constant]:
            raise InputError(
                f"{self._table.path}: either '{a}' or '{c}' could be the coefficient of MW². "
                "Name the columns c0, c1 and c2, for a cost of c0 + c1·MW + c2·MW²."
            )
        self._notes.append(f"Cost is read as {constant} + {b}·MW + {square}·MW².")
        return [constant, b, square]
