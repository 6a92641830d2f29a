"""`explain` changes one thing at a time, says what it cannot do, and leaves nothing behind."""

import shutil
import signal
import tempfile

import numpy as np
import pytest
from support.problems.lagging import valves

import dualcast
from dualcast.core.analysis.effects import Variant
from dualcast.core.model.faults import FaultSchedule
from dualcast.core.outcome import Watcher
from dualcast.core.record.writer import RecordWriter
from dualcast.core.scenario.convert import to_table
from dualcast.core.scenario.loader import example_path, load_scenario
from dualcast.lab.results.arrays import history_of
from dualcast.lab.results.checks.effects import effects_of
from dualcast.lab.results.checks.evidence import Evidence
from dualcast.lab.study.explain import explain

LOSS = {"kind": "loss", "probability": 0.3}
RESTLESS = """
import random
import dualcast

class Plant:
    domain, constraints = dualcast.Box([0], [4]), ("==",)

    def __init__(self, node):
        pass

    def measure(self, t, x):
        return x[0] ** 2, [1 - x[0] + random.random()]
"""


def costs(found):
    return {cost.effect.name: cost for cost in found.costs}


def only(found, word):
    (cost,) = [cost for name, cost in costs(found).items() if word in name]
    return cost


def test_a_row_is_the_run_that_a_user_would_get_without_that_key():
    settings = {"rounds": 60, "faults": [LOSS], "problem.noise": 0.01}
    found = explain("case14", settings | {"problem.resolution": 0.05})
    assert only(found, "rounding").without == explain("case14", settings).whole != found.whole


def test_the_other_faults_keep_their_draws(tmp_path):
    overrides = {"rounds": 5, "faults": [{"kind": "duplicate", "probability": 0.5}, LOSS]}
    run = dualcast.simulate("demo", tmp_path / "run", overrides=overrides, report=False)
    first = effects_of(Evidence(run, history_of(run)))[0]
    plan, without = run.plan(3), first.without(Variant(run.scenario, {})).scenario
    before, after = (
        FaultSchedule.of(each).fates(3, plan.sources, plan.targets)
        for each in (run.scenario, without)
    )
    assert before.doubled.any() and not after.doubled.any()
    assert before.lost.any() and np.array_equal(before.lost, after.lost)


def test_a_folder_needs_no_files_and_stays_as_it_is(tmp_path):
    (inputs := tmp_path / "inputs").mkdir()
    for name in ("demo.toml", "demo_units.csv", "demo_load.csv", "demo_weather.csv"):
        shutil.copy(example_path(name), inputs)
    overrides = {"rounds": 80, "problem.ramp": 0.01}
    run = dualcast.simulate(inputs / "demo.toml", tmp_path / "run", overrides=overrides)
    shutil.rmtree(inputs)
    files = {path: path.read_bytes() for path in run.folder.rglob("*") if path.is_file()}
    found = explain(run.folder)
    assert files == {path: path.read_bytes() for path in run.folder.rglob("*") if path.is_file()}
    assert found.recorded is None and found.whole.loss == run.summary["cost"]
    assert found.skipped == [("one reading a round", "the plants allow no more")]
    for word in ("ramp", "load", "weather", "graph"):
        assert only(found, word).without != found.whole


def test_without_its_trip_a_network_is_the_one_that_had_none():
    trip = {"kind": "line", "branch": 1, "round": 40}
    settings = {"rounds": 60, "problem.load": 600, "problem.watch": [0, 1, 2, 3, 4, 5]}
    found = explain("congestion", settings | {"faults": [trip]})
    plain = explain("congestion", settings).whole
    assert only(found, "trip").without.loss == pytest.approx(plain.loss, rel=1e-2)
    assert only(found, "trip").without != found.whole and not found.skipped


def test_an_effect_in_a_users_plants_is_switched_off_by_its_parameter():
    found = explain(valves(200, response=1, noise=3.0), off={"problem.parameters.noise": 0})
    assert only(found, "parameters.noise").without.missed < found.whole.missed / 2
    assert "within your plants: that is in your own code" in str(found)
    assert "does not repeat" not in str(found)


def test_plants_that_do_not_repeat_are_said_not_to(tmp_path):
    (tmp_path / "restless.py").write_text(RESTLESS)
    problem = {"factory": f"{tmp_path}/restless.py:Plant", "nodes": 2}
    assert "does not repeat" in str(explain({"rounds": 20, "problem": problem}))


def test_a_real_runs_accidents_are_listed_as_beyond_it(tmp_path):
    faults = [LOSS, {"kind": "crash", "node": 1, "round": 30, "restart": 35}]
    overrides = {"rounds": 40, "faults": faults}
    run = dualcast.simulate("case14", tmp_path / "run", overrides=overrides, report=False)
    with RecordWriter(run.folder) as writer:  # so all of that befell it unasked
        writer.describe(scenario=to_table(load_scenario(run.scenario, {"faults": []})))
        writer.write(simulated=False)
    said = str(explain(run.folder))
    assert "as recorded" in said and "Not tried without the absence of node 1" in said
    assert "Not tried without messages that the real network delayed or lost" in said


def test_ctrl_c_leaves_nothing(tmp_path, monkeypatch):
    class Impatient(Watcher):
        def __init__(self, what):
            self.stops = what.startswith("without")

        def __enter__(self):
            return self

        def __exit__(self, *error):
            pass

        def begin(self, folder, rounds):
            assert tmp_path in folder.parents

        def progress(self, rounds, waiting):
            if self.stops:
                signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        explain("case14", {"rounds": 20}, show=Impatient)
    assert not list(tmp_path.iterdir())
