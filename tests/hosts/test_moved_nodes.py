"""A private run whose nodes played a round on one host, and again, after a stop, on another."""

import os
import shutil
import sqlite3
from contextlib import closing

import pytest
from support.hosts import write_scenario
from support.processes import same_numbers

import dualcast
from dualcast import InputError
from dualcast.core.packing import pack
from dualcast.lab.results import merge as merging
from dualcast.lab.results.merge import merge

DRIFT = """
steady = Boiler.measure
def measure(self, t, x):
    loss, constraints = steady(self, t, x)
    return loss + os.path.exists(os.path.join(os.path.dirname(__file__), "drift")), constraints
Boiler.measure = measure
"""


def execute(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


def as_first_released(run, files):
    execute(run / "run.db", "DELETE FROM state WHERE key LIKE 'holders-%'")
    for path in files:
        execute(path, "ALTER TABLE entries DROP COLUMN token; PRAGMA user_version = 1")


@pytest.fixture(scope="module", params=[3, 1], ids=["lone", "shard"])
def original(request, tmp_path_factory):
    """left/ has rounds 1 to 6, of which the broker never recorded the last. new/ has 6 to 9."""
    folder = tmp_path_factory.mktemp("moved")
    scenario, run = write_scenario(folder, nodes=3, rounds=5, private=True), folder / "run"
    with open(folder / "plants.py", "a") as file:
        file.write(DRIFT)
    options = {"report": False, "processes": request.param}
    dualcast.run(scenario, run, **options)
    shutil.copytree(run, folder / "lost")
    (folder / "drift").touch()
    dualcast.resume(folder / "lost", 6, **options)
    (folder / "drift").unlink()
    (folder / "lost" / "nodes").rename(folder / "left")
    dualcast.resume(run, 9, **options)
    for path in (run / "nodes").rename(folder / "new").iterdir():
        execute(path, "DELETE FROM entries WHERE t < 6")
    public = {"rounds": 9, "private": False}
    return folder, dualcast.simulate(scenario, folder / "public", overrides=public, report=False)


@pytest.fixture
def moved(original, tmp_path):
    for name in ("run", "left", "new"):
        shutil.copytree(original[0] / name, tmp_path / name)
    return tmp_path / "run", tmp_path / "left", tmp_path / "new"


def age(folder):
    for path in folder.iterdir():
        os.utime(path, (0, 0))


def test_the_record_says_which_file_counted_whatever_their_times(moved, original):
    run, left, new = moved
    age(new)
    (run / "refused").mkdir()  # what a process leaves that is refused for its plant
    stray = shutil.copy(next(new.iterdir()), run / "refused")
    about = pack({"domain": {"kind": "box", "lower": [0.0], "upper": [1.0]}, "bound": None})
    execute(stray, f"DELETE FROM entries; UPDATE about SET value = X'{about.hex()}'")
    os.utime(stray, (-1, -1))
    merge(run, [left, new])
    assert same_numbers(dualcast.load(run), original[1])
    assert dualcast.replay(run).identical


def test_a_round_that_did_not_count_is_never_taken_for_want_of_another(moved):
    run, left, _ = moved
    with pytest.raises(InputError, match=r"round 6 of node 0, but .* did not count"):
        merge(run, [left])


def test_records_that_do_not_say_go_by_time_with_a_warning(moved, original, monkeypatch):
    run, left, new = moved
    as_first_released(run, [*left.iterdir(), *new.iterdir()])
    age(left)
    warnings = []
    monkeypatch.setattr(merging.log, "warning", lambda text, *more: warnings.append(text % more))
    merge(run, [left, new])
    assert same_numbers(dualcast.load(run), original[1])
    assert len(warnings) == 3 and all("differ in round 6" in each for each in warnings)


def test_such_records_are_carried_on(tmp_path):
    scenario, run = write_scenario(tmp_path, rounds=4, private=True), tmp_path / "run"
    dualcast.run(scenario, run, report=False)
    as_first_released(run, (run / "nodes").iterdir())
    dualcast.resume(run, 8, report=False)
    merge(run, [])
    assert dualcast.load(run).summary["rounds"] == 8 and dualcast.replay(run).identical
