"""A run is read in blocks: their size changes no result, and memory follows no long run."""

import contextlib
import pickle
import shutil
import sqlite3
import tracemalloc

import numpy as np
import pytest

import dualcast
from dualcast.core.analysis import stream
from dualcast.lab.results.checks import optimality
from dualcast.lab.results.export import export
from dualcast.lab.results.report import write_report
from dualcast.lab.results.run import score

CRASH = {"kind": "crash", "node": 1, "round": 30, "restart": 75}
BOILERS = {"problem": {"factory": "dualcast.examples.plants:make", "nodes": 4}}
RUNS = {
    "noisy grid": ("demo", {"problem.noise": 0.02, "problem.fuel_drift": 0.1}),
    "lagging grid": ("demo", {"problem.response": 0.5}),
    "paper": ("paper", {"problem.nodes": 4}),
    "own plants": (BOILERS, {}),
}
ARRAYS = ("losses", "constraints", "duals", "samples", "live")


def simulate(folder, scenario="demo", overrides=(), rounds=101):
    overrides = {"rounds": rounds, "faults": [CRASH], **dict(overrides)}
    return dualcast.simulate(scenario, folder, overrides=overrides, report=False)


def outputs(folder, name):
    run = score(folder)
    texts = [path.read_text("utf-8") for path in (write_report(run), *export(run, folder / name))]
    return run.summary, texts, [*run.decisions, *run.reached, *(getattr(run, a) for a in ARRAYS)]


@pytest.mark.parametrize("kind", RUNS)
def test_the_size_of_the_blocks_changes_nothing(tmp_path, monkeypatch, kind):
    for threshold in ("TOLERANCE", "DISSENT", "JUMP", "DESCENT"):  # so the checks give figures
        monkeypatch.setattr(optimality, threshold, 1e-12)
    simulate(tmp_path, *RUNS[kind])
    summary, texts, arrays = outputs(tmp_path, "whole")
    monkeypatch.setattr(stream, "BLOCK_ROUNDS", 3)
    other_summary, other_texts, other_arrays = outputs(tmp_path, "parts")
    for key, value in summary.items():
        assert other_summary[key] == (pytest.approx(value) if isinstance(value, float) else value)
    assert other_texts[0] == texts[0]
    for text, other in zip(texts[1:], other_texts[1:], strict=True):
        assert figures(other) == pytest.approx(figures(text))
    for array, other in zip(arrays, other_arrays, strict=True):
        np.testing.assert_array_equal(array, other)


def figures(table):
    cells = table.replace("\n", ",").split(",")
    for place, cell in enumerate(cells):
        with contextlib.suppress(ValueError):
            cells[place] = float(cell)
    return cells


@pytest.mark.parametrize("stride", [1, 2, 5, 100])
@pytest.mark.parametrize("overlap", [0, 1, 2])
def test_overlapping_blocks_give_each_difference_once(monkeypatch, stride, overlap):
    monkeypatch.setattr(stream, "BLOCK_ROUNDS", stride)
    values = np.arange(13.0) ** 3
    for first in range(13):
        blocks = stream.Stream(values.__getitem__, 13, 1).blocks(slice(first, None), overlap)
        found = np.concatenate([np.diff(block, overlap) for block in blocks])
        assert found.tolist() == np.diff(values[first:], overlap).tolist()


def repeat_rounds(folder, rounds):
    with contextlib.closing(sqlite3.connect(folder / "run.db")) as database, database:
        names = ", ".join(row[1] for row in database.execute("PRAGMA table_info(rounds)"))
        while (last := database.execute("SELECT max(t) FROM rounds").fetchone()[0]) < rounds:
            query = f"INSERT INTO rounds SELECT ?1 + {names} FROM rounds WHERE t + ?1 <= ?2"
            database.execute(query, (last, rounds))


@pytest.mark.parametrize("kind", ["grid", "own plants"])
@pytest.mark.further
def test_a_round_takes_less_memory_than_a_byte_for_each_node(tmp_path, monkeypatch, kind):
    nodes, folder = 400, tmp_path / "run"
    scenario = {"problem": BOILERS["problem"] | {"nodes": nodes}}
    if kind == "grid":
        units = "".join(f"u{i},0,100,0.01,{10 + i % 30}\n" for i in range(nodes))
        (tmp_path / "units.csv").write_text(f"name,min,max,c2,c1\n{units}")
        scenario = {"problem": {"units": str(tmp_path / "units.csv"), "load": 2e4, "noise": 0.01}}
    simulate(folder, scenario, {"topology.kind": "ring"}, rounds=80)
    monkeypatch.setattr(stream, "BLOCK_ROUNDS", 32)
    write_report(score(folder))  # for its imports
    peaks = []
    for rounds in (2000, 5000):
        repeat_rounds(folder, rounds)
        tracemalloc.start()
        try:
            write_report(score(folder))
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert (peaks[1] - peaks[0]) / 3000 < nodes


@pytest.mark.parametrize("in_memory", [0, 1 << 30])
def test_a_run_outlives_its_folder(in_memory, tmp_path, monkeypatch):
    monkeypatch.setattr("dualcast.lab.results.arrays.IN_MEMORY", in_memory)
    runs = [simulate(tmp_path / "run"), dualcast.load(tmp_path / "run")]
    runs.append(pickle.loads(pickle.dumps(runs[1])))
    duals = dualcast.load(tmp_path / "run").duals
    shutil.rmtree(tmp_path / "run")
    for run in runs:
        assert np.array_equal(run.duals, duals, equal_nan=True) and len(run.decisions[0]) == len(
            duals
        )
