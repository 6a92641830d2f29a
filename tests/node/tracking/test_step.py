"""The step alone. Gradients and stiffness are by half-widths, of which the box has 10 and 1."""

import numpy as np
from pytest import approx

import dualcast.node.learners.tracking.constants as const
from dualcast.core.model.domains import Ball, Box
from dualcast.node.learners.regions import Balls, Boxes
from dualcast.node.learners.tracking.step import Step

BOX = Boxes([Box(np.array([0.0, -1.0]), np.array([20.0, 1.0]))])
BALL = Balls([Ball(np.zeros(2), 1.0)])


def stepper(x, region=BOX, joins=False, holding=False, keep=1.0):
    step = Step(region, np.array([x], dtype=float), joins)
    step.review(1, 1, keep, np.array([[holding]]))
    return step


def move(step, gradient, stiffness=(1, 1), excess=0.0):
    gradient, coupling = np.array([[gradient], [stiffness]], float)
    step.move(gradient, 0 * coupling, coupling, np.array([[excess]]))
    return step.x[0]


def test_a_newton_step_lands_on_a_parabola_s_least():
    assert move(stepper([10, 0]), [0.4, -5], [4, 25]) == approx([9, 0.2])


def test_a_linear_cost_takes_the_longest_step_and_a_flat_one_none():
    assert move(stepper([10, 0]), [1e6, 0], [0, 0]) == approx([10 - 10 * const.LONGEST, 0])


def test_a_box_stops_each_coordinate_alone():
    assert move(stepper([19.5, 0]), [-0.2, 0.1]) == approx([20, -0.1])


def test_a_ball_has_one_step_size_and_keeps_room_for_the_probe():
    assert move(stepper([0, 0], BALL), [1, 1], [5, 10]) == approx([-0.1, -0.1])
    assert move(stepper([0.54, 0.72], BALL, keep=0.9), [-0.06, -0.08]) == approx([0.54, 0.72])


def test_a_node_that_holds_does_not_move():
    assert move(stepper([10, 0], holding=True), [1, 1]).tolist() == [10, 0]


def test_a_joiner_is_gentle_until_it_could_have_reached_an_end():
    step = stepper([10, 0], joins=True)
    assert 0 < move(step, [0, -1])[1] < 0.02
    for _ in range(round(1 / const.JOINER_STEP)):
        move(step, [0, -1])
    assert step.x[0, 1] == 1
    assert move(step, [0, 0.3])[1] == approx(0.7)


def test_a_joiner_hurries_if_the_limit_is_far_from_met():
    assert move(stepper([10, 0], joins=True), [0, -0.3], excess=0.5)[1] == approx(0.3)


def pulled_back(way):
    """In a round with no gradient, after an old node has gone this way."""
    step = stepper([10, 0])
    move(step, [0, -way])
    step.review(10_000, 1, 1.0, np.array([[False]]))
    return way - move(step, [0, 0])[1]


def test_the_pull_is_towards_the_mean_and_does_not_grow_with_a_long_way():
    assert pulled_back(0.01) == approx(const.PULL * 0.01, rel=0.05)
    assert pulled_back(-0.01) == approx(-pulled_back(0.01))
    assert pulled_back(0.3) == approx(pulled_back(0.15))
    assert pulled_back(0.3) < 1e-3


def test_room_is_what_the_best_corner_would_save():
    pull = np.array([[3.0, -4.0]])
    assert stepper([5, 0]).room(pull, 1.0).item() == approx(3 * 0.5 + 4 * 1)
    assert stepper([0, 1]).room(pull, 1.0).item() == 0
    assert stepper([0, 0], BALL).room(pull, 1.0).item() == approx(5)


def test_the_pull_leaves_a_node_alone_that_its_own_curvature_holds():
    step, none = stepper([10, 0]), np.zeros((1, 2))
    move(step, [0, -0.3])
    step.review(10_000, 1, 1.0, np.array([[False]]))
    step.move(none, none + 1, none, none)
    assert step.x[0, 1] == 0.3
