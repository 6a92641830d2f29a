"""Tracking under late messages and lies: short rows of benchmarks/tables/slow_networks.py."""

import numpy as np
import pytest
from tables.measures import case, changed, simulated
from tables.slow_networks import LIES, delayed, recovery
from tables.together import scaled_price

from dualcast.node.learners.tracking.learner import Tracking


@pytest.mark.parametrize(("name", "delay", "rounds"), [("case14", 3, 1000), ("case30", 30, 1500)])
def test_a_constant_load_is_met_under_delay(name, delay, rounds):
    with simulated(delayed(case(name, rounds=rounds), delay), 1) as run:
        assert run.summary["imbalance"] < 1e-3
        assert run.summary["cost_gap"] < 2e-3


def test_ages_of_zero_give_the_bits_of_none(monkeypatch):
    # Only some rounds and some nodes have a late message.
    scenario = delayed(case("case14", rounds=150), 2, links=[[0, 1]], start=20, end=100)
    with simulated(scenario, 1) as run:
        expected = run.duals
    update, seen = Tracking.update, set()

    def with_zeros(self, t, mixed):
        seen.add(self.ages is None)
        if self.ages is None:
            self.ages = np.zeros((self.batch, 1))
        update(self, t, mixed)

    monkeypatch.setattr(Tracking, "update", with_zeros)
    with simulated(scenario, 1) as run:
        assert run.duals.tobytes() == expected.tobytes()
    assert seen == {True, False}


@pytest.mark.parametrize(
    ("lie", "start", "end", "samples"),
    [
        ("A stuck meter", 101, 200, 1),
        ("Readings × 1,000", 1, 100, 2),  # the opening is false
        ("Readings × 1,000", 1, 100, 1),
        ("Prices × 1,000", 1, 800, 2),  # they feed on themselves
        ("Prices − 10,000", 1, 800, 2),
    ],
)
def test_the_balance_returns_after_a_lie(lie, start, end, samples):
    assert not recovery("case14", LIES[lie], start, end, 1, samples).missed


def test_a_small_lie_does_small_harm():
    with simulated(changed(scaled_price("case57"), rounds=600), 1) as run:
        assert 0 < run.summary["imbalance"] < 1e-3


def test_momentum_stays_finite_on_a_ring_of_one_way_links(tmp_path):
    ring = tmp_path / "ring.csv"
    ring.write_text("source,target\n" + "".join(f"{i},{(i + 1) % 10}\n" for i in range(10)))
    scenario = changed(case("case39", rounds=800), topology={"kind": "file", "file": str(ring)})
    with simulated(scenario, 1) as run:
        assert np.abs(run.duals).max() < 1e6
        assert run.summary["warnings"]


@pytest.mark.parametrize("kind", ["two-point", "one-point"])
@pytest.mark.parametrize("lie", ["Prices × 1,000", "Readings × 1,000"])
def test_no_lie_overflows_the_other_learners(kind, lie):
    faults = [{**LIES[lie], "node": 0}]
    scenario = changed(case("case9", rounds=300), faults=faults, learner={"kind": kind})
    with simulated(scenario, 1) as run:
        assert np.abs(run.duals).max() < 2e12
