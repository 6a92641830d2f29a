"""A run folder of every released format still opens, whole."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import dualcast
from dualcast.core.record.format import FORMAT
from dualcast.lab.results.export import export
from dualcast.lab.results.report import write_report


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_sample_of_each_format_opens(version, tmp_path):
    sample = Path(__file__).with_name(f"format-{version}.sql")
    with closing(sqlite3.connect(tmp_path / "run.db")) as database:
        database.executescript(sample.read_text("utf-8"))
    run, expected = dualcast.load(tmp_path), json.loads(sample.with_suffix(".json").read_text())
    assert [x[-1, 0] for x in run.decisions] == expected.pop("last_decisions")
    if version == 1:
        expected |= {"last_reached": [x[-1, 0] for x in run.decisions], "edges": 3}
        expected["samples"] = [12, 8, 12]
    else:
        assert run.received[-1] == expected.pop("last_received")
    assert [x[-1, 0] for x in run.reached] == expected.pop("last_reached")
    assert [x.shape for x in run.reached] == [x.shape for x in run.decisions]
    assert run.samples.sum(axis=0).tolist() == expected.pop("samples")
    assert ((run.samples > 0) == run.live).all()
    assert len(run.plan(1).sources) == expected.pop("edges")
    assert [event.kind for event in run.events] == expected.pop("events")
    assert {key: run.summary[key] for key in expected} == pytest.approx(expected)
    assert write_report(run).exists() and export(run, tmp_path / "csv")
