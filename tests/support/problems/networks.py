"""Small networks for tests. On the triangle, North's cheap unit is held to 90 MW by one line."""

import numpy as np
from support.problems.grids import all_live

from dualcast.core.scenario.loader import load_scenario
from dualcast.problems.grid.files.cases import find_case
from dualcast.problems.grid.files.matpower.casefile import CaseFile
from dualcast.problems.grid.lines.model import WiredGrid
from dualcast.problems.grid.problem import Grid

TRIANGLE = """function mpc = triangle
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 3   0 0 0 0 1 1 0 345 1 1.1 0.9;
    2 2   0 0 0 0 1 1 0 345 1 1.1 0.9;
    3 1 150 0 0 0 1 1 0 345 1 1.1 0.9;
];
mpc.gen = [
    1 0 0 0 0 1 100 1 300 0;
    2 0 0 0 0 1 100 1 300 0;
];
mpc.branch = [
    1 2 0 0.1 0  0 0 0 0 0 1;
    1 3 0 0.1 0 80 0 0 0 0 1;
    2 3 0 0.1 0  0 0 0 0 0 1;
];
mpc.gencost = [
    2 0 0 2 10 0;
    2 0 0 2 30 0;
];
"""


def triangle(buses=(), units=(), branches=()):
    """With more buses (number, type, Pd), units (bus, max, cost) and branches (from, to, x)."""
    rows = [
        [f"{number} {kind} {pd} 0 0 0 1 1 0 345 1 1.1 0.9;" for number, kind, pd in buses],
        [f"{bus} 0 0 0 0 1 100 1 {most} 0;" for bus, most, _ in units],
        [f"{start} {end} 0 {x} 0 0 0 0 0 0 1;" for start, end, x in branches],
        [f"2 0 0 2 {cost} 0;" for *_, cost in units],
    ]
    tables = zip(TRIANGLE.split("];\n"), rows, strict=False)
    return "".join("\n".join([table.rstrip(), *more, "];\n"]) for table, more in tables)


def trip(branch, round, restart=None):
    return {"kind": "line", "branch": branch, "round": round, "restart": restart}


def scenario(units, *faults, rounds=100, **problem):
    return {"rounds": rounds, "problem": {"units": units, **problem}, "faults": list(faults)}


def build_with(units, *faults, **keys):
    return Grid.build(load_scenario(scenario(units, *faults, **keys)))


def optima(grid, rounds=1):
    return grid.analysis().dynamic(*all_live(grid, rounds))


def demands(grid):
    return grid.network.levels @ grid.network.patterns


def flows(grid, outputs, t=1):
    wired = WiredGrid(grid)
    injections = wired.at_buses(np.array([outputs], float)) - wired.demands(np.array([t]))
    return wired.model_at(t).flows(injections)[0]


def for_pypower(name):
    """An installed case or a file. With fewer columns of gen, PYPOWER drops the angle limits."""
    case = CaseFile(find_case(str(name)) or name)
    tables = {key: case.table(key) for key in ("bus", "gen", "branch", "gencost")}
    tables["gen"] = np.pad(tables["gen"], ((0, 0), (0, max(21 - tables["gen"].shape[1], 0))))
    return {"version": "2", "baseMVA": case.table("baseMVA").item(), **tables}


def noted(grid):
    return "\n".join(grid.notes)
