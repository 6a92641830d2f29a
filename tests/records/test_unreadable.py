"""Records that may only be read, may not be read at all, or are damaged."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from support.hosts import simulated, write_scenario
from support.processes import DUALCAST, same_numbers, until
from support.watching import look, served_state, url_of

import dualcast
from dualcast.core.packing import pack
from dualcast.lab.results.merge import merge

# Root heeds a file's mode only without these capabilities.
HEEDING = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] * (os.geteuid() == 0)
needs_modes = pytest.mark.skipif(
    bool(HEEDING) and (not shutil.which("setpriv") or subprocess.call([*HEEDING, "true"]) != 0),
    reason="root cannot be made to heed file modes",
)
INTO_THE_LOG = """
import os, sqlite3, sys
database = sqlite3.connect(sys.argv[1], isolation_level=None)
rows = database.execute(f"SELECT * FROM {sys.argv[2]}").fetchall()
database.execute(f"DELETE FROM {sys.argv[2]}")
database.execute("PRAGMA journal_mode = WAL")
database.executemany(f"INSERT INTO {sys.argv[2]} VALUES (?{', ?' * (len(rows[0]) - 1)})", rows)
os.remove(sys.argv[1] + "-shm")
os._exit(0)
"""


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("private")
    dualcast.run(write_scenario(folder, nodes=3, private=True), folder / "run", report=False)
    return folder


@pytest.fixture
def kept(original, tmp_path):
    """The nodes' records, in nodes/ beside run/."""
    shutil.copytree(original / "run", tmp_path / "run")
    return sorted((tmp_path / "run" / "nodes").rename(tmp_path / "nodes").iterdir())


def as_if_killed(path, table):
    subprocess.run([sys.executable, "-c", INTO_THE_LOG, path, table], check=True)


def execute(path, *statement):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(*statement).fetchone()


def make_read_only(folder):
    for path in (*folder.iterdir(), folder):
        path.chmod(0o555)


def start(processes, *arguments):
    return processes.start(*arguments, program=[*HEEDING, *DUALCAST])


def test_a_node_leaves_one_plain_file(kept):
    assert [execute(path, "PRAGMA journal_mode") for path in kept] == [("delete",)] * 3


@needs_modes
def test_read_only_node_records_merge_however_they_were_left(kept, original, processes, tmp_path):
    execute(kept[0], "PRAGMA journal_mode = WAL")  # as version 0.1.0 left them
    as_if_killed(kept[1], "entries")
    make_read_only(tmp_path / "nodes")
    start(processes, "merge", "run", "nodes", "--no-report").ends()
    assert same_numbers(dualcast.load(tmp_path / "run"), simulated(original, private=False))


@needs_modes
def test_a_read_only_run_is_watched_but_not_merged_into(kept, processes, tmp_path):
    as_if_killed(tmp_path / "run" / "run.db", "rounds")
    make_read_only(tmp_path / "run")
    watcher = start(processes, "watch", "run", "--bind", "127.0.0.1:0")
    said = start(processes, "merge", "run", "nodes").ends(2)
    assert "it is read-only. Copy the folder" in said
    assert until(lambda: served_state(url_of(watcher)).get("round"), "the record") == 12
    watcher.terminate()
    watcher.ends(130)


@needs_modes
@pytest.mark.parametrize("closed", ["run", "folder", "file"])
def test_what_may_not_be_read_is_named(closed, kept, processes, tmp_path):
    path = {"run": tmp_path / "run", "folder": kept[1].parent, "file": kept[1]}[closed]
    path.chmod(0o444 if closed == "run" else 0)
    said = start(processes, "merge", "run", ".").ends(2)
    assert "cannot be read: permission denied" in said


@pytest.mark.parametrize(
    "statement",
    [
        ["DELETE FROM meta"],
        ["DROP TABLE events"],
        ["UPDATE meta SET value = x'c1' WHERE key = 'layout'"],
        ["UPDATE meta SET value = ? WHERE key = 'problem'", [pack({})]],
        ["UPDATE rounds SET live = NULL"],
        ["UPDATE rounds SET entries = zeroblob(16) WHERE t = 2"],
        ["DELETE FROM rounds WHERE t = 2"],
    ],
    ids=lambda statement: statement[0],
)
def test_a_damaged_record_is_named(statement, tmp_path):
    dualcast.simulate("case9", tmp_path, overrides={"rounds": 3}, report=False)
    execute(tmp_path / "run.db", *statement)
    with pytest.raises(dualcast.InputError, match=r"run\.db cannot be read.*damaged"):
        dualcast.load(tmp_path)
    assert look(tmp_path)["status"] == "unreadable"


def test_a_damaged_node_record_is_named(kept, tmp_path):
    execute(kept[2], "DELETE FROM about")
    with pytest.raises(dualcast.InputError, match=f"{kept[2].name} cannot be read"):
        merge(tmp_path / "run", kept)
