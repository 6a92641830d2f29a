"""Plants that lag, or limit their readings, for `problem.factory`."""

import numpy as np
from support.learners import Diamond

import dualcast

DOMAINS = [
    dualcast.Box([0], [4]),
    dualcast.Box([0, 1, 0], [2, 1, 3]),
    dualcast.Ball([1, 1], 2),
    Diamond(),
    dualcast.Box([-1], [3]),
]


class Valve:
    """It moves at each reading. Each keyword has a value for each node, or is the same for all."""

    constraints = ("==", "<=")

    def __init__(self, node, response=0.4, samples=None, noise=0.0, tells=True):
        def own(value):
            return value[node] if isinstance(value, list | tuple) else value

        self.response, self.noise, self.tells = map(own, (response, noise, tells))
        self.samples = own(samples) or None
        self.domain, self.rng = DOMAINS[node % len(DOMAINS)], np.random.default_rng(node)
        self.at = np.array(self.domain.centre)

    def measure(self, t, x):
        at = self.at = x + (1 - self.response) * (self.at - x)
        loss = ((at - 2) ** 2).sum() + self.noise * self.rng.normal()
        values = loss, [1.5 - at.sum(), at[0] - 1.6]
        return dualcast.Reading(*values, at) if self.tells else values


def valves(rounds=60, **parameters):
    problem = {"factory": f"{__file__}:Valve", "nodes": len(DOMAINS), "parameters": parameters}
    return {"rounds": rounds, "problem": problem, "learner": {"kind": "tracking"}}
