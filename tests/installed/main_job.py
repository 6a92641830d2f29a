"""A short use of every dependency, through an installed dualcast. `make test-lowest` runs it.

Its name keeps it out of `make test`, which covers each of these at length.
"""

import csv
import json
import sys
from importlib.resources import files
from urllib.request import ProxyHandler, build_opener

import pytest
from openpyxl import Workbook
from support.processes import CALM, free_port, same_numbers, sets

import dualcast
from dualcast.lab.watch.service import FILES

EXAMPLES = files("dualcast.examples")
SHORT = {"rounds": 30}


def test_the_demo_is_run_simulated_reported_exported_and_replayed(processes, tmp_path):
    assert "finished" in processes.start("run", "demo", "--out", "run", *sets(CALM)).ends()
    processes.start("simulate", "demo", "--out", "simulated", "--no-report").ends()
    run = dualcast.load(tmp_path / "run")
    assert same_numbers(run, dualcast.load(tmp_path / "simulated"))
    assert abs(run.summary["dynamic_regret"]) < 0.02 * run.summary["loss"]
    processes.start("report", "simulated").ends()
    for folder in ("run", "simulated"):
        assert "<svg" in (tmp_path / folder / "report.html").read_text("utf-8")
    processes.start("export", "run").ends()
    assert len((tmp_path / "run/csv/decisions.csv").read_text().splitlines()) > 1440
    assert "identical" in processes.start("replay", "run").ends().lower()


@pytest.mark.parametrize(
    "example", sorted(each.name[:-5] for each in EXAMPLES.iterdir() if each.name.endswith(".toml"))
)
def test_each_example_runs(example, processes, tmp_path):
    if example == "starter":
        processes.start("init").ends()
        example = "scenario.toml"
    processes.start("run", example, "--out", "run", *sets(SHORT)).ends()
    assert dualcast.load(tmp_path / "run").summary["rounds"] == 30
    assert (tmp_path / "run/report.html").exists()


def test_help_and_bad_usage(processes):
    assert "--resume" in processes.start("run", "--help").ends()
    assert "--processes" in processes.start("run", "--processes", "0").ends(2)


def test_a_private_run_of_shards_with_keys(processes):
    processes.start("keys", "keys", "--nodes", 12).ends()
    options = "--keys", "keys", "--processes", 2, *sets(SHORT | {"private": True})
    processes.start("run", "demo", "--out", "run", "--no-report", *options).ends()
    processes.start("merge", "run").ends()
    assert "identical" in processes.start("replay", "run").ends().lower()


def test_a_workbook_gives_what_its_csv_file_gives(tmp_path):
    book = Workbook()
    sheet = book.create_sheet("Units")
    lines = (EXAMPLES / "demo_units.csv").read_text("utf-8").splitlines()
    for row in csv.reader(line for line in lines if not line.startswith("#")):
        sheet.append([float(cell) if cell[:1].isdigit() else cell for cell in row])
    book.save(tmp_path / "fleet.xlsx")
    units = {"problem.units": f"{tmp_path / 'fleet.xlsx'}#Units"}
    read = dualcast.simulate("demo", tmp_path / "book", overrides=SHORT | units)
    assert same_numbers(read, dualcast.simulate("demo", tmp_path / "csv", overrides=SHORT))


def test_the_live_view_serves_its_page_state_and_metrics(processes, tmp_path):
    dualcast.simulate("demo", tmp_path / "run", overrides=SHORT)
    url = processes.start("watch", "run", "--bind", "127.0.0.1:0").says(r"at (http\S+?)/? ")[1]

    def get(path):
        with build_opener(ProxyHandler({})).open(url + path, timeout=60) as answer:
            return answer.read()

    assert all(map(get, FILES))
    assert json.loads(get("/state"))
    assert b"dualcast_" in get("/metrics")


def test_a_public_case_runs_on_modbus_devices(processes, tmp_path):
    emulator = processes.start("emulate", "case30", "--bind", "127.0.0.1:0")
    devices = "--modbus", emulator.says(r"127\.0\.0\.1:\d+")[0]
    processes.start("run", "case30", *devices, "--out", "run", *sets(SHORT)).ends()
    assert dualcast.load(tmp_path / "run").live[-1].all()


def test_a_function_given_in_python_reaches_the_nodes(processes):
    script = (
        "import dualcast\n"
        "class Plant:\n"
        "    domain, constraints = dualcast.Box([0.0], [9.0]), ('<=',)\n"
        "    def __init__(self, node): pass\n"
        "    def measure(self, t, x): return x[0] ** 2, [1 - x[0]]\n"
        "scenario = {'rounds': 30, 'problem': {'nodes': 2, 'factory': Plant}}\n"
        "print(dualcast.run(scenario, report=False).summary['status'])\n"
    )
    assert "finished" in processes.start("-c", script, program=[sys.executable]).ends()


def test_a_sweep_on_dask_and_a_comparison(processes, tmp_path):
    dask, port = [sys.executable, "-m", "dask"], free_port()
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    processes.start("scheduler", "--port", port, *local, program=dask).says("Scheduler at")
    address = f"tcp://127.0.0.1:{port}"
    processes.start("worker", address, "--no-nanny", "--nthreads", 1, *local, program=dask)
    small = "paper", *sets(SHORT | {"problem.nodes": 3})
    cluster = "--scheduler", address, "--vary", "topology.probability=0.2,0.5"
    processes.start("sweep", *small, *cluster, "--out", "sweep").ends()
    processes.start("compare", *small, "--out", "compare").ends()
    assert all(any((tmp_path / folder).glob("*.csv")) for folder in ("sweep", "compare"))


def test_the_files_of_a_deployment_are_written(processes, tmp_path):
    processes.start("deploy", "kubernetes", "demo", "--out", "cluster").ends()
    assert any("kind: Job" in each.read_text() for each in tmp_path.glob("cluster/*.yaml"))
