"""Limits and costs that a table of units gives in parts, as PyPSA, pandapower and GenX do."""

import re

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import InputError
from dualcast.core.tables.table import Table, plain
from dualcast.problems.grid.files.columns import in_service, spellings, without_infinities
from dualcast.problems.grid.files.measures import bounded
from dualcast.problems.grid.files.units.headers import (
    cost_factor,
    find_column,
    fuel_price_factor,
    heat_factor,
    is_share,
    limit_factor,
)

RUNNING = spellings("vom, var om, variable om, variable o and m, vo and m, om", " cost", " costs")
HEAT_RATES = spellings("heat rate, average heat rate, avg heat rate")
FUEL_PRICES = spellings("fuel price, fuel cost, fuel costs")
# A maximum, and the minimum that PyPSA or GenX gives as a share of it.
SHARED_MINIMUMS = {("pnom", "pminpu"), ("pnommw", "pminpu"), ("existingcapmw", "minpower")}
LIKE_A_MINIMUM = re.compile(r"(?:p|pg|mw|gen|eco|technical)?min|.*min(?:imum)?(?:mw|kw|pu)?$")
NOT_OF_OUTPUT = re.compile(r"up|down|time|run|on$|off|ramp|cap|nom|q|var|^v|^minv|soc|sum|admin")


class UnitValues:
    """It adds the columns that it reads to `used`, and what users should know to `notes`."""

    def __init__(self, table: Table, used: set[str | None], notes: list[str]) -> None:
        self._table, self._used, self._notes = table, used, notes

    def limits(self, least: str | None, most: str) -> tuple[Floats, Floats]:
        """In MW. A maximum may be infinite."""
        table = self._table
        finite, unlimited = without_infinities(table, most)
        rated = np.where(unlimited, np.inf, bounded(finite, most) * limit_factor(table, most))
        lower, upper = np.zeros(len(table)), rated
        if plain(most).startswith("pnom"):
            self._check_nominal(most)
            if share := self._take("p max pu"):
                upper = self._share_of(rated, most, share, 1.0)
            least = self._take("p min pu") or least
        if least and (plain(most), plain(least)) in SHARED_MINIMUMS:
            lower = self._share_of(rated, most, least, 0.0)
        elif least:
            lower = bounded(table, least, 0.0) * limit_factor(table, least)
        self._refuse_unread_limits(least)
        return self._held(lower, upper)

    def slopes(self) -> Floats | None:
        """$/MWh from fuel and running costs; None if the table has neither."""
        table = self._table
        running, fuel = self._take(*RUNNING), self._take(*FUEL_PRICES)
        if not (running or fuel):
            return None
        slopes, parts = np.zeros(len(table)), []
        heat = find_column(table, HEAT_RATES)
        if fuel and (price := fuel_price_factor(fuel)) and heat:
            self._used.add(heat)
            rates = bounded(table, heat, 0.0) * heat_factor(table, heat)
            prices = bounded(table, fuel, np.nan) * price
            for row in np.flatnonzero((rates > 0) & np.isnan(prices)).tolist():
                raise table.error(row, f"'{fuel}' has no value. Fill it in, with 0 if need be.")
            slopes += rates * np.nan_to_num(prices)
            parts.append(f"{heat} × {fuel}")
        elif fuel and "cost" in plain(fuel) and "wh" in fuel.lower():
            slopes += bounded(table, fuel, 0.0) * cost_factor(table, fuel, 1)
            parts.append(fuel)
        elif fuel or not heat or bounded(table, heat, 0.0).any():
            raise InputError(
                f"{table.path}: '{fuel or running}' does not give the whole cost of a MWh. Add a "
                "column 'c1' in $/MWh, or both 'heat rate (MMBtu/MWh)' and 'fuel price ($/MMBtu)'."
            )
        if running:
            slopes += bounded(table, running, 0.0) * cost_factor(table, running, 1)
            parts.append(running)
        self._notes.append(f"The cost of a MWh is read as {' + '.join(parts)}.")
        return slopes

    def check_whole(self, slope: str | None, co2: str | None) -> None:
        """Some headers stand for the whole in one file, and for a part in another."""
        table = self._table
        fuel = find_column(table, FUEL_PRICES) if slope and plain(slope).startswith("var") else None
        if fuel:
            raise InputError(
                f"{table.path}: '{slope}' may or may not include '{fuel}'. "
                "Head it 'c1' if it does, or 'VOM' if it does not."
            )
        if co2 == "co2_emissions" and table.find("p nom") and table.find("efficiency"):
            raise InputError(
                f"{table.path}: PyPSA's '{co2}' is for a MWh of fuel. Divide it by the "
                "efficiency, and head it 'co2'."
            )

    def _take(self, *aliases: str) -> str | None:
        self._used.add(column := find_column(self._table, aliases))
        return column

    def _share_of(self, rated: Floats, most: str, column: str, default: float) -> Floats:
        shares = bounded(self._table, column, default)
        for row in np.flatnonzero(np.abs(shares) > 1.5).tolist():
            complaint = f"'{column}' is a share of '{most}', and cannot be {shares[row]:g}."
            raise self._table.error(row, f"{complaint} Divide it by that.")
        self._notes.append(f"{column} is read as a share of {most}.")
        return np.where(shares == 0, 0.0, rated) * shares

    def _check_nominal(self, most: str) -> None:
        table = self._table
        if sign := self._take("sign"):
            for row in np.flatnonzero(bounded(table, sign, 1.0) != 1).tolist():
                complaint = f"'{sign}' is not 1, so '{most}' is not MW generated."
                raise table.error(row, f"{complaint} Convert the row, or remove it.")
        extendable = self._take("p nom extendable")
        if extendable and {"true", "1"} & {cell.lower() for cell in table.texts(extendable)}:
            self._notes.append(f"No unit is extended: each keeps its {most}.")

    def _refuse_unread_limits(self, least: str | None) -> None:
        """To pass over one would give a dispatch that the units cannot follow."""
        for header in self._table.headers:
            name = plain(header)
            minimum = not least and LIKE_A_MINIMUM.match(name) and "/" not in header
            maximum = name.startswith(("pmax", "maxp")) and is_share(header)
            if header not in self._used and (minimum or maximum) and not NOT_OF_OUTPUT.search(name):
                raise InputError(
                    f"{self._table.path}: '{header}' may limit the output, in a way that is not "
                    f"clear. Give it in MW under '{'min' if minimum else 'max'}', or remove it."
                )

    def _held(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """pandapower does not dispatch a unit that is not controllable."""
        table = self._table
        if not (table.find("p mw") and (column := self._take("controllable"))):
            return lower, upper
        free = np.array(in_service(table, column), dtype=bool)
        if free.all():
            return lower, upper
        output, scaling = self._take("p mw") or "", self._take("scaling")
        held = bounded(table, output, 0.0) * (bounded(table, scaling, 1.0) if scaling else 1.0)
        self._notes.append(f"Not controllable, and held at {output}: {(~free).sum()} unit(s).")
        return np.where(free, lower, held), np.where(free, upper, held)
