import csv
from pathlib import Path

import numpy as np
import pytest

import dualcast
from dualcast.lab.prepare import prepare
from dualcast.lab.study.compare.compare import compare
from dualcast.lab.study.compare.comparison import Band
from dualcast.lab.study.compare.methods import BUILT_IN, SEARCHED, choose
from dualcast.lab.study.compare.realisations import Realisations, marked_rounds

SMALL = {"rounds": 30, "problem.nodes": 5}
LOSSY = {"faults": [{"kind": "loss", "probability": 0.3, "start": 5}]}
CRASH = {"kind": "crash", "node": 1, "round": 4, "restart": 9}
TROUBLE = [
    CRASH,
    *LOSSY["faults"],
    {"kind": "delay", "seconds": 1.0, "jitter": 1.0},
    {"kind": "partition", "nodes": [2], "broker": True, "start": 12, "end": 14},
    {"kind": "meter", "node": 0, "stuck": True, "start": 3, "end": 6},
    {"kind": "false_data", "node": 3, "scale": 2.0},
]
NETWORK = {"network.deadline": 0.5, "network.max_age": 2, "network.dead_after": 5}
MARKET = """
import dualcast

class Trader:
    domain = dualcast.Box([0.0], [3.0])
    constraints = ()

    def __init__(self, node): pass
    def receive(self, t, value): self.price = value
    def measure(self, t, x): return (x[0] - 2) ** 2 + self.price * x[0]

class Market:
    past = 0.0

    def step(self, t, points):
        self.past += sum(x[0] for x in points if x is not None) / 100
        return [self.past] * len(points)

def best(t, received): return 0.0
"""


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


@pytest.mark.parametrize(
    ("source", "name", "more"),
    [
        ("demo", "tracking", {}),
        ("demo", "two-point-auto", {}),
        ("demo", "tracking", {"problem.response": 0.3}),
        ("paper", "two-point-auto", SMALL),
    ],
)
def test_a_realisation_under_faults_is_the_run_of_its_seed(source, name, more, tmp_path):
    overrides = {**more, "seed": 3, "rounds": 40, "faults": TROUBLE, **NETWORK}
    (totals,) = play(source, overrides, [name], [1, 2, 3])
    overrides |= {"learner.kind": BUILT_IN[name][0], "learner.steps": "auto"}
    summary = dualcast.simulate(source, tmp_path, overrides=overrides, report=False).summary
    assert summary["missed_messages"] > 0 and summary["stale_messages"] > 0
    assert totals.loss[2, -1] / 40 == pytest.approx(summary["loss"], rel=1e-9)
    assert totals.violation[2, -1] / 40 == pytest.approx(summary["violation"], rel=1e-6)


def test_the_latency_example_scores_as_in_simulate(tmp_path, no_figures):
    short = {"rounds": 400}
    found = compare("latency", tmp_path / "c", overrides=short, realizations=2, only="tracking")
    summary = dualcast.simulate("latency", tmp_path / "s", overrides=short, report=False).summary
    for metric, samples in found.samples["tracking"].items():
        assert samples[0, -1] == pytest.approx(summary[metric], rel=1e-6)


def test_with_a_crash_regret_is_of_the_live_nodes_and_no_learner_is_central(tmp_path, no_figures):
    overrides = {**SMALL, "faults": [CRASH], "learner.kind": "two-point", "learner.steps": "auto"}
    found = compare(
        "paper", tmp_path / "c", overrides=overrides, realizations=2, candidates=1, jobs=1
    )
    assert "full-information" in found.samples and "after-cao-liu" not in found.samples
    assert "after-cao-liu is left out. The faults take nodes out" in str(found)
    run = dualcast.simulate("paper", tmp_path / "s", overrides=overrides, report=False)
    regret = found.samples["two-point-auto"]["dynamic_regret"][0, -1]
    assert regret == pytest.approx(run.summary["dynamic_regret"])


def test_a_dropped_node_is_back_when_its_own_realisation_says(tmp_path, no_figures):
    delay = {"kind": "delay", "seconds": 0.1, "jitter": 0.1, "links": [[0, 1]]}
    pause = {"kind": "pause", "node": 2, "round": 3, "seconds": 6.0}
    overrides = {"rounds": 40, "topology.kind": "ring", "faults": [delay, pause], **NETWORK}
    found = compare(
        "demo", tmp_path / "c", overrides=overrides, realizations=3, only="tracking", jobs=1
    )
    assert "dynamic_regret" not in found.metrics and "depends on the delays drawn" in str(found)
    returns = set()
    for k, loss in enumerate(found.samples["tracking"]["loss"][:, -1]):
        seeded = overrides | {"seed": 1 + k}
        run = dualcast.simulate("demo", tmp_path / str(k), overrides=seeded, report=False)
        assert loss == pytest.approx(run.summary["loss"], rel=1e-9)
        returns.add(run.shares.tobytes())
    assert len(returns) > 1


def test_each_learner_and_realisation_has_its_own_environment(plants, no_figures):
    Path("market.py").write_text(MARKET)
    code = {"factory": "Trader", "environment": "Market", "optimum": "best"}
    overrides = {f"problem.{key}": f"market.py:{name}" for key, name in code.items()}
    only = ["two-point-auto", "tracking", "after-cao-liu"]
    found = compare(plants, overrides=overrides, realizations=2, only=only, candidates=1, jobs=1)
    assert found.metrics == ["loss"] and "depend on the play" in str(found)
    assert np.isfinite(found.samples["after-cao-liu"]["loss"]).all()
    overrides |= {"seed": 2, "learner.kind": "tracking"}
    run = dualcast.simulate(plants, overrides=overrides, report=False)
    assert found.samples["tracking"]["loss"][1, -1] == pytest.approx(run.summary["loss"])


def test_a_faulty_meter_misleads_a_centralised_learner_too():
    def losses(faults):
        prepared = prepare("paper", {**SMALL, "faults": faults})
        methods = choose(prepared.scenario, (), ["after-cao-liu"])
        realised = Realisations(prepared.scenario, prepared.problem.data(), ())
        return realised.play(methods, {"after-cao-liu": np.full(3, 1e-5)}, [1])[0].loss[0]

    sound, misled = losses([]), losses([{"kind": "meter", "node": 0, "scale": 3.0, "start": 5}])
    assert (sound[:5] == misled[:5]).all() and sound[-1] != misled[-1]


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
        ({"overrides": {"faults": [CRASH]}, "only": ["after-cao-liu"]}, "none to lose"),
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
