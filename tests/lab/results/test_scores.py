"""The scores against the paper's definitions, worked out plainly from the run's arrays."""

import sqlite3
import sys

import numpy as np
import pytest
from support.problems.plants import custom

import dualcast


def test_regrets_and_violations_follow_their_definitions(tmp_path):
    overrides = {"rounds": 30, "problem.nodes": 4, "learner.steps": "theorem"}
    run = dualcast.simulate("paper", tmp_path, overrides=overrides, report=False)
    summary, sums = run.summary, run.constraints.sum(axis=1)[:, 0]
    assert summary["loss"] == pytest.approx(run.losses.sum() / 30)
    assert summary["dynamic_regret"] == pytest.approx(summary["loss"] - run.optimal_losses.mean())
    assert summary["dynamic_regret"] > summary["static_regret"] > 0
    assert summary["violation"] == pytest.approx(max(sums.sum(), 0) / 30)
    assert summary["violation_uncancelled"] == pytest.approx(np.maximum(sums, 0).mean())
    assert summary["violation_uncancelled"] > summary["violation"] > 0


def test_an_equality_is_broken_on_either_side_and_a_slack_inequality_is_not(tmp_path):
    scenario = custom(tmp_path, "return 0.0, [-1.0 if t % 4 else 1.0, -5.0]", nodes=2)
    summary = dualcast.simulate(scenario, tmp_path / "out", report=False).summary
    assert (summary["violation"], summary["violation_uncancelled"]) == (1.0, 2.0)


def test_a_grid_is_scored_on_its_live_units_without_metering_noise(tmp_path):
    faults = [{"kind": "crash", "node": 0, "round": 20}]
    overrides = {"rounds": 60, "faults": faults, "problem.noise": 0.01}
    run = dualcast.simulate("case9", tmp_path, overrides=overrides, report=False)
    generation = np.nansum(np.concatenate(run.decisions, axis=1), axis=1)
    assert np.nansum(run.constraints[..., 0], axis=1) == pytest.approx(315 - generation, abs=1e-9)
    assert run.summary["imbalance"] == pytest.approx(np.abs(315 - generation[30:]).mean() / 315)
    assert run.optimal_losses[0] == pytest.approx(5216.0266) and run.optimal_losses[-1] > 5300


def test_static_regret_is_null_with_the_reason_when_the_load_moves(tmp_path):
    summary = dualcast.simulate("demo", tmp_path, overrides={"rounds": 90}, report=False).summary
    assert summary["static_regret"] is None
    assert "no fixed dispatch" in summary["reasons"]["static_regret"]


def test_a_pause_past_dead_after_is_a_drop_and_a_rejoin_in_virtual_time(tmp_path):
    faults = [{"kind": "pause", "node": 1, "round": 3, "seconds": 14.5}]
    overrides = {"rounds": 8, "faults": faults, "network.period": 1}
    run = dualcast.simulate("case9", tmp_path, overrides=overrides, report=False)
    assert [event.kind for event in run.events] == ["pause", "dropped", "stall"]
    assert run.summary["overruns"] == 1 and not run.live[2:, 1].any()
    longer = dualcast.simulate("case9", tmp_path / "b", overrides={**overrides, "rounds": 20})
    # It wakes at 16.5 s. Round 4 began at 12 s, and the schedule went on from there.
    assert longer.events[-1][:3] == (9, "joined", 1)
    assert dualcast.replay(longer.folder).identical


def test_a_record_opens_after_its_writer_was_killed_in_a_transaction(processes, tmp_path):
    dualcast.simulate("case9", tmp_path, overrides={"rounds": 500}, report=False)
    half_done = (
        "import os, sqlite3; d = sqlite3.connect('run.db'); d.execute('PRAGMA cache_size = 1');"
        "d.execute('UPDATE rounds SET entries = zeroblob(4000)'); os._exit(0)"
    )
    processes.start("-c", half_done, program=[sys.executable]).ends()
    assert (tmp_path / "run.db-journal").exists()
    assert dualcast.replay(tmp_path).rounds == 500


def test_a_folder_is_never_overwritten_and_one_that_is_no_run_is_named(tmp_path):
    dualcast.simulate("case9", tmp_path, overrides={"rounds": 5}, report=False)
    with pytest.raises(dualcast.InputError, match="holds a run already"):
        dualcast.simulate("case9", tmp_path)
    (tmp_path / "summary.json").unlink()
    assert dualcast.load(tmp_path).summary["rounds"] == 5
    with pytest.raises(dualcast.InputError, match=r"holds no run\.db"):
        dualcast.load(tmp_path / "logs")
    with sqlite3.connect(tmp_path / "run.db") as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(dualcast.InputError, match=r"format 99.*Upgrade"):
        dualcast.load(tmp_path)
    (tmp_path / "run.db").write_text("not a database, but long enough to look for a header in")
    with pytest.raises(dualcast.InputError, match="cannot be read"):
        dualcast.load(tmp_path)
