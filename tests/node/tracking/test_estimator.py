"""The estimator alone, on one plant whose slopes, lag and noise are known."""

import numpy as np
import pytest
from pytest import approx
from support.tracking import setup

from dualcast.node.learners.tracking.estimator import Estimator

NO_PRICE = np.zeros((1, 1))


class Bench:
    """f = 3x + 2x² and g = load − 2x, unless another `loss` is given."""

    def __init__(self, p=1, samples=2, response=1.0, delay=0, tells=False, noise=0.0, step=0.0):
        self.estimator, self.samples = Estimator(setup(p=p, samples=samples)), samples
        self.response, self.tells, self.noise, self.step = response, tells, noise, step
        self.position, self.waiting = np.zeros(p), [np.zeros(p)] * delay
        self.loss, self.load = lambda x: 3 * x.sum() + 2 * x @ x, 1.0
        self.rng, self.t = np.random.default_rng(0), 0

    def play(self, rounds, x, load_rise=0.0):
        """Hold the decision at x. Gives the error of each round's g, as of a plant that is at x."""
        estimator, x, errors = self.estimator, np.array([x], dtype=float).reshape(1, -1), []
        for _ in range(rounds):
            self.t, self.load = self.t + 1, self.load + load_rise
            asked = estimator.points.around(self.t, x, np.array([self.samples]))
            reached = asked if self.samples > 1 else self._follow(asked[0, 0])
            estimator.points.locate(asked, reached if self.tells else asked)
            estimator.observe(self._read(reached[0])[None], NO_PRICE)
            estimator.review(np.ones((1, 2)))
            errors.append(estimator.g.item() - (self.load - 2 * x.sum()))
        return np.array(errors)

    def _follow(self, asked):
        self.waiting.append(asked)
        self.position = self.position + self.response * (self.waiting.pop(0) - self.position)
        return self.position[None, None]

    def _read(self, points):
        values = np.array([[self.loss(x), self.load - 2 * x.sum()] for x in points])
        values += self.rng.normal(0, self.noise, values.shape)
        return np.round(values / self.step) * self.step if self.step else values

    @property
    def slopes(self):
        """Of f and of g, along the first coordinate."""
        return self.estimator.filter.slopes[0, :, 0]


@pytest.mark.parametrize("samples", [1, 2, 5])
def test_it_finds_the_slopes(samples):
    bench = Bench(samples=samples)
    bench.play(100, 0.25)
    assert bench.slopes == approx([4, -2], rel=0.01)
    assert bench.estimator.gradient(np.array([[1.5]])).item() == approx(4 - 1.5 * 2, abs=0.05)


def test_it_finds_each_coordinate_s_slope():
    bench = Bench(p=3)
    bench.play(40, [-0.5, 0.0, 0.5])
    assert bench.estimator.gradient(NO_PRICE)[0] == approx([1, 3, 5], abs=0.01)


def test_it_finds_the_bend_and_gives_an_equality_none():
    bench = Bench()
    for x in np.linspace(-0.5, 0.5, 40):
        bench.play(1, x)
    assert bench.estimator.curvature.item() == approx(4, rel=0.02)
    assert bench.estimator.filter.bends[0, :, 0] == approx([4, 0], rel=0.02)


def test_exact_readings_get_a_narrow_probe_and_are_not_smoothed():
    bench = Bench()
    assert not bench.play(30, 0.25, load_rise=0.01).any()
    assert bench.estimator.noise.item() == 0
    assert bench.estimator.points.width.item() < 1e-3


@pytest.mark.parametrize("noise", [0.002, 0.02])
def test_it_measures_noise_and_averages_it_away(noise):
    bench = Bench(noise=noise)
    errors = bench.play(300, 0.25)[100:]
    # It is that of a difference of two readings, over the smaller slope.
    assert 0.5 < bench.estimator.noise.item() / (noise * 2**0.5 / 2) < 2
    assert bench.slopes == approx([4, -2], rel=0.03)
    assert errors.std() < 0.9 * noise


@pytest.mark.parametrize("samples", [1, 2])
def test_a_jump_of_the_load_is_passed_on_at_once_and_spoils_no_slope(samples):
    bench = Bench(samples=samples, noise=0.002)
    bench.play(200, 0.25)
    bench.load += 1
    assert np.abs(bench.play(5, 0.25)).max() < 0.02
    assert bench.slopes == approx([4, -2], rel=0.05)


def test_a_rising_load_is_not_taken_for_a_slope():
    bench = Bench(samples=1, noise=0.002)
    errors = bench.play(300, 0.25, load_rise=0.01)
    assert abs(errors[200:].mean()) < 0.002
    assert bench.slopes == approx([4, -2], rel=0.05)


@pytest.mark.parametrize(
    ("response", "delay", "tells"),
    [(0.3, 0, True), (0.25, 0, False), (0.5, 1, False), (1.0, 1, False), (1.0, 0, False)],
)
def test_it_finds_the_lag_and_sees_through_it(response, delay, tells):
    bench = Bench(samples=1, response=response, delay=delay, tells=tells, noise=1e-4)
    bench.play(150, 0.0)
    assert bench.estimator.lag.response.item() == approx(response, abs=0.01)
    assert bench.slopes == approx([3, -2], rel=0.05)
    # g falls by 0.2 once the plant is there, and most of that is told in the first round.
    assert abs(bench.play(1, 0.1)[0]) < 0.06
    assert bench.estimator.lag.position == approx(bench.position[None], abs=0.002)


def test_rounded_readings_widen_the_probe_until_it_shows_the_slope():
    bench, found = Bench(step=0.02), []
    for x in 0.25 + 0.02 * np.sin(np.arange(200)):
        bench.play(1, x)
        found.append(bench.slopes.copy())
    assert 2 * bench.estimator.points.width.item() > bench.step
    assert np.mean(found[100:], axis=0) == approx([4, -2], rel=0.1)


def test_a_kink_counts_as_a_steep_bend_which_then_fades():
    bench = Bench()
    bench.loss = lambda x: max(x[0], 5 * x[0])
    bench.play(20, -0.05)
    bench.play(1, 0.05)
    steep = bench.estimator.curvature.item()
    assert bench.slopes[0] == approx(5, rel=0.01)
    assert steep == approx((5 - 1) / 0.1, rel=0.4)
    for x in np.linspace(0.1, 0.5, 10):
        bench.play(1, x)
    assert bench.estimator.curvature.item() < steep / 20


@pytest.mark.parametrize("samples", [1, 2])
@pytest.mark.parametrize("wall", [-1.0, 1.0])
def test_no_point_leaves_the_domain(samples, wall):
    points = Estimator(setup(samples=samples)).points
    asked = np.array([points.around(t, np.array([[wall]]), np.array([2])) for t in range(1, 30)])
    assert np.abs(asked).max() <= 1 and np.ptp(asked) > 0.1
