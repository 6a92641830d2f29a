"""The two bundled examples that have an environment."""

import sys

import numpy as np
import pytest
from scipy.optimize import minimize
from support.processes import CALM, same_numbers

import dualcast
from dualcast.examples import adversary, feeder


@pytest.mark.further
def test_the_feeders_voltages_start_out_of_both_limits_and_end_within_them(tmp_path):
    pytest.importorskip("pandapower")
    overrides = {"rounds": 30, **CALM}
    run = dualcast.run("feeder", tmp_path / "real", overrides=overrides, report=False)
    virtual = dualcast.simulate("feeder", tmp_path / "virtual", overrides=overrides, report=False)
    assert same_numbers(run, virtual) and dualcast.replay(run.folder).identical
    physics = feeder.Feeder()
    idle, last = (
        physics.voltages(settings)
        for settings in (np.zeros((7, 2)), np.array([x[-1] for x in run.decisions]))
    )
    assert idle.min() < 0.95 - 0.002 and idle.max() > 1.05 + 0.002
    assert abs(last.min() - 0.95) <= 0.002 and abs(last.max() - 1.05) <= 0.002


def test_without_pandapower_the_feeder_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandapower.networks", None)
    with pytest.raises(dualcast.InputError, match=r"pip install 'dualcast\[feeder\]'"):
        dualcast.simulate("feeder", tmp_path)


@pytest.mark.parametrize("limit", [0.0, 0.6])
def test_the_adversary_answers_the_play_and_its_regret_is_a_solvers(tmp_path, limit):
    overrides = {"rounds": 200, "problem.parameters.limit": limit}
    run = dualcast.simulate("adversary", tmp_path, overrides=overrides, report=False)
    targets, limits = np.moveaxis(np.array(run.received), 2, 0)
    x = np.hstack(run.decisions)
    for t in (50, 120, 199):
        above = x[t - 1] > x[: t - 1].mean(axis=0)
        assert np.array_equal(targets[t] < targets[0], above)
    best = minimize(
        lambda y: np.square(y - targets).sum() / 4,
        np.zeros(4),
        constraints={"type": "ineq", "fun": lambda y: limits.sum(axis=1).min() - y.sum()},
    )
    assert adversary.static_regret(run)[-1] == pytest.approx(run.losses.sum() - best.fun, abs=1e-4)
