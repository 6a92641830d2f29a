"""A box, a ball and a box with a fixed coordinate. The saved records depend on every number."""

import dualcast

DOMAINS = [dualcast.Box([0], [9]), dualcast.Ball([2, 2], 3), dualcast.Box([0, 1, 0], [5, 1, 7])]


class Plant:
    constraints = ("==", "<=")
    constraint_bound = 60.0

    def __init__(self, node):
        self.domain, self.weight = DOMAINS[node], 1 + node

    def measure(self, t, x):
        return self.weight * ((x - 1) * (x - 1)).sum(), [4 + t % 7 / 10 - x.sum(), x[0] - 3]


def make(node):
    return Plant(node)


def best(t):
    return 20.0
