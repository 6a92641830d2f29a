"""Buses as tables name them, and the load at each."""

import re
from collections.abc import Iterable, Sequence

from dualcast.core.errors import InputError, suggest
from dualcast.core.tables.numerals import is_number
from dualcast.core.tables.table import Table
from dualcast.core.tables.words import BRACKETED
from dualcast.problems.grid.files.measures import converted, spellings

BUS_LOADS = spellings("load, demand, pd, bus load, mw load, p load, p set", " mw", " kw")
WHOLE = re.compile(r"0*([0-9]+)(?:[.,]0*)?")
GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:[., '][0-9]{3})+")
AROUND = re.compile(r"^(?:(?:load|demand)[ _]*)?(?:bus[ _]*)?|[ _]+[kmg]w$", re.IGNORECASE)


def bus_name(name: str) -> str:
    """A data frame writes bus 1 as 1.0, and a spreadsheet bus 1002 as 1,002."""
    if GROUPED.fullmatch(name):
        return re.sub(r"\D", "", name)
    whole = WHOLE.fullmatch(name)
    return whole[1] if whole else name


def bus_names(table: Table, column: str) -> list[str]:
    names = list(map(bus_name, table.names(column)))
    table.refuse([not name for name in names], f"'{column}' is empty. Name a bus.")
    return names


def loads_by_bus(table: Table, buses: Sequence[str], column: str) -> dict[str, float]:
    """MW under each row's bus. Of the rows for one bus, only one may have a load."""
    loads, rows = dict.fromkeys(buses, 0.0), dict[str, int]()
    for row, mw in enumerate(converted(table, column, "MW", 0.0).tolist()):
        if mw and (first := rows.setdefault(buses[row].casefold(), row)) != row:
            complaint = f"bus {buses[row]} also has a load on line {table.lines[first]}."
            raise table.error(row, f"{complaint} Give its whole load once.")
        loads[buses[row]] += mw
    return loads


class Buses:
    """Names in any letter case are one bus, which keeps its first spelling."""

    def __init__(self, names: Iterable[str]) -> None:
        firsts: dict[str, str] = {}
        self.names = list(dict.fromkeys(firsts.setdefault(name.casefold(), name) for name in names))
        self._places = {name: place for place, name in enumerate(firsts)}

    def __getitem__(self, name: str) -> int:
        return self._places[name.casefold()]

    def named_in(self, table: Table, column: str) -> list[str]:
        names = bus_names(table, column)
        for row, name in enumerate(names):
            if name.casefold() not in self._places:
                hint = suggest(name, self.names)
                hint = hint if hint.startswith("Did") else "Add a line to it, or mend the name."
                raise table.error(row, f"no line reaches bus '{name}'. {hint}")
        return [self.names[self[name]] for name in names]

    def of_header(self, header: str) -> int | None:
        """Bus 7 is '7', 'Bus 7', 'load_7' or '7 (kW)'."""
        bare = BRACKETED.sub("", header).strip()
        keys = (bus_name(each).casefold() for each in (header, bare, AROUND.sub("", bare)))
        return next((self._places[key] for key in keys if key in self._places), None)

    def of_columns(self, table: Table, columns: Sequence[str]) -> list[int]:
        """The bus of each column of a load file."""
        for stray in (column for column in columns if self.of_header(column) is None):
            complaint = f"some columns are named after buses, but '{stray}' is not."
            mend = "Rename it, or choose the columns with problem.load_columns."
            raise InputError(f"{table.path}: {complaint} {mend}")
        return [place for place in map(self.of_header, columns) if place is not None]

    def head(self, cells: Sequence[str], least: int) -> bool:
        """Whether a first row of numbers is a header: `least` buses or more, each once."""
        places = [self.of_header(cell) for cell in cells if is_number(cell)]
        dated = any(cell[:1].isdigit() and not is_number(cell) for cell in cells)
        return not dated and None not in places and len(set(places)) == len(places) >= least
