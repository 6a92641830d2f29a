"""The consensus alone, on graphs given as matrices."""

import numpy as np
import pytest
from pytest import approx
from support.tracking import setup

from dualcast.node.learners.tracking.consensus import Consensus


def ring(nodes):
    eye = np.eye(nodes)
    return (eye + np.roll(eye, 1, axis=0) + np.roll(eye, -1, axis=0)) / 3


def complete(nodes):
    return np.full((nodes, nodes), 1 / nodes)


class Bench:
    """Each node has one coordinate, along which f has a slope of 6."""

    def __init__(self, weights, senses=("==",), slopes=(-2.0,)):
        nodes, self.weights, self.t = len(weights), weights, 0
        self.heard = Consensus(setup(nodes, senses=senses))
        self.slopes = np.broadcast_to(slopes, (nodes, len(senses)))[..., None]
        self.received = np.zeros((nodes, len(senses)))  # less what was sent

    def play(self, rounds, g=0.0, price=0.0, ages=None):
        heard, zeros = self.heard, np.zeros_like(self.received)
        sizes = np.hstack((np.full((len(zeros), 1), 6.0), np.abs(self.slopes[..., 0])))
        tracked = np.s_[:, -zeros.shape[1] :]
        for _ in range(rounds):
            self.t += 1
            heard.offer(self.t, self.slopes, sizes, zeros[:, :1], heard.need)
            message = heard.message(self.t, zeros + price, zeros + g)
            message[tracked] += self.received
            mixed = self.weights @ message
            self.received += (mixed - message)[tracked]
            heard.hear(mixed, ages, 1)
        return heard


def test_y_sums_to_g_in_every_round_whatever_the_momentum():
    bench, rng = Bench(ring(20)), np.random.default_rng(0)
    for _ in range(150):
        g = rng.normal(0, 0.01, (20, 1))
        assert bench.play(1, g, price=3.0).excess.sum() == approx(g.sum(), abs=1e-12)
    assert bench.heard.mixing.min() > 50


def test_y_the_price_and_its_level_become_the_means():
    g, slopes = np.arange(5.0)[:, None], -np.arange(1.0, 6.0)[:, None]
    heard = Bench(complete(5), slopes=slopes).play(30, g, price=10 * g)
    assert heard.excess == approx(np.full((5, 1), 2.0))
    assert heard.price == approx(np.full((5, 1), 20.0))
    assert heard.scale.level == approx(np.full((5, 1), 6 / 3), rel=0.01)


def test_late_messages_stretch_y_by_what_is_on_its_way():
    heard = Bench(complete(2)).play(300, 0.1, ages=np.array([[0.0], [5.0]]))
    assert heard.stretch[:, 0] == approx([1, 5], rel=0.2)
    assert heard.excess == approx(0.1 * heard.stretch)


def test_the_mixing_time_tells_a_ring_from_a_complete_graph():
    quick, small, large = (Bench(w).play(400).mixing for w in (complete(16), ring(8), ring(16)))
    assert quick.max() <= 2
    assert 3 < np.median(large) / np.median(small) < 5  # it grows as the nodes squared


def test_momentum_spreads_y_round_a_ring_sooner_than_averaging_does():
    bench, g = Bench(ring(30)), 0.01 * np.cos(np.arange(30) * 2 * np.pi / 30)[:, None]
    bench.play(200, price=3.0)
    left = min(np.abs(bench.play(1, g, price=3.0).excess).max() for _ in range(25))
    assert left < np.abs(np.linalg.matrix_power(ring(30), 25) @ g).max() / 5


@pytest.fixture(params=[0, 1])
def capped(request):
    """A balance, and a cap that is −0.5 times the balance on average. Either may come first."""
    order = np.s_[:: 1 - 2 * request.param]
    slopes = np.array([[-2.0, 0.4], [-2.0, 1.0], [-2.0, 1.6]])[:, order]
    return Bench(complete(3), ("==", "<=")[order], slopes).play(20), slopes, request.param


def test_the_balance_is_taken_out_of_a_cap(capped):
    heard, slopes, balance = capped
    apart = heard.apart(slopes[..., None])[..., 0]
    assert apart[:, balance] == approx(slopes[:, balance])
    assert apart[:, 1 - balance] == approx([-0.6, 0, 0.6], abs=0.1)


def test_shifted_prices_charge_the_same_and_shift_back(capped):
    heard, _, balance = capped
    prices, g = np.random.default_rng(0).normal(size=(2, 3, 2))
    shifted = heard.shifted(prices, 1)
    assert shifted[:, balance] == approx(prices[:, balance] - prices[:, 1 - balance] / 2, abs=0.1)
    assert (shifted * heard.apart(g)).sum(axis=1) == approx((prices * g).sum(axis=1))
    assert heard.shifted(shifted, -1) == approx(prices)


def test_without_an_equality_nothing_is_taken_out():
    heard, g = Bench(complete(3), ("<=", "<="), (-2.0, 1.0)).play(20), np.ones((3, 2))
    assert np.array_equal(heard.apart(g), g) and np.array_equal(heard.shifted(g, 1), g)
