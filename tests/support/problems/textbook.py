"""Plants as a new user would write them, each with its optimum.

`scenario` writes a file that holds the options, since a factory is given only its node.
"""

import math
from functools import cache

import numpy as np
from scipy.optimize import brentq, minimize

import dualcast


def scenario(folder, plant, learner, *, rounds=2000, optimum=False, **options):
    path = folder / "plants.py"
    path.write_text(
        f"from {__name__} import {plant.__name__} as Plant\n"
        f"def make(node): return Plant(node, **{options!r})\n"
        "optimum = make(0).optimum\n"
    )
    problem = {"factory": f"{path}:make", "nodes": plant.nodes}
    problem |= {"optimum": f"{path}:optimum"} if optimum else {}
    return {"rounds": rounds, "problem": problem, "learner": {"kind": learner} if learner else {}}


class Plant:
    """The demand swings by the share `swing`. `money` and `size` change the units."""

    def __init__(self, node, swing=0.0, period=1200, money=1.0, size=1.0):
        self.node, self.swing, self.period = node, swing, period
        self.money, self.size = money, size

    def level(self, t):
        return 1 + self.swing * math.sin(2 * math.pi * t / self.period)

    def measure(self, t, x):
        loss, constraints = self.values(t, x)
        return self.money * loss, self.size * np.asarray(constraints)

    def optimum(self, t):
        return self.money * self.least(round(self.level(t), 3))


class Pump(Plant):
    """Five deliver 200 together, or 600 from round `surge`, which they cannot."""

    nodes = 5
    domain = dualcast.Box([0.0], [100.0])
    constraints = ("==",)

    def __init__(self, node, way="instant", held=False, surge=math.inf, response=0.3, **options):
        super().__init__(node, **options)
        self.way, self.surge, self.response = way, surge, response
        self.part = float(node == 0) if held else 1 / self.nodes
        self.flow, self.read_in = 0.0, 0

    def values(self, t, x):
        first, self.read_in = t != self.read_in, t
        if self.way == "instant" or (self.way == "metered" and first):
            self.flow = x[0]
        elif self.way == "lagging" or (self.way == "stepping" and first):
            self.flow += self.response * (x[0] - self.flow)
        demand = 600 if t >= self.surge else 200 * self.level(t)
        return 0.1 * (1 + self.node) * self.flow**2, [self.part * demand - self.flow]

    def least(self, level):
        wear = 0.1 * np.arange(1, 6)
        price = brentq(lambda p: np.minimum(p / (2 * wear), 100).sum() - 200 * level, 0, 1e3)
        return wear @ np.minimum(price / (2 * wear), 100) ** 2


class Flow(Plant):
    """Network utility: six flows share three links."""

    nodes = 6
    constraints = ("<=",) * 3
    routes = np.array([[1, 1, 1], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [0, 1, 1]])
    weights = np.array([1.0, 2, 1, 3, 2, 1])
    capacities = np.array([10.0, 6, 8])

    def __init__(self, node, least_rate=0.01, top=10.0, **options):
        super().__init__(node, **options)
        self.domain = dualcast.Box([least_rate], [top])

    def values(self, t, x):
        share = self.capacities * self.level(t) / self.nodes
        return -self.weights[self.node] * math.log(x[0]), self.routes[self.node] * x[0] - share

    @cache  # noqa: B019
    def least(self, level):
        room = {"type": "ineq", "fun": lambda x: level * self.capacities - x @ self.routes}
        bounds = [(self.domain.lower[0], self.domain.upper[0])] * self.nodes
        loss = lambda x: -self.weights @ np.log(x)  # noqa: E731
        return minimize(loss, np.ones(6), bounds=bounds, constraints=room, tol=1e-10).fun


class Queue(Plant):
    """M/M/1 servers share a stream of jobs; the loss is the number waiting."""

    nodes = 6
    constraints = ("==",)
    rates = np.array([2.0, 3, 5, 8, 12, 20])

    def __init__(self, node, load=0.7, fullest=0.99, **options):
        super().__init__(node, **options)
        self.jobs, self.fullest = load * self.rates.sum(), fullest
        self.domain = dualcast.Box([0.0], [fullest * self.rates[node]])

    def values(self, t, x):
        return x[0] / (self.rates[self.node] - x[0]), [self.jobs * self.level(t) / 6 - x[0]]

    @cache  # noqa: B019
    def least(self, level):
        def taken(price):
            return np.clip(self.rates - np.sqrt(self.rates / price), 0, self.fullest * self.rates)

        x = taken(brentq(lambda price: taken(price).sum() - level * self.jobs, 1e-6, 1e9))
        return (x / (self.rates - x)).sum()


class Car(Plant):
    """Eight cars charge over six hours behind one feeder, and pay for energy that they miss."""

    nodes = 8
    domain = dualcast.Box([0.0] * 6, [7.0] * 6)
    constraints = ("<=",) * 6
    tariff = np.array([0.3, 0.2, 0.1, 0.08, 0.15, 0.25])
    needs = np.linspace(8, 22, 8)

    def __init__(self, node, worry=0.5, feeder=28.0, **options):
        super().__init__(node, **options)
        self.worry, self.feeder = worry, feeder

    def cost(self, x, needs):
        return x @ self.tariff + 0.01 * (x * x).sum(-1) + self.worry * (x.sum(-1) - needs) ** 2

    def values(self, t, x):
        return self.cost(x, self.needs[self.node]), x - self.feeder * self.level(t) / self.nodes

    @cache  # noqa: B019
    def least(self, level):
        def loss(flat):
            x = flat.reshape(8, 6)
            missed = 2 * self.worry * (x.sum(1) - self.needs)
            return self.cost(x, self.needs).sum(), (
                self.tariff + 0.02 * x + missed[:, None]
            ).ravel()

        sums = np.tile(np.eye(6), 8)
        room = {"type": "ineq", "fun": lambda x: level * self.feeder - sums @ x}
        room["jac"] = lambda _: -sums
        bounds = [(0, 7)] * 48
        return minimize(loss, np.ones(48), jac=True, bounds=bounds, constraints=room, tol=1e-9).fun
