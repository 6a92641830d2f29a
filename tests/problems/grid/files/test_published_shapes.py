"""Small inputs in the shapes of public files. Their numbers are made up."""

from pathlib import Path

import pytest
from support.problems.grids import optimum

from dualcast.core.errors import InputError
from dualcast.core.scenario.loader import load_scenario
from dualcast.lab.check import describe_scenario
from dualcast.lab.prepare import prepare
from dualcast.problems.grid.problem import Grid

FOLDER = Path(__file__).with_name("published")
LOADS = {
    "clock-change-outside-run": [1000, 1001, 1002],
    "comma-not-seen-plain": [710, 720, 730],
    "footer-and-blank-tail": [4000, 3950, 3900],
    "hour-ending-wind": [1001, 1002, 1003],
    "interval-stamps": [710, 720, 730],
    "isolated-bus-load": [120],
    "kw-then-suffix": [0.64, 0.66, 0.7],
    "mwh-quarter-hours": [440, 460, 480],
    "numbered-load-columns": [600, 630, 660],
    "p-nom-units": [150],
    "pmax-inf": [120],
    "pypower-case": [120],
    "shunt-gs": [128],
    "zone-named-day": [1800, 1810, 1820],
    "zone-rows": [900, 930, 960],
    "zones-plus-total": [1000, 1100, 1200],
}
COSTS = {
    "hour-ending-wind": 27_030,
    "isolated-bus-load": 2400,
    "p-nom-units": 3400,
    "pmax-inf": 2400,
    "pypower-case": 2400,
}
ASKED = {
    "demand-plus-capacities": ("ND", [2100, 2150, 2200]),
    "rival-demand-columns": ("Province Demand", [1400, 1380, 1360]),
}


def grid_of(name, **problem):
    overrides = {f"problem.{key}": value for key, value in problem.items()}
    return Grid.build(load_scenario(FOLDER / name / "scenario.toml", overrides))


@pytest.mark.parametrize("name", sorted(folder.name for folder in FOLDER.iterdir()))
def test_each_gives_its_value_or_asks_for_the_column(name):
    if name in ASKED:
        column, load = ASKED[name]
        with pytest.raises(InputError, match=f"(?s)'{column}'.*\nload_columns = "):
            grid_of(name)
        assert grid_of(name, load_columns=[column]).load.tolist() == load
        return
    grid = grid_of(name)
    assert grid.load == pytest.approx(LOADS[name])
    if name in COSTS:
        assert optimum(grid)[0] == pytest.approx(COSTS[name])


def test_check_says_how_a_file_was_understood():
    facts = describe_scenario(prepare(FOLDER / "zones-plus-total" / "scenario.toml"))
    assert facts["load.csv"] == (
        "load from XISO; left out: Upland, Coast, Metro; no unit given, so MW; 3 steps of 1 h, "
        "beginning 2023-02-14 00:00 to 2023-02-14 02:00; 1,000 to 1,200 MW"
    )
