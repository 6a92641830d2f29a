"""A file of load or availability, in MW, and the words that say how it was understood."""

import re
from collections.abc import Collection, Sequence
from datetime import timedelta

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import InputError
from dualcast.core.tables.numerals import is_blank, is_number
from dualcast.core.tables.quantities import Quantity, measure_of
from dualcast.core.tables.time.series import Column, TimeSeries
from dualcast.core.tables.words import BRACKETED, plain, roles_in
from dualcast.problems.grid.files.measures import LARGEST

POWERS, NO_UNIT = ("power", "energy", "joule"), ("", "time", "/time")
HOUR, MOST_NAMED = timedelta(hours=1), 12
STATED, SYMBOL = re.compile(r"(?i)(?:\bin |[:：])([^,;:(\[]+)"), re.compile("[kMG](W|VA|var)|千瓦")
RATING = re.compile(r"(?i)(?<![\d,.])(?!1[,.]?000)[\d,.]+ ?[kmg](?:w|va)")  # 'a 5 kW system'
NO_READING = (-999, -9999, -99999)  # as loggers write it


class PowerSeries(TimeSeries):
    proper_names: Collection[str] = ()  # headers whose brackets are part of a name

    def unit(self, column: Column) -> Quantity:
        """From the header; or else the zone's name, a column of units, or the text around."""
        unit, source = measure_of(column.header), f"'{column.header}'"
        if column.header in self.proper_names and unit.form not in ("power", "energy"):
            unit = Quantity()
        if unit.form in NO_UNIT:
            found = self._units_in_rows(column) or self._units_in_remarks(column.header)
            if len({each[:3] for each in found}) > 1:
                raise InputError(
                    f"{self.path}: {source} could be in {found[0].text} or {found[-1].text}. Put "
                    "its unit in its header, in brackets, and use it in every row."
                )
            unit = found[0] if found else Quantity()
        if unit.form and unit.form not in POWERS:
            what = "a known unit" if unit.form == "?" else "a unit of active power or energy"
            raise InputError(
                f"{self.path}: {source} is in '{unit.text}', which is not {what}. If the values "
                "are MW, kW, MWh or kWh, put that in the header, in brackets; if not, convert them."
            )
        return unit

    def megawatts(self, column: Column) -> Floats:
        """At each of `steps`; NaN where there is no number."""
        unit, values = self.unit(column), self.values(column)
        values = np.where((np.abs(values) > LARGEST) | np.isin(values, NO_READING), np.nan, values)
        if unit.form in ("", "power"):
            return values * unit.above
        return values * (unit.above / self._hours(column, unit, values))

    def at_rows(self, columns: Sequence[Column], rows: Floats) -> Floats:
        """The columns' sum at these steps, which may lie between the file's."""
        parts, uneven = [], any(rows[0] <= k <= rows[-1] for k in self.between)
        for column in columns:
            part, lines = self.checked(column, rows[0], rows[-1])
            parts.append(self.megawatts(column)[part])
            for row in lines[np.isnan(parts[-1])].tolist():
                complaint = "is out of all range, or marks a missing value. Check it."
                raise self.table.error(row, f"'{column.name}' {complaint}")
            if uneven and (unit := self.unit(column)).form not in ("", "power"):
                complaint = f"the steps are not even, so its {unit.text} cannot be made MW."
                raise InputError(f"{self.path}: {complaint} Give one row for every step.")
        total: Floats = np.interp(rows, self.steps[part], np.sum(parts, axis=0))
        return total

    def describe(self, used: Sequence[Column], role: str) -> str:
        names = [column.name for column in used]
        parts = [f"{role} from {listing(names, ' + ' if role == 'load' else ', ')}"]
        parts[0] += f" (by {self.key}, under {used[0].header})" * bool(self.key)
        taken = {*names, *(column.header for column in used), *self.times.columns, self.key}
        if unused := [name for name in (*self.zones, *self.table.headers) if name not in taken]:
            parts.append(f"left out: {listing(unused)}")
        units = sorted({self.unit(column).text for column in used})
        parts.append(" and ".join(f"in {u}" if u else "no unit given, so MW" for u in units))
        parts.append(f"{self.length:,} step{'s' * (self.length > 1)}")
        parts[-1] += f" of {_duration(self.step)}" if self.step else ", not timed"
        if self.start:
            parts[-1] += f", beginning {self.span}"
            parts += ["its times end their step"] * (self.times.names == "end")
        parts += [f"{n} change(s) of the clocks" for n in [self.changes_of_clock] if n]
        parts += [f"{n:,} row(s) between the steps left out" for n in [len(self.between)] if n]
        values = np.array([self.megawatts(column) for column in used])
        values = values.sum(axis=0) if role == "load" else values
        if (known := values[~np.isnan(values)]).size:
            parts.append(f"{known.min():,.6g} MW to a peak of {known.max():,.6g} MW")
        return "; ".join(parts + self.notes)

    @property
    def span(self) -> str:
        return " to ".join(f"{self.time_of(k):%Y-%m-%d %H:%M}" for k in (0, self.length - 1))

    def _units_in_rows(self, column: Column) -> list[Quantity]:
        """From a column of units, or one that says what each row measures."""
        found = []
        for header in (h for h in self.table.headers if h not in self.headers):
            roles = roles_in(header) - {"unit" * (header == self.key)}
            for cell in sorted(self.cells(header, column.zone)) if roles & {"unit", "kind"} else ():
                unit = measure_of(f"({cell})" if "unit" in roles else cell)
                if header != self.key and "never" in roles_in(cell):
                    found.append(Quantity("foreign", text=cell))
                elif unit.form in POWERS or ("unit" in roles and unit.form and not is_blank(cell)):
                    found.append(unit)
        return found or [unit for unit in [measure_of(column.zone)] if unit.form in POWERS]

    def _units_in_remarks(self, header: str) -> list[Quantity]:
        """As in 'Values in kW', 'Unit: 10 MW', or a legend's 'P: power (W)'."""
        found, doubtful = list[Quantity](), list[Quantity]()
        for cells in self.table.remarks[:200]:
            line = " ".join(filter(None, cells))
            label, *said = re.split(r"\s*[:：=]\s*|\s+|(?=[(\[])", line.strip("#(（ "), maxsplit=1)
            if plain(label) == plain(header) and (unit := measure_of(line)).form:
                return [unit]
            texts = [*BRACKETED.findall(line), *STATED.findall(line), *filter(str.isalpha, cells)]
            units = [unit for text in texts if (unit := measure_of(f"({text})")).form in POWERS]
            if not units and said and "unit" in roles_in(label) and len(said[0].split()) < 3:
                units = [measure_of(f"({said[0].strip('()（）[]')})")]
            elif not units and SYMBOL.search((bare := measure_of(RATING.sub("", line))).text):
                units = [bare]
            # A detail such as 'Contract (kW), 50' may be about something else.
            detail = any(map(is_number, cells)) and len([*filter(None, cells)]) < 4
            (doubtful if detail else found).extend(unit for unit in units if unit.form)
        return found or [*doubtful[:1], Quantity("power", text="MW")] * bool(doubtful)

    def _hours(self, column: Column, unit: Quantity, values: Floats) -> float:
        """Of a step, to turn an energy into a power."""
        rises = np.diff(values[~np.isnan(values)])
        if len(rises) > 1 and rises.min() >= 0 < rises.max():
            long = (
                self.step and len(rises) >= max(24 * HOUR / self.step, 20) and np.ptp(rises) > 1e-6
            )
            if "register" in roles_in(column.name) or (long and rises.min() < 0.9 * rises.max()):
                raise InputError(
                    f"{self.path}: '{column.name}' never falls, so it looks like a meter's running "
                    "total. Give the energy of each step instead."
                )
        if self.step and self.times.sure:
            return self.step / HOUR
        said = " ".join([column.header, *map(" ".join, self.table.remarks)]).lower()
        if "hourly" in said:
            return 0.5 if "half" in said else 1.0
        raise InputError(
            f"{self.path}: '{column.header}' is in {unit.text}, an energy, and the file does not "
            "tell how long a step is. Add a column of times, or write 'hourly' in the header."
        )


def listing(names: Sequence[str], between: str = ", ") -> str:
    text, more = between.join(name[:60] for name in names[:MOST_NAMED]), len(names) - MOST_NAMED
    return text + f" and {more:,} more" * (more > 0)


def _duration(step: timedelta) -> str:
    seconds = step.total_seconds()
    size, name = next(u for u in ((3600, "h"), (60, "min"), (1, "s")) if not seconds % u[0])
    return f"{seconds / size:g} {name}"
