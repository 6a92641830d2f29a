"""The learners of docs/own-learner.md, taken from the page."""

import re
from pathlib import Path

import numpy as np
import pytest

import dualcast
from dualcast.lab.study.compare.compare import compare

PAGE = Path(__file__).parents[3] / "docs" / "own-learner.md"
LEARNERS = ["gentle.py:Gentle", "central.py:Central"]
SMALL = {"rounds": 300, "problem.nodes": 3}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for code, name in re.findall(
        r"```python\n(# (\w+\.py)\n.*?)```", PAGE.read_text("utf-8"), re.S
    ):
        assert len(code.splitlines()) < 40
        Path(name).write_text(code, "utf-8")


def test_they_learn_and_compare_agrees_with_simulate():
    found = compare(
        "paper",
        overrides={**SMALL, "learner.kind": LEARNERS[0]},
        learners=LEARNERS,
        only=["two-point-theorem"],
        realizations=2,
    )
    assert list(found.samples) == ["two-point-theorem", "Gentle", "Central"]
    for learner in LEARNERS:
        run = dualcast.simulate("paper", overrides={**SMALL, "learner.kind": learner}, report=False)
        assert run.summary["loss"] < 0  # the start costs 0
        compared = found.samples[learner.partition(":")[2]]["loss"]
        assert compared[0, -1] == pytest.approx(run.summary["loss"])


@pytest.mark.parametrize("learner", LEARNERS)
def test_real_processes_give_what_simulate_gives(learner):
    overrides = {**SMALL, "rounds": 20, "learner.kind": learner, "network.deadline": 60}
    real = dualcast.run("paper", overrides=overrides, report=False)
    simulated = dualcast.simulate("paper", overrides=overrides, report=False)
    assert np.array_equal(real.decisions, simulated.decisions) and np.any(real.decisions)


def test_a_learner_that_fails_late_in_a_comparison_is_named_with_its_line():
    code = Path("gentle.py").read_text("utf-8").replace("0.002", "1 / (t - 9)")
    Path("gentle.py").write_text(code, "utf-8")
    with pytest.raises(dualcast.RunError, match=r"(?s)round 8.*gentle\.py.*ZeroDivisionError"):
        compare("paper", overrides=SMALL, learners=LEARNERS[0], only="tracking", realizations=1)
