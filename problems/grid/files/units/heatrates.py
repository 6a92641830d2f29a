"""The cost curves of RTS-GMLC's gen.csv."""

from collections.abc import Callable
from itertools import count

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.tables.quantities import POUND
from dualcast.core.tables.table import Table
from dualcast.problems.grid.files.measures import bounded
from dualcast.problems.grid.model.curves import BadCurve, Curve, Point, piecewise, polynomial
from dualcast.problems.grid.model.units import VAST

CurveOfRow = Callable[[int, float, float], Curve]  # of a row, between a minimum and a maximum


def heat_curves(table: Table, free: list[bool]) -> CurveOfRow:
    """RTS-GMLC gives a heat rate, in BTU/kWh, up to each of a few shares of the maximum.

    A unit whose fuel is `free` needs neither a heat rate nor a price.
    """

    def column(name: str, default: float = np.nan) -> Floats:
        return bounded(table, table.need("RTS-GMLC's gen.csv has it.", name), default)

    stages = next(k for k in count(1) if not table.find(f"Output_pct_{k}"))
    shares = np.transpose([column(f"Output_pct_{k}") for k in range(stages)])
    rates = np.transpose([column(f"HR_incr_{k}" if k else "HR_avg_0") for k in range(stages)])
    price, running = column("Fuel Price $/MMBTU"), column("VOM", 0.0)
    co2 = column("Emissions CO2 Lbs/MMBTU", 0.0) * POUND

    def curve_of(row: int, lower: float, upper: float) -> Curve:
        blank = np.isnan(price[row] * rates[row, 0])
        if (blank and free[row]) or not (price[row] or co2[row]):
            return polynomial(lower, upper, [0.0, float(running[row])])
        if blank:
            raise BadCurve("has no heat rate or no fuel price. Fill it in, with 0 if need be.")
        if upper == VAST:
            raise BadCurve("has heat rates for shares of its maximum. Give it a finite one.")
        given = ~np.isnan(shares[row])
        outputs = shares[row, given] * upper
        heat = np.cumsum(rates[row, given] * np.diff(outputs, prepend=0)) / 1000
        columns = outputs, heat * price[row] + outputs * running[row], heat * co2[row]
        return piecewise(lower, upper, [Point(*p) for p in np.transpose(columns).tolist()])

    return curve_of
