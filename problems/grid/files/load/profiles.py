"""The load and the availability of wind and sun, at each step that a run reaches."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import partial
from itertools import permutations
from pathlib import Path

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import BadKey, InputError
from dualcast.core.scenario.schema import Scenario
from dualcast.core.tables.table import RowTest, plain
from dualcast.core.tables.time.series import Column, TimeSeries, read_series
from dualcast.core.tables.time.times import parse_start
from dualcast.problems.grid.files.buses import Buses
from dualcast.problems.grid.files.load.loadcolumns import found_columns, named_columns
from dualcast.problems.grid.files.load.powerseries import (
    at_rows,
    describe,
    listing,
    megawatts,
    unit_of,
)
from dualcast.problems.grid.model.units import Unit, counted
from dualcast.problems.grid.settings import GridSettings

Owners = dict[Column, Unit]


class Profiles:
    """The load file sets the clock; without one, the first availability file does."""

    def __init__(
        self,
        scenario: Scenario,
        units: Sequence[Unit],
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
        known = _by_name(units)
        self._columns = self._load_columns(self._load, known) if self._load else []
        self._owners = [self._find_owners(series, known, units[-1]) for series in self._weather]
        used = [(self._load, self._columns, "load")] if self._load else []
        used += [
            (s, list(o), "availability") for s, o in zip(self._weather, self._owners, strict=True)
        ]
        self.understood: list[list[str]] = []  # each file's name, and how it was read
        for series, columns, role in used:
            series.end_with(columns)
            self.understood.append([series.path.name, describe(series, columns, role)])
        _check_hours_named([series for series, _, _ in used])
        self._clock = clock = self._load or next(iter(self._weather), None)
        self.step: timedelta | None = clock.step if clock else None
        self.start: datetime | None = clock.start if clock else None
        self._first_row = self._find_start()
        self._needed = math.ceil((scenario.rounds - 1) / settings.rounds_per_step) + 1
        self.steps = 1
        for series in filter(None, [self._load, *self._weather]):
            first, stride = self._rows(series)
            reach = math.ceil((series.length - 1 - first) / stride) + 1
            self.steps = max(self.steps, min(self._needed, reach))
            if reach < self._needed:
                last = (reach - 1) * settings.rounds_per_step + 1
                name = series.path.name
                self.notes.append(f"{name} ends at round {last:,}; its last values then hold.")

    def load(self, case_load: float | None) -> Floats:
        settings = self._settings
        if series := self._load:
            total = self._at_steps(series, self._columns)
            if settings.load_peak is None:
                whole = np.sum([megawatts(series, column) for column in self._columns], axis=0)
                self.file_peak = float(
                    np.nanmax(np.abs(whole[series.steps >= self._first_row // 1]))
                )
            factor = self._scale(total, case_load)
            for bus, column in zip(self._buses_of(series), self._columns, strict=False):
                own = self._at_steps(series, [column]) * factor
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

    def availability(self, chosen: Sequence[Unit]) -> dict[str, Floats]:
        """MW by step, under the name of each chosen unit that has a column."""
        wanted, found = {unit.name for unit in chosen}, dict[str, Floats]()
        for series, owners in zip(self._weather, self._owners, strict=True):
            for column, unit in owners.items():
                if unit.name in found:
                    raise InputError(
                        f"{series.path} gives '{unit.name}' a second column. Keep one."
                    )
                if unit.name in wanted:
                    found[unit.name] = self._at_steps(series, [column])
                    _check_available(series, column, unit, self._run_rows(series))
        above = [u for u in chosen if u.name in found and found[u.name].max() > u.curve.upper]
        if above:
            self.notes.append(f"Availability is cut to the unit's maximum for {counted(above)}.")
        return found

    def _read(self, name: str, is_header: RowTest | None = None) -> TimeSeries:
        return read_series(Path(name), self._settings.date_order, is_header)

    def _load_columns(self, series: TimeSeries, known: dict[str, Unit]) -> list[Column]:
        settings = self._settings
        if settings.load_columns:
            return named_columns(series, settings.load_columns)
        known = known if str(series.path) in settings.availability else {}
        columns = found_columns(
            series,
            lambda name: _owner(known, name) is not None,
            lambda name: not settings.buses and self._is_bus(name),
        )
        if len(series.headers) > 1 or series.key:
            kind = "zone" if series.key else "column"
            what = f"the sum of the {kind}s" if len(columns) > 1 else f"the {kind}"
            names = listing([column.name for column in columns])
            self.notes.append(f"The load is {what} {names} of {series.path.name}.")
        return columns

    def _find_owners(self, series: TimeSeries, known: dict[str, Unit], example: Unit) -> Owners:
        columns, path = series.columns(), series.path
        if series.key and len(series.headers) > 1:
            raise InputError(
                f"{path} has a row for each of its '{series.key}', and the columns "
                f"{listing(series.headers)}. Keep only the one with the available MW."
            )
        owners = {column: unit for column in columns if (unit := _owner(known, column.name))}
        if not owners:
            raise InputError(
                f"{path}: no column ({listing([each.name for each in columns])}) is named after "
                f"a unit in service. Head each with its unit's name, such as '{example.name}'."
            )
        strays = [column.name for column in columns if column not in owners]
        if strays and not (self._load and path == self._load.path):
            self.notes.append(f"Columns of {path.name} that name no unit: {listing(strays)}.")
        return owners

    def _buses_of(self, series: TimeSeries) -> list[int]:
        names = [column.name for column in self._columns]
        if not (self._buses and any(map(self._is_bus, names))):
            return []
        if self._settings.buses:
            self.notes.append("problem.buses shares out the load, so its columns only add up.")
            return []
        return self._buses.of_columns(series.table, names)

    def _is_bus(self, name: str) -> bool:
        return bool(self._buses and self._buses.of_header(name) is not None)

    def _find_start(self) -> float:
        """Move `start` to the scenario's, and return the clock's row at that time."""
        clock, text = self._clock, self._settings.start
        if text is None:
            return 0.0
        if clock is None or clock.start is None:
            complaint = "needs a load or availability file with dates. Add them, or remove it."
            raise BadKey("problem.start", complaint)
        self.start = parse_start(text, self._settings.date_order)
        if not 0 <= (row := clock.step_at(self.start)) <= clock.length - 1:
            complaint = f"is {self.start:%Y-%m-%d %H:%M}, but {_span(clock)}."
            raise BadKey("problem.start", f"{complaint} Choose a time within it.")
        return row

    def _rows(self, series: TimeSeries) -> tuple[float, float]:
        """The series' row at the first step, and its rows a step. Undated files start together."""
        clock, stride = self._clock, self.step / series.step if self.step and series.step else 1.0
        if series is clock or not (clock and clock.start and self.start and series.start):
            return self._first_row * stride, stride
        row = series.step_at(self.start)
        if clock.utc_offset is not None and series.utc_offset is not None and series.step:
            since = clock.start - series.start + series.utc_offset - clock.utc_offset
            row = (since + self._first_row * (clock.step or timedelta())) / series.step
        if not 0 <= row <= series.length - 1:
            raise InputError(
                f"The run starts at {self.start:%Y-%m-%d %H:%M}, but {_span(series)}. "
                "Extend the file, or set problem.start."
            )
        return row, stride

    def _run_rows(self, series: TimeSeries) -> Floats:
        first, stride = self._rows(series)
        return first + stride * np.arange(self.steps, dtype=np.float64)

    def _at_steps(self, series: TimeSeries, columns: Sequence[Column]) -> Floats:
        return at_rows(series, columns, self._run_rows(series))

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


def _check_hours_named(files: Sequence[TimeSeries]) -> None:
    """Two files whose first rows bear the same hour, of which only one says that it is the end."""
    for ending, silent in permutations(files, 2):
        if ending.times.names in ("end", "count") and not silent.times.names and ending.start:
            step = ending.step or timedelta()
            if step and silent.step == step and silent.start == ending.start + step:
                raise InputError(
                    f"The first row of {ending.path.name} ends at {silent.start:%H:%M}. That of "
                    f"{silent.path} is at {silent.start:%H:%M}, which may be its end or its "
                    "beginning. Head its times 'Hour ending' or 'Hour beginning'."
                )


def _check_available(series: TimeSeries, column: Column, unit: Unit, rows: Floats) -> None:
    values, (part, lines) = megawatts(series, column), series.checked(column, rows[0], rows[-1])
    for row in lines[values[part] < 0].tolist():
        complaint = f"'{column.name}' is negative. Write 0 if nothing is available."
        raise series.table.error(row, complaint)
    if 0 < np.nanmax(values) <= 1 and unit.curve.upper >= 10 and not unit_of(series, column):
        raise InputError(
            f"{series.path}: '{column.name}' never exceeds 1, for a unit of "
            f"{unit.curve.upper:g} MW. If these are shares, multiply them into MW; "
            f"if not, head the column '{column.header} (MW)'."
        )


def _by_name(units: Sequence[Unit]) -> dict[str, Unit]:
    """Units under their names, and under those plain spellings that only one of them has."""
    spelt: dict[str, list[Unit]] = {}
    for unit in units:
        spelt.setdefault(plain(unit.name), []).append(unit)
    unique = {name: alike[0] for name, alike in spelt.items() if len(alike) == 1}
    return unique | {unit.name: unit for unit in units}


def _owner(known: dict[str, Unit], column: str) -> Unit | None:
    name = plain(column)
    spellings = (column, name, *map(name.removesuffix, ("mw", "kw", "mwh", "kwh")))
    return next((known[spelling] for spelling in spellings if spelling in known), None)


def _span(series: TimeSeries) -> str:
    first, last = (f"{series.time_of(k):%Y-%m-%d %H:%M}" for k in (0, series.length - 1))
    ending = ", counting each step from its beginning" * (series.times.names == "end")
    return f"{series.path} runs from {first} to {last}{ending}"
