"""The accuracy table on plants that are no grid."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from tables.measures import Figure, Measure, Rows, simulated

import dualcast

NODES = 6
Loss = Callable[[int, np.ndarray], float]

LOSSES: dict[str, tuple[Loss, int]] = {  # and the dimension
    "Users share a link, with logarithmic utilities": (
        lambda i, x: 30 - (1 + i) * np.log(0.05 + x[0]),
        1,
    ),
    "Costs that grow exponentially": (lambda i, x: np.exp((0.3 + 0.1 * i) * x[0]), 1),
    "One unit is 1,000 times dearer": (lambda i, x: (i or 1e3) * x[0] + 0.2 * x[0] ** 2, 1),
    "Two strongly coupled coordinates": (
        lambda i, x: 50 * (x[0] - x[1]) ** 2 + (x.sum() - i) ** 2,
        2,
    ),
}


class Sharer:
    """Its coordinates add up to 3 on average over the nodes."""

    constraints = ("==",)

    def __init__(self, node: int, name: str) -> None:
        self.node, (self.loss, p) = node, LOSSES[name]
        self.domain = dualcast.Box([0.0] * p, [10.0] * p)

    def measure(self, t: int, x: np.ndarray) -> tuple:
        return self.loss(self.node, x), [3 - x.sum()]


def least(name: str) -> float:
    """The optimal loss, by a general solver."""
    loss, p = LOSSES[name]
    found = minimize(
        lambda z: sum(loss(i, x) for i, x in enumerate(z.reshape(NODES, p))) / 100,
        np.full(NODES * p, 3 / p),
        bounds=[(0, 10)] * (NODES * p),
        constraints={"type": "eq", "fun": lambda z: z.sum() - 3 * NODES},
        method="SLSQP",
        options={"ftol": 1e-10, "maxiter": 500},
    )
    assert found.success, found.message
    return 100 * found.fun


def shared(name: str, samples: int) -> Measure:
    problem = {"factory": Sharer, "nodes": NODES, "parameters": {"name": name}}
    scenario = {"rounds": 600, "problem": problem}
    scenario["learner"] = {"kind": "tracking", "samples": samples}

    def measure(seed: int) -> list[Figure]:
        with simulated(lambda _: scenario, seed) as run:
            off = np.abs(run.constraints[300:].sum(axis=1)).mean() / (3 * NODES)
            loss = run.losses[300:].sum(axis=1).mean()
        return [Figure(100 * off), Figure(100 * abs(loss / least(name) - 1))]

    return measure


def field_rows() -> Rows:
    for name in LOSSES:
        yield name, shared(name, 2)
        yield f"{name}, `samples = 1`", shared(name, 1)
