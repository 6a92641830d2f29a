"""The load and the availability of wind and sun, at each step that a run reaches."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import InputError, suggest
from dualcast.core.files.series import TimeSeries, parse_start, read_series
from dualcast.core.files.table import RowTest, Table, plain
from dualcast.core.scenario.convert import BadKey
from dualcast.core.scenario.schema import Scenario
from dualcast.problems.grid.read.buses import Buses
from dualcast.problems.grid.read.measures import megawatts
from dualcast.problems.grid.settings import GridSettings
from dualcast.problems.grid.units import Unit, counted

TOTALS = ("total", "totalmw", "totalload", "totaldemand", "sum")
LOADS = ("load", "loadmw", "loadkw", "demand", "demandmw", "demandkw")


class Profiles:
    """The load file sets the clock; without one, the first availability file does."""

    def __init__(
        self,
        scenario: Scenario,
        buses: Buses | None = None,
        placed: bool = False,
        scaled_over: int | None = None,
    ) -> None:
        """The load's columns may be named after `buses`. `placed`: a table gives their loads.

        `load_peak` is the peak of the first `scaled_over` steps; by default, of all in the run.
        """
        self._scaled_over = scaled_over
        self.file_peak: float | None = None  # `load` sets it, for a file that it does not scale
        self._settings = settings = GridSettings.of(scenario)
        self.notes: list[str] = []
        self.bus_loads: dict[int, Floats] = {}  # `load` fills it, if the columns are buses
        self._buses = buses
        # One number alone above a column is a load, unless nothing else places the load.
        is_header = partial(buses.head, least=2 if placed else 1) if buses else None
        self._load = (
            self._read(settings.load, is_header) if isinstance(settings.load, str) else None
        )
        self._weather = [self._read(name) for name in settings.availability]
        self._clock = clock = self._load or next(iter(self._weather), None)
        self.step: timedelta | None = clock.step if clock else None
        self.start: datetime | None = clock.start if clock else None
        self._first_row = self._find_start()
        self._needed = math.ceil((scenario.rounds - 1) / settings.rounds_per_step) + 1
        self.steps = 1
        for series in filter(None, [self._load, *self._weather]):
            first, stride = self._rows(series)
            reach = math.ceil((len(series) - 1 - first) / stride) + 1
            self.steps = max(self.steps, min(self._needed, reach))
            if reach < self._needed:
                last = (reach - 1) * settings.rounds_per_step + 1
                name = series.table.path.name
                self.notes.append(f"{name} ends at round {last:,}; its last values then hold.")

    def load(self, case_load: float | None, units: Sequence[Unit]) -> Floats:
        settings = self._settings
        if self._load:
            columns = self._load_columns(self._load, units)
            table = self._load.table
            parts = [megawatts(table, column) for column in columns]
            whole = np.sum(parts, axis=0)
            total = self._at_steps(self._load, whole)
            if settings.load_peak is None:
                self.file_peak = float(np.abs(self._at_steps(self._load, whole, len(whole))).max())
            factor = self._scale(total, case_load)
            for bus, part in zip(self._buses_of(table, columns), parts, strict=False):
                own = self._at_steps(self._load, part) * factor
                self.bus_loads[bus] = self.bus_loads.get(bus, 0.0) + own
            return total * factor
        for key in ("load_columns", "load_peak"):
            if getattr(settings, key) not in (None, ()):
                complaint = "needs a load file. Name one in problem.load, or remove this key."
                raise BadKey(f"problem.{key}", complaint)
        constant = case_load if settings.load is None else settings.load
        if constant is None:
            raise BadKey(
                "problem.load",
                f"is missing, and {Path(settings.units or '').name} has no load of its own. "
                "Give it in MW or as a file, as in --set problem.load=850.",
            )
        return np.full(self.steps, constant, dtype=np.float64)

    def availability(self, everyone: Sequence[Unit], chosen: Sequence[Unit]) -> dict[str, Floats]:
        """MW by step, under the name of each chosen unit that has a column."""
        known, wanted = _by_name(everyone), {unit.name for unit in chosen}
        found: dict[str, Floats] = {}
        for series in self._weather:
            path = series.table.path
            owners = {c: unit for c in series.columns if (unit := _owner(known, c))}
            if not owners:
                raise InputError(
                    f"{path}: no column ({', '.join(series.columns[:6])}) is named after a unit in "
                    f"service. Head each with its unit's name, such as '{everyone[-1].name}'."
                )
            is_load_file = self._load is not None and path == self._load.table.path
            if not is_load_file and (strays := [c for c in series.columns if c not in owners]):
                self.notes.append(f"Columns of {path.name} that name no unit: {', '.join(strays)}.")
            for column, unit in owners.items():
                if unit.name in found:
                    raise InputError(f"{path} gives '{unit.name}' a second column. Keep one.")
                if unit.name in wanted:
                    found[unit.name] = self._at_steps(series, _available(series, column, unit))
        above = [u for u in chosen if u.name in found and found[u.name].max() > u.curve.upper]
        if above:
            self.notes.append(f"Availability is cut to the unit's maximum for {counted(above)}.")
        return found

    def _read(self, name: str, is_header: RowTest | None = None) -> TimeSeries:
        return read_series(Path(name), self._settings.date_order, is_header)

    def _buses_of(self, table: Table, columns: list[str]) -> list[int]:
        if not (self._buses and self._names_a_bus(columns)):
            return []
        if self._settings.buses:
            self.notes.append("problem.buses shares out the load, so its columns only add up.")
            return []
        return self._buses.of_columns(table, columns)

    def _names_a_bus(self, columns: list[str]) -> bool:
        return any(self._buses and self._buses.of_header(each) is not None for each in columns)

    def _find_start(self) -> float:
        """Move `start` to the scenario's, and return the clock's row at that time."""
        clock, text = self._clock, self._settings.start
        if text is None:
            return 0.0
        if clock is None or clock.start is None:
            complaint = "needs a load or availability file with dates. Add them, or remove it."
            raise BadKey("problem.start", complaint)
        self.start = parse_start(text, self._settings.date_order)
        if not clock.start <= self.start <= _end(clock, clock.start):
            complaint = f"is {self.start:%Y-%m-%d %H:%M}, but {_span(clock, clock.start)}."
            raise BadKey("problem.start", f"{complaint} Choose a time within it.")
        return (self.start - clock.start) / clock.step if clock.step else 0.0

    def _rows(self, series: TimeSeries) -> tuple[float, float]:
        """The series' row at the first step, and its rows a step. Undated files start together."""
        stride = self.step / series.step if self.step and series.step else 1.0
        if self.start is None or series.start is None:
            return self._first_row * stride, stride
        if not series.start <= self.start <= _end(series, series.start):
            raise InputError(
                f"The run starts at {self.start:%Y-%m-%d %H:%M}, but "
                f"{_span(series, series.start)}. Extend the file, or set problem.start."
            )
        return (self.start - series.start) / series.step if series.step else 0.0, stride

    def _at_steps(self, series: TimeSeries, values: Floats, steps: int = 0) -> Floats:
        first, stride = self._rows(series)
        rows = first + stride * np.arange(steps or self.steps)
        return np.interp(rows, np.arange(len(values)), values)

    def _load_columns(self, series: TimeSeries, units: Sequence[Unit]) -> list[str]:
        table, columns = series.table, []
        for name in self._settings.load_columns:
            column = table.find(name)
            if column is None:
                complaint = f"names '{name}', but {table.path} has no such column."
                raise BadKey("problem.load_columns", f"{complaint} {suggest(name, series.columns)}")
            if column in columns:
                raise BadKey("problem.load_columns", f"names '{name}' twice. Name it once.")
            columns.append(column)
        if columns or len(series.columns) == 1:
            return columns or series.columns
        known = _by_name(units) if str(table.path) in self._settings.availability else {}
        others = [column for column in series.columns if not _owner(known, column)]
        totals, loads = ([c for c in others if plain(c) in words] for words in (TOTALS, LOADS))
        if not self._settings.buses and self._names_a_bus(others):
            # A total says no more than the buses, if it is theirs.
            parts = [column for column in others if column not in totals + loads]
            totals, loads = [], parts if _add_up(table, parts, totals + loads) else others
        if not (columns := totals[:1] or loads or others):
            raise InputError(f"{table.path} has only units' columns. Add one headed 'load'.")
        what = "the sum of the columns" if len(columns) > 1 else "the column"
        self.notes.append(f"The load is {what} {', '.join(columns)} of {table.path.name}.")
        return columns

    def _scale(self, load: Floats, case_load: float | None) -> float:
        peak = self._settings.load_peak
        if peak is None:
            return 1.0
        if isinstance(peak, str):
            if peak.strip().lower() != "case":
                raise BadKey("problem.load_peak", f"must be a number or \"case\", not '{peak}'.")
            if case_load is None:
                raise BadKey("problem.load_peak", '= "case" needs a MATPOWER case. Give it in MW.')
            peak = case_load
        highest, load = float(load.max()), load[: self._scaled_over]
        if peak <= 0 or load.max() <= 0:
            complaint = (
                f"cannot scale a peak of {load.max():g} MW to {peak:g}. Both must be above 0."
            )
            raise BadKey("problem.load_peak", complaint)
        factor = peak / float(load.max())
        if highest > load.max():
            aim = f"as when the run began, so it now peaks at {factor * highest:,.6g} MW"
        else:
            aim = f"to peak at {peak:,.6g} MW in this run"
        self.notes.append(f"The load is scaled by {factor:.4g}, {aim}.")
        return factor


def _add_up(table: Table, parts: list[str], totals: list[str]) -> bool:
    whole = sum(megawatts(table, column) for column in parts)
    return all(np.allclose(megawatts(table, column), whole, rtol=0.01) for column in totals)


def _available(series: TimeSeries, column: str, unit: Unit) -> Floats:
    values = megawatts(series.table, column)
    for row in np.flatnonzero(values < 0).tolist():
        raise series.table.error(row, f"'{column}' is negative. Write 0 if nothing is available.")
    if 0 < values.max() <= 1 and unit.curve.upper >= 10 and not series.table.unit(column):
        raise InputError(
            f"{series.table.path}: '{column}' never exceeds 1, for a unit of "
            f"{unit.curve.upper:g} MW. If these are shares, multiply them into MW; "
            f"if not, head the column '{column} (MW)'."
        )
    return values


def _by_name(units: Sequence[Unit]) -> dict[str, Unit]:
    """Units under their names, and under those plain spellings that only one of them has."""
    spelt: dict[str, list[Unit]] = {}
    for unit in units:
        spelt.setdefault(plain(unit.name), []).append(unit)
    unique = {name: alike[0] for name, alike in spelt.items() if len(alike) == 1}
    return unique | {unit.name: unit for unit in units}


def _owner(known: dict[str, Unit], column: str) -> Unit | None:
    name = plain(column)
    spellings = (column, name, name.removesuffix("mw"), name.removesuffix("kw"))
    return next((known[spelling] for spelling in spellings if spelling in known), None)


def _end(series: TimeSeries, start: datetime) -> datetime:
    return start + (len(series) - 1) * (series.step or timedelta())


def _span(series: TimeSeries, start: datetime) -> str:
    end = _end(series, start)
    return f"{series.table.path} runs from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"
