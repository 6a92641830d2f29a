"""Sizes past the stated limits, and records that will not fit."""

import itertools
import resource
import shutil

import pytest
from support.problems.grids import MATPOWER_CASE, build, write

import dualcast
from dualcast.core.errors import InputError
from dualcast.core.record.reader import Record
from dualcast.core.record.space import record_bytes
from dualcast.core.scenario.loader import load_scenario, parse_overrides
from dualcast.lab.check import describe_scenario
from dualcast.lab.prepare import prepare

PLANTS = """
from dualcast import Box

class Plant:
    domain, constraints = Box([0] * 50, [1] * 50), ()

    def measure(self, t, x):
        return float(x.sum()), []

def make(node):
    return Plant()
"""


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a." * 30_000 + "b = 1", "line 1: a key has more than the limit of 20"),
        ("\n[" + '"a" . ' * 30_000 + "b]", "line 2: a key has more"),
        ("a = {" + "b." * 30_000 + "c = 1}", "a key has more"),
        ("a = " + "[" * 30_000, "nested more than the limit of 40"),
        ("a = " + "{a.b.c.d = " * 30 + "1" + "}" * 30, "nested more"),
        ("".join(f"k{k}.{'a.' * 18}b = 1\n" for k in range(6000)), "100,000 parts in all"),
        ("rounds = 0x" + "f" * 9000, "out of all range"),
        (" " * 100_000 + "\nrouds = 1", "line 2: rouds is not a known key"),
    ],
    ids=range(8),
)
def test_toml_past_a_limit(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load_scenario(write(tmp_path, "s.toml", text))


def test_dots_and_brackets_in_text_numbers_and_comments_do_not_count(tmp_path):
    marks = ".[{" * 100
    text = f"""name = "\\"{marks}" # {marks}
    [problem]
    factory = "plants:make"
    nodes = 2
    parameters = {{a = '{marks}', b = '''{marks}
    '{marks}''', c = {[[0.5] * 100] * 100}}}"""
    assert load_scenario(write(tmp_path, "s.toml", text)).name == f'"{marks}'


@pytest.mark.parametrize("given", ["a." * 9000 + "b=1", "a={" + "b." * 9000 + "c=1}"], ids=range(2))
def test_set_has_the_same_limits(given):
    with pytest.raises(InputError, match="limit of 20"):
        load_scenario("demo", parse_overrides([given]))


@pytest.mark.parametrize(
    ("study", "keys"),
    [
        ("sweep", {"seeds": 10**9}),
        ("sweep", {"vary": dict.fromkeys(("rounds", "seed", "problem.load"), range(1, 201))}),
        ("sweep", {"vary": {"rounds": itertools.count(1)}}),
        ("sweep", {"jobs": 10**6}),
        ("compare", {"realizations": 10**9}),
        ("compare", {"candidates": 10**9}),
        ("compare", {"overrides": {"rounds": 10**9}}),
    ],
)
def test_studies_past_a_limit(tmp_path, study, keys):
    with pytest.raises(InputError, match="limit"):
        getattr(dualcast, study)("demo", tmp_path / "out", **keys)
    assert not (tmp_path / "out").exists()


def test_large_graphs_are_described_without_drawing_them_or_refused():
    graph = describe_scenario(prepare("paper", {"problem.nodes": 12_000}))["graph"]
    assert "about 2,401 neighbours" in graph
    with pytest.raises(InputError, match=r"80,027,998 links .*probability = 0\.0005"):
        prepare("paper", {"problem.nodes": 20_000})
    with pytest.raises(InputError, match="dimension² is 200,000,000"):
        prepare("paper", {"problem.nodes": 20_000, "problem.dimension": 100})


def test_a_simulation_beyond_the_memory_is_refused(processes, tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))

    command = "simulate", "paper", "--set", "problem.nodes=15000", "--out", tmp_path / "out"
    assert "MiB of memory" in processes.start(*command, preexec_fn=cap).ends(2)


@pytest.mark.parametrize(
    "then",
    ["x = " + "1+" * 500_000 + "1;", "i = [" + "1 " * 100_000 + "]; x = i(i, i);", "if 1\n" * 99],
    ids=range(3),
)
def test_a_case_past_a_limit(tmp_path, then):
    with pytest.raises(InputError, match=r"line \d+: .*(limit of 300,000 steps|too deeply)"):
        build(write(tmp_path, "big.m", MATPOWER_CASE + then))


@pytest.mark.parametrize(
    ("scenario", "keys"),
    [("demo", {}), ("paper", {"problem.nodes": 25}), ("demo", {"problem.response": 0.5})],
)
def test_the_estimate_is_near_the_size_of_the_record(tmp_path, scenario, keys):
    keys = keys | {"rounds": 400}
    run = dualcast.simulate(scenario, tmp_path / "out", overrides=keys, report=False)
    layout = Record(run.folder).layout
    assert prepare(scenario, keys)._likely_width() == layout.width
    estimate = record_bytes(400, len(layout.domains), layout.width)
    assert estimate == pytest.approx((run.folder / "run.db").stat().st_size, rel=0.2)


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("engine", [dualcast.simulate, dualcast.run])
def test_a_run_that_will_not_fit_warns_once_and_goes_on(tmp_path, monkeypatch, caplog, engine, own):
    def warnings():
        return [text for text in caplog.messages if "will take about" in text]

    factory = f"{write(tmp_path, 'plants.py', PLANTS)}:make"
    problem = {"factory": factory} if own else {"kind": "paper"}
    scenario = {"rounds": 10, "problem": problem | {"nodes": 2}}
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage._replace(free=2000))
    assert engine(scenario, tmp_path / "out", report=False).summary["rounds"] == 10
    assert len(warnings()) == 1 and "only 2 kB is free" in warnings()[0]
    if engine is dualcast.simulate:
        dualcast.resume(tmp_path / "out", 30, report=False)
        assert "record of 20 rounds" in warnings()[1]
        assert "will not fit" in describe_scenario(prepare(scenario))["record"]
        monkeypatch.undo()
        dualcast.resume(tmp_path / "out", 40, report=False)
        assert len(warnings()) == 2
