"""The merit order against a general solver."""

import clarabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from dualcast.problems.grid.optimum.merit import Offers, clear, clear_under_cap

ROUNDS = 6
# Not Hypothesis's round numbers: they put a demand on a corner, where many prices are right.
SEEDS = st.integers(0, 2**32)


def solver_optimum(widths, slopes, curvatures, demand, rates=None, cap=None):
    """The cost and the multipliers."""
    size = len(widths)
    rows = [np.ones(size)] + ([] if cap is None else [rates])
    limits = [demand] + ([] if cap is None else [cap])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    solution = clarabel.DefaultSolver(
        sparse.diags(2 * curvatures, format="csc"),
        slopes,
        sparse.csc_matrix(np.vstack([*rows, np.eye(size), -np.eye(size)])),
        np.concatenate([limits, widths, np.zeros(size)]),
        [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(len(rows) - 1 + 2 * size)],
        settings,
    ).solve()
    assert "Solved" in str(solution.status)
    return solution.obj_val, [-solution.z[0], *solution.z[1 : len(rows)]]


def random_offers(seed, straight_share):
    """Offers with ties, empty segments and negative prices, and a demand for each round."""
    rng = np.random.default_rng(seed)
    shape = ROUNDS, rng.integers(3, 25)
    widths = rng.uniform(1, 100, shape) * (rng.random(shape) > 0.15)
    widths[:, :2] += 1
    slopes = rng.integers(-2, 12, shape) * 5.0
    curvatures = 10 ** rng.uniform(-4, 0, shape) * (rng.random(shape) >= straight_share)
    demand = rng.uniform(0.02, 0.98, ROUNDS) * widths.sum(axis=1)
    return Offers(widths, slopes, curvatures), demand, rng


def assert_feasible(fills, offers, demand):
    assert fills.sum(axis=1) == pytest.approx(demand, rel=1e-11)
    assert (fills >= -1e-9).all() and (fills <= offers.widths + 1e-9).all()


@pytest.mark.parametrize("straight_share", [0, 0.5, 1])
@settings(max_examples=25)
@given(seed=SEEDS)
def test_cost_and_price_are_the_solvers(straight_share, seed):
    offers, demand, _ = random_offers(seed, straight_share)
    fills, price = clear(offers, demand)
    assert_feasible(fills, offers, demand)
    for k, cost in enumerate(offers.cost(fills)):
        best, multipliers = solver_optimum(*(array[k] for array in offers), demand[k])
        assert cost == pytest.approx(best, rel=1e-7, abs=1e-6)
        assert price[k] == pytest.approx(multipliers[0], abs=1e-3)


def assert_capped_as_the_solvers(seed, straight_share):
    """Returns the CO₂ prices."""
    offers, demand, rng = random_offers(seed, straight_share)
    rates = rng.integers(0, 6, offers.widths.shape[1]) / 5
    free = clear(offers, demand)[0] @ rates
    least = clear(Offers(offers.widths, rates[None], 0 * rates[None]), demand)[0] @ rates
    cap = least + rng.uniform(0.02, 1.3, ROUNDS) * np.maximum(free - least, 0.1)
    fills, *prices = clear_under_cap(offers, demand, rates, cap, 1e-9)
    assert_feasible(fills, offers, demand)
    assert (fills @ rates <= cap + 1e-8).all()
    for k, cost in enumerate(offers.cost(fills)):
        own = (array[k] for array in offers)
        best, multipliers = solver_optimum(*own, demand[k], rates, cap[k])
        assert cost == pytest.approx(best, rel=1e-7, abs=1e-6)
        assert np.transpose(prices)[k] == pytest.approx(multipliers, rel=1e-3, abs=1e-2)
    return prices[1]


@pytest.mark.parametrize("straight_share", [0, 0.5, 1])
def test_cost_and_prices_under_a_cap_are_the_solvers(straight_share):
    co2_prices = []

    @settings(max_examples=25)
    @given(SEEDS)
    def check(seed):
        co2_prices.extend(assert_capped_as_the_solvers(seed, straight_share))

    check()
    assert np.count_nonzero(co2_prices) > 50


def test_a_cap_is_met_at_least_cost_when_the_marginal_units_emit_alike():
    assert_capped_as_the_solvers(304639916, 0.5)


def test_a_cap_at_the_least_possible_is_met_and_one_below_it_is_not():
    offers = Offers(np.array([[10.0, 10.0]]), np.array([[1.0, 2.0]]), np.array([[0.01, 0.0]]))
    rates, caps = np.array([1.0, 0.5]), np.array([10.0, 9.9])
    fills, price, _ = clear_under_cap(offers, np.full(2, 15.0), rates, caps, 1e-9)
    assert fills[0] == pytest.approx([5, 10])
    assert np.isnan(fills[1]).all() and np.isnan(price[1])


def test_the_price_at_a_corner_is_that_of_the_last_megawatt_served():
    offers = Offers(np.full((1, 2), 10.0), np.array([[7.0, 3.0]]), np.zeros((1, 2)))
    fills, price = clear(offers, np.array([0.0, 10.0, 20.0]))
    assert fills.tolist() == [[0, 0], [0, 10], [10, 10]]
    assert price.tolist() == [3, 3, 7]
