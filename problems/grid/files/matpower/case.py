"""The units and load of a MATPOWER case."""

import math
from functools import partial
from pathlib import Path

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import BadKey, InputError, suggest
from dualcast.problems.grid.files.matpower.branches import (
    bus_names,
    demands,
    read_network,
)
from dualcast.problems.grid.files.matpower.casefile import (
    BUS_ID,
    BUS_PD,
    BUS_TYPE,
    GEN_BUS,
    GEN_PG,
    GEN_PMAX,
    GEN_PMIN,
    GEN_STATUS,
    ISOLATED,
    CaseFile,
)
from dualcast.problems.grid.files.matpower.pycase import PythonCase
from dualcast.problems.grid.files.matpower.tables import CaseTables
from dualcast.problems.grid.files.measures import LARGEST
from dualcast.problems.grid.lines.network import Network, some_buses
from dualcast.problems.grid.model.curves import BadCurve, Curve, Point, piecewise, polynomial
from dualcast.problems.grid.model.units import (
    Unit,
    UnitList,
    check_count,
    counted,
    curves_of,
    type_words,
)

READERS: dict[str, type[CaseTables]] = {".m": CaseFile, ".py": PythonCase}
PIECEWISE, POLYNOMIAL = 1, 2
MOST_TERMS = 20
RAMP_MINUTES = {16: 1, 17: 10, 18: 30}  # the columns RAMP_AGC, RAMP_10 and RAMP_30


def read_case(
    path: Path, group_by: str | None = None, lines: bool = False, ac: bool = False
) -> UnitList:
    case = READERS[path.suffix.lower()](path)
    gen = _table(case, "gen", [GEN_BUS, GEN_STATUS, GEN_PMAX, GEN_PMIN])
    check_count(path, len(gen))
    bus = _table(case, "bus", [BUS_PD])
    costs = _table(case, "gencost", [0, 3])
    if len(costs) not in (len(gen), 2 * len(gen)):
        complaint = f"gencost has {len(costs)} rows for {len(gen)} units. Give one for each."
        raise case.error("gencost", 0, complaint)
    fuels, types = (_labels(case, name, len(gen)) for name in ("genfuel", "gentype"))
    buses = bus_names(gen[:, GEN_BUS])
    groups = _groups({"bus": buses, "fuel": fuels}, group_by)
    isolated = bus[bus[:, BUS_TYPE] == ISOLATED]
    used = (gen[:, GEN_STATUS] > 0) & ~np.isin(gen[:, GEN_BUS], isolated[:, BUS_ID])
    units, unlimited = [], []
    for row in np.flatnonzero(used).tolist():
        name = f"gen {row + 1}"
        lower, upper, output = gen[row, [GEN_PMIN, GEN_PMAX, GEN_PG]].tolist()
        if free := (lower, upper) == (-math.inf, math.inf):
            lower = upper = output
        try:
            curve, up_to = curves_of(partial(_curve, costs[row].tolist(), lower), upper)
        except BadCurve as why:
            table = "gencost" if -math.inf < lower <= upper and lower < math.inf else "gen"
            raise case.error(table, row, f"{name} {why}") from None
        words = type_words(fuels[row], types[row])
        units.append(
            Unit(name, curve, fuels[row], words, groups[row], _ramp(gen[row]), buses[row], up_to)
        )
        if free:
            unlimited.append(units[-1])
    notes = []
    if len(units) < len(gen):
        notes.append(
            f"Out of service and left out: {len(gen) - len(units):,} of {len(gen):,} units."
        )
    if unlimited:
        notes.append(f"Held at the case's Pg, for want of any limits: {counted(unlimited)}.")
    if len(isolated):
        notes.append(
            f"Of type 4 and left out, with any units, branches and load "
            f"({isolated[:, BUS_PD].sum():,.6g} MW): {some_buses(bus_names(isolated[:, BUS_ID]))}."
        )
    load, shunts = (float(each.sum()) for each in demands(bus))
    if shunts:
        notes.append(f"The load includes the {shunts:,.6g} MW that shunts take (Gs).")
    if unmodelled := case.unmodelled(lines or ac):
        notes.append(unmodelled)
    network: Network | InputError | None = None
    if lines or ac or case.table("branch") is not None or "branch" in case.doubts:
        try:
            network = read_network(case, bus, gen, used, notes, ac)
        except InputError as error:
            network = error
    return UnitList(units, load=load + shunts, notes=notes, network=network, unmodelled=unmodelled)


def _table(case: CaseTables, name: str, columns: list[int]) -> Floats:
    table = case.table(name)
    if table is None and name == "gencost":
        raise InputError(
            f"{case.path} has no costs (mpc.gencost), so there is nothing to minimise. "
            "Add them, or choose another case."
        )
    if table is None:
        raise InputError(
            f"{case.path} is not a MATPOWER case: it has no table mpc.{name}. "
            "Name a case file, or a CSV file of units."
        )
    if table.shape[1] <= max(columns):
        complaint = f"{name} has {table.shape[1]} columns. It needs at least {max(columns) + 1}."
        raise case.error(name, 0, complaint)
    usable = ~np.isnan(table[:, columns]) if name == "gen" else np.isfinite(table[:, columns])
    if name == "bus":
        usable &= np.abs(table[:, columns]) <= LARGEST
    if not usable.all():
        row, column = np.argwhere(~usable)[0]
        raise case.unusable(name, row, columns[column])
    return table


def _ramp(unit: Floats) -> float:
    rates = (
        unit[column] / minutes for column, minutes in RAMP_MINUTES.items() if column < len(unit)
    )
    return float(next((rate for rate in rates if rate > 0), 0.0))


def _labels(case: CaseTables, name: str, count: int) -> list[str]:
    labels = case.labels.get(name, [])
    return labels if len(labels) == count else [""] * count


def _groups(columns: dict[str, list[str]], group_by: str | None) -> list[str]:
    key = (group_by or "bus").strip().lower()
    known = [name for name, values in columns.items() if all(values)]
    if key not in known:
        complaint = f"cannot be '{group_by}' for this case. {suggest(key, known)}"
        raise BadKey("problem.group_by", complaint)
    return columns[key]


def _curve(row: list[float], lower: float, upper: float) -> Curve:
    model, count = row[0], row[3]
    if model not in (PIECEWISE, POLYNOMIAL):
        raise BadCurve(f"has cost model {model:g}. Use 1 (piecewise linear) or 2 (polynomial).")
    needed = int(count) * (2 if model == PIECEWISE else 1)
    numbers = row[4 : 4 + needed]
    if count < 0 or count % 1 or len(numbers) < needed or any(map(math.isnan, numbers)):
        raise BadCurve(f"has a cost row that does not hold the {count:g} terms it announces.")
    if model == POLYNOMIAL and any(numbers[:-MOST_TERMS]):
        raise BadCurve(f"has a cost of more than {MOST_TERMS} terms. Give it fewer.")
    if model == POLYNOMIAL:
        return polynomial(lower, upper, numbers[::-1])
    pairs = zip(numbers[::2], numbers[1::2], strict=True)
    return piecewise(lower, upper, [Point(mw, cost, 0.0) for mw, cost in pairs])
