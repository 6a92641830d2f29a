"""`run` with real processes, when nothing goes wrong by surprise."""

import json
import shutil
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.problems.plants import custom
from support.processes import CALM, same_numbers

import dualcast
from dualcast.core.record.reader import Record
from dualcast.core.record.writer import RecordWriter

SMALL = {**CALM, "problem.nodes": 5, "rounds": 80}


def test_two_runs_at_once_agree_with_each_other_and_with_simulate_to_the_bit(tmp_path):
    def run(name):
        return dualcast.run("paper", tmp_path / name, overrides=SMALL, report=False)

    with ThreadPoolExecutor() as pool:
        first, second = pool.map(run, "ab")
    assert first.summary["missed_messages"] == 0 and first.summary["rounds"] == 80
    assert same_numbers(first, second)
    assert same_numbers(first, dualcast.simulate("paper", tmp_path / "c", overrides=SMALL))
    assert first.summary == json.loads((tmp_path / "a" / "summary.json").read_text())


async def test_async_plants_with_mixed_domains_run_inside_an_event_loop_and_replay(tmp_path):
    scenario = custom(tmp_path, "await asyncio.sleep(0)", kind="async def", nodes=4)
    crash = {"faults": [{"kind": "crash", "node": 2, "round": 5, "restart": 9}]}
    real = dualcast.run(scenario, tmp_path / "real", overrides=crash)
    assert [x.shape for x in real.decisions] == [(20, 1), (20, 3), (20, 2), (20, 1)]
    assert np.flatnonzero(np.isnan(real.decisions[2][:, 0])).tolist() == [4, 5, 6, 7]
    assert real.constraints.shape == real.duals.shape == (20, 4, 2)
    assert real.optimal_losses is None and "optimum" in real.summary["reasons"]["dynamic_regret"]
    assert same_numbers(real, dualcast.simulate(scenario, tmp_path / "virtual", overrides=crash))
    (tmp_path / "plants.py").unlink()
    moved = shutil.move(real.folder, tmp_path / "moved #1?")
    assert dualcast.replay(moved).identical
    assert same_numbers(dualcast.load(moved), real)


def test_plants_that_use_numpys_global_generator_draw_different_numbers(tmp_path):
    scenario = custom(tmp_path, "return np.random.rand(), [0, 0]", rounds=1)
    assert len(set(dualcast.run(scenario, tmp_path / "out", report=False).losses[0])) == 3


@pytest.mark.parametrize("command", [dualcast.run, dualcast.simulate])
def test_a_plant_is_closed_when_the_run_ends(command, tmp_path):
    making = f"Plant.close = lambda self: os.mkdir(f'{tmp_path}/closed-{{self.node}}')"
    command(custom(tmp_path, making=making, rounds=1), tmp_path / "out", report=False)
    assert len(list(tmp_path.glob("closed-*"))) == 3


def test_what_a_plant_wrote_to_an_open_file_is_saved(tmp_path):
    making = f"Plant.file = open('{tmp_path}/own.txt', 'w')"
    scenario = custom(tmp_path, "self.file.write('.')", making, nodes=1, rounds=2)
    dualcast.run(scenario, tmp_path / "out", report=False)
    assert (tmp_path / "own.txt").read_text() == "...."


def test_a_script_needs_no_main_guard(processes, tmp_path):
    (tmp_path / "script.py").write_text(
        "import dualcast\nprint('once')\n"
        "run = dualcast.run({'rounds': 3, 'problem': {'kind': 'paper', 'nodes': 1}})\n"
        "print(run.losses.shape, run.folder.parent.name)\n"
    )
    assert processes.start("script.py", program=[sys.executable]).ends() == "once\n(3, 1) runs\n"


def test_a_delay_or_a_pause_takes_wall_time_and_one_past_the_deadline_is_a_miss(tmp_path):
    faults = [
        {"kind": "delay", "seconds": 0.05, "end": 3},
        {"kind": "delay", "seconds": 100, "start": 4, "end": 4, "links": [[0, 1]]},
        {"kind": "pause", "node": 1, "round": 5, "seconds": 0.2},
    ]
    overrides = {"problem.nodes": 2, "rounds": 5, "faults": faults}
    run = dualcast.run("paper", tmp_path, overrides=overrides, report=False)
    assert (run.round_seconds[:3] >= 0.05).all() and run.round_seconds[3] >= 1
    assert run.round_seconds[4] >= 0.2
    assert next(Record(tmp_path).rounds(4)).missed.tolist() == [[0, 1]]


def test_replay_names_the_first_round_and_node_that_differ(processes, tmp_path):
    folder = dualcast.simulate("paper", tmp_path / "run", overrides=SMALL, report=False).folder
    assert "identical" in processes.start("replay", folder).ends()
    record = Record(folder)
    played = next(record.rounds(77))
    entries, column = played.entries.copy(), record.layout.starts[3]
    entries[column] = np.nextafter(entries[column], np.inf)
    with RecordWriter(folder) as writer:
        writer.fill_in([played._replace(entries=entries)])
    assert "round 77, node 3: its decision" in processes.start("replay", folder).ends(1)
    with sqlite3.connect(folder / "run.db") as database:
        database.execute("DELETE FROM rounds WHERE t = 9")
    assert dualcast.replay(folder).round == 9
