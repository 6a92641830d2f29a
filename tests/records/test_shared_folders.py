"""A run folder on a cluster's file system. This process plays another host."""

import json
import shutil
import sys
import time

import numpy as np
import pytest
from support.hosts import hold, write_scenario
from support.processes import reach, same_numbers, until
from support.watching import look

import dualcast
from dualcast.cli.status import _address_in
from dualcast.core.record import pulse, writer
from dualcast.core.record.reader import Record
from dualcast.core.record.writer import RecordWriter

WITHOUT_FLOCK = """
import errno, fcntl, dualcast.cli
def flock(*_): raise OSError(errno.ENOSYS, "Function not implemented")
fcntl.flock = flock
dualcast.cli.main()
"""


@pytest.fixture
def elsewhere(monkeypatch):
    monkeypatch.setattr(pulse, "this_host", lambda: ("login", ""))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def age_pulse(folder, seconds):
    path = folder / pulse.PULSE
    path.write_text(json.dumps(json.loads(path.read_text()) | {"at": time.time() - seconds}))


def test_another_host_reads_whole_rounds_while_they_pour_in(processes, tmp_path, elsewhere):
    run = processes.start("simulate", "case118", "--set", "rounds=100000000", "--out", "run")
    seen = {}

    def read():
        record = Record(tmp_path / "run")
        seen.update((each.t, each.entries) for each in record.rounds(record.length - 50))
        return len(seen) > 150

    reach(tmp_path / "run", 1)
    until(read, "rounds from several checkpoints")
    with pytest.raises(dualcast.InputError, match="still running"):
        RecordWriter(tmp_path / "run")
    run.kill()
    run.wait()
    age_pulse(tmp_path / "run", pulse.STALE + 1)
    final = {each.t: each.entries for each in Record(tmp_path / "run").rounds()}
    assert all(np.array_equal(seen[t], final[t]) for t in seen)


def test_another_host_leaves_the_log_alone_until_its_writer_is_dead(processes, tmp_path, elsewhere):
    folder, scenario, release = tmp_path / "run", write_scenario(tmp_path), hold(tmp_path, 6)
    run = processes.start("run", scenario, "--out", folder)
    reach(folder, 5)  # which a run of so few rounds shows only if its log is moved in time
    with pytest.raises(dualcast.InputError, match="listens on loopback only"):
        _address_in(folder)
    copy = shutil.copytree(folder, tmp_path / "copy", ignore=shutil.ignore_patterns("*-shm"))
    release()
    before = contents(copy)
    assert look(copy)["round"] == dualcast.load(copy).rounds == 5
    assert contents(copy) == before  # SQLite would have made an index of the log

    stale = shutil.copytree(copy, tmp_path / "stale")
    age_pulse(stale, pulse.STALE + 1)
    assert Record(stale).length == 5 and (stale / "run.db-shm").exists()
    run.ends()


def test_a_run_killed_on_another_host_resumes_with_all_of_its_log(tmp_path, monkeypatch):
    whole = dualcast.simulate("case9", tmp_path / "whole", overrides={"rounds": 9}, report=False)
    dualcast.simulate("case9", tmp_path / "run", overrides={"rounds": 3}, report=False)
    monkeypatch.setattr(writer, "CHECKPOINT_EVERY", 1000)
    with RecordWriter(tmp_path / "run") as writing:
        writing.write(Record(whole.folder).rounds(4, 6), status="running")
        killed = shutil.copytree(tmp_path / "run", tmp_path / "killed")
    monkeypatch.setattr(pulse, "this_host", lambda: ("login", ""))
    monkeypatch.setattr(pulse, "SILENCE", 0.2)
    assert Record(killed).length == 3
    assert same_numbers(dualcast.resume(killed, 9, report=False), whole)


def test_status_names_the_writers_host_for_a_broker_that_listens_everywhere(tmp_path):
    dualcast.simulate("case9", tmp_path, overrides={"rounds": 3}, report=False)
    with RecordWriter(tmp_path) as writing:
        writing.write(address="0.0.0.0:5555", status="running")
    assert _address_in(tmp_path) == "127.0.0.1:5555"
    (tmp_path / pulse.PULSE).write_text(json.dumps({"at": time.time(), "host": "n7", "boot": ""}))
    assert _address_in(tmp_path) == "n7:5555"


def test_without_flock_a_broker_runs_and_a_second_is_refused(processes, tmp_path):
    program = [sys.executable, "-c", WITHOUT_FLOCK]
    command = ["broker", "case9", "--resume", "run", "--bind", "127.0.0.1:0"]
    first = processes.start(*command, program=program)
    until(lambda: pulse.read_pulse(tmp_path / "run") or first.poll() is not None, "the broker")
    assert "still running" in processes.start(*command, program=program).ends(2)
    assert first.poll() is None, first.output
