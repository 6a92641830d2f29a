"""Many nodes in a process, over real sockets."""

import signal

import numpy as np
import pytest
from support.marks import further
from support.problems.plants import custom
from support.processes import CALM, same_numbers

import dualcast
from dualcast.broker.runtime.service import absent_at_end
from dualcast.core.ids import format_ids, parse_ids, share_out
from dualcast.core.record.reader import Record
from dualcast.core.transport.keys import load_node_keys, make_keys
from dualcast.lab.results.merge import merge

FAULTS = [
    {"kind": "loss", "probability": 0.2},
    {"kind": "crash", "node": 1, "round": 20, "restart": 40},
    {"kind": "crash", "node": 7, "round": 50},
]
OVERRIDES = {"rounds": 120, "faults": FAULTS, **CALM}


def test_ids_are_read_written_and_shared_out():
    assert parse_ids("60, 0-2,1") == [0, 1, 2, 60] and format_ids([60, 0, 1, 2]) == "0-2,60"
    assert [len(share) for share in share_out(10, 4)] == [3, 2, 3, 2]
    assert share_out(2, 5) == share_out(2, None) == [range(1), range(1, 2)]
    for bad in ("", "3-1", "-1", "a", "0-999999999"):
        with pytest.raises(dualcast.InputError, match="as in 0-49,60"):
            parse_ids(bad)
    with pytest.raises(dualcast.InputError, match="whole number from 1"):
        dualcast.run("demo", processes=0)


@pytest.mark.parametrize(("processes", "absent"), [(1, set()), (3, {2})])
def test_a_broker_lingers_for_a_down_node_unless_its_process_took_leave(
    processes, absent, tmp_path
):
    crash = {"faults": [{"kind": "crash", "node": 2, "round": 5}]}
    folder = tmp_path / "run"
    dualcast.run(custom(tmp_path), folder, overrides=crash, report=False, processes=processes)
    assert absent_at_end(Record(folder)) == absent


@pytest.mark.parametrize("route", ["direct", "relay"])
def test_a_private_run_with_keys_resumes_in_other_groupings(route, tmp_path):
    make_keys(tmp_path / "keys", 12, [range(6)])
    late = {"kind": "delay", "seconds": 2.5, "nodes": [0], "start": 29, "end": 30}
    overrides = OVERRIDES | {
        "faults": [*FAULTS, late],
        "network.route": route,
        "network.deadline": 1,
    }
    expected = dualcast.simulate("demo", tmp_path / "one", overrides=overrides, report=False)
    options, folder = {"report": False, "keys": tmp_path / "keys"}, tmp_path / "run"
    dualcast.run(
        "demo",
        folder,
        overrides=overrides | {"rounds": 30, "private": True},
        processes=2,
        **options,
    )
    dualcast.resume(folder, 31, processes=8, **options)
    dualcast.resume(folder, 120, processes=3, **options)
    merge(folder, [])
    assert same_numbers(dualcast.load(folder), expected)


def test_a_key_says_which_nodes_its_holder_may_be(tmp_path):
    make_keys(tmp_path, 4, [[0, 1, 2]])
    assert (
        load_node_keys(tmp_path, [1]).role == load_node_keys(tmp_path, [0, 2]).role == "nodes-0-2"
    )
    for place in (tmp_path, tmp_path / "nodes-0-2"):
        with pytest.raises(dualcast.InputError, match="no key that allows all of nodes 2-3"):
            load_node_keys(place, [2, 3])


def test_a_stalled_plant_costs_only_its_own_rounds(tmp_path):
    lines = [
        "here = os.path.dirname(__file__)",
        "(self.node, t) == (1, 5) and hold_until('on')",
        "(self.node, t) == (0, 30) and open(f'{here}/on', 'w').close()",
        "self.node == 1 and t > 5 and open(f'{here}/back', 'w').close()",
        "t > 30 and not os.path.exists(f'{here}/back') and time.sleep(0.1)",
    ]
    scenario = custom(tmp_path, "; ".join(lines), rounds=100, skip_after=1.0)
    run = dualcast.run(scenario, tmp_path / "run", report=False, processes=2)
    assert not run.live[4:30, 1].any() and run.live[-1].all() and run.live[:, [0, 2]].all()
    assert dualcast.replay(run.folder).identical


@pytest.mark.parametrize(
    ("line", "complaint"),
    [("1 / 0", "raised"), further("hold_until('never')", "took longer than 0.5 s")],
)
def test_a_failing_plant_is_named_by_its_node(line, complaint, tmp_path):
    scenario = custom(tmp_path, f"(self.node, t) == (1, 3) and {line}", plant_timeout=0.5)
    with pytest.raises(dualcast.RunError, match=f"The plant of node 1, in round 3, {complaint}"):
        dualcast.run(scenario, tmp_path / "run", processes=1)


def test_a_killed_process_takes_down_its_nodes_and_they_rejoin(tmp_path):
    lines = [
        "here = os.path.dirname(__file__)",
        f"(self.node, t) == (1, 5) and os.kill(os.getpid(), {signal.SIGKILL:d})",
        "self.node == 1 and t > 5 and open(f'{here}/back', 'w').close()",
        "t > 5 and not os.path.exists(f'{here}/back') and time.sleep(0.1)",
    ]
    scenario = custom(tmp_path, "; ".join(lines), rounds=100, dead_after=1.5)
    run = dualcast.run(scenario, tmp_path / "run", report=False, processes=2)
    assert run.live[4].tolist() == [False, False, True] and run.live[-1].all()
    assert np.array_equal(run.live[:, 0], run.live[:, 1]) and dualcast.replay(run.folder).identical


def test_nodes_of_one_process_share_a_plant_file_that_is_slow_to_load(tmp_path):
    scenario, plants = custom(tmp_path, rounds=2), tmp_path / "plants.py"
    plants.write_text("import time; time.sleep(0.3)\n" + plants.read_text())
    assert dualcast.run(scenario, tmp_path / "run", report=False, processes=1).live.all()
