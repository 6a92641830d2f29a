"""Runs across hosts made of network namespaces, with real faults."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from namespaces import Network, can_delay
from support.hosts import PLANT, ROOT, hold, needs_lab, simulated, write_scenario
from support.processes import CALM, DUALCAST, is_gone, reach, same_numbers, sets, until

import dualcast
from dualcast import InputError
from dualcast.core.record.reader import Record
from dualcast.core.transport.keys import make_keys
from dualcast.lab.simulated.replay import replay

NETLAB = [sys.executable, ROOT / "deploy" / "netlab.py"]
BARE_PYTHON = [sys.executable, "-I", "-S", "-u", "-c"]


@pytest.fixture
def netlab(processes):
    """Starts the lab's command, and lets it tidy up even if the test fails."""
    started = []

    def start(*arguments):
        started.append(processes.start(*arguments, "--out", "run", "--no-report", program=NETLAB))
        return started[-1], started[-1].says(r"in a namespace (\S+)-NAME")[1]

    yield start
    for lab in started:
        lab.terminate()
        lab.wait(60)


def namespaces(name):
    return list(Path("/run/netns").glob(f"{name}-*"))


def dropped(network, host):
    """The packets that a host's rules have dropped."""
    rules = subprocess.check_output([*network.on(host), "nft", "list", "ruleset"], text=True)
    return sum(map(int, re.findall(r"counter packets (\d+)", rules)))


@needs_lab
@pytest.mark.parametrize(
    ("route", "options"), [("direct", ["--ipv6"]), ("relay", ["--no-inbound", 2])]
)
def test_eight_hosts_give_the_numbers_of_a_local_run(tmp_path, netlab, route, options):
    overrides = {"rounds": 40, "problem.nodes": 6, **CALM}
    lab, name = netlab("paper", *sets({**overrides, "network.route": route}), *options)
    assert len(namespaces(name)) == 9  # the bridge has one too
    lab.ends()
    run, record = dualcast.load(tmp_path / "run"), Record(tmp_path / "run")
    assert record.get("secure") and run.summary["missed_messages"] == 0
    assert record.get("address") == ("[fd00:dc::1]:5555" if route == "direct" else "10.0.0.1:5555")
    assert same_numbers(run, simulated(tmp_path, "paper", **overrides))
    assert not namespaces(name)


@needs_lab
@pytest.mark.skipif(not can_delay(), reason="VDE is not installed")
@pytest.mark.further
def test_three_rounds_of_real_delay_settle_and_replay(tmp_path, netlab):
    timing = {"network.period": 0.02, "network.deadline": 0.015, "network.dead_after": 60}
    lab, name = netlab("case9", *sets({"rounds": 600, **timing}), "--delay", 0.06)
    lab.ends()
    run = dualcast.load(tmp_path / "run")
    assert sum(len(played.stale) for played in Record(run.folder).rounds()) > 1000
    assert run.summary["imbalance"] < 0.001
    assert replay(run.folder).identical and not namespaces(name)


@needs_lab
@pytest.mark.further
def test_the_lab_cuts_and_heals_and_an_interrupt_leaves_nothing_behind(tmp_path, netlab):
    overrides = {"rounds": 10**6, "problem.nodes": 1, "network.period": 0.05}
    lab, name = netlab("paper", *sets(overrides), "--partition", 0, "--cut-at", 2, "--cut-for", 2)
    lab.says("cuts off node 0(?s:.*)has healed")
    reach(tmp_path / "run", Record(tmp_path / "run").length + 2)
    hosts = psutil.Process(lab.pid).children()
    lab.send_signal(signal.SIGINT)
    lab.ends(130)
    assert len(hosts) >= 3 and all(is_gone(host.pid) for host in hosts)
    assert not namespaces(name)
    assert Record(tmp_path / "run").get("status") == "interrupted"
    assert dualcast.load(tmp_path / "run").round_seconds.max() > 1  # the cut held a round up


@needs_lab
@pytest.mark.further
def test_a_real_partition_and_real_loss_are_survived_and_replay(tmp_path, processes):
    timing = {"network.deadline": 0.15, "network.dead_after": 5, "learner.kind": "tracking"}
    scenario, run = write_scenario(tmp_path, nodes=3, rounds=40, **timing), tmp_path / "run"
    make_keys(tmp_path / "keys", 3)
    go_on = {t: hold(tmp_path, t) for t in (10, 15, 20, 30)}

    def events(kind):
        return [each.node for each in Record(run).events() if each.kind == kind]

    with Network(["broker", "topology", "node-0", "node-1", "node-2"]) as network:
        address = f"{network.address('broker')}:5555"

        def start(host, *arguments):
            program = [*network.on(host), *DUALCAST]
            return processes.start(*arguments, "--keys", f"keys/{host}", program=program)

        network.partition(["node-0"], ["node-1"])  # both still reach the broker
        started = [
            start("broker", "broker", scenario, "--bind", address, "--out", run, "--no-report"),
            start("topology", "topology", "--broker", address),
            *(start(f"node-{i}", "node", "--broker", address, "--id", i, *PLANT) for i in range(3)),
        ]
        reach(run, 9)
        started[0].says(r"node 1 cannot reach node 0 at 10\.0\.0\.3:\d+: no answer")
        network.heal()

        network.partition(["node-2"])
        go_on[10]()
        reach(run, 14)
        assert 2 in events("dropped")
        network.heal()
        started[-1].says("joins afresh")
        asked = [*network.on("broker"), *DUALCAST, "status", "--broker", address, "--keys", "keys"]
        processes.start("--watch", "--patience", 60, program=asked).says(r"node 2 +ready")
        go_on[15]()
        reach(run, 19)

        network.lose(0.1)
        go_on[20]()
        reach(run, 29)
        until(lambda: dropped(network, "broker") > 2, "lost packets")
        network.heal()
        go_on[30]()
        for process in started:
            process.ends()
    assert not namespaces(network.name)

    result, rounds = dualcast.load(run), list(Record(run).rounds())
    assert (result.summary["status"], result.rounds) == ("finished", 40)
    assert {(0, 1), (1, 0)} <= {tuple(pair) for pair in rounds[6].missed.tolist()}
    assert not result.live[9:15, 2].any() and result.live[15, 2]
    assert replay(run).identical


@needs_lab
def test_a_host_can_refuse_inbound_connections_and_still_dial_out(processes):
    serve = "import socket, time; s = socket.create_server(('', 80)); print('up'); time.sleep(200)"
    connect = "import socket, sys; socket.create_connection((sys.argv[1], 80), float(sys.argv[2]))"
    with Network(["open", "shut"]) as network:
        network.refuse_inbound("shut")
        network.heal()
        for host in ("open", "shut"):
            processes.start(serve, program=[*network.on(host), *BARE_PYTHON]).says("up")
        inside, outside = ([*network.on(host), *BARE_PYTHON] for host in ("shut", "open"))
        processes.start(connect, network.address("open"), 60, program=inside).ends()
        knock = processes.start(connect, network.address("shut"), 0.5, program=outside)
        assert "timed out" in knock.ends(1)
        assert dropped(network, "shut") > 0


@pytest.mark.skipif(sys.platform != "linux", reason="network namespaces need Linux")
def test_the_lab_tells_a_user_who_is_not_root(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    with pytest.raises(InputError, match="needs root"):
        Network(["host"])


@needs_lab
def test_insecure_listens_beyond_loopback_and_advertises_no_wildcard(tmp_path, processes):
    scenario, variables = write_scenario(tmp_path, nodes=1), {"DUALCAST_INSECURE": "1"}
    with Network(["alpha", "beta"]) as network:
        alpha, beta = ([*network.on(host), *DUALCAST] for host in ("alpha", "beta"))
        processes.start("broker", scenario, "--bind", "[::]:5555", "--insecure", program=alpha)
        reaching = ["--broker", "10.0.0.1:5555", "--patience", 60]
        options = ["--id", 0, "--bind", "0.0.0.0:5600", *PLANT]
        processes.start("node", *reaching, *options, program=beta, env=variables)
        watcher = processes.start("status", *reaching, "--watch", program=beta)
        watcher.says(r"node 0 +ready +10\.0\.0\.2:5600")
