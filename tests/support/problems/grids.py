"""Small grids for tests."""

import os
from pathlib import Path

import numpy as np
import pytest

from dualcast.core.scenario.loader import load_scenario
from dualcast.problems.grid.optimum.hindsight import dynamic
from dualcast.problems.grid.problem import Grid

# Wood and Wollenberg's example.
THREE_UNITS = """name,min,max,c0,c1,c2
one,150,600,561,7.92,0.001562
two,100,400,310,7.85,0.00194
three,50,200,78,7.97,0.00482
"""
MIXED_UNITS = """name,fuel,site,min,max,c0,c1,c2,co2,mw1,cost1,mw2,cost2,mw3,cost3
Coal A,coal,north,20,200,310,17,0.011,0.95
Wind,wind,south,0,90,,,,
Gas A,gas,north,10,160,120,29,0.023,0.4
Coal B,coal,south,30,120,,,,1.1,30,700,80,1650,120,2700
Gas B,gas,east,0,140,0,41,0,0.55
Solar,solar,east,0,60,,,,
"""
PYPOWER_CASE = """import numpy as np
from numpy import array
from pypower.idx_bus import PD

def small():
    ppc = {"version": "2", "baseMVA": 100.0}
    ppc["bus"] = array([
        [1, 3, 0, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9],
        [2, 2, 120, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9],
    ])
    ppc["gen"] = np.array([
        [1, 0, 0, 50, -50, 1, 100, 1, 200, 0],
        [2, 0, 0, 50, -50, 1, 100, 1, 150, 0],
    ], dtype=float)
    ppc["branch"] = array([[1, 2, 0.01, 0.1, 0, 90, 0, 0, 0, 0, 1, -360, 360]])
    ppc["gencost"] = array([
        [2, 0, 0, 2, 20, 0], [2, 0, 0, 2, 30, 0],
    ])
    return ppc
"""
MATPOWER_CASE = """function mpc = small
mpc.baseMVA = 100;
mpc.bus = [
    1 3 0 0 0 0 1 1 0 110 1 1.1 0.9;
    2 2 120 0 8 0 1 1 0 110 1 1.1 0.9;
    3 4 45 0 0 0 1 1 0 110 1 1.1 0.9;
];
mpc.gen = [
    1 0 0 50 -50 1 100 1 200 0;
    2 0 0 50 -50 1 100 1 150 0;
];
mpc.branch = [1 2 0.01 0.1 0 90 0 0 1 2 1 -360 360];
mpc.gencost = [
    2 0 0 3 0 20 0 0;
    1 0 0 2 0 0 100 3000;
];
mpc.genfuel = {'coal'; 'ng'};
"""
MIXED_DAY = """hour,load,Wind,Solar
0,260,80,0
1,340,55,21
2,450,20,47
3,390,35,13
"""


def write(folder, name, text):
    path = folder / name
    path.write_text(text, encoding="utf-8")
    return path


def build(units, rounds=2000, seed=1, **problem):
    table = {"rounds": rounds, "seed": seed, "problem": {"units": units, **problem}}
    return Grid.build(load_scenario(table))


def mixed(folder, rounds=31, **problem):
    """Quadratic, linear and piecewise costs, wind and sun, over four steps of ten rounds."""
    day = write(folder, "day.csv", MIXED_DAY)
    settings = {"load": day, "availability": day, "rounds_per_step": 10} | problem
    return build(write(folder, "mixed.csv", MIXED_UNITS), rounds, **settings)


def all_live(grid, rounds):
    return np.ones((rounds, len(grid.names)), dtype=bool), np.ones(rounds)


def optimum(grid):
    """Round 1's cost and price."""
    optima = dynamic(grid, *all_live(grid, 1))
    return optima.losses[0], optima.multipliers[0, 0]


def measure(grid, node, *decision, t=1, share=1.0):
    return grid.plants([grid.brief(node)]).measure(t, np.array([[decision]], float), share)[0, 0]


def rts_gmlc():
    if not (folder := os.environ.get("DUALCAST_RTS_GMLC")):
        pytest.skip("DUALCAST_RTS_GMLC does not name a folder of RTS-GMLC's files")
    return Path(folder)
