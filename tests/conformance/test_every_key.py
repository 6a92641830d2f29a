"""No command passes over a key: it changes the outcome, or is refused, or a note names it."""

import contextlib
import dataclasses
from functools import partial
from unittest import mock

import pytest
from conformance.cases import (
    DEADLINE,
    FAULT_KEYS,
    FOR_EVER,
    INPUTS,
    ROUNDS,
    VARIANTS,
    Case,
    code,
)
from conformance.cases import fault as sample
from conformance.engines import STOP, Way, facts, name_in_compare, play_virtually
from support.studies import numbers_only

import dualcast
from dualcast.cli import runs
from dualcast.core.record.reader import Record
from dualcast.core.scenario.loader import load_scenario
from dualcast.core.scenario.schema import ProblemSettings, Scenario
from dualcast.lab.study.explain import explain as explained


def file(name):
    return str(INPUTS / f"{name}.csv")


CUSTOM = {"problem": Case("calm", "custom").table()["problem"]}
SLOW = {"problem": Case("calm", "slow_plant").table()["problem"]}
GRID = {"problem": {"units": file("units"), "load": 200}}
SERIES = GRID | {"problem.load": file("load"), "problem.date_order": "dmy"}
SERIES |= {"problem.load_columns": ["homes", "works"]}
WIRED = GRID | {"problem.lines": file("lines"), "problem.buses": file("buses")}
LATE = {"faults": [sample("delay")]}
ONE_POINT = {"learner.kind": "one-point", "learner.steps": "theorem"}
TWO_POINT = {"learner.kind": "two-point", "learner.steps": "theorem"}
RING = {"topology.kind": "ring"}
# By key: a value, and the setting in which it should tell. A problem's keys begin with its kind.
KEYS = {
    "name": ("another", {}),
    "rounds": (ROUNDS + 1, {}),
    "seed": (2, {}),
    "private": (True, {}),
    "learner.kind": ("two-point", {}),
    "learner.steps": ("theorem", {"learner.kind": "two-point"}),
    "learner.start": ("random", {}),
    "learner.kappa": (0.3, TWO_POINT),
    "learner.theta1": (0.8, ONE_POINT),
    "learner.theta2": (0.1, ONE_POINT),
    "learner.theta3": (0.3, ONE_POINT),
    "learner.samples": (4, GRID | {"problem.noise": 0.01}),
    "topology.kind": ("ring", {}),
    "topology.probability": (0.9, {}),
    "topology.redraw": (False, {}),
    "topology.weights": ("uniform", {}),
    "topology.file": (file("ring"), {}),
    "topology.undirected": (True, {"topology.file": file("ring")}),
    "network.route": ("relay", {}),
    "network.deadline": (3 * DEADLINE, LATE),
    "network.dead_after": (DEADLINE, {"faults": [sample("pause", seconds=4 * DEADLINE)]}),
    "network.plant_timeout": (DEADLINE / 5, SLOW),
    "network.period": (1.5 * DEADLINE, LATE),
    "network.patience": (1e-3, {}),
    "network.max_age": (1, LATE),
    "network.lookahead": (3, {}),
    "network.skip_after": (DEADLINE / 5, SLOW),
    "paper.kind": ("custom", {}),
    "paper.nodes": (5, {}),
    "paper.dimension": (3, {}),
    "custom.kind": ("paper", CUSTOM),
    "custom.nodes": (5, CUSTOM),
    "custom.factory": (code("Thrifty"), CUSTOM),
    "custom.optimum": (code("best"), CUSTOM),
    "custom.environment": (code("Market"), CUSTOM | {"problem.factory": code("Trader")}),
    "custom.parameters": ({"aim": 1.0}, CUSTOM),
    "grid.kind": ("paper", GRID),
    "grid.units": ("case14", GRID),
    "grid.unit_types": (["coal", "gas"], GRID),
    "grid.group_by": ("fuel", GRID),
    "grid.relax_minimums": (True, GRID),
    "grid.load": (250, GRID),
    "grid.load_columns": (["homes"], SERIES),
    "grid.load_peak": (300, SERIES),
    "grid.availability": ([file("wind")], GRID),
    "grid.start": ("2025-02-01 01:00", SERIES),
    "grid.date_order": ("mdy", SERIES | {"problem.availability": [file("wind")]}),
    "grid.rounds_per_step": (10, SERIES),
    "grid.co2_cap": (120, GRID),
    "grid.fuel_drift": (0.2, GRID),
    "grid.noise": (0.1, GRID),
    "grid.response": (0.5, GRID),
    "grid.ramp": (0.01, GRID),
    "grid.resolution": (0.01, GRID),
    "grid.lines": (False, WIRED),
    "grid.buses": (file("other_buses"), WIRED),
    "grid.watch": ([0, 2], WIRED),
    "grid.metering": ("totals", GRID),
    "grid.meter_node": (1, GRID | {"problem.metering": "totals"}),
    "grid.flow": ("ac", {"problem": {"units": "case9"}}),
    "faults.kind": ("duplicate", {"faults": [sample("loss")]}),
    "faults.start": (2, LATE),
    "faults.end": (8, LATE),
    "faults.links": ([[2, 3]], LATE),
    "faults.nodes": ([2], LATE),
    "faults.probability": (0.1, {"faults": [sample("loss")]}),
    "faults.burst": (5, {"faults": [sample("loss", end=9)]}),
    "faults.seconds": (FOR_EVER, LATE),
    "faults.jitter": (2 * DEADLINE, LATE),
    "faults.file": (VARIANTS["file"]["file"], LATE),
    "faults.node": (2, {"faults": [sample("crash")]}),
    "faults.round": (6, {"faults": [sample("crash")]}),
    "faults.restart": (10, {"faults": [sample("crash")]}),
    "faults.branch": (0, WIRED | {"faults": [sample("line")]}),
    "faults.broker": (True, {"faults": [sample("loss")]}),
    "faults.stuck": (False, {"faults": [sample("meter", **VARIANTS["stuck"])]}),
    "faults.scale": (3.0, {"faults": [sample("meter")]}),
    "faults.offset": (3.0, {"faults": [sample("meter")]}),
}
# Settings in which a key has nothing to act on, in any command.
IN_VAIN = {
    "learner.kappa": {},
    "learner.theta1": TWO_POINT,
    "learner.theta2": {"learner.kind": "one-point"},
    "learner.theta3": {},
    "topology.probability": RING,
    "topology.redraw": RING,
    "topology.undirected": {},
    "grid.date_order": GRID,
    "grid.rounds_per_step": GRID,
    "grid.meter_node": GRID,
}
# The value contradicts the rest of its scenario, or makes the run fail.
REFUSED = {"paper.kind", "custom.kind", "grid.kind", "grid.date_order", "faults.stuck"}
REFUSED |= {"network.plant_timeout", "network.patience"}


def spelt(key):
    section, _, name = key.partition(".")
    if section in ProblemSettings.variants():
        return f"problem.{name}"
    return f"faults.0.{name}" if section == "faults" else key


def outcome_of(run):
    """Without the events, which tell of a fault even if it is not played."""
    scores = {key: run.summary[key] for key in ("name", "dynamic_regret")}
    return facts(Record(run.folder), ()) | scores


def simulate(scenario):
    return outcome_of(dualcast.simulate(scenario, report=False))


def run(scenario):
    found = outcome_of(dualcast.run(scenario, report=False, processes=2))
    if scenario.problem.kind == "paper" and not scenario.private:  # some keys change only the pace
        found["pace"] = [each.seconds for each in play_virtually(scenario, Way("virtual")).rounds()]
    return found


def resume(scenario):
    with mock.patch("dualcast.api.log"):  # only what the second part says counts
        begun = dualcast.simulate(scenario, overrides={"rounds": STOP - 1}, report=False)
    return outcome_of(dualcast.resume(begun.folder, scenario.rounds, report=False))


def compare(scenario):
    with numbers_only():
        name = name_in_compare(scenario)
        found = dualcast.compare(scenario, realizations=1, only=[name], jobs=1)
    for note in found.notes:
        dualcast.api.log.warning("Note: %s", note)
    return found.name, {metric: each.tolist() for metric, each in found.samples[name].items()}


def sweep(scenario):
    with numbers_only():
        found = dualcast.sweep(scenario, jobs=1)
    (row,) = found.rows
    if found.failed:
        raise dualcast.RunError(row["error"])
    return found.folder.name.rpartition("-")[0], row


def explain(scenario):
    found = explained(scenario, say=partial(dualcast.api.log.warning, "Note: %s"))
    return found.name, found.whole, [cost.without for cost in found.costs]


COMMANDS = (simulate, resume, compare, sweep, explain, run)


def walk():
    for command in COMMANDS:
        for key in KEYS:
            quick = command is simulate or (key in ("private", "network.max_age"))
            marks = [] if quick else [pytest.mark.further]
            yield pytest.param(command, key, marks=marks, id=f"{command.__name__}-{key}")


def scenario_of(*overrides):
    scenario = Case("calm").table()
    for each in overrides:
        scenario |= {key: value for key, value in each.items() if "." not in key}
    dotted = {key: value for each in overrides for key, value in each.items() if "." in key}
    return load_scenario(scenario, dotted)


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path):
    with contextlib.chdir(tmp_path):
        yield


def unchanged(command, setting, _known={}):  # noqa: B006 - many keys share a setting
    if (key := (command, repr(setting))) not in _known:
        _known[key] = command(scenario_of(setting))
    return _known[key]


def noted(key, caplog):
    return any(line.startswith(f"Note: {spelt(key)} ") for line in caplog.messages)


@pytest.mark.parametrize(("command", "key"), list(walk()))
def test_a_key_tells_or_is_said_not_to(command, key, caplog):
    value, setting = KEYS[key]
    try:
        changed = command(scenario_of(setting, {spelt(key): value}))
    except dualcast.DualcastError as error:
        assert key in REFUSED, error
        unchanged(command, setting)  # so it was the key's doing
        return
    said = noted(key, caplog)
    assert (changed == unchanged(command, setting)) == said


@pytest.mark.parametrize("key", IN_VAIN)
@pytest.mark.parametrize("command", [simulate, pytest.param(compare, marks=pytest.mark.further)])
def test_a_key_with_nothing_to_act_on_gets_a_note(command, key, caplog):
    plain = command(scenario_of(IN_VAIN[key]))
    assert not noted(key, caplog)
    assert command(scenario_of(IN_VAIN[key], {spelt(key): KEYS[key][0]})) == plain
    assert noted(key, caplog)


@pytest.mark.parametrize(
    ("fault", "note"),
    [
        (sample("crash", round=99, restart=None), "crash fault, begins in round 99, after the run"),
        (sample("loss", broker=True), "loss fault, has no effect in simulate"),
    ],
)
def test_a_fault_that_is_not_played_gets_a_note(fault, note, caplog):
    assert simulate(scenario_of({"faults": [fault]})) == simulate(scenario_of())
    assert f"Note: faults.0, the {note}" in caplog.text


def test_the_command_line_prints_the_notes(tmp_path, capsys):
    runs.simulate("paper", ["rounds=2", "private=true"], tmp_path / "run", no_report=True)
    assert "Note: private has no effect in simulate" in capsys.readouterr().err
    runs.simulate(assignments=["rounds=3"], resume=tmp_path / "run", no_report=True)
    assert "Note: private has no effect in simulate" in capsys.readouterr().err
    runs.check("paper", ["private=true", "topology.undirected=true"])
    said = capsys.readouterr().err
    assert "Note: topology.undirected has no effect" in said and "private" not in said


def test_a_resumed_run_refuses_every_key_but_rounds():
    folder = dualcast.simulate(scenario_of(), report=False).folder
    for key in KEYS.keys() - {"rounds"}:
        with pytest.raises(dualcast.InputError, match="a resumed run keeps its scenario"):
            runs.simulate(assignments=[f"{spelt(key)}=1"], resume=folder)


def test_every_key_of_the_schema_is_walked():
    top = {key.name: key.type for key in dataclasses.fields(Scenario)}
    del top["problem"], top["faults"]
    tables = {name: cls for name, cls in top.items() if dataclasses.is_dataclass(cls)}
    tables |= ProblemSettings.variants()
    keys = {f"{name}.{key.name}" for name, cls in tables.items() for key in dataclasses.fields(cls)}
    keys |= {f"faults.{key}" for key in ("kind", *FAULT_KEYS)}
    assert keys | (top.keys() - tables.keys()) == set(KEYS)
