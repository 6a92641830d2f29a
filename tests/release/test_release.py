"""All that the release offered still holds; additions are welcome. save.py wrote saved/.

Numbers are held to the release's within rounding on every machine, and to the bit on any machine
whose arithmetic is that of the one that saved them.
"""

import json
import shutil
import sqlite3
from contextlib import closing
from itertools import takewhile

import numpy as np
import pytest
from release import save

import dualcast
from dualcast.core.record.reader import Record
from dualcast.core.record.writer import RecordWriter
from dualcast.lab.results.report import write_report

INTERFACE, RUNS = (
    json.loads((save.SAVED / name).read_text("utf-8")) for name in ("interface.json", "runs.json")
)
AS_RELEASED = {"network.max_age": 0}  # the release threw late messages away
same_arithmetic = pytest.mark.skipif(
    save.arithmetic() != INTERFACE["made_with"]["arithmetic"],
    reason="this machine rounds unlike the one that saved the records",
)


@pytest.fixture(scope="module", params=RUNS)
def case(request):
    return request.param


@pytest.fixture(scope="module")
def old(case, tmp_path_factory):
    folder = tmp_path_factory.mktemp("old")
    with closing(sqlite3.connect(folder / "run.db")) as database:
        database.executescript((save.SAVED / f"{case}.sql").read_text("utf-8"))
    return dualcast.load(folder)


@pytest.fixture(scope="module")
def new(case, tmp_path_factory):
    return save.simulate(case, tmp_path_factory.mktemp("new") / "run", overrides=AS_RELEASED)


def by_position(parameters):
    return list(takewhile(lambda parameter: not parameter.startswith("*"), parameters))


def test_every_name_takes_the_calls_that_it_took():
    signatures = save.signatures()
    assert not INTERFACE["signatures"].keys() - signatures.keys()
    for name, before in INTERFACE["signatures"].items():
        if before is not None:
            now, placed = signatures[name], by_position(before)
            assert by_position(now)[: len(placed)] == placed, name
            assert set(before) - {"*"} <= set(now), name
            assert all("=" in added or "*" in added for added in set(now) - set(before)), name


@pytest.mark.parametrize("part", ["commands", "scenario_keys"])
def test_every_flag_and_key_keeps_its_default(part):
    now = getattr(save, part)()
    for name, before in INTERFACE[part].items():
        assert {key: now[name].get(key, "gone") for key in before} == before, name
        assert "required" not in [now[name][key] for key in now[name].keys() - before.keys()], name


def test_old_and_new_runs_offer_all_that_they_did(case, old, new):
    saved = RUNS[case]
    for run in (old, new):
        for name, value in (("Run", run), ("Replay", dualcast.replay(run.folder))):
            assert not [each for each in INTERFACE["members"][name] if not hasattr(value, each)]
        assert set(saved["summary_keys"]) <= set(save.summary_keys(run))
        tables = save.export_columns(run)
        for table, columns in saved["export_columns"].items():
            assert [column for column in tables[table] if column in columns] == columns
        scores = {key: run.summary[key] for key in saved["scores"]}
        assert scores == pytest.approx(saved["scores"], rel=1e-6, abs=1e-8)
        assert [list(event[:3]) for event in run.events] == saved["events"]


def test_a_record_opens_whole(case, old):
    assert old.rounds == save.ROUNDS and old.summary["status"] == "finished"
    assert save.numbers(old)[-1] == pytest.approx(RUNS[case]["last_round"], rel=1e-12)
    assert write_report(old).exists()


def test_a_new_run_is_the_old_one_within_rounding(old, new):
    assert np.array_equal(new.live, old.live) and np.array_equal(new.missed, old.missed)
    np.testing.assert_allclose(save.numbers(new), save.numbers(old), rtol=1e-7, atol=1e-9)
    assert dualcast.replay(new.folder).identical


@same_arithmetic
def test_a_record_replays(old):
    replay = dualcast.replay(old.folder)
    assert replay.identical and replay.rounds == save.ROUNDS, replay


@same_arithmetic
def test_a_difference_is_put_down_to_the_release_only_if_the_learner_has_changed(
    case, old, new, tmp_path
):
    for run in (old, new):
        folder = shutil.copytree(run.folder, tmp_path / ("old" if run is old else "new"))
        played = next(Record(folder).rounds())
        with RecordWriter(folder) as writer:
            writer.fill_in([played._replace(entries=np.nextafter(played.entries, np.inf))])
        replay, changed = dualcast.replay(folder), run is old and case.startswith("tracking")
        assert not replay.identical and replay.other_release == changed
        assert ("Another release" in replay.detail, replay.round) == (
            changed,
            None if changed else 1,
        )


@same_arithmetic
def test_new_runs_give_the_same_bits(case, old, new, tmp_path):
    assert save.digest(save.numbers(new)) == save.digest(save.numbers(old))
    long_run = save.simulate(case, tmp_path / "long", save.LONG_ROUNDS, AS_RELEASED)
    assert save.digest(save.numbers(long_run)) == RUNS[case]["long_digest"]
