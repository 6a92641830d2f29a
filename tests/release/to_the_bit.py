"""The release's records replay, merge and go on, and new runs have its bits.

test_release.py runs this file, with `save.COMMON_ARITHMETIC` in the environment.
"""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from release import save
from release.expected import AS_RELEASED, INTERFACE, RUNS, is_revised
from release.save_private import ROUTES, SAVED, scenario
from support.resuming import assert_as_one

import dualcast
from dualcast.core.record.reader import Record
from dualcast.core.record.writer import RecordWriter
from dualcast.lab.prepare import foreign_rounds
from dualcast.lab.results.merge import merge

SAVED_WITH = {INTERFACE["made_with"]["arithmetic"], (SAVED / "arithmetic.txt").read_text("utf-8")}
assert len(SAVED_WITH) == 1, "save saved/ and private/ with one arithmetic, or no machine fits both"
pytestmark = pytest.mark.skipif(
    save.arithmetic() not in SAVED_WITH,
    reason="this machine rounds unlike the one that saved the records",
)


def test_a_record_replays_unless_its_learner_has_changed(case, old):
    replay = dualcast.replay(old.folder)
    if is_revised(case):
        assert replay.other_release and replay.rounds == 0, replay
    else:
        assert replay.identical and replay.rounds == save.ROUNDS, replay


def test_a_difference_is_put_down_to_the_release_only_if_the_learner_has_changed(
    case, old, new, tmp_path
):
    for run in (old, new):
        folder = shutil.copytree(run.folder, tmp_path / ("old" if run is old else "new"))
        played = next(Record(folder).rounds())
        with RecordWriter(folder) as writer:
            writer.fill_in([played._replace(entries=np.nextafter(played.entries, np.inf))])
        replay, changed = dualcast.replay(folder), run is old and is_revised(case)
        assert not replay.identical and replay.other_release == changed
        assert ("Another release" in replay.detail, replay.round) == (
            changed,
            None if changed else 1,
        )


def test_new_runs_give_the_same_bits_unless_the_learner_has_changed(case, old, new, tmp_path):
    if is_revised(case):
        assert save.digest(save.numbers(new)) != save.digest(save.numbers(old))
        return
    assert save.digest(save.numbers(new)) == save.digest(save.numbers(old))
    long_run = save.simulate(case, tmp_path / "long", save.LONG_ROUNDS, AS_RELEASED)
    assert save.digest(save.numbers(long_run)) == RUNS[case]["long_digest"]


def restored(route, folder):
    (folder / "nodes").mkdir(parents=True)
    for dump in (SAVED / route).iterdir():
        place = folder if dump.stem == "run" else folder / "nodes"
        with closing(sqlite3.connect(place / f"{dump.stem}.db")) as database:
            database.executescript(dump.read_text("utf-8"))
    return folder


@pytest.mark.parametrize("route", ROUTES)
def test_a_private_run_goes_on(route, tmp_path):
    folder = restored(route, tmp_path / "old")
    changed = foreign_rounds(Record(folder))
    dualcast.resume(folder, 12, report=False, processes=2)
    merge(folder, [])
    if changed:
        replay = dualcast.replay(folder)
        assert replay.other_release and replay.rounds == 12 - 5
        return
    whole = dualcast.simulate(scenario(route, 12), tmp_path / "whole", report=False)
    assert_as_one(dualcast.load(folder), whole)


@pytest.mark.parametrize("route", ROUTES)
def test_a_private_run_merges_as_it_is(route, tmp_path):
    merge(restored(route, tmp_path), [])
    replay = dualcast.replay(tmp_path)
    assert dualcast.load(tmp_path).duals.shape[0] == 5
    assert replay.other_release if foreign_rounds(Record(tmp_path)) else replay.rounds == 5
