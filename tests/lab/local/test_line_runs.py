"""With lines on, a private run and every learner have their bus prices."""

import numpy as np
import pytest
from support.problems.triangle import congestion
from support.processes import CALM, same_numbers

import dualcast
from dualcast.core.registry import LEARNERS
from dualcast.lab.results.merge import merge
from dualcast.lab.results.run import score

FAULTS = [
    {"kind": "line", "branch": 3, "round": 15, "restart": 45},
    {"kind": "loss", "probability": 0.2},
    {"kind": "crash", "node": 1, "round": 25, "restart": 35},
]
TROUBLED = {**CALM, "rounds": 60, "faults": FAULTS}


@pytest.fixture(scope="module")
def virtual(tmp_path_factory):
    return congestion(tmp_path_factory.mktemp("virtual"), **TROUBLED)


def same_on_the_lines(one, other):
    names = ("flows", "bus_prices", "optimal_bus_prices")
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in names)


def test_a_private_run_has_its_bus_prices_once_merged(virtual, tmp_path):
    private = congestion(tmp_path, dualcast.run, **TROUBLED, private=True)
    assert private.bus_prices is None and private.flows is None
    merge(private.folder, [])
    merged = score(private.folder)
    assert same_numbers(merged, virtual) and same_on_the_lines(merged, virtual)
    assert np.ptp(merged.bus_prices[-1]) > 10
    assert merged.summary["overload"] == virtual.summary["overload"]
    assert dualcast.replay(merged.folder).identical


@pytest.mark.parametrize(("kind", "steps"), LEARNERS)
def test_every_learner_runs_and_replays(kind, steps, tmp_path):
    run = congestion(tmp_path, **TROUBLED, **{"learner.kind": kind, "learner.steps": steps})
    assert run.duals.shape == (60, 5, 1) and np.isfinite(run.bus_prices).all()
    assert dualcast.replay(run.folder).identical
