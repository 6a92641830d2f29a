"""Small inputs in the shapes of public files. Their numbers are made up."""

from pathlib import Path

import pytest
from support.problems.grids import optimum

import dualcast
from dualcast.core.errors import InputError
from dualcast.core.scenario.loader import load_scenario
from dualcast.lab.check import describe_scenario
from dualcast.lab.prepare import prepare
from dualcast.lab.results.narrative import findings
from dualcast.problems.grid.problem import Grid

FOLDER = Path(__file__).with_name("published")
LOADS = {
    "bus-numbers-as-header": [600, 630, 660],
    "colon-stamp": [1400, 1380, 1360],
    "date-on-first-row-only": [1000, 1001, 1002, 1003],
    "day-rows-quarter-hours": [1000, 1001, 1002],
    "hours-summed-as-zones": [1400, 1380, 1360],
    "meter-export-preamble": [0.4, 0.44, 0.48],
    "midnight-under-old-date": list(range(1000, 1026)),
    "reactive-added": [1400, 1380, 1360],
    "sjis-named-column": [1400, 1380, 1360],
    "ten-thousand-kw": [1400, 1380, 1360],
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
    if name == "workbook-error-cell":
        with pytest.raises(InputError, match="'min' has #REF! in cell B3"):
            grid_of(name)
        return
    if name in ASKED:
        column, load = ASKED[name]
        with pytest.raises(InputError, match=rf'\nload_columns = \["{column}"\]$'):
            grid_of(name)
        assert grid_of(name, load_columns=[column]).load.tolist() == load
        return
    grid = grid_of(name)
    assert grid.load == pytest.approx(LOADS[name])
    if name in COSTS:
        assert optimum(grid)[0] == pytest.approx(COSTS[name])


def test_check_and_the_summary_say_how_a_file_was_understood(tmp_path):
    scenario = FOLDER / "zones-plus-total" / "scenario.toml"
    reading = (
        "load from XISO; left out: Upland, Coast, Metro; no unit given, so MW; 3 steps of 1 h, "
        "beginning 2023-02-14 00:00 to 2023-02-14 02:00; 1,000 MW to a peak of 1,200 MW"
    )
    assert describe_scenario(prepare(scenario))["load.csv"] == reading
    run = dualcast.simulate(scenario, tmp_path / "run", report=False)
    assert run.summary["files"] == {"load.csv": reading}
    assert ("load.csv", reading, None) in findings(run)
