import contextlib
import csv
import shutil
import sqlite3

import numpy as np
import pytest

import dualcast
from dualcast.core.errors import InputError
from dualcast.lab.results.export import as_text, export

UNITS = "name,min,max,c1,c2\n=1+1,0,200,20,0.02\nSüd;@SUM(A1),0,200,25,0.02\nplain,0,99,30,0.01\n"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    (folder / "units.csv").write_text(UNITS, "utf-8")
    crash = {"kind": "crash", "node": 2, "round": 5, "restart": 8}
    problem = {"units": folder / "units.csv", "load": 150}
    return dualcast.simulate({"rounds": 10, "problem": problem, "faults": [crash]}, folder / "run")


def tables(run, folder, encoding="utf-8-sig"):
    return {
        path.stem: list(csv.DictReader(path.read_text(encoding).splitlines()))
        for path in export(run, folder)
    }


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def test_the_tables_hold_the_runs_numbers_exactly(run, tmp_path):
    decisions, measurements, rounds, events = tables(run, tmp_path / "new").values()
    assert len(decisions) == len(measurements) == 27
    assert np.array_equal(column(decisions, "mw"), np.hstack(run.decisions)[run.live])
    assert np.array_equal(column(measurements, "loss"), run.losses[run.live])
    assert np.array_equal(column(measurements, "dual_0"), run.duals[run.live, 0])
    assert column(decisions[2::3], "round")[:4].tolist() == [1, 2, 3, 4]
    assert np.array_equal(column(rounds, "optimal_loss"), run.optimal_losses)
    short = column(rounds, "load_mw") - column(rounds, "generation_mw")
    np.testing.assert_allclose(short, column(rounds, "constraint_0"), atol=1e-9)
    assert (events[0]["round"], events[0]["kind"], events[0]["node"]) == ("5", "crash", "2")


def test_names_stay_text_whichever_delimiter_a_spreadsheet_takes(run, tmp_path):
    assert tables(run, tmp_path)["decisions"][0]["unit"] == "'=1+1"
    for name in ("decisions.csv", "measurements.csv"):
        assert (tmp_path / name).read_bytes().startswith(b"\xef\xbb\xbf")
        for delimiter in ",;":
            rows = csv.reader(
                (tmp_path / name).read_text("utf-8").splitlines(), delimiter=delimiter
            )
            assert not [cell for row in rows for cell in row if cell.startswith(("=", "@"))]


def test_only_what_could_be_a_formula_is_changed():
    texts = ["+a", " -a", "a\n=b", "a-b = c"]
    assert list(map(as_text, texts)) == ["'+a", "' -a", "a\n'=b", "a-b = c"]


def test_decisions_of_any_problem_have_a_row_for_each_coordinate(tmp_path):
    run = dualcast.simulate("paper", tmp_path, overrides={"rounds": 2, "problem.nodes": 3})
    decisions = tables(run, tmp_path, "ascii")["decisions"]
    assert np.array_equal(column(decisions, "value"), np.hstack(run.decisions).ravel())
    assert column(decisions, "coordinate").tolist() == list(range(6)) * 6


def test_nothing_is_overwritten_or_half_written(run, tmp_path):
    (tmp_path / "events.csv").write_text("mine")
    with pytest.raises(InputError, match=r"events\.csv exists already"):
        export(run, tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    with pytest.raises(InputError, match="Cannot make"):
        export(run, tmp_path / "events.csv")


@pytest.mark.parametrize(
    ("statement", "lengths"),
    [
        ("UPDATE rounds SET entries = NULL", {"rounds": 10, "events": 2}),
        ("DELETE FROM rounds", {"decisions": 0, "measurements": 0, "rounds": 0, "events": 2}),
    ],
)
def test_a_private_or_empty_run_exports_what_it_has(run, tmp_path, statement, lengths):
    shutil.copy(run.folder / "run.db", tmp_path)
    with contextlib.closing(sqlite3.connect(tmp_path / "run.db")) as database, database:
        database.execute(statement)
    exported = tables(dualcast.load(tmp_path), tmp_path)
    assert {name: len(rows) for name, rows in exported.items()} == lengths
