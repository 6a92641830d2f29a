"""After a stall, the rounds that fell due meanwhile do not all hit the plants at once."""

import signal
import time
from collections import defaultdict

import numpy as np
import pytest
from support.hosts import PLANT, PLANTS, write_scenario
from support.processes import event, reach
from support.virtual import Telling, World, scenario

import dualcast

PERIOD, STALL, MOST_A_SECOND = 0.05, 4, 30
NOTING = """
class Noting(Boiler):
    def __init__(self, node):
        super().__init__(node)
        self.times = open(f"times-{node}", "w", buffering=1)

    def measure(self, t, x):
        print(t, time.monotonic(), file=self.times)
        return super().measure(t, x)

make = Noting
"""


def busiest_second(times):
    return (np.searchsorted(times, np.add(times, 1)) - np.arange(len(times))).max()


@pytest.mark.parametrize("route", ["direct", "relay"])
@pytest.mark.parametrize("lookahead", [0, 30])
@pytest.mark.parametrize("victim", ["broker", "node"])
def test_no_burst_follows_a_stall(victim, lookahead, route, monkeypatch):
    source = scenario(rounds=140, period=PERIOD, dead_after=10, lookahead=lookahead, route=route)
    world, times = World(source, latency=(0.001, 0.002), apart=True), defaultdict(list)
    measure = Telling.measure

    def noting(plant, *arguments):
        times[plant].append(world.now)
        return measure(plant, *arguments)

    monkeypatch.setattr(Telling, "measure", noting)
    world.start_all().to_round(20)
    (world.broker if victim == "broker" else world.nodes[1]).frozen_until = world.now + STALL
    assert world.run().outcome.status == "finished"
    assert [len(each) for each in times.values()] == [140] * 3
    assert max(map(busiest_second, times.values())) <= MOST_A_SECOND
    assert [each.kind for each in world.record.events].count("stall") == 1
    assert world.replays()


@pytest.mark.further
def test_a_stopped_broker_leaves_a_warning_and_no_burst(tmp_path, processes):
    path, run = write_scenario(tmp_path, rounds=100, **{"network.period": PERIOD}), tmp_path / "run"
    (tmp_path / "plants.py").write_text(PLANTS + NOTING)
    broker, address = processes.broker(path, "--out", run)
    for node in (0, 1):
        processes.start("node", "--broker", address, "--id", node, *PLANT)
    processes.start("topology", "--broker", address)
    reach(run, 10)
    broker.send_signal(signal.SIGSTOP)
    time.sleep(STALL)
    broker.send_signal(signal.SIGCONT)
    broker.ends()
    for node in (0, 1):
        rounds, times = np.loadtxt(tmp_path / f"times-{node}").T
        firsts = np.unique(rounds, return_index=True)[1]  # a round may have several readings
        assert len(firsts) == 100 and busiest_second(times[firsts]) <= MOST_A_SECOND
    assert event(run, "stall").round > 10
    assert "stood still" in str(dualcast.load(run).summary["warnings"])
