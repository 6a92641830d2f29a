"""What an AC power flow needs of a MATPOWER case, beyond the DC network."""

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.errors import InputError
from dualcast.core.model.problem import Data
from dualcast.problems.grid.files.matpower.casefile import (
    BUS_GS,
    BUS_PD,
    BUS_TYPE,
    ISOLATED,
    PV,
    REACTANCE,
    REFERENCE,
    SHIFT,
    TAP,
)
from dualcast.problems.grid.files.matpower.tables import CaseTables
from dualcast.problems.grid.files.measures import LARGEST
from dualcast.problems.grid.lines.network import AcData

NO_AC_DATA = (
    "is a table, and tables give no resistances, reactive loads or voltage set-points. "
    "Name a MATPOWER or PYPOWER case in problem.units."
)
NEEDED = {
    "bus": {"Qd": 3, "Bs": 5, "Vm": 7, "Va": 8, "Vmax": 11, "Vmin": 12},
    "gen": {"Qg": 2, "Vg": 5},
    "branch": {"BR_R": 2, "BR_B": 4},
}


def read_ac(
    case: CaseTables, bus: Floats, gen: Floats, branch: Floats, at: Ints, closed: Bools, base: float
) -> Data:
    """`at` is each unit's bus, or −1 if it is out of service."""
    on, used = bus[:, BUS_TYPE] != ISOLATED, at >= 0
    tables = {"bus": (bus, on), "gen": (gen, used), "branch": (branch, closed)}
    found, missing = {}, []
    for name, (table, needed) in tables.items():
        for label, column in NEEDED[name].items():
            values = table[:, column] if column < table.shape[1] else np.full(len(table), np.nan)
            usable = np.abs(values) <= LARGEST
            usable = values > 0 if label == "Vmax" else usable & ((values > 0) | (label != "Vg"))
            if rows := np.flatnonzero(needed & ~usable).tolist():
                where = f" in row {rows[0] + 1}" * bool(len(rows) < needed.sum())
                missing.append(f"{label} (column {column + 1} of {name}){where}")
            found[label] = np.where(needed, values, 0.0)
    impedances = np.hypot(found["BR_R"], branch[:, REACTANCE])
    for row in np.flatnonzero(closed & (impedances == 0))[:1].tolist():
        missing.append(f"an impedance for row {row + 1} of branch")
    missing += ["a reference bus (type 3)"] * (REFERENCE not in bus[:, BUS_TYPE])
    missing += ["baseMVA"] * (case.table("baseMVA") is None)
    if missing:
        raise InputError(
            f"{case.path} lacks what an AC power flow needs: {'; '.join(missing)}. "
            'Add that, or set problem.flow = "dc".'
        )
    sizes = np.where(found["Vm"] > 0, found["Vm"], 1.0)
    set_points = sizes.copy()
    set_points[at[used]] = found["Vg"][used]  # a bus's last unit counts, as in MATPOWER
    return AcData(
        base=base,
        load=float(bus[on, BUS_PD].sum()),
        reactive_loads=found["Qd"],
        conductances=np.where(on, bus[:, BUS_GS], 0.0),
        susceptances=found["Bs"],
        regulated=np.isin(bus[:, BUS_TYPE], (PV, REFERENCE)),
        set_points=set_points,
        fixed_mvar=np.bincount(at[used], found["Qg"][used], len(bus)).astype(np.float64),
        first_sizes=sizes,
        first_angles=np.radians(found["Va"]),
        lowest=found["Vmin"],
        highest=found["Vmax"],
        resistances=found["BR_R"],
        reactances=branch[:, REACTANCE].copy(),
        charging=found["BR_B"],
        taps=np.where(branch[:, TAP], branch[:, TAP], 1.0),
        shifts=np.radians(branch[:, SHIFT]),
    )._asdict()
