"""A user's problem, in which each optional function changes the outcome."""

import time

import dualcast


class Plant:
    constraints, constraint_bound = ("==", "<="), 20.0

    def __init__(self, node, aim=2.0, stall=0.0):
        self.node, self.aim, self.stall, self.price = node, aim + node / 4, stall, 0.0
        self.domain = dualcast.Box([0] * (1 + node % 2), [3 + node] * (1 + node % 2))

    def measure(self, t, x):
        if (self.node, t) == (1, 5):
            time.sleep(self.stall)
        loss = ((x - self.aim) ** 2).sum() + self.price * x.sum()
        return loss, [1.0 - x.sum(), x[0] - 1.2]


class Thrifty(Plant):
    def __init__(self, node):
        super().__init__(node, aim=0.5)


class Trader(Plant):
    def receive(self, t, value):
        self.price = value


class Market:
    def step(self, t, points):
        return [0.1 + sum(float(x.sum()) for x in points if x is not None) / 10] * len(points)


def best(t, **parameters):
    return 1.0
