"""A record whose learner has changed since opens, says what cannot be checked, and goes on."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from support.marks import further
from support.resuming import CRASHES, DELAY, LATE, LOSS

import dualcast
from dualcast.core.packing import pack, unpack
from dualcast.core.record.reader import Record
from dualcast.core.record.writer import RecordWriter
from dualcast.lab.prepare import reopen
from dualcast.lab.results.merge import merge
from dualcast.lab.results.report import write_report

SETTINGS = LATE | {"rounds": 12, "faults": [DELAY, LOSS, *CRASHES], "problem.response": 0.5}


def outdated(folder):
    """As an earlier learner would have left it: its messages had another width."""
    record = Record(folder)
    with RecordWriter(folder) as writer:
        writer.describe(revision=record.get("revision") - 1, tracked=7)
    for path in folder.glob("nodes/*.db"):
        with closing(sqlite3.connect(path)) as database, database:
            for t, value in database.execute("SELECT t, value FROM lived").fetchall():
                past = unpack(value)
                past[3] = past[3] and past[3] + bytes(8)
                database.execute("UPDATE lived SET value = ? WHERE t = ?", [pack(past), t])
    return folder


def assert_goes_on(folder, stop, rounds):
    run = dualcast.load(folder)
    (event,) = [each for each in run.events if each.kind == "afresh"]
    assert event.round == stop + 1 and "learner has changed" in event.text
    replay = dualcast.replay(folder)
    assert (replay.identical, replay.other_release, replay.rounds) == (False, True, rounds - stop)
    assert f"rounds 1 to {stop}," in replay.detail
    assert f"Rounds {stop + 1} to {rounds}," in replay.detail
    assert write_report(run).exists()


@pytest.fixture
def old(tmp_path):
    run = dualcast.simulate("case14", tmp_path / "run", overrides=SETTINGS, report=False)
    return outdated(run.folder)


def test_it_reports_and_replay_says_why_it_checks_nothing(old, processes):
    assert write_report(dualcast.load(old)).exists()
    dualcast.resume(old, report=False)  # no round is left, so the record stays as it is
    assert Record(old).get("revised") is None
    said = processes.start("replay", old).ends(2)
    assert "tracking learner has changed" in said and "identical" not in said


def test_a_simulation_goes_on_afresh_once(old, caplog):
    before = dualcast.load(old).duals
    reopen(old, 20).begin_record()  # and is killed before its first round
    dualcast.resume(old, 20, report=False)
    assert "not what the nodes had learnt" in caplog.text
    run = dualcast.resume(old, 30, report=False)
    assert np.array_equal(run.duals[:12], before, equal_nan=True)
    assert_goes_on(old, 12, 30)


def test_a_difference_in_the_later_rounds_is_still_found(old):
    dualcast.resume(old, 20, report=False)
    played = next(Record(old).rounds(15))
    with RecordWriter(old) as writer:
        writer.fill_in([played._replace(entries=np.nextafter(played.entries, np.inf))])
    replay = dualcast.replay(old)
    assert (replay.round, replay.rounds, replay.other_release) == (15, 2, False)


@pytest.mark.parametrize(
    ("route", "private"),
    [("relay", True), ("direct", False), further("direct", True), further("relay", False)],
)
def test_processes_go_on_afresh_once(tmp_path, route, private):
    settings = SETTINGS | {"network.route": route, "private": private}
    run = dualcast.run("case14", tmp_path / "run", overrides=settings, report=False, processes=2)
    outdated(run.folder)
    for rounds in (20, 26):
        dualcast.resume(run.folder, rounds, report=False, processes=2)
    if private:
        merge(run.folder, [])
    assert_goes_on(run.folder, 12, 26)


def test_a_released_record_that_was_cut_short_goes_on(tmp_path):
    sample = Path(__file__).parents[2] / "records" / "format-1.sql"
    with closing(sqlite3.connect(tmp_path / "run.db")) as database:
        database.executescript(sample.read_text("utf-8") + "DELETE FROM rounds WHERE t > 4;")
    assert dualcast.replay(tmp_path).other_release
    dualcast.resume(tmp_path, report=False)
    assert_goes_on(tmp_path, 4, 6)
