"""Limits and costs that a table of units gives in parts, as PyPSA, pandapower and GenX do."""

import re

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import InputError
from dualcast.core.tables.quantities import measure_of
from dualcast.core.tables.table import Table
from dualcast.core.tables.words import plain
from dualcast.problems.grid.files import measures
from dualcast.problems.grid.files.measures import bounded, converted, costs, spellings

RUNNING = spellings("vom, var om, variable om, variable o and m, vo and m, om", " cost", " costs")
HEAT_RATES = spellings("heat rate, average heat rate, avg heat rate")
FUEL_PRICES = spellings("fuel price, fuel cost, fuel costs")
# A maximum, and the minimum that PyPSA or GenX gives as a share of it.
SHARED_MINIMUMS = {("pnom", "pminpu"), ("pnommw", "pminpu"), ("existingcapmw", "minpower")}
LIKE_A_MINIMUM = re.compile(r"(?:p|pg|mw|gen|eco|technical)?min|.*min(?:imum)?(?:mw|kw|pu)?$")
NOT_OF_OUTPUT = re.compile(r"up|down|time|run|on$|off|ramp|cap|nom|q|var|^v|^minv|soc|sum|admin")


def output_limits(
    table: Table, least: str | None, most: str, notes: list[str]
) -> tuple[list[float], list[float]]:
    """In MW. A maximum may be infinite."""

    def share_of(column: str, default: float) -> Floats:
        shares = bounded(table, column, default)
        complaint = f"'{column}' is a share of '{most}', and cannot be so large. Divide it by that."
        table.refuse(np.abs(shares) > 1.5, complaint)
        notes.append(f"{column} is read as a share of {most}.")
        return np.where(shares == 0, 0.0, rated) * shares

    upper = rated = measures.limits(table, most)
    if plain(most).startswith("pnom"):
        signs = bounded(table, sign := table.find("sign"), 1.0)
        complaint = f"'{sign}' is not 1, so '{most}' is not MW generated."
        table.refuse(signs != 1, f"{complaint} Convert the row, or remove it.")
        if (grows := table.find("p nom extendable")) and any(measures.in_service(table, grows)):
            notes.append(f"No unit is extended: each keeps its {most}.")
        upper = share_of(share, 1.0) if (share := table.find("p max pu")) else rated
        least = table.find("p min pu") or least
    if least and (plain(most), plain(least)) in SHARED_MINIMUMS:
        lower = share_of(least, 0.0)
    else:
        lower = converted(table, least, "MW or MVA", 0.0)
    _refuse_unread_limits(table, least)
    # pandapower does not dispatch a unit that is not controllable.
    if (output := table.find("p mw")) and not all(
        free := measures.in_service(table, table.find("controllable"))
    ):
        held = bounded(table, output, 0.0) * bounded(table, table.find("scaling"), 1.0)
        notes.append(f"Not controllable, and held at {output}: {free.count(False)} unit(s).")
        lower, upper = np.where(free, lower, held), np.where(free, upper, held)
    return lower.tolist(), upper.tolist()


def slopes(table: Table, free: list[bool], notes: list[str]) -> Floats | None:
    """$/MWh from fuel and running costs; None if the table has neither."""
    running, fuel = table.find(*RUNNING), table.find(*FUEL_PRICES)
    if not (running or fuel):
        return None
    total, parts = costs(table, running, 1), [running] if running else []
    heat, price = table.find(*HEAT_RATES), measure_of(fuel or "")
    if heat and (size := price.size("money/btu", "money/joule", "/btu", "/joule")):
        rates = converted(table, heat, "MMBtu/MWh, Btu/kWh or GJ/MWh", np.nan)
        prices, mend = bounded(table, fuel, np.nan) * size, "Fill it in, with 0 if need be."
        table.refuse((rates > 0) & np.isnan(prices), f"'{fuel}' has no value. {mend}")
        burns = (prices > 0) & ~np.array(free, bool)
        table.refuse(burns & np.isnan(rates), f"'{heat}' has no value. {mend}")
        total += np.nan_to_num(rates * prices)
        parts.insert(0, f"{heat} × {fuel}")
    elif fuel and "cost" in plain(fuel) and "energy" in price.form:
        total += costs(table, fuel, 1)
        parts.insert(0, fuel)
    elif fuel or not heat or bounded(table, heat, 0.0).any():
        raise InputError(
            f"{table.path}: '{fuel or running}' does not give the whole cost of a MWh. Add a "
            "column 'c1' in $/MWh, or both 'heat rate (MMBtu/MWh)' and 'fuel price ($/MMBtu)'."
        )
    notes.append(f"The cost of a MWh is read as {' + '.join(parts)}.")
    return total


def check_whole(table: Table, slope: str | None, co2: str | None) -> None:
    """Some headers stand for the whole in one file, and for a part in another."""
    if slope and plain(slope).startswith("var") and (fuel := table.find(*FUEL_PRICES)):
        mend = "Head it 'c1' if it does, or 'VOM' if it does not."
        raise InputError(f"{table.path}: '{slope}' may or may not include '{fuel}'. {mend}")
    if co2 == "co2_emissions" and table.find("p nom") and table.find("efficiency"):
        mend = "Divide it by the efficiency, and head it 'co2'."
        raise InputError(f"{table.path}: PyPSA's '{co2}' is for a MWh of fuel. {mend}")


def _refuse_unread_limits(table: Table, least: str | None) -> None:
    """To pass over one would give a dispatch that the units cannot follow."""
    for header in table.headers:
        name = plain(header)
        minimum = not least and LIKE_A_MINIMUM.match(name) and "/" not in header
        maximum = name.startswith(("pmax", "maxp")) and measure_of(header).form == "share"
        if header not in table.used and (minimum or maximum) and not NOT_OF_OUTPUT.search(name):
            mend = f"Give it in MW under '{'min' if minimum else 'max'}', or remove it."
            raise InputError(f"{table.path}: '{header}' may limit the output somehow. {mend}")
