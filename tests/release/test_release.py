"""All that the release offered still holds; additions are welcome. save.py wrote saved/.

Numbers are held to the release's within rounding on every machine; to_the_bit.py does the rest.
"""

import os
import subprocess
import sys
from itertools import takewhile

import numpy as np
import pytest
from release import save
from release.expected import INTERFACE, RUNS, is_revised

import dualcast
from dualcast.lab.results.report import write_report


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
        if run is old or not is_revised(case):
            assert scores == pytest.approx(saved["scores"], rel=1e-6, abs=1e-8)
        assert [list(event[:3]) for event in run.events] == saved["events"]


def test_a_record_opens_whole(case, old):
    assert old.rounds == save.ROUNDS and old.summary["status"] == "finished"
    assert save.numbers(old)[-1] == pytest.approx(RUNS[case]["last_round"], rel=1e-12)
    assert write_report(old).exists()


def test_a_new_run_is_the_old_one_within_rounding(case, old, new):
    assert np.array_equal(new.live, old.live) and np.array_equal(new.missed, old.missed)
    same = slice(1 if is_revised(case) else None)  # any revision starts at the same point
    now, before = (save.numbers(run)[same] for run in (new, old))
    np.testing.assert_allclose(now, before, rtol=1e-7, atol=1e-9)
    assert dualcast.replay(new.folder).identical


def test_to_the_bit():
    """In a process of its own, as numpy chooses its kernels when it is imported."""
    command = [sys.executable, "-m", "pytest", "-q", "-rfEs", save.HERE / "to_the_bit.py"]
    variables = os.environ | save.COMMON_ARITHMETIC
    done = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    if "SKIPPED" in done.stdout:
        pytest.skip("even without AVX-512, this machine rounds unlike the one that saved them")
