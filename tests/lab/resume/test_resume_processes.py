"""Real processes carry a run on, however it stopped and whichever engine made it."""

import os
import shutil
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from support.marks import further
from support.processes import CALM, is_gone, pids, reach, same_numbers, sets, until
from support.resuming import CRASHES, LAGGING, LOSS, assert_as_one, source

import dualcast
from dualcast import InputError
from dualcast.core.record.reader import Record
from dualcast.core.transport.keys import make_keys
from dualcast.lab.results.merge import merge

RELEASE = Path(__file__).parents[2] / "release"
SMALL = {**CALM, "faults": [LOSS]}


def whole(folder, scenario, settings):
    return dualcast.simulate(scenario, folder / "whole", overrides=settings, report=False)


def carry_on(processes, command, folder, rounds, *more):
    arguments = "--resume", folder, "--set", f"rounds={rounds}", "--no-report", *more
    return processes.start(command, *arguments).ends()


@pytest.mark.further
def test_150_real_rounds_with_keys_resumed_to_400_are_a_run_of_400(tmp_path):
    folder, keys = tmp_path / "run", tmp_path / "keys"
    make_keys(keys, 5)
    dualcast.run("congestion", folder, overrides=SMALL | {"rounds": 150}, report=False, keys=keys)
    with pytest.raises(InputError, match="uses keys"):
        dualcast.resume(folder, 400)
    longer = dualcast.resume(folder, 400, report=False, keys=keys)
    assert not longer.simulated
    assert_as_one(longer, whole(tmp_path, "congestion", SMALL | {"rounds": 400}))


@pytest.mark.parametrize("mix", ["lagging", further("valves"), "own learner"])
def test_the_engines_may_take_turns(mix, processes, tmp_path):
    scenario, settings = source(mix, tmp_path)
    folder, settings = tmp_path / "run", settings | CALM
    dualcast.simulate(scenario, folder, overrides=settings | {"rounds": 14}, report=False)
    output = carry_on(processes, "run", folder, 22)
    assert ("runs the code that the record names" in output) == (mix != "lagging")
    carry_on(processes, "simulate", folder, 30)
    assert_as_one(dualcast.load(folder), whole(tmp_path, scenario, settings | {"rounds": 30}))


@pytest.mark.parametrize("private", [False, further(True)])
def test_a_run_goes_on_after_ctrl_c_and_after_all_are_killed(private, processes, tmp_path):
    folder = tmp_path / "run"
    settings = SMALL | LAGGING | {"rounds": 10**6, "private": private}
    settings["network.lookahead"] = 0 if private else 2
    launcher = processes.start("run", "congestion", *sets(settings), "--out", folder)
    reach(folder, 110)
    with pytest.raises(InputError, match="still running"):
        dualcast.resume(folder)
    launcher.send_signal(signal.SIGINT)
    launcher.ends(130)

    launcher = processes.start("run", "--resume", folder)
    reach(folder, Record(folder).length + 20)
    children = pids(folder).values()
    os.killpg(os.getpgid(min(children)), signal.SIGKILL)  # the supervisor leads them alone
    launcher.kill()
    until(lambda: all(map(is_gone, children)), "the processes to die")

    rounds = Record(folder).length + 20
    carry_on(processes, "run", folder, rounds)
    if private:
        assert dualcast.load(folder).duals is None
        merge(folder, [])
    assert_as_one(
        dualcast.load(folder), whole(tmp_path, "congestion", settings | {"rounds": rounds})
    )


def test_a_private_run_keeps_its_past_with_its_nodes(processes, tmp_path):
    scenario, settings = source("valves", tmp_path)
    folder, settings = tmp_path / "run", settings | CALM | {"private": True}
    delay = {"kind": "delay", "seconds": 0.25, "start": 12, "end": 16}
    settings |= {"network.route": "relay", "network.deadline": 0.05}
    settings |= {"faults": [LOSS, delay, *CRASHES]}
    dualcast.simulate(scenario, folder, overrides=settings | {"rounds": 7}, report=False)
    carry_on(processes, "run", folder, 14)
    assert "dualcast merge" in processes.start(
        "simulate", "--resume", folder, "--set", "rounds=30"
    ).ends(2)
    shutil.copytree(folder, tmp_path / "robbed")
    dualcast.resume(folder, 30, report=False)
    merge(folder, [])
    assert_as_one(dualcast.load(folder), whole(tmp_path, scenario, settings | {"rounds": 30}))

    next((tmp_path / "robbed" / "nodes").glob("node-3-*.db")).unlink()
    robbed = dualcast.resume(tmp_path / "robbed", 16, report=False)
    assert [(e.round, e.node) for e in robbed.events if e.kind == "afresh"] == [(15, 3)]


def on_hosts(processes, nodes, *arguments, plant=()):
    broker, address = processes.broker(*arguments)
    others = [processes.start("node", "--broker", address, "--id", i, *plant) for i in range(nodes)]
    return [broker, processes.start("topology", "--broker", address), *others]


@pytest.mark.further
def test_a_lone_broker_finds_that_all_were_killed(processes, tmp_path):
    folder = tmp_path / "run"
    settings = {"problem.nodes": 2, "rounds": 10**6, "faults": [LOSS], "network.route": "relay"}
    settings |= {"network.dead_after": 3}
    everyone = on_hosts(processes, 2, "paper", *sets(settings), "--out", folder)
    reach(folder, 20)
    for process in everyone:
        process.kill()
        process.wait()
    settings["rounds"] = Record(folder).length + 20
    on_hosts(processes, 2, "--resume", folder, "--set", f"rounds={settings['rounds']}")[0].ends()
    assert_as_one(dualcast.load(folder), whole(tmp_path, "paper", settings))


@pytest.mark.parametrize(
    "case", ["two-point-theorem-custom-faults", further("tracking-auto-custom")]
)
def test_a_record_of_the_first_release_goes_on(case, processes, tmp_path):
    folder, plant = tmp_path / "old", f"{RELEASE / 'inputs' / 'plants.py'}:make"
    folder.mkdir()
    with closing(sqlite3.connect(folder / "run.db")) as database:
        database.executescript((RELEASE / "saved" / f"{case}.sql").read_text("utf-8"))
    shutil.copytree(folder, tmp_path / "copy")
    arguments = "--resume", folder, "--set", "rounds=20"
    assert "20 rounds" in on_hosts(processes, 3, *arguments, plant=("--plant", plant))[0].ends()
    simulated = dualcast.resume(tmp_path / "copy", 20, report=False, factory=plant)
    assert same_numbers(dualcast.load(folder), simulated)
