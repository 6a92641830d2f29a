import csv
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from support.studies import numbers_only

import dualcast
from dualcast.cli.study import parse_varied
from dualcast.cli.study import sweep as command
from dualcast.lab.study.sweep import pools
from dualcast.lab.study.sweep.sweep import Store, sweep


def table(folder):
    with open(Path(folder, "sweep.csv"), encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.further
def test_a_dask_cluster_gives_the_local_table_which_is_what_simulate_gives(tmp_path):
    distributed = pytest.importorskip("distributed")
    overrides = {"rounds": 30, "faults.0.kind": "loss"}
    asked = {"overrides": overrides, "vary": {"faults.0.probability": [0.0, 0.5]}, "seeds": 2}
    local = sweep("demo", tmp_path / "local", **asked)
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=tmp_path / "dask",
    ) as cluster:
        remote = sweep("demo", tmp_path / "remote", scheduler=cluster.scheduler_address, **asked)
        assert cluster.scheduler.n_tasks == 4
    assert table(remote.folder) == table(local.folder) and not local.failed
    assert (local.folder / "sweep.png").read_bytes().startswith(b"\x89PNG")

    last = overrides | {"faults.0.probability": 0.5, "seed": 2}
    summary = dualcast.simulate("demo", tmp_path / "run", overrides=last, report=False).summary
    assert summary["missed_messages"] > 0
    for column in ("cost_gap", "imbalance", "missed_messages"):
        assert local.rows[-1][column] == summary[column]


def test_samples_can_be_varied_with_auto_among_the_numbers(tmp_path):
    overrides = {"rounds": 30, "problem.noise": 0.005}
    vary = parse_varied(["learner.samples=1,4,auto"])
    found = sweep("demo", tmp_path / "sweep", overrides=overrides, vary=vary, jobs=1)
    assert [row["learner.samples"] for row in table(found.folder)] == ["1", "4", "auto"]
    assert not found.failed and len({row["imbalance"] for row in found.rows}) == 3
    assert (found.folder / "sweep.png").exists()
    overrides["learner.samples"] = "auto"
    run = dualcast.simulate("demo", tmp_path / "run", overrides=overrides, report=False)
    assert found.rows[-1]["imbalance"] == run.summary["imbalance"]


@numbers_only()
def test_lag_can_be_varied_and_a_learner_that_it_rules_out_is_invalid(tmp_path):
    vary = parse_varied(["problem.ramp=false,0.01", "problem.response=1,0.3"])
    found = sweep("demo", tmp_path / "lag", overrides={"rounds": 30}, vary=vary, jobs=1)
    assert [row["problem.ramp"] for row in table(found.folder)] == ["false"] * 2 + ["0.01"] * 2
    assert not found.failed and len({row["imbalance"] for row in found.rows}) == 4

    overrides, vary = {"rounds": 5, "learner.kind": "two-point"}, {"problem.response": [1, 0.3]}
    found = sweep("demo", tmp_path / "probing", overrides=overrides, vary=vary, jobs=1)
    assert [row["status"] for row in found.rows] == ["finished", "invalid"]
    assert "allows 1" in found.rows[1]["error"]


def test_a_cluster_with_no_workers_or_no_scheduler_is_not_awaited_for_ever(plants, monkeypatch):
    distributed = pytest.importorskip("distributed")
    for name in ("WORKERLESS_SECONDS", "LOOK_EVERY"):
        monkeypatch.setattr(pools, name, 0.05)
    with (
        distributed.LocalCluster(
            n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        pytest.raises(dualcast.RunError, match="no workers"),
    ):
        sweep(plants, scheduler=cluster.scheduler_address)
    monkeypatch.setattr(pools, "CONNECT_SECONDS", 0.1)
    with socket.socket() as deaf, pytest.raises(dualcast.RunError, match="No Dask scheduler"):
        deaf.bind(("127.0.0.1", 0))
        sweep(plants, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


@pytest.mark.usefixtures("no_figures")
def test_failed_cells_lose_no_others_and_only_they_are_run_again(plants):
    vary = {"problem.factory": ["plants.py:dying", "plants.py:raising", "plants.py:make"]}
    first = sweep(plants, vary=vary)
    assert [row["status"] for row in first.rows] == ["failed", "failed", "finished"]
    assert "status 7" in first.rows[0]["error"] and "boiler is cold" in first.rows[1]["error"]
    Path("mended").touch()
    second = sweep(plants, vary=vary)
    assert (second.folder, second.skipped, len(second.failed)) == (first.folder, 1, 1)
    assert second.rows[1]["loss"] == second.rows[2]["loss"] == first.rows[2]["loss"]


def test_an_interrupted_sweep_resumes_but_an_edited_file_starts_afresh(plants, monkeypatch):
    put = Store.put

    def put_and_interrupt(*arguments):
        put(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Store, "put", put_and_interrupt)
        sweep(plants, "out", seeds=2, jobs=1)
    assert [row["status"] for row in table("out")] == ["finished", "pending"]
    resumed = sweep(plants, "out", seeds=2)
    assert resumed.skipped == 1 and not resumed.failed

    with pytest.raises(dualcast.InputError, match="Did you mean 'loss'"):
        sweep(plants, "out", seeds=2, plot=["los"])
    Path("plants.py").write_text(Path("plants.py").read_text().replace("x[0] - 2", "x[0] - 9"))
    edited = sweep(plants, "out")
    assert edited.skipped == 0 and edited.rows[0]["loss"] > resumed.rows[0]["loss"]


def test_a_script_needs_no_main_guard_and_its_names_stay_text(plants):
    vary = {"name": [r"=1+$\frac$"], "learner.kind": ["two-point"]}
    script = f"import dualcast\nprint('once')\ndualcast.sweep({plants}, 'out', vary={vary})\n"
    Path("script.py").write_text(script)
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "once\n"), done.stderr
    assert [(row["name"], row["status"]) for row in table("out")] == [(r"'=1+$\frac$", "finished")]


def test_a_plant_file_that_itself_sweeps_does_not_multiply(plants):
    with open("plants.py", "a") as file:
        file.write(f"\nfrom dualcast import sweep\nsweep({plants}, 'inner')\n")
    (row,) = sweep(plants).rows
    assert "__main__" in row["error"] and not Path("inner").exists()


def test_the_command_reports_a_combination_that_cannot_be(plants, capsys):
    vary = ["learner.kind=tracking,two-point", "learner.steps=auto,theorem"]
    with pytest.raises(dualcast.InputError, match="1 of 4 cells did not finish"):
        command("demo", Path("out"), ["rounds=5"], vary)
    assert "3 of 4 cells finished" in capsys.readouterr().out
    assert [row["status"] for row in table("out")][:2] == ["finished", "invalid"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"vary": {"round": [1, 2]}}, "Did you mean 'rounds'"),
        ({"vary": {"rounds": [5, -1]}}, "at least 1"),
        ({"vary": {"rounds": []}}, "no values"),
        ({"vary": {"learner.kind": "two-point"}}, "as a list"),
        ({"vary": {"seed": [1, 2]}, "seeds": 2}, "not both"),
        ({"seeds": 0}, "at least 1"),
        ({"scheduler": "foo://127.0.0.1:1", "out": "out"}, "tcp://HOST:PORT"),
        ({"scheduler": "127.0.0.1", "out": "out"}, "tcp://HOST:PORT"),
        ({"out": "."}, "not empty"),
    ],
)
def test_bad_input_is_refused_before_any_cell_runs(plants, arguments, words):
    with pytest.raises(dualcast.InputError, match=words):
        sweep(plants, **arguments)
    assert not Path("runs").exists()


def test_values_are_split_outside_brackets_and_quotes():
    typed = ["a=1, 0.5,true,two-point,", "b=[0,1],[[2,3]],\"x,y\",'z,'", "c=bob's.csv,al's.csv"]
    assert parse_varied(typed) == {
        "a": [1, 0.5, True, "two-point"],
        "b": [[0, 1], [[2, 3]], "x,y", "z,"],
        "c": ["bob's.csv", "al's.csv"],
    }
    with pytest.raises(dualcast.InputError, match="key=a,b,c"):
        parse_varied(["rounds"])
