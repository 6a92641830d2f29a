import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from dualcast.lab.study.compare.realisations import marked_rounds

theory = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "theory.py"))


@pytest.mark.parametrize("name", ["binding", "slack"])
def test_the_closed_forms_are_a_solvers_optima(name):
    oracle = theory["Intervals"](5, theory["LIMITS"][name], drifting=False)

    def solve(rounds):
        def totals(x):
            return np.array(
                [oracle.measure(t, None, x[:, None, None])[1].sum((0, 1)) for t in rounds]
            )

        limit = {"type": "ineq", "fun": lambda x: -totals(x)[:, 1]}
        found = minimize(lambda x: totals(x)[:, 0].sum(), np.zeros(8), constraints=limit, tol=1e-12)
        assert (abs(totals(found.x)[0, 1]) < 1e-6) == (name == "binding")
        return found.fun

    assert oracle.static_optima()[-1] == pytest.approx(solve(range(1, 6)), abs=1e-6)
    assert oracle.dynamic_optima()[1] == pytest.approx(solve([1]) + solve([2]), abs=1e-6)


def test_an_exponent_above_its_bound_is_flagged():
    marks = marked_rounds(5000)
    assert "0.70, **above**" in theory["judged"](3 * marks**0.7, 5000, 0.6)
    assert "not positive" in theory["judged"](-1.0 * marks, 5000, 0.6)


def test_two_point_violation_keeps_to_corollary_2():
    trial, oracle = theory["two_point"](0.5), theory["Intervals"](2000, 0.0, drifting=False)
    _, violation = theory["play"](oracle, trial.settings, 4)
    assert 0 < theory["exponent"](violation, 2000) < trial.violation_bound == 0.75
