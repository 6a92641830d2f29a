"""A factory and an optimum given as the functions themselves, in a script or a notebook."""

import gc
import importlib
import json
import os
import subprocess
import sys
import threading
import weakref
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
from support.processes import CALM

import dualcast
from dualcast import InputError
from dualcast.core.scenario.loader import load_scenario
from dualcast.core.usercode import load_object
from dualcast.lab.deployment.bundle import make_bundle
from dualcast.lab.local.parcel import function_digest
from dualcast.lab.results.run import score

CELL = """
import dualcast

WEAR = 1.0

class Pump:
    "Its own words."
    domain, constraints = dualcast.Box([0.0], [50.0]), ("==",)
    def __init__(self, node, Total=20):
        self.share = Total[node] if hasattr(Total, "shape") else Total / 2
    def measure(self, t, x):
        return WEAR * x[0] ** 2, [self.share - x[0]]

def make(node, **parameters):
    return Pump(node, **parameters)
"""
SCRIPT = f"""{CELL}
open("starts", "a").write("x")
problem = dict(factory=make, optimum=lambda t, Total: Total**2 / 2, nodes=2)
problem["parameters"] = dict(Total=30)
faults = [dict(kind="crash", node=1, round=5, restart=8)]
scenario = dict(rounds=12, problem=problem)
real = dualcast.run(scenario, "crashed", overrides=dict(faults=faults) | {CALM})
virtual = dualcast.simulate(scenario, "virtual", overrides=dict(faults=faults))
assert real.live[-1].all() and real.decisions[1].tobytes() == virtual.decisions[1].tobytes()
assert (dualcast.run(scenario, "whole", overrides={CALM}).optimal_losses == 450).all()
dualcast.run(scenario, "private", overrides=dict(private=True) | {CALM})
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def notebook():
    namespace = {"__name__": "__main__"}
    exec(CELL, namespace)
    return namespace


def scenario(factory, **more):
    return {"rounds": 10, "problem": {"factory": factory, "nodes": 2, **more}}


def test_a_script_runs_once_and_its_record_outlives_it(processes):
    Path("script.py").write_text(SCRIPT)
    processes.start("script.py", program=[sys.executable]).ends()
    assert Path("starts").read_text() == "x"
    for file in filter(Path.is_file, Path("whole").rglob("*")):
        assert b"Its own words" not in file.read_bytes()
    assert dualcast.replay("crashed").identical
    processes.start("report", "whole").ends()
    assert (score(Path("whole")).optimal_losses == 450).all()
    processes.start("merge", "private").ends()
    reasons = json.loads(Path("private/summary.json").read_text())["reasons"]
    assert "a record keeps only its name" in reasons["dynamic_regret"]
    with pytest.raises(InputError, match="'make' was given as a function"):
        dualcast.simulate(dualcast.load("whole").scenario)


@pytest.mark.parametrize(
    "form",
    [
        lambda cell: cell["Pump"],
        lambda cell: partial(cell["make"], Total=np.full(100_000, 7.0)),  # more than a pipe holds
        lambda cell: lambda node, make=cell["make"]: make(node, Total=12),
    ],
    ids=["class", "partial", "lambda"],
)
def test_a_notebook_gets_the_same_run_either_way(notebook, form):
    overrides = {"problem.factory": form(notebook), **CALM}
    real, virtual = (
        start(scenario("none.py:make"), start.__name__, overrides=overrides, report=False)
        for start in (dualcast.run, dualcast.simulate)
    )
    np.testing.assert_array_equal(real.decisions, virtual.decisions)


def test_a_module_that_a_child_cannot_import_is_copied(monkeypatch):
    monkeypatch.setitem(sys.modules, "made_here", module := ModuleType("made_here"))
    exec(CELL, vars(module))
    assert dualcast.run(scenario(module.make), "out", overrides=CALM, report=False).rounds == 10


def test_simulate_calls_the_very_object_and_lets_it_go_with_the_run(notebook):
    made = []

    def make(node):
        made.append(node)
        return notebook["Pump"](node)

    run, alive = dualcast.simulate(scenario(make), "a", report=False), weakref.ref(make)
    del make
    dualcast.simulate(run.scenario, "b", report=False)
    assert made == [0, 1, 0, 1]
    del run
    dualcast.simulate(scenario(notebook["make"]), "c", report=False)
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize("start", [dualcast.run, dualcast.compare, dualcast.sweep])
def test_what_cannot_be_pickled_is_refused_before_anything_starts(notebook, start):
    notebook["WEAR"] = threading.Lock()
    with pytest.raises(InputError, match=r"Pump.measure uses 'WEAR'.*lock.*dualcast.simulate"):
        start(scenario(notebook["make"]), "out")
    assert not Path("out").exists()


def test_other_machines_are_refused(notebook):
    with pytest.raises(InputError, match="never sent to another machine"):
        dualcast.sweep(scenario(notebook["make"]), "out", scheduler="not an address")
    assert not Path("out").exists()
    with pytest.raises(InputError, match="only from files"):
        make_bundle(load_scenario(scenario(notebook["make"])), 2)


def test_compare_takes_it(notebook):
    given = scenario(notebook["make"], optimum=lambda t, Total: 50.0, parameters={"Total": 10})
    found = dualcast.compare(given, "out", realizations=2, only=["tracking"], jobs=1)
    assert "dynamic_regret" in found.samples["tracking"]


def test_a_sweep_resumes_until_the_function_changes(notebook):
    def sweep():
        given = scenario(notebook["make"], optimum=lambda t, Total: 0.0)
        totals = [np.full(2000, 5.0) for _ in range(3)]
        totals[2][1000] = 6  # where a printed array has dots
        return dualcast.sweep(given, vary={"problem.parameters.Total": totals}, jobs=1)

    first = sweep()
    assert len(first.rows) == len(list((first.folder / "cells").iterdir())) == 2
    assert first.rows[0]["dynamic_regret"] is not None
    assert sweep().skipped == 2
    notebook["WEAR"] = 2.0
    changed = sweep()
    assert changed.folder == first.folder and not changed.skipped
    assert changed.rows[0]["loss"] != first.rows[0]["loss"]


def test_a_sweep_varies_the_function(notebook):
    factories = [partial(notebook["make"], Total=total) for total in (10, 30)]
    swept = dualcast.sweep(scenario(None), "out", vary={"problem.factory": factories}, jobs=1)
    assert swept.rows[0]["violation"] != swept.rows[1]["violation"]


def test_a_function_is_known_by_its_content(monkeypatch, tmp_path):
    def digest(function):
        return function_digest(load_scenario(scenario(function)).problem.factory)

    def defined(cell):
        exec(cell, namespace := {"__name__": "__main__"})
        return digest(namespace["make"])

    assert defined(CELL) == defined(CELL) != defined(CELL.replace("** 2", "** 4"))
    Path("swept_pumps.py").write_text(CELL)
    monkeypatch.syspath_prepend(tmp_path)
    make = importlib.import_module("swept_pumps").make
    before = digest(make)
    Path("swept_pumps.py").write_text(CELL.replace("** 2", "** 4"))
    assert digest(make) != before


def test_a_function_has_one_digest_in_every_process():
    script = """
import dataclasses, os, numpy as np
from dualcast.core.usercode import hold
from dualcast.lab.local.parcel import function_digest
cell = '''
FUELS, RATES, SCALE = {"coal", "gas", "oil", "wind"}, np.arange(3.0), 2
@dataclasses.dataclass
class Pump:
    kinds: frozenset = frozenset("abcdef")
    def cost(self, x):
        return SCALE * RATES @ x + len(FUELS) + ("a" in {"a", "b", "c"}) + bool(make)
def make(node):
    return Pump()
'''
exec(compile(cell, f"cell-{os.getpid()}.py", "exec"))
print(function_digest(hold(make)))
RATES[0] = 1
print(function_digest(hold(make)))
"""

    def digests(seed):
        env = os.environ | {"PYTHONHASHSEED": seed}
        return subprocess.check_output([sys.executable, "-c", script], env=env).split()

    before, after = digests("1")
    assert digests("2") == [before, after] and before != after


def test_two_folders_may_have_neighbours_of_one_name(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    for name in "ab":
        (folder := tmp_path / name).mkdir()
        (folder / "tariff_table.py").write_text(f"NAME = '{name}'")
        (folder / f"model_{name}.py").write_text("from tariff_table import NAME")
        (folder / "json.py").write_text("raise SystemExit")
        (folder / "plants.py").write_text(
            f"import json, model_{name} as model\n"
            "def make():\n    import tariff_table\n    return model.NAME + tariff_table.NAME"
        )
    makers = [load_object(f"{tmp_path / name / 'plants.py'}:make") for name in "abab"]
    assert [make() for make in makers] == ["aa", "bb", "aa", "bb"]
