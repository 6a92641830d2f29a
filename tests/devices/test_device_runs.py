"""Whole runs over Modbus, as real processes."""

import signal

import numpy as np
import pytest
from process_tree import recorded
from support.modbus import RANGES, Plant, emulator, three_units
from support.processes import CALM, event, free_port, reach, sets, until

import dualcast

FALLBACK = "fallback_mw = 12.5"


def kinds(run):
    return [warning["kind"] for warning in run.summary["warnings"]]


def fell_back(devices):
    return [written[-1] for written in devices.written.values()] == [12.5] * 3


def test_case30_settles_though_the_emulator_is_killed_and_replays_without_it(processes, tmp_path):
    shared = sets({"problem.response": 0.3, "network.period": 0.002, "rounds": 440, **CALM})
    first, port = emulator(processes, "case30", *shared)
    modbus = ["--modbus", f"127.0.0.1:{port}"]
    options = "--out", "run", "--no-report", "--processes", 2
    running = processes.start("run", "case30", *shared, *modbus, *options)
    reach(tmp_path / "run", 20)
    first.kill()
    running.says("(?s)(is down: device.*){6}")
    second, _ = emulator(processes, "case30", *shared, port=port)
    running.ends()
    with pytest.raises(dualcast.InputError, match="is one of 6 units, and this run has 3"):
        dualcast.run(three_units(tmp_path), tmp_path / "other", modbus=modbus[1])
    second.terminate()
    second.ends()
    run = dualcast.load(tmp_path / "run")
    assert run.live[220:].all() and not run.live.all() and run.samples.max() == 1
    assert run.summary["imbalance"] <= 0.003 and abs(run.summary["cost_gap"]) <= 0.005
    assert "the load changes" not in run.summary["reasons"].get("static_regret", "")
    assert set(kinds(run)) <= {"stall"}  # no round is played until the second emulator is up
    assert dualcast.replay(run.folder).identical


def test_a_run_is_scored_against_the_load_and_weather_that_were_reported(processes, tmp_path):
    # The emulator's day is over in 48 ms, so the run meets its last hour, and not its first.
    quick = {"problem.rounds_per_step": 1, "network.period": 0.002, "rounds": 25}
    _, port = emulator(processes, "demo", *sets(quick))
    overrides = {"rounds": 30, **CALM}
    run = dualcast.run("demo", tmp_path / "run", overrides=overrides, modbus=f"127.0.0.1:{port}")
    built_in = dualcast.simulate("demo", tmp_path / "s", overrides=quick, report=False)
    assert run.optimal_losses == pytest.approx(built_in.optimal_losses[-1], rel=1e-5)
    lacking = built_in.problem.load[-1] - np.hstack(run.reached).sum(axis=1)
    assert run.constraints[..., 0].sum(axis=1) == pytest.approx(lacking, abs=1e-2)
    assert dualcast.replay(run.folder).identical


def test_another_load_and_other_costs_are_warned_of(processes, tmp_path):
    _, port = emulator(
        processes, scenario := three_units(tmp_path, 20), "--set", "problem.load=150"
    )
    (tmp_path / "units.csv").write_text((tmp_path / "units.csv").read_text().replace(",12,", ",2,"))
    run = dualcast.run(scenario, tmp_path / "run", modbus=f"127.0.0.1:{port}")
    assert run.summary["cost_gap"] is None and {"other_costs", "other_load"} <= set(kinds(run))


def test_own_devices_keep_their_limits_fall_back_and_resume(tmp_path):
    with Plant("h", 0.01) as devices:
        register = ', type = "int16", scale = 10, unit = "kW"'
        path = devices.map(tmp_path, FALLBACK, register, ("max_mw = 50", "", ""))
        dualcast.run(three_units(tmp_path, 100), tmp_path / "run", modbus=path, report=False)
        assert fell_back(devices) and 100 <= devices.reads[1] <= 102
        with pytest.raises(dualcast.InputError, match="the same --modbus"):
            dualcast.resume(tmp_path / "run", 200)
        run = dualcast.resume(tmp_path / "run", 200, modbus=path, report=False)
    for node, (least, most) in enumerate([(10, 50), *RANGES[1:]]):
        assert least <= min(devices.written[node + 1]) <= max(devices.written[node + 1]) <= most
    # North is held at 50 MW, and the others share 70 MW at one price.
    south = (11 + 0.16 * 70 - 12) / 0.36
    best = 625 + 12 * south + 0.1 * south**2 + 11 * (70 - south) + 0.08 * (70 - south) ** 2
    assert run.summary["optimal_cost"] == pytest.approx(best)
    assert abs(run.summary["cost_gap"]) < 0.005 and not kinds(run)
    assert "afresh" not in [each.kind for each in run.events]
    assert dualcast.replay(run.folder).identical


@pytest.mark.parametrize(
    ("stop", "network"), [(signal.SIGINT, {"lookahead": 2}), (signal.SIGTERM, {"route": "relay"})]
)
def test_a_device_absent_at_the_start_joins_and_all_fall_back_on_a_signal(
    stop, network, processes, tmp_path
):
    with Plant() as devices:
        devices.moods[2], folder = "refuses", tmp_path / "run"
        scenario, path = three_units(tmp_path, 10**6, **network), devices.map(tmp_path, FALLBACK)
        running = processes.start("run", scenario, "--modbus", path, "--out", folder)
        assert "exception 4" in event(folder, "dropped", 1).text
        reach(folder, 10)
        devices.moods.clear()
        reach(folder, event(folder, "joined", 1).round + 10)
        running.send_signal(stop)
        running.ends(130)
    assert fell_back(devices) and dualcast.replay(folder).identical


def test_a_private_run_with_keys_warns_of_devices_that_are_down_or_stuck(processes, tmp_path):
    processes.start("keys", "keys", "--nodes", 3).ends()
    with Plant() as devices:
        devices.moods |= {2: "nan", 3: "stuck"}
        options = {"overrides": {"private": True}, "keys": tmp_path / "keys", "report": False}
        dualcast.run(
            three_units(tmp_path), tmp_path / "run", modbus=devices.map(tmp_path), **options
        )
    assert "nan" not in event(tmp_path / "run", "dropped", 1).text
    processes.start("merge", "run").ends()
    run = dualcast.load(tmp_path / "run")
    assert {"devices_down", "not_following"} <= set(kinds(run))
    assert "the load changes" not in run.summary["reasons"].get("static_regret", "")
    said = processes.start("explain", "run").ends()
    assert "as recorded" in said and "Not tried without the devices' own lag and meters" in said
    assert dualcast.replay(run.folder).identical


def test_a_run_whose_devices_never_come_back_fails_and_falls_back(processes, tmp_path):
    with Plant() as devices:
        scenario = three_units(tmp_path, 10**6, patience=3)
        path = devices.map(tmp_path, FALLBACK)
        running = processes.start("run", scenario, "--modbus", path, "--out", "run", "--no-report")
        until(lambda: recorded(tmp_path / "run") > 5, "some rounds")
        devices.moods |= dict.fromkeys((1, 2, 3), "nan")
        assert "any node to come back" in running.ends(1)
    assert fell_back(devices)


@pytest.mark.further
def test_lone_nodes_fall_back_on_a_signal_and_when_the_broker_is_lost(processes, tmp_path):
    with Plant() as devices:
        path, port = devices.map(tmp_path, FALLBACK), free_port()
        joining = ["--broker", f"127.0.0.1:{port}"]
        others = [processes.start("node", *joining, "--id", i, "--modbus", path) for i in range(3)]
        others.append(processes.start("topology", *joining))
        for other in others:
            other.says("Waiting for the broker")
        scenario = three_units(tmp_path, 10**6, patience=3)
        broker = processes.start("broker", scenario, "--bind", joining[1], "--out", "run")
        reach(tmp_path / "run", 5)
        others[0].terminate()
        others[0].ends(130)
        assert devices.written[1][-1] == 12.5 != devices.written[2][-1]
        broker.kill()
        assert all("silence from the broker" in node.ends(1) for node in others[1:3])
    assert fell_back(devices)
    assert devices.address.encode() not in (tmp_path / "run" / "run.db").read_bytes()


def test_check_reads_each_device_once_and_writes_nothing(processes, tmp_path):
    with Plant() as devices:
        command = "check", three_units(tmp_path), "--modbus", devices.map(tmp_path, FALLBACK)
        assert (
            f"East, device 3 at {devices.address}: output 20 MW" in processes.start(*command).ends()
        )
        assert devices.reads == {1: 1, 2: 1, 3: 1}
        devices.moods[2] = "nan"
        assert "no reading from node 1" in processes.start(*command).ends(2)
    assert not any(devices.written.values())


@pytest.mark.parametrize(
    ("scenario", "overrides", "complaint"),
    [
        ("case30", {"network.patience": 0.1}, "cannot be reached: Connection refused"),
        ("case30", {"problem.lines": True}, "problem.lines cannot be used with --modbus"),
        ("case30", {"learner.kind": "two-point"}, "allows 1 measurement"),
        ("paper", {}, "a grid's units"),
    ],
)
def test_a_run_that_cannot_work_does_not_start(scenario, overrides, complaint, tmp_path):
    with pytest.raises(dualcast.InputError, match=complaint):
        dualcast.run(
            scenario, tmp_path / "r", overrides=overrides, modbus=f"127.0.0.1:{free_port()}"
        )
    assert not (tmp_path / "r").exists()


@pytest.mark.further
def test_a_shard_drives_its_devices_loses_them_for_a_while_and_falls_back(processes, tmp_path):
    shared = sets({"network.period": 0.005, "rounds": 300, **CALM})
    first, port = emulator(processes, "case9", *shared)
    options = ["--modbus", f"127.0.0.1:{port}", "--processes", "2", "--out", "run", "--no-report"]
    running = processes.start("run", "case9", *shared, *options)
    reach(tmp_path / "run", 20)
    first.kill()
    running.says("(?s)(is down: device.*){3}")
    emulator(processes, "case9", *shared, port=port)
    running.ends()
    run = dualcast.load(tmp_path / "run")
    assert run.live[-1].all() and not run.live.all() and dualcast.replay(run.folder).identical
    with Plant("h", 0.01) as devices:
        path = devices.map(tmp_path, FALLBACK, ', type = "int16", scale = 10, unit = "kW"')
        dualcast.run(three_units(tmp_path, 10), tmp_path / "own", modbus=path, processes=1)
        assert fell_back(devices)
