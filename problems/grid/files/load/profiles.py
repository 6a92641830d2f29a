"""The load and the availability of wind and sun, at each step that a run reaches."""

import math
from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import partial
from itertools import permutations
from pathlib import Path

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import BadKey, InputError
from dualcast.core.scenario.schema import Scenario
from dualcast.core.tables.quantities import measure_of
from dualcast.core.tables.time.series import Column
from dualcast.core.tables.time.times import parse_start
from dualcast.core.tables.words import plain
from dualcast.problems.grid.files.buses import Buses
from dualcast.problems.grid.files.load.loadcolumns import found_columns, named_columns
from dualcast.problems.grid.files.load.powerseries import PowerSeries, listing
from dualcast.problems.grid.lines.network import Network
from dualcast.problems.grid.model.units import Unit, UnitList, counted
from dualcast.problems.grid.settings import GridSettings


class Profiles:
    """The load file sets the clock; without one, the first availability file does."""

    def __init__(self, scenario: Scenario, listed: UnitList, scaled_over: int | None) -> None:
        """`load_peak` is the peak of the first `scaled_over` steps; with None, of the whole run."""
        self._scaled_over = scaled_over
        self.file_peak: float | None = None  # `load` sets it, for a file that it does not scale
        self._settings = settings = GridSettings.of(scenario)
        self.notes: list[str] = []
        self.bus_loads: dict[int, Floats] = {}  # `load` fills it, if the columns are buses
        tabled = listed.network if isinstance(settings.lines, str) else None
        self._buses = buses = Buses(tabled.buses) if isinstance(tabled, Network) else None
        # One number alone above a column is a load, unless nothing else places the load.
        is_header = partial(buses.head, least=1 if listed.load is None else 2) if buses else None
        file, order = settings.load if isinstance(settings.load, str) else None, settings.date_order
        self._load = PowerSeries(Path(file), order, is_header) if file else None
        weather = [PowerSeries(Path(name), order) for name in settings.availability]
        known = _by_name(listed.units)
        self._columns = self._load_columns(self._load, known) if self._load else []
        self._weather = {each: _owners(each, known, listed.units[-1]) for each in weather}
        used = [(self._load, self._columns, "load")] if self._load else []
        used += [(series, list(owners), "availability") for series, owners in self._weather.items()]
        self.understood: list[list[str]] = []  # each file's name, and how it was read
        for series, columns, role in used:
            series.end_with(columns)
            self.understood.append([series.path.name, series.describe(columns, role)])
        _check_hours_named([series for series, _, _ in used])
        self._clock = clock = self._load or next(iter(self._weather), None)
        self.step: timedelta | None = clock.step if clock else None
        self.start: datetime | None = clock.start if clock else None
        self._first_row = self._find_start()
        needed = math.ceil((scenario.rounds - 1) / settings.rounds_per_step) + 1
        self.steps = 1
        for series in filter(None, [self._load, *self._weather]):
            first, stride = self._rows(series)
            reach = math.ceil((series.length - 1 - first) / stride) + 1
            self.steps = max(self.steps, min(needed, reach))
            if reach < needed:
                name, last = series.path.name, (reach - 1) * settings.rounds_per_step + 1
                self.notes.append(f"{name} ends at round {last:,}; its last values then hold.")

    def load(self, case_load: float | None) -> Floats:
        settings = self._settings
        if series := self._load:
            total = series.at_rows(self._columns, rows := self._run_rows(series))
            if settings.load_peak is None:
                whole = np.sum([series.megawatts(column) for column in self._columns], axis=0)
                ahead = whole[series.steps >= self._first_row // 1]
                self.file_peak = float(np.nanmax(np.abs(ahead)))
            factor = self._scale(total, case_load)
            for bus, column in zip(self._buses_of(series), self._columns, strict=False):
                own = series.at_rows([column], rows) * factor
                self.bus_loads[bus] = self.bus_loads.get(bus, 0.0) + own
            return total * factor
        for key in ("load_columns", "load_peak"):
            if getattr(settings, key) not in (None, ()):
                complaint = "needs a load file. Name one in problem.load, or remove this key."
                raise BadKey(f"problem.{key}", complaint)
        constant = case_load if settings.load is None else settings.load
        if constant is None:
            complaint = f"is missing, and {Path(settings.units or '').name} has no load of its own."
            mend = "Give it in MW or as a file, as in --set problem.load=850."
            raise BadKey("problem.load", f"{complaint} {mend}")
        return np.full(self.steps, constant, dtype=np.float64)

    def availability(self, chosen: Sequence[Unit]) -> dict[str, Floats]:
        """MW by step, under the name of each chosen unit that has a column."""
        wanted, found = {unit.name for unit in chosen}, dict[str, Floats]()
        for series, owners in self._weather.items():
            for column, unit in owners.items():
                if unit.name in found:
                    raise InputError(f"{series.path} has two columns '{unit.name}'. Keep one.")
                if unit.name in wanted:
                    found[unit.name] = _available(series, column, unit, self._run_rows(series))
        above = [u for u in chosen if u.name in found and found[u.name].max() > u.curve.upper]
        if above:
            self.notes.append(f"Availability is cut to the unit's maximum for {counted(above)}.")
        return found

    def _load_columns(self, series: PowerSeries, known: dict[str, Unit]) -> list[Column]:
        settings = self._settings
        if settings.load_columns:
            return named_columns(series, settings.load_columns)
        known = known if str(series.path) in settings.availability else {}
        is_bus = (lambda _: False) if settings.buses else self._is_bus
        return found_columns(series, lambda name: bool(_owner(known, name)), is_bus)

    def _buses_of(self, series: PowerSeries) -> list[int]:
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

    def _rows(self, series: PowerSeries) -> tuple[float, float]:
        """The series' row at the first step, and its rows a step. Undated files start together."""
        clock, stride = self._clock, self.step / series.step if self.step and series.step else 1.0
        if series is clock or not (clock and clock.start and self.start and series.start):
            return self._first_row * stride, stride
        row = series.step_at(self.start)
        if clock.utc_offset is not None and series.utc_offset is not None and series.step:
            since = clock.start - series.start + series.utc_offset - clock.utc_offset
            row = (since + self._first_row * (clock.step or timedelta())) / series.step
        if not 0 <= row <= series.length - 1:
            complaint = f"The run starts at {self.start:%Y-%m-%d %H:%M}, but {_span(series)}."
            raise InputError(f"{complaint} Extend the file, or set problem.start.")
        return row, stride

    def _run_rows(self, series: PowerSeries) -> Floats:
        first, stride = self._rows(series)
        return first + stride * np.arange(self.steps, dtype=np.float64)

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
            complaint = f"cannot scale a peak of {load.max():g} MW to {peak:g}."
            raise BadKey("problem.load_peak", f"{complaint} Both must be above 0.")
        factor = peak / float(load.max())
        aim = f"to peak at {peak:,.6g} MW in this run"
        if highest > load.max():
            aim = f"as when the run began, so it now peaks at {factor * highest:,.6g} MW"
        self.notes.append(f"The load is scaled by {factor:.4g}, {aim}.")
        return factor


def _check_hours_named(files: Sequence[PowerSeries]) -> None:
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


def _available(series: PowerSeries, column: Column, unit: Unit, rows: Floats) -> Floats:
    values, (part, lines) = series.megawatts(column), series.checked(column, rows[0], rows[-1])
    for row in lines[values[part] < 0].tolist():
        complaint = f"'{column.name}' is negative. Write 0 if nothing is available."
        raise series.table.error(row, complaint)
    if 0 < np.nanmax(values) <= 1 and unit.curve.upper >= 10 and not series.unit(column).form:
        doubt = f"'{column.name}' never exceeds 1, for a unit of {unit.curve.upper:g} MW"
        mend = f"If these are shares, multiply them into MW; if not, head it '{column.header} (MW)'"
        raise InputError(f"{series.path}: {doubt}. {mend}.")
    return series.at_rows([column], rows)


def _by_name(units: Sequence[Unit]) -> dict[str, Unit]:
    """Units under their names, and under those plain spellings that only one of them has."""
    counts = Counter(plain(unit.name) for unit in units)
    unique = {plain(unit.name): unit for unit in units if counts[plain(unit.name)] == 1}
    return unique | {unit.name: unit for unit in units}


def _owners(series: PowerSeries, known: dict[str, Unit], example: Unit) -> dict[Column, Unit]:
    columns, path, series.proper_names = series.columns(), series.path, known
    if series.key and len(series.headers) > 1:
        shape = f"a row for each of its '{series.key}', and the columns {listing(series.headers)}"
        raise InputError(f"{path} has {shape}. Keep only the one with the available MW.")
    if not (owners := {c: unit for c in columns if (unit := _owner(known, c.name))}):
        what = f"no column ({listing([c.name for c in columns])}) is named after a unit in service"
        raise InputError(f"{path}: {what}. Head each with its unit's name, as in '{example.name}'.")
    return owners


def _owner(known: dict[str, Unit], column: str) -> Unit | None:
    spellings = (column, plain(column), plain(measure_of(column).stem))
    return next((known[spelling] for spelling in spellings if spelling in known), None)


def _span(series: PowerSeries) -> str:
    ending = ", counting each step from its beginning" * (series.times.names == "end")
    return f"{series.path} runs from {series.span}{ending}"
