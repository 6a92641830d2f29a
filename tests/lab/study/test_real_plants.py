"""Comparisons on plants that lag, or that allow few measurements."""

from pathlib import Path

import numpy as np
import pytest
from support.studies import numbers_only

import dualcast
from dualcast.lab.prepare import prepare
from dualcast.lab.study.compare.compare import compare
from dualcast.lab.study.compare.methods import BUILT_IN, ONE_READING, SEARCHED, choose
from dualcast.lab.study.figures import LOOKS

QUICK = {"realizations": 2, "candidates": 1, "jobs": 1}
INFORMED = {"full-information", "chen-giannakis-one-point", "chen-giannakis-two-point"}
SETTINGS = {
    "tracking": {"learner.kind": "tracking"},
    ONE_READING: {"learner.kind": "tracking", "learner.samples": 1},
    "one-point-auto": {"learner.kind": "one-point"},
}

pytestmark = pytest.mark.usefixtures("no_figures")


def slow(**parameters):
    return {"problem.factory": "plants.py:slow", "problem.parameters": parameters}


def left_out(found):
    return {note.split()[0] for note in found.notes if "is left out" in note}


def assert_simulated(found, name, source, overrides, realisation):
    overrides = overrides | SETTINGS[name]
    overrides["seed"] = prepare(source, overrides).scenario.seed + realisation
    out = found.folder / f"{name}-{realisation}"
    summary = dualcast.simulate(source, out, overrides=overrides, report=False).summary
    for metric in found.metrics:
        assert found.samples[name][metric][realisation, -1] == pytest.approx(summary[metric])


def test_one_reading_comes_with_tracking_unless_the_learners_are_named():
    def names(source, only=()):
        return {method.name for method in choose(prepare(source).scenario, (), only)}

    assert {"tracking", ONE_READING} <= names("demo")
    assert ONE_READING not in names("paper")
    assert names("demo", ["tracking"]) == {"tracking"}
    assert len({LOOKS[name] for name in names("demo")}) == len(names("demo"))


@pytest.mark.parametrize(
    "lag",
    [
        {"problem.response": 0.3},
        {"problem.ramp": 0.01, "problem.noise": 0.01, "problem.resolution": 1e-3},
    ],
)
@numbers_only()
def test_each_realisation_on_a_lagging_grid_is_the_run_of_its_seed(lag, tmp_path):
    overrides = {"rounds": 40, **lag}
    found = compare("demo", tmp_path, overrides=overrides, **QUICK)
    assert set(found.samples) == {*SETTINGS, "one-point-theorem"}
    assert left_out(found) == {*SEARCHED, "two-point-theorem", "two-point-auto"}
    assert f"equals {ONE_READING}" in str(found)
    for name in (ONE_READING, "one-point-auto"):
        assert_simulated(found, name, "demo", overrides, 1)


@pytest.mark.parametrize("samples", [1, 4, "auto"])
@numbers_only()
def test_tracking_takes_the_scenarios_samples(samples, tmp_path):
    overrides = {"rounds": 40, "learner.samples": samples}
    overrides |= {"problem.noise": 0.005, "problem.resolution": 1e-4}
    found = compare("demo", tmp_path, overrides=overrides, only=["tracking", ONE_READING], **QUICK)
    for name in found.samples:
        assert_simulated(found, name, "demo", overrides, 0)
    same = np.array_equal(*(each["loss"] for each in found.samples.values()))
    assert same == (samples == 1) == ("equals" in str(found))


def test_own_plants_that_lag_and_differ_in_samples_are_played_as_simulate_does(plants):
    overrides = {**slow(samples=[1, 5]), "learner.kind": "tracking", "learner.samples": "auto"}
    found = compare(plants, overrides=overrides, **QUICK)
    assert set(found.samples) == set(SETTINGS)
    for name in ("tracking", ONE_READING):
        assert_simulated(found, name, plants, overrides, 1)


@pytest.mark.parametrize(
    ("parameters", "unfit"),
    [
        ({}, INFORMED),
        ({"samples": [0, 2], "since": 99}, INFORMED),
        ({"samples": [4, 4], "since": 99}, {"chen-giannakis-two-point"}),
    ],
)
@numbers_only()
def test_a_learner_is_left_out_only_if_the_plants_cannot_bear_it(plants, parameters, unfit):
    found = compare(plants, overrides={**slow(**parameters), "rounds": 4}, **QUICK)
    assert left_out(found) == unfit | {"one-point-theorem"}  # which has no constraint_bound
    assert set(found.samples) == {*BUILT_IN, ONE_READING, *SEARCHED} - left_out(found)


@pytest.mark.parametrize(
    ("samples", "arguments", "words"),
    [
        (
            [2, 1],
            {"only": ["tracking", "two-point-auto"]},
            "node 1 allows 1. Take it out of --only",
        ),
        ([0, 0], {"only": ["tracking", "full-information"]}, "true gradients"),
        ([1, 1], {"learners": ["mine.py:Mine"]}, "Mine cannot be compared.*takes 2"),
    ],
)
def test_a_named_learner_that_they_cannot_bear_is_refused(plants, samples, arguments, words):
    code = "from dualcast.node.learners.theorem import TwoPoint\nclass Mine(TwoPoint): pass\n"
    Path("mine.py").write_text(code)
    with pytest.raises(dualcast.InputError, match=words):
        compare(plants, overrides=slow(samples=samples), **arguments)
    assert not Path("runs").exists()


def test_a_plant_that_lags_only_later_gives_no_false_gradients(plants):
    with pytest.raises(dualcast.InputError, match="round 15 a plant has lagged"):
        compare(plants, overrides=slow(since=15), only=["full-information"], **QUICK)
