"""A simulated run that is carried on has the bits of one that never stopped."""

import json
import shutil

import numpy as np
import pytest
from support.marks import further
from support.processes import same_numbers
from support.resuming import LATE, LOSS, MIXES, assert_as_one, source

import dualcast
from dualcast import InputError
from dualcast.core.outcome import Watcher
from dualcast.core.record.reader import Record
from dualcast.core.record.writer import RecordWriter, sole_writer
from dualcast.core.scenario.loader import example_path
from dualcast.lab.prepare import reopen
from dualcast.lab.simulated.simulate import simulate


def simulated(folder, scenario="demo", **overrides):
    return dualcast.simulate(scenario, folder, overrides=overrides, report=False)


@pytest.mark.parametrize("faults", [further([]), [LOSS]], ids=["calm", "loss"])
@pytest.mark.parametrize("learner", ["tracking", "two-point", "one-point"])
def test_150_rounds_resumed_to_400_are_a_run_of_400(learner, faults, tmp_path):
    settings = {"learner.kind": learner, "faults": faults}
    simulated(tmp_path / "short", rounds=150, **settings)
    longer = dualcast.resume(tmp_path / "short", 400, report=False)
    whole = simulated(tmp_path / "whole", rounds=400, **settings)
    assert_as_one(longer, whole)
    for score in ("rounds", "status", "dynamic_regret", "cost_gap", "imbalance"):
        assert longer.summary[score] == whole.summary[score] is not None


@pytest.mark.parametrize("mix", MIXES)
def test_it_may_stop_again_and_again_amid_any_faults(mix, tmp_path):
    scenario, settings = source(mix, tmp_path)
    simulated(tmp_path / "short", scenario, **settings | {"rounds": 1})
    for rounds in (9, 10, 14, 19, 20, 21):  # scoring would take longer than these rounds
        simulate(reopen(tmp_path / "short", rounds), None, Watcher())
    longer = dualcast.resume(tmp_path / "short", 40, report=False)
    assert_as_one(longer, simulated(tmp_path / "whole", scenario, **settings | {"rounds": 40}))


def test_a_node_that_sleeps_through_the_stop_wakes_on_time(tmp_path):
    pause = {"kind": "pause", "node": 2, "round": 5, "seconds": 2.0}
    settings = {"faults": [pause], "network.dead_after": 0.5, "network.period": 0.1}
    assert not simulated(tmp_path / "short", rounds=12, **settings).live[-1, 2]
    whole = simulated(tmp_path / "whole", rounds=40, **settings)
    assert whole.live[-1].all()
    assert_as_one(dualcast.resume(tmp_path / "short", 40, report=False), whole)


def test_no_plant_is_measured_twice_and_one_with_state_is_told_its_past(tmp_path):
    calls = []

    class Tank:
        domain, constraints = dualcast.Box([0.0], [4.0]), ("==",)

        def __init__(self, node):
            self.node = node

        def measure(self, t, x):
            calls.append(("measure", self.node, t, *x))
            if t == 6 and broken:
                raise OSError("the cable is out")
            return x[0] ** 2, [1 - x[0]]

        async def recall(self, t, x):
            calls.append(("recall", self.node, t, *x))

    broken, scenario = True, {"rounds": 8, "problem": {"factory": Tank, "nodes": 2}}
    with pytest.raises(dualcast.RunError, match="cable"):
        simulated(tmp_path / "run", scenario)
    measured, broken = [call[1:] for call in calls if call[2] < 6], False
    calls.clear()
    run = dualcast.resume(tmp_path / "run", report=False, factory=Tank)
    assert [call[1:] for call in calls if call[0] == "recall"] == measured
    assert {call[2] for call in calls if call[0] == "measure"} == {6, 7, 8}
    assert (run.summary["status"], run.summary["error"]) == ("finished", None)


def test_a_function_that_went_with_its_script_must_be_given_again(tmp_path):
    scenario, settings = source("valves", tmp_path)
    run = simulated(tmp_path / "run", scenario, **settings | {"rounds": 5})
    table = Record(run.folder).get("scenario")
    table["problem"]["factory"] = "<function 00>:make"
    with RecordWriter(run.folder) as writer:
        writer.describe(scenario=table)
    with pytest.raises(InputError, match=r"resume\(folder, factory=make\)"):
        dualcast.resume(run.folder, 9)
    assert (
        dualcast.resume(run.folder, 9, report=False, factory=run.scenario.problem.factory).rounds
        == 9
    )


def test_a_record_that_does_not_replay_goes_on_with_fresh_learners(tmp_path):
    for name in ("once", "twice"):
        simulated(tmp_path / name, rounds=10, **LATE)
        played = next(Record(tmp_path / name).rounds(4))
        with RecordWriter(tmp_path / name) as writer:
            writer.fill_in([played._replace(entries=np.nextafter(played.entries, np.inf))])
            writer.describe(numpy="1.0")
    once = dualcast.resume(tmp_path / "once", 30, report=False)
    (event,) = [each for each in once.events if each.kind == "afresh"]
    assert event.round == 11 and "round 4" in event.text and "numpy 1.0" in event.text
    assert next(Record(once.folder).rounds(11)).joined.all()
    dualcast.resume(tmp_path / "twice", 20, report=False)
    assert same_numbers(dualcast.resume(tmp_path / "twice", 30, report=False), once)


@pytest.fixture
def grid(tmp_path):
    for name in ("demo.toml", "demo_units.csv", "demo_load.csv", "demo_weather.csv"):
        shutil.copy(example_path(name), tmp_path)
    return tmp_path / "demo.toml"


def test_a_longer_run_needs_its_files_as_they_were(grid, tmp_path):
    run, load = simulated(tmp_path / "run", grid, rounds=5), tmp_path / "demo_load.csv"
    text = load.read_text()
    load.write_text(text.replace(",950", ",951"))
    with pytest.raises(InputError, match="have changed"):
        dualcast.resume(run.folder, 100)
    load.unlink()
    with pytest.raises(InputError, match=r"needs the scenario's files again.*demo_load"):
        dualcast.resume(run.folder, 100)
    assert dualcast.load(run.folder).summary == run.summary
    load.write_text(text + "2025-06-03 01:00,1700\n")
    assert dualcast.replay(dualcast.resume(run.folder, 100, report=False).folder).identical


def test_rows_cannot_be_added_for_rounds_in_which_the_last_ones_held(grid, tmp_path):
    run = simulated(tmp_path / "run", grid, rounds=30, **{"problem.rounds_per_step": 1})
    assert dualcast.resume(run.folder, 35, report=False).rounds == 35
    with open(tmp_path / "demo_load.csv", "a") as load:
        load.write("2025-06-03 01:00,1000\n")
    with pytest.raises(InputError, match="have changed"):
        dualcast.resume(run.folder, 40)


def test_the_scale_of_the_load_and_the_bounds_stay_as_they_began(tmp_path):
    settings = {"problem.load_peak": 900, "problem.rounds_per_step": 4}
    settings |= {"learner.kind": "one-point", "learner.steps": "theorem"}
    short = simulated(tmp_path / "run", rounds=10, **settings)
    before = short.constraints
    for rounds in (30, 50):
        longer = dualcast.resume(short.folder, rounds, report=False)
    assert np.array_equal(longer.constraints[:10], before)
    assert dualcast.replay(short.folder).identical
    assert "afresh" not in [each.kind for each in longer.events]
    assert any("now peaks at 1,283" in note for note in longer.problem.notes)


def test_the_commands_refuse_what_would_spoil_the_record(processes, tmp_path):
    run = dualcast.simulate("demo", tmp_path / "run", overrides={"rounds": 10})

    def resume(*arguments, status=2):
        return processes.start("simulate", "--resume", run.folder, *arguments).ends(status)

    assert "Only rounds can be set" in resume("--set", "seed=2")
    assert "Leave out SCENARIO and --out" in resume("--out", "elsewhere")
    assert "has finished already" in resume("--no-report", status=0)
    with pytest.raises(InputError, match="has 10 rounds already"):
        dualcast.resume(run.folder, 9)
    with pytest.raises(InputError, match="rounds must be a whole number"):
        dualcast.resume(run.folder, "many")
    with sole_writer(run.folder), pytest.raises(InputError, match="still running"):
        dualcast.resume(run.folder, 20)
    assert (run.folder / "report.html").exists()
    assert "finished, 20 rounds" in resume("--set", "rounds=20", "--no-report", status=0)
    assert not (run.folder / "report.html").exists()
    assert json.loads((run.folder / "summary.json").read_text())["rounds"] == 20
