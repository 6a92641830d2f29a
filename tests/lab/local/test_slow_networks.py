"""Real processes on a network slower than a round, and with a plant that stalls."""

import pytest
from support.problems.plants import custom
from support.processes import CALM, same_numbers

import dualcast
from dualcast.core.record.reader import Record


@pytest.mark.parametrize("route", ["direct", "relay"])
def test_three_rounds_of_injected_delay_settle_and_replay(route, tmp_path):
    timing = {"network.period": 0.01, "network.deadline": 0.01, "network.route": route}
    overrides = {"rounds": 500, "faults": [{"kind": "delay", "seconds": 0.04}], **timing}
    run = dualcast.run("case30", tmp_path, overrides=overrides, report=False, processes=2)
    ages = [age for played in Record(tmp_path).rounds() for age in played.stale[:, 2]]
    assert len(ages) > 1000 and min(ages) == 3
    assert run.summary["imbalance"] < 0.001
    assert dualcast.replay(tmp_path).identical


@pytest.mark.further
def test_nodes_that_run_ahead_of_a_distant_broker_give_the_same_numbers(tmp_path):
    faults = [
        {"kind": "delay", "seconds": 0.01, "jitter": 0.005, "broker": True},
        {"kind": "loss", "probability": 0.05, "broker": True},
        {"kind": "loss", "probability": 0.2},
        {"kind": "crash", "node": 1, "round": 40, "restart": 70},
    ]
    overrides = {"rounds": 150, "faults": faults, **CALM}
    expected = dualcast.simulate("case14", tmp_path / "one", overrides=overrides, report=False)
    overrides["network.lookahead"] = 20
    run = dualcast.run("case14", tmp_path / "many", overrides=overrides, report=False)
    assert same_numbers(run, expected) and dualcast.replay(run.folder).identical


@pytest.mark.parametrize("network", [{"route": "relay"}, {"lookahead": 5}])
def test_the_fleet_goes_on_without_a_stalled_plant_and_takes_it_back(network, tmp_path):
    # Node 1 stalls until node 0 has played on, and then node 0 dawdles until node 1 is back.
    lines = [
        "here = os.path.dirname(__file__)",
        "(self.node, t) == (1, 5) and hold_until('on')",
        "(self.node, t) == (0, 30) and open(f'{here}/on', 'w').close()",
        "self.node == 1 and t > 5 and open(f'{here}/back', 'w').close()",
        "t > 30 and not os.path.exists(f'{here}/back') and time.sleep(0.1)",
    ]
    scenario = custom(tmp_path, "; ".join(lines), rounds=200, skip_after=1.5, **network)
    run = dualcast.run(scenario, tmp_path / "run", report=False)
    assert not run.live[4:30, 1].any() and run.live[-1].all() and run.live[:, [0, 2]].all()
    assert any("node 1 is skipped" in event.text for event in Record(run.folder).events())
    assert dualcast.replay(run.folder).identical


def test_a_run_that_mostly_lacked_a_node_says_so(tmp_path):
    lines = "(self.node, t) == (1, 5) and hold_until('never')"
    scenario = custom(tmp_path, lines, rounds=60, skip_after=0.5)
    warnings = dualcast.run(scenario, tmp_path / "run", report=False).summary["warnings"]
    assert warnings[0]["kind"] == "absent_nodes" and "without node 1," in warnings[0]["text"]
