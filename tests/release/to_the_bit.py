"""The private runs that the release left merge and go on. save_private.py wrote private/."""

import sqlite3
from contextlib import closing

import pytest
from release.save import arithmetic
from release.save_private import ROUTES, SAVED, scenario
from support.resuming import assert_as_one

import dualcast
from dualcast.lab.results.merge import merge

pytestmark = pytest.mark.skipif(
    arithmetic() != (SAVED / "arithmetic.txt").read_text("utf-8"),
    reason="this machine rounds unlike the one that saved the records",
)


def restored(route, folder):
    (folder / "nodes").mkdir(parents=True)
    for dump in (SAVED / route).iterdir():
        place = folder if dump.stem == "run" else folder / "nodes"
        with closing(sqlite3.connect(place / f"{dump.stem}.db")) as database:
            database.executescript(dump.read_text("utf-8"))
    return folder


@pytest.mark.parametrize("route", ROUTES)
def test_it_goes_on_as_if_it_had_never_stopped(route, tmp_path):
    folder = restored(route, tmp_path / "old")
    dualcast.resume(folder, 12, report=False, processes=2)
    merge(folder, [])
    whole = dualcast.simulate(scenario(route, 12), tmp_path / "whole", report=False)
    assert_as_one(dualcast.load(folder), whole)


@pytest.mark.parametrize("route", ROUTES)
def test_it_merges_as_it_is(route, tmp_path):
    merge(restored(route, tmp_path), [])
    replay = dualcast.replay(tmp_path)
    assert replay.identical and replay.rounds == 5
