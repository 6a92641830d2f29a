"""`run` and the three programs, when something goes wrong by surprise."""

import json
import os
import resource
import signal
import subprocess

import psutil
import pytest
import zmq
from support.marks import further
from support.problems.plants import custom
from support.processes import CALM, event, is_gone, pids, reach, recorded, same_numbers, sets, until

import dualcast
from dualcast.core.protocol.codec import encode
from dualcast.core.protocol.messages import Arrive, Duals
from dualcast.core.record.reader import Record
from dualcast.lab.results.merge import merge

ENDLESS = sets({"problem.nodes": 3, "rounds": 10**8})


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def state_of(processes, *where):
    return json.loads(processes.start("status", *where, "--json", "--patience", 60).ends())


@pytest.mark.parametrize("command", [dualcast.run, dualcast.simulate])
@pytest.mark.parametrize(
    ("mistake", "told"),
    [
        ("1 / 0", r"(?s)raised:.*plants\.py.*ZeroDivisionError"),
        ("return float('nan'), [0, 0]", "returned NaN"),
        ("return 1.0, [0]", "returned the wrong shape"),
        ("time.sleep(1000)", "took longer than 1 s"),
    ],
)
def test_a_bad_plant_ends_the_run_with_its_node_and_round(command, mistake, told, tmp_path, out):
    timeout = 1 if "sleep" in mistake else 60
    scenario = custom(tmp_path, f"if (self.node, t) == (1, 7): {mistake}", plant_timeout=timeout)
    with pytest.raises(dualcast.RunError, match=told) as caught:
        command(scenario, out, report=False)
    assert "node 1, in round 7" in str(caught.value)
    summary = dualcast.load(out).summary
    assert (summary["status"], summary["rounds"]) == ("failed", 6)


@pytest.mark.parametrize(
    ("making", "status", "told"),
    [
        ("if node == 2: raise OSError('no meter')", 1, "no meter"),
        ("if node == 2: os.abort()", 1, "node-2 died with signal 6"),
        ("if node == 2: return object()", 2, "has no 'domain'"),
        ("if node == 2: Plant.constraints = ()", 2, "give every plant the same"),
    ],
)
def test_a_plant_that_cannot_be_made_ends_the_run(making, status, told, processes, tmp_path):
    assert told in processes.start("run", custom(tmp_path, making=making)).ends(status)


@pytest.mark.parametrize(
    ("command", "number"),
    [("run", signal.SIGINT), further("run", signal.SIGTERM), ("simulate", signal.SIGTERM)],
)
def test_an_interrupt_leaves_a_whole_record_and_no_process(command, number, processes, out):
    launcher = processes.start(command, "paper", *ENDLESS, "--out", out)
    reach(out, 10)
    family = psutil.Process(launcher.pid).children(recursive=True)
    launcher.send_signal(number)
    assert "interrupted" in launcher.ends(130)
    assert all(is_gone(member.pid) for member in family)
    summary = json.loads((out / "summary.json").read_text())
    assert summary["status"] == "interrupted" and summary["rounds"] == recorded(out) >= 10
    assert dualcast.replay(out).identical
    processes.start("score", out, "--no-report").ends()
    assert dualcast.load(out).summary["dynamic_regret"] > 0


@pytest.mark.parametrize("victim", ["launcher", "supervisor"])
def test_no_process_outlives_a_killed_parent(victim, processes, tmp_path, out):
    scenario = custom(tmp_path, making="subprocess.Popen(['sleep', '600'])", rounds=10**8)
    launcher = processes.start("run", scenario, "--out", out)
    reach(out, 3)
    family = psutil.Process(launcher.pid).children(recursive=True)
    assert len(family) == 1 + 2 + 3 + 3
    os.kill(pids(out)["node-0"], signal.SIGSTOP)
    (launcher if victim == "launcher" else psutil.Process(launcher.pid).children()[0]).kill()
    until(lambda: all(is_gone(member.pid) for member in family), "the processes to end", 20)
    assert dualcast.load(out).losses.shape[0] >= 3


@pytest.mark.parametrize("route", ["direct", "relay"])
def test_killing_the_services_changes_no_number(route, processes, tmp_path, out):
    gates = "if self.node == 0 and t in (10, 20, 30): hold_until(f'go{t}')"
    scenario = custom(tmp_path, gates, rounds=80, route=route)
    launcher = processes.start("run", scenario, "--out", out, "--no-report")
    for t, name in ((10, "broker"), (20, "topology"), (30, "broker")):
        reach(out, t - 1)
        os.kill(pids(out)[name], signal.SIGKILL)
        (tmp_path / f"go{t}").touch()
    launcher.ends()
    run = dualcast.load(out)
    assert [each.kind for each in run.events].count("resumed") == 2
    assert same_numbers(run, dualcast.simulate(scenario, tmp_path / "calm", report=False))


def test_a_killed_node_is_dropped_and_a_stopped_one_rejoins(processes, out):
    quick = {"network.deadline": 0.3, "network.dead_after": 2, "rounds": 10**8}
    launcher = processes.start("run", "case14", *sets(quick), "--out", out)
    reach(out, 5)
    os.kill(pids(out)["node-1"], signal.SIGKILL)
    os.kill(pids(out)["node-3"], signal.SIGSTOP)
    event(out, "dropped", 1)
    event(out, "dropped", 3)
    os.kill(pids(out)["node-3"], signal.SIGCONT)
    reach(out, event(out, "joined", 3).round + 5)
    assert state_of(processes, out)["nodes"][1]["state"] == "down"
    launcher.terminate()
    launcher.ends(130)
    assert dualcast.load(out).live[-1].tolist() == [True, False, True, True, True]
    assert dualcast.replay(out).identical


def test_a_plant_that_holds_the_interpreter_is_slow_not_dead(tmp_path, out):
    hold = "if (self.node, t) == (0, 3): __import__('ctypes').PyDLL(None).sleep(2)"
    run = dualcast.run(custom(tmp_path, hold, rounds=4, dead_after=2.5), out, report=False)
    assert run.live.all() and run.round_seconds[2] >= 4


def test_the_run_fails_at_once_when_every_node_has_died(tmp_path, out):
    with pytest.raises(dualcast.RunError, match="Every node has died"):
        dualcast.run(custom(tmp_path, "if t == 3: os._exit(9)"), out, report=False)


def test_a_lone_broker_shows_status_shrugs_off_junk_and_resumes(processes, tmp_path, out):
    scenario = custom(tmp_path, "if (self.node, t) == (1, 5): hold_until('go')", nodes=2)
    broker, address = processes.broker(scenario, "--out", out)
    node = ["node", "--broker", address, "--plant", "plants.py:make", "--id"]
    others = [processes.start("topology", "--broker", address)]
    others += [processes.start(*node, i) for i in range(2)]
    reach(out, 4)
    assert "node 1 already" in processes.start(*node, 1).ends(1)
    assert "still running" in processes.start("broker", "--resume", out, "--bind", "0").ends(2)
    state = state_of(processes, "--broker", address)
    assert state["round"] == 5 and 1 in state["awaiting"]
    assert "to finish round 5" in processes.start("status", "--broker", address).ends()

    junk = [b"", b"\xc1", bytes(1 << 19), encode(Duals(b"x", 5, bytes(8), bytes(16)))]
    with zmq.Context() as context:
        for kind, where in ((zmq.PUSH, state["nodes"][0]["address"]), (zmq.DEALER, address)):
            with context.socket(kind) as sender:
                sender.connect(f"tcp://{where}")
                for data in [*junk, encode(Arrive(5))]:
                    sender.send(data)
                sender.send_multipart([b"a", b"b", b"c"])
    assert state_of(processes, "--broker", address)["status"] == "running"

    broker.kill()
    broker.wait()
    (tmp_path / "go").touch()
    for process in [processes.start("broker", "--resume", out), *others]:
        process.ends()
    run = dualcast.load(out)
    assert run.summary["dropped_messages"] >= 6
    assert same_numbers(run, dualcast.simulate(scenario, tmp_path / "calm", report=False))


@pytest.mark.further
def test_an_interrupted_run_is_resumed_with_new_nodes(processes, out):
    few = {**CALM, "problem.nodes": 1, "rounds": 30, "network.period": 0.1}
    launcher = processes.start("run", "paper", *sets(few), "--out", out)
    reach(out, 1)
    launcher.terminate()
    launcher.ends(130)
    broker, address = processes.broker("--resume", out)
    processes.start("topology", "--broker", address)
    processes.start("node", "--broker", address, "--id", 0)
    assert "finished, 30 rounds" in broker.ends()
    assert dualcast.replay(out).identical


@pytest.mark.parametrize("command", ["run", further("simulate")])
def test_a_full_disk_ends_the_run_with_a_readable_record(command, processes, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", disk]
    if os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small disk needs root")
    try:
        told = processes.start(command, "paper", *ENDLESS, "--out", disk / "out").ends(1)
        assert "disk is full" in told and "Traceback" not in told
        run = dualcast.load(disk / "out")
        assert run.summary["status"] == "failed" and run.rounds > 10
        assert dualcast.replay(disk / "out").identical
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_run_beyond_the_machines_limits_is_refused_before_it_starts(processes, out):
    def few_files():
        resource.setrlimit(resource.RLIMIT_NOFILE, (100, 100))

    assert "ulimit -n" in processes.start("run", "paper", "--out", out, preexec_fn=few_files).ends(
        2
    )
    huge = sets({"problem.nodes": 100_000, "topology.kind": "ring"})
    assert "MiB of memory" in processes.start("run", "paper", *huge, "--out", out).ends(2)
    assert not out.exists()


@pytest.mark.parametrize("route", ["direct", "relay"])
def test_a_private_run_with_lookahead_merges_and_replays_after_a_node_is_killed(
    route, tmp_path, out
):
    kill = f"(self.node, t) == (1, 9) and os.kill(os.getpid(), {signal.SIGKILL:d})"
    scenario = custom(tmp_path, kill, rounds=30, route=route, lookahead=3, dead_after=3)
    delay = {"kind": "delay", "seconds": 0.75, "start": 8, "end": 8}  # they outlive their sender
    settings = {"private": True, "network.deadline": 0.5, "network.max_age": 2, "faults": [delay]}
    dualcast.run(scenario, out, overrides=settings, report=False)
    assert not any(played.orphans for played in Record(out).rounds())
    merge(out, [])
    assert any(played.orphans for played in Record(out).rounds())
    run, replay = dualcast.load(out), dualcast.replay(out)
    assert run.live[:4].all() and not run.live[8, 1] and run.live[:, [0, 2]].all()
    assert replay.identical and replay.rounds == 30
