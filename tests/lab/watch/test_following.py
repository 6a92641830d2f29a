"""What the watcher makes of each kind of run folder."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from support.hosts import hold, simulated, write_scenario
from support.processes import until
from support.watching import drawn, look, metrics, numbers, odd_grid

import dualcast
from dualcast.core.record.reader import Record
from dualcast.core.record.writer import RecordWriter
from dualcast.lab.results.merge import merge
from dualcast.lab.watch import notices
from dualcast.lab.watch.following import digest, follower
from dualcast.lab.watch.following.digest import BUCKETS, RECENT, Traces
from dualcast.lab.watch.following.follower import Follower

TESTS = Path(__file__).parents[2]
FAULTS = [{"kind": "crash", "node": 6, "round": 150}, {"kind": "loss", "probability": 0.02}]


@pytest.mark.parametrize("rounds", [1, 511, 512, 513, 1025, 100_000])
def test_thinning_keeps_every_extreme_in_its_place_however_the_rounds_come(rounds):
    rng = np.random.default_rng(rounds)
    rows = rng.standard_cauchy((rounds, 2))
    traces = Traces(2)
    for part in np.array_split(rows, np.unique(rng.integers(1, rounds + 1, 40))):
        if len(part):
            traces.add(part)
    x, line, _, _ = traces.whole()
    assert len(x) <= 2 * BUCKETS and (x[0], x[-1]) == (1, rounds)
    for first in range(0, rounds, traces.width):
        bucket, shown = rows[first : first + traces.width], (x - 1) // traces.width
        points = line[shown == first // traces.width]
        assert (points.min(0) == bucket.min(0)).all() and (points.max(0) == bucket.max(0)).all()
    assert np.array_equal(traces.recent, rows[-RECENT:])


def test_a_grid_shows_the_numbers_of_its_record(tmp_path, monkeypatch):
    monkeypatch.setattr(digest, "ROUNDS_AT_ONCE", 70)
    overrides = {"rounds": 400, "faults": FAULTS, "problem.response": 0.5}
    run = dualcast.simulate("demo", tmp_path, overrides=overrides, report=False)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    state = look(watcher := Follower(tmp_path))
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert (state["status"], state["round"], state["rounds"]) == ("finished", 400, 400)
    mw = np.hstack(run.reached)
    for title, series, expected in [
        ("Generation", 0, np.nansum(mw, axis=1)),
        ("Generation", 1, np.nansum(mw + run.constraints[..., 0], axis=1)),
        ("Imbalance", 0, np.nansum(run.constraints[..., 0], axis=1)),
        ("Cost", 0, np.nansum(run.losses, axis=1)),
        ("Price of power", 0, np.nanmax(run.duals[..., 0], axis=1)),
        ("Price of CO₂", 1, np.nanmean(run.duals[..., 1], axis=1)),
        ("CO₂", 0, 900 + np.nansum(run.constraints[..., 1], axis=1)),
        ("Outputs", 6, mw[:, 6]),
        ("Outputs", 8, mw[:, 8]),
        ("Late and lost messages", 0, run.missed),
        ("Nodes up", 0, run.live.sum(axis=1)),
    ]:
        kept = np.arange(400) != 149  # in which a member's share of the limits is missing
        np.testing.assert_allclose(drawn(state, title, series)[kept], expected[kept], atol=1e-8)
    assert numbers(state["nodes"]["lastUp"]).tolist() == [400] * 6 + [149] + [400] * 5
    assert "Node 6 was down at the end." in state["warnings"]
    assert "generation was off the load" in state["verdict"]
    assert numbers(look(watcher, recent=True)["x"]).tolist() == list(range(101, 401))

    found = metrics(watcher)
    assert found["dualcast_round"][()] == 400 and found["dualcast_nodes_up"][()] == 11
    assert found["dualcast_missed_messages_total"][()] == run.summary["missed_messages"] > 0
    assert found["dualcast_loss"][()] == pytest.approx(np.nansum(run.losses[-1]))
    assert list(found["dualcast_node_output"].values()) == pytest.approx(np.delete(mw[-1], 6))


@pytest.mark.parametrize(
    ("scenario", "overrides", "title"),
    [
        ("paper", {"problem.nodes": 3}, "Value of the constraint"),
        ("congestion", {}, "Price of power"),
        ("case118", {"problem.noise": 0.01}, "Outputs"),
    ],
)
def test_other_problems(scenario, overrides, title, tmp_path):
    dualcast.simulate(scenario, tmp_path, overrides={"rounds": 8, **overrides}, report=False)
    state = look(tmp_path)
    assert np.isfinite(drawn(state, title)).sum() == 8
    assert any("noise" in text for text in state["remarks"]) == ("problem.noise" in overrides)


def test_none_of_the_users_code_is_run(tmp_path):
    write_scenario(tmp_path, **{"problem.optimum": "best.py:loss"})
    (tmp_path / "best.py").write_text("def loss(t): return 1.0")
    run = simulated(tmp_path)
    for name in ("plants.py", "best.py"):
        (tmp_path / name).write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    script = "import sys, pathlib, support.watching as w; w.look(pathlib.Path(sys.argv[1]))"
    assert run_script(script, run.folder) == 0 and not (tmp_path / "ran").exists()
    state = look(run.folder)
    assert np.array_equal(drawn(state, "Decisions", 1), run.decisions[1][:, 0])
    assert np.array_equal(drawn(state, "Value of constraint 1"), run.constraints[..., 1].sum(1))


def run_script(script, *arguments):
    return subprocess.call([sys.executable, "-c", script, *arguments], cwd=TESTS)


def test_a_record_of_format_1(tmp_path):
    with closing(sqlite3.connect(tmp_path / "run.db")) as database:
        database.executescript((TESTS / "records" / "format-1.sql").read_text("utf-8"))
    run, state = dualcast.load(tmp_path), look(tmp_path)
    assert state["round"] == run.rounds and state["eventCount"] == len(run.events)
    assert np.array_equal(drawn(state, "Nodes up"), run.live.sum(axis=1))


def test_a_folder_that_is_filled_lengthened_damaged_and_used_again(tmp_path):
    folder = tmp_path / "run"
    watcher = Follower(folder)
    assert look(watcher)["status"] == "waiting" and metrics(watcher)["dualcast_round"][()] == 0
    dualcast.simulate(odd_grid(tmp_path), folder, report=False)
    assert look(watcher)["round"] == 40
    dualcast.resume(folder, rounds=60, report=False)
    assert look(watcher) == look(folder) and look(watcher)["rounds"] == 60
    (folder / "run.db").write_text("no database" * 100)
    state = look(watcher)
    assert state["status"] == "unreadable" and "cannot be read" in state["warnings"][0]
    shutil.rmtree(folder)
    dualcast.simulate("case9", folder, overrides={"rounds": 70}, report=False)
    assert look(watcher) == look(folder) and look(watcher)["name"] == "case9"


def test_a_failed_run_gives_its_error(tmp_path):
    write_scenario(tmp_path)
    with open(tmp_path / "plants.py", "a") as file:
        file.write("Boiler.measure = lambda self, t, x: (float('nan'), [0, 0])\n")
    with pytest.raises(dualcast.DualcastError) as failure:
        simulated(tmp_path)
    state = look(tmp_path / "simulated")
    assert (state["status"], state["warnings"]) == ("failed", [str(failure.value)])


def test_values_that_are_not_finite_leave_gaps(tmp_path):
    dualcast.simulate(odd_grid(tmp_path), tmp_path / "run", report=False)
    rounds = list(Record(tmp_path / "run").rounds(39))
    with RecordWriter(tmp_path / "run") as writer:
        odd = zip(rounds, (np.inf, np.nan), strict=True)
        writer.fill_in(each._replace(entries=each.entries * 0 + value) for each, value in odd)
    watcher = Follower(tmp_path / "run")
    assert np.isnan(drawn(look(watcher), "Cost")).tolist() == [False] * 38 + [True] * 2
    assert "dualcast_loss" not in metrics(watcher)


def test_a_limit_that_stays_missed_is_told_of_before_the_run_is_scored(tmp_path):
    for name, crashed in (("sound", []), ("short", [0, 1])):
        faults = [{"kind": "crash", "node": node, "round": 100} for node in crashed]
        scenario = odd_grid(tmp_path, rounds=600, faults=faults)
        dualcast.simulate(scenario, tmp_path / name, report=False)
        (tmp_path / name / "summary.json").unlink()
    assert look(tmp_path / "sound")["warnings"] == []
    assert "the load was missed by 20\xa0MW" in look(tmp_path / "short")["warnings"][-1]


def test_a_private_run_shows_its_traffic_only_until_it_is_merged(tmp_path):
    run = dualcast.run(write_scenario(tmp_path, private=True), tmp_path / "run", report=False)
    state = look(watcher := Follower(run.folder))
    assert [chart["title"] for chart in state["charts"]] == ["Late and lost messages", "Nodes up"]
    assert [title for title, _ in state["nodes"]["columns"]] == ["Missed messages"]
    assert "private" in state["remarks"][0]
    measured = {f"dualcast_{name}" for name in ("loss", "constraint", "price", "node_output")}
    assert not measured & set(metrics(watcher))
    merge(run.folder, [])
    assert np.array_equal(drawn(look(watcher), "Loss"), dualcast.load(run.folder).losses.sum(1))
    assert measured <= set(metrics(watcher))


def test_a_run_that_is_held_up_then_killed_then_resumed(tmp_path, processes, monkeypatch):
    monkeypatch.setattr(notices, "STALL", 2.5)
    scenario, release = write_scenario(tmp_path), hold(tmp_path, 6)
    run, watcher = processes.start("simulate", scenario, "--out", "run"), Follower(tmp_path / "run")
    until(lambda: look(watcher)["status"] == "running", "the start")
    monkeypatch.setattr(follower, "SILENCE", 2.0)
    until(lambda: "No round has ended" in str(look(watcher)["warnings"]), "a stall, not silence")
    run.kill()
    until(lambda: look(watcher)["status"] == "silent", "silence")
    assert "--resume" in look(tmp_path / "run")["warnings"][0]
    release()
    processes.start("simulate", "--resume", "run", "--no-report").ends()
    assert look(watcher) == look(tmp_path / "run") and look(watcher)["status"] == "finished"
