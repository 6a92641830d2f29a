"""problem.parameters: as written, of one type everywhere, and a copy for each node."""

import csv
import datetime
from pathlib import Path

import numpy as np
import pytest
from support.processes import CALM

import dualcast
from dualcast import InputError
from dualcast.core.scenario.convert import to_table
from dualcast.core.scenario.loader import load_scenario, parse_overrides
from dualcast.lab.deployment.bundle import make_bundle

PLANTS = """
import sys
from pathlib import Path
import dualcast

class Pump:
    domain, constraints = dualcast.Box([0.0], [50.0]), ("==",)
    def __init__(self, node, Total):
        self.share = Total / 2
    def measure(self, t, x):
        return x[0] ** 2, [self.share - x[0]]

def tell(node, to, **values):
    Path(f"{to}-{node}").write_text(repr(values))
    Path(f"{to}-modules").write_text(" ".join(sys.modules))
    values["List"].append(node)
    values["array"] += 1
    return Pump(node, 20)

def best(t, Total):
    return Total**2 / 2

def plain_best(t):
    return 0.0
"""
TOML = """rounds = 10
[problem]
factory = "plants.py:Pump"
nodes = 2
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plants.py").write_text(PLANTS)
    Path("s.toml").write_text(TOML + "[problem.parameters]\nTotal = 20\n")


def scenario(parameters, factory="Pump", **more):
    problem = {"factory": f"plants.py:{factory}", "nodes": 2, "parameters": parameters}
    return {"rounds": 10, "problem": problem | more}


def test_names_keep_their_spelling_at_any_depth():
    given = {"a-B": {"C d": 1, "c_d": [{"E": 2}]}}
    assignments = ["Problem.Parameters.a-B.New-One=3", "problem.parameters.faults.X=[1]"]
    loaded = load_scenario(scenario(given), parse_overrides(assignments))
    assert loaded.problem.parameters == {"a-B": given["a-B"] | {"New-One": 3}, "faults": {"X": [1]}}
    assert "New-One" not in given["a-B"]
    for overrides in ({"problem.parameters": given}, {"problem": scenario(given)["problem"]}):
        assert load_scenario("s.toml", overrides).problem.parameters == given


def test_a_scenario_with_arrays_is_still_a_value():
    array = np.arange(3.0)
    loaded = load_scenario(scenario({"a": array}))
    assert {load_scenario(to_table(loaded)), load_scenario(loaded)} == {loaded}
    array += 1
    assert loaded != load_scenario(scenario({"a": array}))
    assert "parameters" not in to_table(load_scenario(scenario(None)))["problem"]


@pytest.mark.parametrize("start", [dualcast.run, dualcast.simulate])
def test_each_node_gets_its_own_copy_with_the_same_types(start):
    given = {
        "List": [1, (2.0, {"In-Side": (True, None)})],
        "array": np.array([[1.5, 2]], np.float32),
        "whole": np.arange(2, dtype=np.uint8),
        "scalars": [np.float64(1), np.int32(2), np.True_, np.str_("x")],
    }
    start(scenario({"to": "told", **given}, "tell"), "out", overrides=CALM, report=False)
    expected = {
        "List": [1, [2.0, {"In-Side": [True, None]}]],
        "array": np.array([[1.5, 2]]),
        "whole": np.arange(2),
        "scalars": [1.0, 2, True, "x"],
    }
    assert Path("told-0").read_text() == Path("told-1").read_text() == repr(expected)
    assert len(given["List"]) == 2 and given["array"][0, 0] == 1.5
    if start is dualcast.run:
        assert "cloudpickle" not in Path("told-modules").read_text()


@pytest.mark.parametrize(
    ("parameters", "said"),
    [
        (3, "parameters must be a table"),
        ({"A": [object()]}, r"parameters\.A\.0 is of type object.*functools.partial"),
        ({"a": {0: 1}}, "has the key 0. Use text"),
        ({"a": np.array([1j])}, "array of complex128"),
        ({"a": np.ma.array([1])}, "MaskedArray"),
        ({"a": 2**70}, "beyond 64 bits"),
        ({"a": np.array([2**63], np.uint64)}, "beyond 64 bits"),
        ({"a": datetime.date(2020, 1, 1)}, "as text"),
        ({"a": "\udc80"}, "not Unicode"),
    ],
)
def test_other_values_are_refused(parameters, said):
    with pytest.raises(InputError, match=said):
        load_scenario(scenario(parameters))


def test_a_mistake_is_located():
    Path("s.toml").write_text(TOML + "[problem.parameters]\nDay = 2020-01-01\n")
    with pytest.raises(InputError, match=r"line 6: problem\.parameters\.Day"):
        load_scenario("s.toml")
    with pytest.raises(InputError, match=r"--set: .*'a' is not a table"):
        load_scenario(scenario({"a": [1]}), {"problem.parameters.a.0": 2})
    with pytest.raises(InputError, match="does not apply to kind 'paper'"):
        load_scenario("paper", {"problem.parameters.a": 2})


@pytest.mark.parametrize("start", [dualcast.run, dualcast.simulate])
def test_a_factory_that_lacks_the_keyword_is_named(start):
    with pytest.raises(InputError, match=r"Pump\(node, Total\), does not fit.*'total'"):
        start(scenario({"total": 20}), "out", report=False)


def test_the_optimum_takes_them_or_says_why_not():
    run = dualcast.simulate(scenario({"Total": 20}, optimum="plants.py:best"), "a")
    assert (run.optimal_losses == 200).all()
    run = dualcast.simulate(scenario({"Total": 20}, optimum="plants.py:plain_best"), "b")
    assert "plain_best(t), does not fit" in run.summary["reasons"]["dynamic_regret"]


def test_the_command_line_varies_them(processes):
    vary = ["--vary", "problem.parameters.Total=10,30"]
    processes.start("sweep", "s.toml", *vary, "--out", "out").ends()
    low, high = csv.DictReader(Path("out/sweep.csv").read_text("utf-8-sig").splitlines())
    assert low["problem.parameters.Total"] == "10"
    assert low["violation"] != high["violation"]


def test_a_deployment_writes_them():
    given = {"Total": 2.0, "no-Items": [], "In": {"Side": [], "rows": [{"A": 1}]}}
    Path("written.toml").write_bytes(
        make_bundle(load_scenario(scenario(given)), 2).files["scenario.toml"]
    )
    assert load_scenario("written.toml").problem.parameters == given
    with pytest.raises(InputError, match="lists in place of arrays"):
        make_bundle(load_scenario(scenario({"a": np.ones(2)})), 2)
