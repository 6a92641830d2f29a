"""Boilers that share a heat demand and an emission cap. Put your own plant in their place."""

import math

import numpy as np
from numpy.typing import NDArray

import dualcast

EMISSIONS = 0.4  # tonnes an hour for each MW


def demand(t: int) -> float:
    """One boiler's share of the demand in round t, in MW."""
    return 20 + 5 * math.sin(t / 200)


def fuel_price(node: int) -> float:
    return 0.1 + 0.02 * node


class Boiler:
    # What the node decides: here one number, from 0 to 50 MW.
    domain = dualcast.Box([0.0], [50.0])

    # Each constraint is summed over all nodes, and the sum must be == 0 or <= 0.
    constraints = ("==", "<=")

    # The largest |constraint value|. Only one-point with theorem steps needs it.
    constraint_bound = 35.0

    def __init__(self, node: int) -> None:
        self.price = fuel_price(node)

    def measure(self, t: int, x: NDArray[np.float64]) -> tuple[float, list[float]]:
        """The loss and this node's part of each constraint, at x in round t. May be async."""
        heat = x[0]
        return self.price * heat**2, [demand(t) - heat, EMISSIONS * heat - 12]


def make(node: int) -> Boiler:
    """Called once in each node's own process."""
    return Boiler(node)


def optimum(t: int) -> float:
    """Optional: round t's least total loss, for the regret. This one is right for four boilers."""
    return (4 * demand(t)) ** 2 / sum(1 / fuel_price(node) for node in range(4))
