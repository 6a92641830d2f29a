"""The buses and branches of a MATPOWER case."""

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.errors import InputError
from dualcast.problems.grid.files.matpower.acdata import read_ac
from dualcast.problems.grid.files.matpower.casefile import (
    ANGMAX,
    ANGMIN,
    BUS_GS,
    BUS_ID,
    BUS_PD,
    BUS_TYPE,
    FROM,
    GEN_BUS,
    ISOLATED,
    RATE_A,
    REACTANCE,
    REFERENCE,
    SHIFT,
    STATUS,
    TAP,
    TO,
)
from dualcast.problems.grid.files.matpower.tables import CaseTables
from dualcast.problems.grid.files.measures import LARGEST
from dualcast.problems.grid.files.wiring import BASE_MVA, Branches, wire
from dualcast.problems.grid.lines.network import Network

FULL_TURN = 360


def bus_names(numbers: Floats) -> list[str]:
    return [f"{number:.15g}" for number in numbers.tolist()]


def demands(bus: Floats) -> Floats:
    """Pd and Gs (2, buses), in MW; 0 at a bus that is out of service."""
    shunts = bus[:, BUS_GS] if bus.shape[1] > BUS_GS else np.zeros(len(bus))
    both = [bus[:, BUS_PD], np.where(np.isfinite(shunts), shunts, 0.0)]
    return np.where(bus[:, BUS_TYPE] == ISOLATED, 0.0, both)


def read_network(
    case: CaseTables, bus: Floats, gen: Floats, used: Bools, notes: list[str], ac: bool
) -> Network:
    """`used` marks the units in service."""
    branch = case.table("branch")
    if branch is None:
        raise case.doubts.get("branch") or InputError(
            f"{case.path} has no lines (mpc.branch). Add them, or choose another case."
        )
    if branch.shape[1] <= STATUS:
        complaint = f"branch has {branch.shape[1]} columns. It needs at least {STATUS + 1}."
        raise case.error("branch", 0, complaint)
    _require(case, "bus", bus, [c for c in (BUS_ID, BUS_TYPE, BUS_GS) if c < bus.shape[1]])
    _require(case, "branch", branch, [FROM, TO, STATUS])
    numbers = BusNumbers(case, bus[:, BUS_ID])
    at = numbers.places("gen", np.where(used, gen[:, GEN_BUS], bus[0, BUS_ID]))
    starts, ends = (numbers.places("branch", branch[:, column]) for column in (FROM, TO))

    on = bus[:, BUS_TYPE] != ISOLATED
    closed = (branch[:, STATUS] > 0) & on[starts] & on[ends]
    values = np.where(closed[:, None], branch, 0.0)
    values[values[:, RATE_A] > LARGEST, RATE_A] = 0
    _require(case, "branch", values, [REACTANCE, RATE_A, TAP, SHIFT])
    for row in np.flatnonzero(values[:, RATE_A] < 0).tolist():
        raise case.error("branch", row, "RATE_A is negative. Write 0 for no limit.")
    reactances, ratings, taps, degrees = values[:, [REACTANCE, RATE_A, TAP, SHIFT]].T
    shifts = np.radians(degrees) * _base(case) if degrees.any() else degrees
    branches = Branches(starts, ends, closed, reactances, taps, shifts, ratings)
    network = wire(bus_names(bus[:, BUS_ID]), branches, notes)
    if ac:
        at = np.where(used, at, -1)
        network = network._replace(ac=read_ac(case, bus, gen, values, at, closed, _base(case)))
    return network._replace(
        references=np.flatnonzero(bus[:, BUS_TYPE] == REFERENCE).tolist(),
        patterns=demands(bus),
        angle_limits=_angle_limits(case, values, network),
    )


def _angle_limits(case: CaseTables, branch: Floats, network: Network) -> Floats | None:
    """As in MATPOWER, 360° or more is no limit, and nor are two zeros."""
    if case.is_version_1 or branch.shape[1] <= ANGMAX:
        return None
    _require(case, "branch", np.clip(branch, -FULL_TURN, FULL_TURN), [ANGMIN, ANGMAX])
    degrees = branch[:, [ANGMAX, ANGMIN]] * [1, -1]  # the most, forwards and backwards
    limited = (degrees < FULL_TURN) & degrees.any(axis=1, keepdims=True)
    if not limited.any():
        return None
    for row in np.flatnonzero(branch[:, ANGMIN] > branch[:, ANGMAX]).tolist():
        raise case.error("branch", row, "ANGMIN is above ANGMAX. Write -360 and 360 for no limit.")
    per_degree = np.radians(_base(case)) * network.susceptances[:, None]
    mw = np.where(limited, np.abs(per_degree) * np.clip(degrees, -FULL_TURN, FULL_TURN), np.inf)
    limits: Floats = np.where(per_degree < 0, mw[:, ::-1], mw) + network.shifts[:, None] * [1, -1]
    return limits


class BusNumbers:
    def __init__(self, case: CaseTables, numbers: Floats) -> None:
        self._case, self._order = case, np.argsort(numbers, kind="stable")
        self._sorted = numbers[self._order]
        for row in self._order[1:][np.diff(self._sorted) == 0].tolist():
            complaint = f"there is a second bus {numbers[row]:.15g}. Give each its own number."
            raise case.error("bus", row, complaint)

    def places(self, table: str, numbers: Floats) -> Ints:
        found = np.searchsorted(self._sorted[:-1], numbers)
        for row in np.flatnonzero(self._sorted[found] != numbers).tolist():
            complaint = f"{table} names bus {numbers[row]:.15g}, which is not in the bus table."
            raise self._case.error(table, row, f"{complaint} Add it there, or mend the number.")
        return self._order[found]


def _require(case: CaseTables, name: str, table: Floats, columns: list[int]) -> None:
    for row, k in np.argwhere(~(np.abs(table[:, columns]) <= LARGEST))[:1].tolist():
        raise case.doubts.get(name) or case.unusable(name, row, columns[k])


def _base(case: CaseTables) -> float:
    base = case.table("baseMVA")
    if base is None and "baseMVA" in case.doubts:
        raise case.doubts["baseMVA"]
    if base is not None and not (base.size == 1 and 0 < base.item() <= LARGEST):
        raise case.error("baseMVA", 0, "baseMVA is not a number above 0. Most cases have 100.")
    return BASE_MVA if base is None else float(base.item())
