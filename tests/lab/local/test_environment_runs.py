"""An environment in the broker of real processes."""

import os
import signal

import pytest
from support.hosts import status
from support.problems.coupled import CRASHES, coupled
from support.processes import event, pids, reach, same_numbers, until
from support.resuming import assert_as_one

import dualcast
from dualcast.core.packing import pack
from dualcast.core.transport.keys import make_keys
from dualcast.core.usercode import load_object
from dualcast.lab.prepare import reopen

LOSSES = [
    {"kind": "loss", "probability": 0.2},
    {"kind": "loss", "probability": 0.2, "broker": True},
]


def play(engine, path, out, keys=None, **overrides):
    more = {"keys": keys} if keys else {}
    return engine(path, path.parent / out, overrides=overrides, report=False, **more)


def assert_as_simulated(real, path, **overrides):
    virtual = play(dualcast.simulate, path, "virtual", **overrides)
    assert same_numbers(real, virtual) and pack(real.received) == pack(virtual.received)
    assert dualcast.replay(real.folder).identical


@pytest.mark.parametrize("route", ["direct", "relay"])
def test_run_and_simulate_agree_under_crashes_and_loss_with_keys(tmp_path, route):
    path = coupled(tmp_path, {"faults": CRASHES + LOSSES, "network.route": route})
    make_keys(tmp_path / "keys", 3)
    market = load_object(f"{tmp_path / 'market.py'}:Market")
    given = {"problem.environment": lambda: market(0.3)}
    assert_as_simulated(play(dualcast.run, path, "real", tmp_path / "keys", **given), path, **given)


def test_a_run_is_carried_on_by_processes_with_its_plants_told_of_the_past(tmp_path, processes):
    path = coupled(tmp_path, {"faults": CRASHES})
    short = play(dualcast.simulate, path, "short", rounds=11).folder
    processes.start("run", "--resume", short, "--set", "rounds=20", "--no-report").ends()
    assert_as_one(dualcast.load(short), play(dualcast.simulate, path, "whole"))


def test_a_killed_broker_steps_a_new_one_through_the_record(tmp_path, processes):
    lines = {"step": "hold_while(f'step-{t}')", "measure": "hold_while(f'measure-{t}')"}
    path, out = coupled(tmp_path, {"faults": CRASHES}, **lines), tmp_path / "out"
    holds = {6: tmp_path / "step-7", 11: tmp_path / "measure-12"}
    for hold in holds.values():
        hold.touch()
    launcher = processes.start("run", path, "--out", out, "--no-report")
    for rounds, hold in holds.items():
        reach(out, rounds)
        os.kill(broker := pids(out)["broker"], signal.SIGKILL)
        until(lambda broker=broker: pids(out)["broker"] != broker, "a new broker")
        hold.unlink()
    launcher.ends()
    run = dualcast.load(out)
    kinds = [each.kind for each in run.events]
    assert kinds.count("resumed") == 2 and not {"environment", "afresh", "dropped"} & set(kinds)
    assert_as_simulated(run, path)


def test_on_separate_hosts_only_the_broker_has_it_and_says_that_it_waits(tmp_path, processes):
    path = coupled(tmp_path, {"network.patience": 30}, step="hold_while(f'step-{t}')")
    far = tmp_path / "far"
    far.mkdir()
    coupled(far, extra="del Market")
    (tmp_path / "step-4").touch()
    broker, address = processes.broker(path, "--out", "out")
    processes.start("topology", "--broker", address)
    for node in range(3):
        plant = "--plant", "market.py:Trader"
        processes.start("node", "--broker", address, "--id", node, *plant, cwd=far)
    reach(tmp_path / "out", 3)
    assert status(address)["waiting_for"] == "the environment to step to round 4"
    (tmp_path / "step-4").unlink()
    broker.ends()
    assert_as_simulated(dualcast.load(tmp_path / "out"), path)


def test_a_broker_without_its_file_is_refused_before_it_writes(tmp_path, processes):
    path = coupled(tmp_path, {"problem.environment": "gone.py:make"})
    broker = processes.start("broker", path, "--bind", "127.0.0.1:0", "--out", "out")
    assert "gone.py" in broker.ends(2) and not (tmp_path / "out").exists()
    short = play(dualcast.simulate, coupled(tmp_path), "short", rounds=2).folder
    (tmp_path / "market.py").unlink()
    with pytest.raises(dualcast.InputError, match=r"problem\.environment .*no file"):
        reopen(short, 5, local=False)


def test_a_skipped_node_is_none_to_it_until_it_is_back(tmp_path, processes):
    measure = "hold_while(f'busy-{self.node}-{t}')"
    keys = {"network.skip_after": 0.5, "network.route": "relay", "rounds": 10**6}
    path, out = coupled(tmp_path, keys, measure=measure), tmp_path / "out"
    (tmp_path / "busy-1-3").touch()
    launcher = processes.start("run", path, "--out", out, "--no-report")
    reach(out, 5)
    (tmp_path / "busy-1-3").unlink()
    reach(out, (back := event(out, "joined", 1).round) + 1)
    launcher.terminate()
    launcher.wait()
    seen = [values[1]["saw"][0] is not None for values in dualcast.load(out).received]
    assert seen[: back + 1] == [False, True, True, *[False] * (back - 3), True]
    assert dualcast.replay(out).identical


@pytest.mark.parametrize(
    ("lines", "exit_status", "words"),
    [
        ({"step": "1 / (t - 3)"}, 1, "ZeroDivisionError"),
        (
            {"step": "time.sleep(600 * (t == 3))"},
            1,
            "environment, in round 3, took longer than 1 s",
        ),
        ({"extra": "del Market.step"}, 2, "has no 'step'"),
        ({"extra": "del Trader.receive"}, 2, "has no 'receive'"),
    ],
)
def test_a_fault_ends_the_run_and_is_named(tmp_path, processes, lines, exit_status, words):
    keys = {"network.plant_timeout": 1} if "longer" in words else {}
    launcher = processes.start("run", coupled(tmp_path, keys, **lines), "--no-report")
    assert words in " ".join(launcher.ends(exit_status).split())
