import csv
from pathlib import Path

import numpy as np
import pytest

import dualcast
from dualcast.lab.prepare import prepare
from dualcast.lab.study.compare.compare import compare
from dualcast.lab.study.compare.comparison import Band
from dualcast.lab.study.compare.methods import BUILT_IN, SEARCHED, choose
from dualcast.lab.study.compare.realisations import Realisations
from dualcast.lab.study.compare.totals import marked_rounds

SMALL = {"rounds": 30, "problem.nodes": 5}
LOSSY = {"faults": [{"kind": "loss", "probability": 0.3, "start": 5}]}


def table(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def play(source, overrides, names, seeds):
    prepared = prepare(source, overrides)
    realised = Realisations(prepared.scenario, prepared.problem.data(), prepared.graph)
    return realised.play(choose(prepared.scenario, (), names), {}, seeds)


def test_every_learner_is_compared_and_the_first_realisation_is_simulate(tmp_path, capsys):
    found = compare(
        "paper", tmp_path, overrides=SMALL, realizations=3, candidates=2, jobs=1, progress=True
    )
    assert "100%" in capsys.readouterr().err
    assert set(found.samples) == {*BUILT_IN, *SEARCHED} - {"tracking"}
    for name in ("regret", "violation"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")

    overrides = {**SMALL, "learner.kind": "one-point", "learner.steps": "theorem"}
    run = dualcast.simulate("paper", tmp_path / "run", overrides=overrides, report=False)
    finals = [r for r in table(tmp_path / "final.csv") if r["learner"] == "one-point-theorem"]
    last = [r for r in table(tmp_path / "curves.csv") if r["learner"] == "one-point-theorem"][-1]
    for metric in ("loss", "dynamic_regret", "violation", "violation_uncancelled"):
        values = [float(row[metric]) for row in finals]
        assert values[0] == pytest.approx(run.summary[metric]) and len(set(values)) == 3
        assert float(last[metric]) == pytest.approx(np.mean(values))
        assert float(last[f"{metric}_low"]) < np.mean(values) < float(last[f"{metric}_high"])
    assert {row["learner"] for row in table(tmp_path / "constants.csv")} == set(SEARCHED)


@pytest.mark.parametrize("name", ["tracking", "two-point-auto"])
def test_a_realisation_on_a_lossy_grid_is_the_run_of_its_seed(name, tmp_path):
    overrides = {"rounds": 40, **LOSSY}
    (totals,) = play("demo", overrides, [name], [1, 2, 3])
    overrides |= {"seed": 3, "learner.kind": BUILT_IN[name][0]}
    summary = dualcast.simulate("demo", tmp_path, overrides=overrides, report=False).summary
    assert summary["missed_messages"] > 0
    assert totals.loss[2, -1] / 40 == pytest.approx(summary["loss"], rel=1e-9)
    assert totals.violation[2, -1] / 40 == pytest.approx(summary["violation"], rel=1e-6)


def test_noise_misleads_the_learner_but_is_not_scored():
    quiet, noisy = (
        play("demo", {"rounds": 5, "problem.noise": noise}, ["two-point-theorem"], [1, 2])[0].loss
        for noise in (0, 0.1)
    )
    assert (quiet[:, 0] == noisy[:, 0]).all() and (quiet[:, -1] != noisy[:, -1]).all()


def test_plants_with_memory_are_shared_by_no_two_learners_or_realisations(plants):
    names = ["two-point-theorem", "two-point-auto"]
    for totals in play(plants, {"problem.factory": "plants.py:counting"}, names, [1, 2]):
        assert totals.loss[:, :2].tolist() == [[2, 8]] * 2  # calls 1 and 3, at two nodes


def test_searched_learners_take_any_domain_and_a_node_with_nothing_to_decide(plants):
    prepared = prepare(plants, {"problem.factory": "plants.py:assorted", "problem.nodes": 3})
    methods = choose(prepared.scenario, (), list(SEARCHED))
    constants = {each.name: np.full(len(each.searched.names), 0.02) for each in methods}
    for totals in Realisations(prepared.scenario, {}, ()).play(methods, constants, [1, 2]):
        assert totals.loss[:, 0] == pytest.approx(4 + 4 + 1, rel=0.02)
        assert (totals.loss[:, -1] != 20 * totals.loss[:, 0]).all()


def test_what_cannot_be_had_is_left_out_with_the_reason(plants):
    only = ["one-point-theorem", "two-point-theorem"]
    found = compare(plants, realizations=1, only=only)
    assert list(found.samples) == ["two-point-theorem"]
    assert "constraint_bound" in str(found) and "problem.optimum" in str(found)
    assert found.folder.parent == Path("runs")
    assert {path.stem for path in found.folder.glob("*.png")} == {"loss", "violation"}
    assert table(found.folder / "curves.csv")[0]["loss_low"] == ""


def test_a_problem_with_no_constraints_has_one_figure(plants):
    overrides = {"problem.factory": "plants.py:free", "problem.optimum": "plants.py:optimum"}
    overrides |= {"rounds": 3, "name": r"$\frac$ 電"}
    only = ["one-point-theorem", "chen-giannakis-two-point"]
    found = compare(plants, overrides=overrides, realizations=2, only=only, candidates=1)
    assert [path.stem for path in found.folder.glob("*.png")] == ["regret"]
    assert all(np.isfinite(each["dynamic_regret"]).all() for each in found.samples.values())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"realizations": 0}, "at least 1"),
        ({"only": ["traking"]}, "Did you mean 'tracking'"),
        ({"only": ["one-point-theorem"]}, "constraint_bound"),
        ({"learners": ["tracking"]}, "--only"),
        ({"learners": ["absent.py:Mine"]}, "There is no file"),
        ({"learners": ["plants.py:Plant"]}, "subclass"),
        ({"overrides": {"faults": [{"kind": "crash", "node": 0, "round": 2}]}}, "sweep"),
        ({"out": "."}, "not empty"),
        ({"out": "plants.py"}, "Cannot write"),
    ],
)
def test_bad_input_is_refused_before_any_work(plants, arguments, words):
    with pytest.raises(dualcast.InputError, match=words):
        compare(plants, **arguments)
    assert not Path("runs").exists()


def test_bands_are_students():
    band = Band.of(np.array([[1.0], [2.0], [3.0]]))
    assert band.high - 2 == pytest.approx(4.3027 / 3**0.5, rel=1e-4) == 2 - band.low


def test_a_long_run_keeps_few_rounds_and_always_its_ends():
    marks = marked_rounds(10**7 + 3)
    assert len(marks) <= 1001 and (marks[0], marks[-1]) == (1, 10**7 + 3)
