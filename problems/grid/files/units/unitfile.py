"""Units from a table: one that an engineer would type, or that another program wrote."""

from functools import partial
from itertools import chain, compress, count
from pathlib import Path

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import BadKey, InputError, suggest
from dualcast.core.tables.layout import read_table
from dualcast.core.tables.numerals import is_blank
from dualcast.core.tables.quantities import measure_of
from dualcast.core.tables.words import plain
from dualcast.problems.grid.files import measures
from dualcast.problems.grid.files.buses import BUS_LOADS, Buses, bus_names, loads_by_bus
from dualcast.problems.grid.files.measures import bounded, converted, costs
from dualcast.problems.grid.files.units import unitvalues
from dualcast.problems.grid.files.units.heatrates import CurveOfRow, heat_curves
from dualcast.problems.grid.files.units.unitcolumns import COLUMNS, RAMPS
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
FORM = "A file of units has columns such as name, min, max, c0, c1, c2, co2."


class UnitFile:
    def __init__(self, path: Path) -> None:
        self._table = table = read_table(path, chain.from_iterable(COLUMNS.values()))
        check_count(path, len(table))
        self._found = {key: table.find(*aliases) for key, aliases in COLUMNS.items()}
        self._notes: list[str] = []

    def read(self, group_by: str | None, ramps: bool, buses: Buses | None, loads: bool) -> UnitList:
        """With `buses`, each unit must be at one. `loads` asks for the buses' loads too."""
        bus_loads = self._bus_loads(buses) if loads else {}  # also on the row of a unit that is out
        self._drop_out_of_service()
        table, found, notes = self._table, self._found, self._notes
        most = found["max"] or table.need(FORM, "max")
        lower, upper = unitvalues.output_limits(table, found["min"], most, notes)
        names, groups = self._names(), self._groups(group_by)
        places = buses.named_in(table, self._bus_column()) if buses else [""] * len(table)
        fuels, types, categories = (table.names(found[k]) for k in ("fuel", "type", "category"))
        kinds = list(map(type_words, fuels, types, categories))
        free = [bool(words & FREE_FUELS) for words in kinds]
        by_heat = table.find("HR_avg_0") is not None
        curve_of = heat_curves(table, free) if by_heat else self._cost_curves(free)
        rates = self._ramps(table.find(*RAMPS) if ramps else None).tolist()
        units: list[Unit] = []
        others: list[Unit] = []
        for row, (name, words) in enumerate(zip(names, kinds, strict=True)):
            try:
                curve, up_to = curves_of(partial(curve_of, row, lower[row]), upper[row])
            except BadCurve as why:
                raise table.error(row, f"'{name}' {why}") from None
            fuel = fuels[row] or types[row]
            unit = Unit(name, curve, fuel, words, groups[row], rates[row], places[row], up_to)
            (others if by_heat and words & NOT_GENERATORS else units).append(unit)
        if others:
            notes.append(f"Storage and condensers are left out: {counted(others)}.")
        if not by_heat:
            self._note_suspect_zeros(units)
            notes += measures.unused(table, found.values())
        has_co2 = by_heat or found["co2"] is not None
        return UnitList(
            units, has_co2=has_co2, nameplate_only=by_heat, notes=notes, bus_loads=bus_loads
        )

    def _bus_column(self) -> str:
        aliases = ("bus", "bus number", "bus name", "node")
        return self._found["bus"] or self._table.need("Add one, to place each unit.", *aliases)

    def _bus_loads(self, buses: Buses | None) -> dict[str, float]:
        table = self._table
        if not (buses or self._found["bus"]) or not (column := table.find(*BUS_LOADS)):
            return {}
        if plain(column) == "pset" and table.find("p nom"):
            return {}  # PyPSA's set-point of the unit
        table = table.select(np.flatnonzero(converted(table, column, "MW", 0.0)).tolist())
        names = (buses.named_in if buses else bus_names)(table, self._bus_column())
        return loads_by_bus(table, names, column)

    def _note_suspect_zeros(self, units: list[Unit]) -> None:
        """A blank cell counts as 0, which is right for wind and seldom for coal."""
        fuelled = [unit for unit in units if not unit.types & FREE_FUELS]
        if free := [unit for unit in fuelled if not any(p.cost for p in unit.curve.points)]:
            self._notes.append(f"No cost is given for {counted(free)}.")
        blanks = compress(units, self._blanks(self._found["co2"]))
        if unrated := [unit for unit in blanks if not unit.types & FREE_FUELS]:
            self._notes.append(f"With no CO₂ rate given, 0 is taken for {counted(unrated)}.")

    def _blanks(self, column: str | None) -> list[bool]:
        return [bool(column) and is_blank(cell) for cell in self._table.names(column)]

    def _ramps(self, column: str | None) -> Floats:
        """In MW a minute; 0 where the file gives none."""
        rates = converted(self._table, column, "MW/min", 0.0)
        self._table.refuse(rates < 0, f"'{column}' is negative. Leave it blank for no limit.")
        return rates / 60 if measure_of(column or "").form else rates

    def _drop_out_of_service(self) -> None:
        states = measures.in_service(self._table, self._found["status"])
        if dropped := states.count(False):
            self._notes.append(f"Out of service and left out: {dropped} of {len(states)} units.")
            self._table = self._table.select(compress(count(), states))

    def _names(self) -> list[str]:
        given = self._table.names(self._found["name"])
        names, seen = [name or f"unit {k + 1}" for k, name in enumerate(given)], dict[str, int]()
        measures.refuse_sums(self._table, names, "unit")
        for row, name in enumerate(names):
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
        groups = table.texts(column)
        table.refuse([not x for x in groups], f"'{column}' is empty, and units are grouped by it.")
        return groups

    def _cost_curves(self, free: list[bool]) -> CurveOfRow:
        table, co2 = self._table, self._found["co2"]
        unitvalues.check_whole(table, self._found["c1"], co2)
        rates = converted(table, co2, "t for each MWh generated", 0.0)
        mend = "If it is in kg, head the column 'co2 (kg/MWh)'."
        table.refuse(rates > 5, f"over 5 t of CO₂ a MWh is more than any plant emits. {mend}")
        pairs = self._point_columns()
        columns = [self._found[f"c{power}"] for power in range(4)]
        if not any(columns) and table.find("b"):
            columns = self._lettered()
        slopes = None if columns[1] or pairs else unitvalues.slopes(table, free, self._notes)
        if not any(columns) and not pairs and slopes is None:
            table.need(FORM, "c1")
        coefficients = np.transpose([costs(table, c, k) for k, c in enumerate(columns)])
        if slopes is not None:
            coefficients[:, 1] = slopes
        no_slope = self._blanks(columns[1])

        def curve_of(row: int, lower: float, upper: float) -> Curve:
            rate, given = float(rates[row]), [(float(x[row]), float(y[row])) for x, y in pairs]
            points = [Point(x, y, rate * x) for x, y in given if not np.isnan([x, y]).all()]
            if points and coefficients[row].any():
                raise BadCurve("has both cost points and cost coefficients. Keep one kind.")
            if points:
                return piecewise(lower, upper, points)
            if no_slope[row] and coefficients[row].any():
                raise BadCurve(f"has no value under '{columns[1]}'. Fill it in, with 0 if need be.")
            return polynomial(lower, upper, coefficients[row].tolist(), rate)

        return curve_of

    def _point_columns(self) -> list[tuple[Floats, Floats]]:
        """Columns mw1, cost1, mw2, cost2, ..., which are then not coefficients."""
        pairs, table = [], self._table
        for k in count(0 if table.find("mw0") else 1):
            if not (output := table.find(f"mw{k}")):
                break
            cost = table.need(FORM, f"cost{k}")
            self._found = {key: None if c == cost else c for key, c in self._found.items()}
            pairs.append((converted(table, output, "MW", np.nan), costs(table, cost, 0, np.nan)))
        return pairs

    def _lettered(self) -> list[str | None]:
        """Textbooks write both a + bP + cP² and aP² + bP + c; the sizes usually tell which."""
        a, b, c = (self._table.need(FORM, letter) for letter in "abc")
        sizes = {name: np.abs(bounded(self._table, name, 0.0)).max(initial=0) for name in (a, c)}
        square, constant = sorted(sizes, key=sizes.__getitem__)
        if not 0 < 100 * sizes[square] < sizes[constant]:
            doubt = f"either '{a}' or '{c}' could be the coefficient of MW²"
            mend = "Name the columns c0, c1 and c2, for a cost of c0 + c1·MW + c2·MW²"
            raise InputError(f"{self._table.path}: {doubt}. {mend}.")
        self._notes.append(f"Cost is read as {constant} + {b}·MW + {square}·MW².")
        return [constant, b, square]
