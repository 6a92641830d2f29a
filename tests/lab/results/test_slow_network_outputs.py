"""What users are told of late messages, latency files and lies."""

import csv
import json
import re
import shutil

import numpy as np
import pytest
from support.studies import numbers_only

import dualcast
from dualcast.core.record.reader import Record
from dualcast.core.scenario.loader import load_scenario, parse_overrides
from dualcast.lab.check import describe_scenario
from dualcast.lab.deployment.bundle import make_bundle
from dualcast.lab.prepare import prepare
from dualcast.lab.results import narrative
from dualcast.lab.results.arrays import history_of
from dualcast.lab.results.checks.evidence import Evidence
from dualcast.lab.results.export import export
from dualcast.lab.results.report import write_report

UNITS = "name,min,max,c1,c2\nA,0,100,10,0.1\nB,0,100,12,0.1\nC,0,100,14,0.1\n"
LINKS = "source,target,ms\nA,B,65\nB,A,25\nC,A,105\n"
SCENARIO = """rounds = 60
problem = {units = "units.csv", load = 150}
topology = {kind = "complete"}
network = {period = 0.02, deadline = 0.02}
[[faults]]
kind = "delay"
file = "links.csv"
"""


@pytest.fixture
def source(tmp_path):
    (folder := tmp_path / "inputs").mkdir()
    for name, text in {"units.csv": UNITS, "links.csv": LINKS, "wan.toml": SCENARIO}.items():
        (folder / name).write_text(text)
    return folder / "wan.toml"


@pytest.fixture
def simulate(source, tmp_path):
    folders = (tmp_path / f"run-{k}" for k in range(10))
    return lambda overrides=None: dualcast.simulate(
        source, next(folders), overrides=overrides, report=False
    )


def warned(run):
    return {each["kind"]: each["text"] for each in run.summary["warnings"]}


def delay(seconds, **more):
    return {"kind": "delay", "seconds": seconds, **more}


def test_each_link_has_its_own_age_and_the_record_needs_no_file(source, simulate):
    run = simulate({"faults.0.seconds": 0.045})
    shutil.rmtree(source.parent)
    ages = {(a, b): age for a, b, age in next(Record(run.folder).rounds(30)).stale.tolist()}
    assert ages == {(0, 1): 3, (1, 0): 1, (2, 0): 5, (0, 2): 2, (1, 2): 2, (2, 1): 2}
    assert dualcast.replay(run.folder).identical
    assert "one way only" in write_report(dualcast.load(run.folder)).read_text("utf-8")


@pytest.mark.parametrize("route", ["direct", "relay"])
def test_real_nodes_take_the_files_delays(source, simulate, tmp_path, route):
    """The deadline leaves a busy machine room, and the delays are whole rounds beyond it."""
    source.with_name("links.csv").write_text("ms,A,B\nA,,750\nB,450,\n")
    settings = {"rounds": 8, "network": {"deadline": 0.3, "route": route}}
    run = dualcast.run(source, tmp_path / "real", overrides=settings, report=False)
    assert run.summary["stale_messages"] == (8 - 2) + (8 - 1)
    assert np.array_equal(run.duals, simulate(settings).duals)
    assert dualcast.replay(run.folder).identical


def test_check_tells_how_the_file_was_read(source):
    prepared = prepare(source)
    assert describe_scenario(prepared)["faults.0.file"] == (
        "links.csv is a table, in ms; 3 of 6 links take 25 to 105 ms, the slowest from C to A; "
        "the rest take 0 ms"
    )
    assert any("one way only" in note for note in prepared.problem.notes)
    with pytest.raises(dualcast.InputError, match="none to the broker"):
        prepare(source, {"faults.0.broker": True})


def test_a_bundle_takes_the_file_along(source, tmp_path):
    scenario = prepare(source).scenario
    for name, content in make_bundle(scenario, 3).files.items():
        (tmp_path / "bundle" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "bundle" / name).write_bytes(content)
    shutil.rmtree(source.parent)
    moved = prepare(tmp_path / "bundle" / "scenario.toml").scenario
    assert moved.faults[0].latencies == scenario.faults[0].latencies
    assert load_scenario(moved).faults[0].latencies is None


@numbers_only()
def test_a_sweep_runs_again_when_the_file_changes(source, tmp_path):
    first = dualcast.sweep(source, tmp_path / "sweep")
    source.with_name("links.csv").write_text(LINKS + "C,B,50\n")
    second = dualcast.sweep(source, tmp_path / "sweep")
    assert second.rows[0]["stale_messages"] > first.rows[0]["stale_messages"] > 0


def test_ages_are_in_the_summary_the_terminal_the_page_and_the_export(simulate, tmp_path):
    run = simulate()
    assert run.summary["stale_messages"] == (60 - 3) + (60 - 1) + (60 - 5)
    assert run.summary["message_age"] == {"median": 3, "p99": 5}
    lines = {finding.label: finding.line for finding in narrative.findings(run)}
    assert lines["messages"] == "171 used late, 9 never used"
    assert lines["message age"].startswith("3 rounds median, 5 99th")
    page = write_report(run).read_text("utf-8")
    assert "<h2>Age of messages" in page and "<h2>Spread of ages" in page
    export(run, tmp_path / "csv")
    last = list(csv.DictReader((tmp_path / "csv" / "rounds.csv").read_text().splitlines()))[-1]
    assert [float(last[key]) for key in ("stale_messages", "mean_age", "highest_age")] == [3, 3, 5]


def test_a_summary_from_before_ages_gets_zeros(simulate):
    run = simulate({"faults": []})
    old = {k: v for k, v in run.summary.items() if k not in ("stale_messages", "message_age")}
    (run.folder / "summary.json").write_text(json.dumps(old))
    summary = dualcast.load(run.folder).summary
    assert (summary["stale_messages"], summary["message_age"]) == (0, {"median": 0, "p99": 0})


@pytest.mark.parametrize(
    ("overrides", "remedies"),
    [
        ({"faults": [delay(0.1, jitter=0.03)], "learner.kind": "two-point"}, 2),
        ({"faults": [delay(0.2, start=30)], "network.max_age": 4}, 2),
        ({"faults": [delay(0.1), {"kind": "loss", "probability": 0.6}], "network.max_age": 0}, 2),
        ({"faults": [delay(30)]}, 1),
    ],
)
def test_unused_messages_are_told_first_and_each_remedy_works(simulate, overrides, remedies):
    (kind, text), *others = warned(simulate(overrides)).items()
    assert kind == "unused_messages"
    assert all(other.endswith("mend that first.") for _, other in others)
    settings = re.findall(r"`(network\.\w+ = [\d.]+)`", text)
    assert len(settings) == remedies
    for setting in settings:
        assert simulate(overrides | parse_overrides([setting])).summary["late_messages"] == 0


def test_loss_is_told_as_loss(simulate):
    found = warned(simulate({"faults": [{"kind": "loss", "probability": 1}], "rounds": 200}))
    assert found and all("likely cause is 100 % message loss" in text for text in found.values())


def test_a_few_unused_messages_are_no_cause_to_warn(simulate):
    run = simulate({"network.max_age": 3})
    assert run.summary["late_messages"] == 60 and "unused_messages" not in warned(run)


@pytest.mark.parametrize(
    "lie", [{"kind": "false_data", "scale": 3}, {"kind": "meter", "offset": 40}]
)
def test_a_lie_is_blamed_and_its_harm_is_shown(simulate, lie):
    run = simulate({"faults": [{**lie, "node": 1, "start": 400, "end": 500}], "rounds": 800})
    assert warned(run)
    assert all("node 1 (`faults.0`, rounds 400 to 500)" in text for text in warned(run).values())
    harm = Evidence(run, history_of(run)).spells[0].harms[0]
    off = np.abs(run.constraints.sum(axis=1)[:, 0])
    assert (harm.before, harm.during) == pytest.approx((off[199:399].mean(), off[399:500].mean()))
    assert harm.recovery > 0 and off[500] > 0.15 >= off[500 + harm.recovery]
    page = write_report(run).read_text("utf-8")
    assert "Harm from false values" in page and '<path class="trouble"' in page


def test_a_lie_that_has_passed_is_not_blamed_for_a_later_trouble(simulate):
    lie = {"kind": "false_data", "node": 1, "start": 100, "end": 110, "scale": 2}
    crashes = [{"kind": "crash", "node": node, "round": 600} for node in (0, 2)]
    found = warned(simulate({"faults": [lie, *crashes], "rounds": 800}))
    assert found and not any("false prices" in text for text in found.values())


def test_the_example_uses_its_messages_three_rounds_late(tmp_path):
    run = dualcast.simulate("latency", tmp_path / "run", overrides={"rounds": 40}, report=False)
    assert run.summary["message_age"] == {"median": 3, "p99": 3}
