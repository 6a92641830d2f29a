"""The price controller alone. It is told a usual price of 30 and a reach of 10, so c is 3."""

import numpy as np
import pytest
from pytest import approx
from support.tracking import setup

import dualcast.node.learners.tracking.constants as const
from dualcast.node.learners.tracking.consensus import Consensus
from dualcast.node.learners.tracking.controller import Controller


def control(price, y, sense="==", room=1e9, stretch=1.0, strain=0.0, holding=False, cost=0):
    """One round: the next price, the one that the step is taken at, and c. `cost` is marginal."""
    given, one = setup(senses=(sense,)), np.ones((1, 1))
    heard, controller = Consensus(given), Controller(given)
    heard.scale.adopt(300 * one, 10 * one)
    heard.price, heard.excess, heard.room = price * one, y * one, room * one
    heard.stretch, heard.strain = stretch * one, strain * one
    controller.review(heard, np.array([[holding]]), np.array([[[10.0 * cost], [-10.0]]]))
    ahead, c = controller.update(heard)
    return controller.price.item(), ahead.item(), c.item()


@pytest.mark.parametrize("price", [-500.0, 0.0, 20.0, 500.0])
def test_any_price_rests_if_the_limit_is_met(price):
    assert control(price, 0.0, stretch=3.0, strain=0.1)[:2] == (price, price)


@pytest.mark.parametrize("y", [-0.5, 0.5])
def test_the_price_integrates_y_and_the_step_looks_ahead(y):
    price, ahead, c = control(20.0, y)
    assert c == approx(3)
    assert (price, ahead) == approx((20 + const.INTEGRAL_GAIN * 3 * y, price + 3 * y))


def test_only_an_inequality_s_price_stops_at_zero():
    assert control(1.0, -1.0, "<=")[:2] == (0, 0)
    assert control(1.0, -1.0, "==")[0] < -1


def test_one_wild_reading_is_no_spike():
    assert 20 < control(20.0, 1e9)[0] == approx(control(20.0, 10.0)[0])
    assert control(20.0, 1e9)[0] < 40


def test_the_price_holds_while_the_node_does():
    assert control(20.0, 1.0, holding=True)[:2] == (20, 20)


def test_late_messages_stiffen_the_step_and_leave_the_price_s_pace():
    price, _, c = control(20.0, 0.5, stretch=4.0)
    assert (price, c) == approx((control(20.0, 0.5)[0], 12))


def test_lasting_trade_slows_the_price_and_takes_most_of_the_stretch_away():
    assert 20 < control(20.0, 0.5, strain=1.0)[0] < control(20.0, 0.5)[0] - 0.5
    assert 3 < control(20.0, 0.5, strain=1.0, stretch=9.0)[2] < 3 * 9 / 2


def test_a_balance_s_first_price_is_the_marginal_cost_but_no_more_than_is_usual():
    assert [control(0.0, 0.0, cost=cost)[0] for cost in (12, 1000)] == approx([12, 30])
    assert control(20.0, 0.0, cost=12)[0] == 20
    assert control(0.0, 0.0, "<=", cost=12)[0] == 0


def after(rounds, price, y, **conditions):
    for _ in range(rounds):
        price = control(price, y, **conditions)[0]
    return price


def test_a_limit_out_of_reach_does_not_wind_the_price_up():
    assert 60 < after(200, 20.0, 1.0, room=0.0) < 90


def test_with_room_left_the_price_goes_as_high_as_it_must():
    assert after(50, 20.0, 1.0) > 30_000


@pytest.mark.parametrize("room", [0.0, 1e9])
def test_a_high_price_falls_as_quickly_as_it_rose(room):
    assert after(50, 30_000.0, -1.0, sense="<=", room=room) < 30
