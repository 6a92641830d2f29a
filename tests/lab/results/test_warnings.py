"""A poor answer says so, with its cause and a remedy; a good one says nothing."""

import json
import subprocess
import sys

import pytest
from support.marks import further
from support.problems.lagging import valves
from support.problems.textbook import Car, Flow, Pump, Queue, scenario
from support.studies import numbers_only
from tables import real_plants

import dualcast
from dualcast.core.analysis.terms import Concern
from dualcast.lab.results.report import write_report
from dualcast.problems.custom.analysis import CustomAnalysis

TRACKING = 'learner.kind = "tracking"'


@pytest.fixture
def simulate(tmp_path):
    def simulate(source, learner=None, overrides=None, **options):
        if isinstance(source, type):
            source = scenario(tmp_path, source, learner, **options)
        return dualcast.simulate(source, tmp_path / "run", overrides=overrides, report=False)

    return simulate


def warned(run):
    return {each["kind"]: each["text"] for each in run.summary["warnings"]}


def crash(node, round, **more):
    return {"faults": [{"kind": "crash", "node": node, "round": round, **more}]}


@pytest.mark.parametrize("learner", ["tracking", None])
@pytest.mark.parametrize(
    ("way", "held"),
    [
        ("lagging", False),
        further("lagging", True),
        further("stepping", False),
        ("stepping", True),
        ("metered", False),
        further("metered", True),
    ],
)
def test_real_pumps_deliver_or_warn(simulate, way, learner, held):
    run = simulate(Pump, learner, way=way, held=held, rounds=400)
    if abs(run.constraints[200:].sum(axis=1)).mean() > 2:
        text = warned(run)["unmet_constraint"]
        remedies = ["learner.samples = 1", "dualcast.Reading"] if learner else [TRACKING]
        assert all(remedy in text for remedy in remedies) and "out of reach" not in text


@pytest.mark.parametrize("optimum", [False, True])
@pytest.mark.parametrize(
    ("plant", "options"), [(Car, {}), (Flow, {"top": 100, "least_rate": 1e-3})]
)
def test_a_loss_far_too_high_warns_with_or_without_the_optimum(simulate, plant, options, optimum):
    run = simulate(plant, rounds=1000, optimum=optimum, **options)
    assert TRACKING in warned(run)["high_loss" if optimum else "unsettled"]


@pytest.mark.parametrize(
    ("plant", "swing"), [(Pump, 0), further(Flow, 0.15), further(Queue, 0), (Car, 0.15)]
)
def test_good_tracking_is_quiet(simulate, caplog, plant, swing):
    assert not warned(simulate(plant, "tracking", swing=swing)) and not caplog.records


@pytest.mark.parametrize("units", [{"money": 1e6, "size": 1e-4}, {"money": 1e-4, "size": 1e6}])
@pytest.mark.parametrize(("plant", "kinds"), [(Pump, set()), (Car, {"unsettled"})])
def test_units_do_not_matter(simulate, plant, kinds, units):
    assert set(warned(simulate(plant, rounds=1000, **units))) == kinds


@pytest.mark.parametrize(
    ("source", "overrides"),
    [
        ("demo", {}),
        ("paper", {"problem.nodes": 20}),
        further("case14", {"rounds": 600, **crash(0, 200, restart=400)}),
        ("case118", {"rounds": 1000, "problem.noise": 0.005}),
    ],
)
def test_the_manuals_good_runs_are_quiet(simulate, source, overrides):
    assert not warned(simulate(source, overrides=overrides))


def test_units_too_slow_for_the_load_are_named_as_the_cause(simulate):
    run = simulate("demo", overrides={"rounds": 300, "problem.ramp": 1e-5})
    assert "too slow to follow" in warned(run)["unmet_constraint"]


def test_no_remedy_is_offered_that_the_plants_already_use(simulate):
    text = warned(simulate(valves(200, response=1e-4, samples=1)))["unmet_constraint"]
    assert "learner.samples" not in text and "dualcast.Reading" not in text


def test_one_point_on_the_demo_recommends_tracking(simulate):
    text = warned(simulate("demo", overrides={"learner.kind": "one-point"}))["unmet_constraint"]
    assert "MW" in text and TRACKING in text


@pytest.mark.parametrize("learner", ["tracking", None])
def test_a_demand_that_ends_out_of_reach_is_not_blamed_on_the_learner(simulate, learner):
    (text,) = warned(simulate(Pump, learner, rounds=1000, surge=985)).values()
    assert "out of reach" in text and "last 16 rounds" in text and "learner" not in text


def test_the_recovery_from_an_outage_is_put_down_to_the_outage(simulate):
    faults = [crash(node, 600, restart=650)["faults"][0] for node in range(1, 5)]
    run = simulate(Pump, "tracking", {"faults": faults}, held=True, rounds=1000)
    assert "nodes 1, 2, 3, 4 down" in warned(run)["unmet_constraint"]


def test_a_fleet_that_ends_short_names_the_node_that_is_down(simulate):
    run = simulate("case9", overrides={"rounds": 500, "problem.load": 700, **crash(1, 499)})
    text = warned(run)["unmet_constraint"]
    assert "out of reach" in text and "node 1 down" in text and "high_loss" not in warned(run)


@pytest.mark.parametrize("rounds", [1, 2, 3, 9])
@pytest.mark.parametrize("learner", ["tracking", "two-point", "one-point"])
@pytest.mark.filterwarnings("error")
def test_a_very_short_run_asks_for_more_rounds(simulate, learner, rounds):
    text = warned(simulate(Pump, learner, rounds=rounds))["unmet_constraint"]
    assert "too short" in text and "more `rounds`" in text


def test_a_run_that_fails_at_once_has_nothing_to_judge(simulate, tmp_path):
    with pytest.raises(dualcast.RunError):
        simulate(Pump, period=0)
    assert not warned(dualcast.load(tmp_path / "run"))


def test_the_api_logs_and_an_older_folder_gains_them(simulate, caplog):
    run = simulate(Pump, rounds=50, way="metered")
    assert warned(run)["unmet_constraint"] in caplog.text
    older = {key: value for key, value in run.summary.items() if key != "warnings"}
    (run.folder / "summary.json").write_text(json.dumps(older))
    assert dualcast.load(run.folder).summary == run.summary


def test_a_problem_adds_its_own_and_the_page_keeps_it_text(simulate, monkeypatch):
    own = Concern("odd", "<script>Try `x`.")
    monkeypatch.setattr(CustomAnalysis, "warnings", lambda self, run, found: [*found, own])
    run = simulate(Pump, rounds=20)
    assert "unmet_constraint" in warned(run) and warned(run)["odd"] == own.text
    head = write_report(run).read_text("utf-8").split("</header>")[0]
    assert "&lt;script&gt;Try <code>x</code>." in head and "<script" not in head


def test_the_terminal_ends_with_them(tmp_path):
    command = ["simulate", "demo", "--set", "rounds=5", "--no-report", "--out", tmp_path / "run"]
    said = subprocess.check_output([sys.executable, "-m", "dualcast", *command], text=True)
    assert said.splitlines()[-1].startswith("Warning (") and said.count("unmet_constraint") == 1


@numbers_only()
def test_a_sweep_shows_which_cells_warned(tmp_path):
    result = dualcast.sweep("case9", tmp_path / "sweep", vary={"rounds": [3, 300]}, jobs=1)
    short, long = (row["warnings"] for row in result.rows)
    assert "unmet_constraint" in short and long is None


def test_a_demand_that_was_out_of_reach_for_a_while_is_not_blamed_on_lag(tmp_path):
    scenario = real_plants.pumps(2, 1500, surge=True)(tmp_path)
    (text,) = warned(dualcast.simulate(scenario, tmp_path / "run", report=False)).values()
    assert "out of reach: in 250 late rounds" in text


def test_an_unknown_cause_is_said_to_be_so(simulate):
    cut = {"kind": "partition", "nodes": [1], "start": 300, "end": 300}
    overrides = {"rounds": 400, "learner.kind": "one-point", "faults": [cut]}
    text = warned(simulate("demo", overrides=overrides))["unmet_constraint"]
    assert "The cause is not known. In play: a partition" in text and "dualcast explain" in text


def test_the_outage_is_named_and_not_the_graph(simulate):
    overrides = {"rounds": 140, "topology.kind": "path", **crash(0, 125)}
    text = warned(simulate("case14", overrides=overrides))["unmet_constraint"]
    assert "likely cause is a crash of node 0" in text and "graph" not in text


def test_a_slow_graph_is_named_and_not_the_lag(simulate):
    overrides = {"rounds": 300, "problem.rounds_per_step": 12, "topology.kind": "path"}
    texts = warned(simulate("demo", overrides=overrides | {"problem.response": 0.7})).values()
    assert texts and not any("cause is the units' lag" in text for text in texts)
    assert any("likely cause is the path graph" in text for text in texts)


def test_a_node_that_drops_out_is_no_change_of_load(simulate):
    pauses = [{"kind": "pause", "node": 1, "round": 10, "seconds": 20}]
    run = simulate("case14", overrides={"rounds": 30, "faults": pauses})
    assert run.summary["reasons"]["static_regret"].startswith("nodes were down")
